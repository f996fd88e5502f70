"""Certificates and keys, checked here because gRPC does not say what is wrong with one."""

import ssl
from pathlib import Path
from typing import NoReturn

import grpc

from ..errors import InputError
from ..formats.text import read_bytes


def server_credentials(
    cert: Path | None, key: Path | None, client_ca: Path | None
) -> grpc.ServerCredentials | None:
    """With `client_ca`, clients must show a certificate that it has signed."""
    if not (identity := _identity(cert, key)):
        if client_ca:
            raise InputError("--tls-client-ca needs --tls-cert and --tls-key")
        return None
    roots = _certificates(client_ca) if client_ca else None
    return grpc.ssl_server_credentials([identity], roots, require_client_auth=bool(roots))


def client_credentials(
    ca: Path | None, cert: Path | None, key: Path | None
) -> grpc.ChannelCredentials | None:
    identity = _identity(cert, key)
    if not ca:
        if identity:
            raise InputError("a client's certificate needs --tls-ca, to check the server's")
        return None
    return grpc.ssl_channel_credentials(_certificates(ca), *(identity or ()))


def _identity(cert: Path | None, key: Path | None) -> tuple[bytes, bytes] | None:
    if not (cert and key):
        if cert or key:
            raise InputError("--tls-cert and --tls-key go together")
        return None

    def ask_password() -> NoReturn:
        raise InputError(f"{key}: this key has a password, which gRPC cannot take")

    identity = read_bytes(key), _certificates(cert)
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(cert, key, ask_password)
    except ssl.SSLError:
        raise InputError(f"{key}: this is not the private key of {cert}, in PEM form") from None
    return identity


def _certificates(path: Path) -> bytes:
    data = read_bytes(path)
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(path)
    except ssl.SSLError:
        raise InputError(f"{path}: this is not a certificate in PEM form") from None
    return data
