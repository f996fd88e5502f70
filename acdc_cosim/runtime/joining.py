"""The way to a broker that is not ours, from an address or a HELICS configuration file."""

import json
import re
import socket
from pathlib import Path

from ..errors import InputError
from ..formats.address import LOOPBACK, is_loopback, split_address
from ..formats.federation_keys import DEFAULT_BROKER
from ..formats.text import read_text
from .helics_config import Config, connection


def connection_to(address: str, own_port: int = 0, *, insecure: bool) -> Config:
    host, port = split_address(address)
    if not port:
        raise InputError(f"'{address}': a broker that is running has another port than 0")
    if not is_loopback(host):
        _require_insecure(host, insecure)  # before any name is looked up
    try:
        host = socket.gethostbyname(host)
        # The broker connects back, to our address on the route to it. This sends nothing.
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.connect((host, port))
            own_host = LOOPBACK if is_loopback(host) else probe.getsockname()[0]
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"there is no IPv4 route to the broker at {address}: {cause}") from None
    return connection(host, port, own_host, own_port)


def read_connection(path: Path, interfaces: Config, own_port: int = 0, *, insecure: bool) -> Config:
    """All that the file says besides the `interfaces`, which the protocol fixes."""
    try:
        config = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}:{error.lineno}: this is not JSON: {error.msg}") from None
    if not isinstance(config, dict):
        raise InputError(f"{path}: expected a JSON object")
    for key, due in interfaces.items():
        if config.pop(key, due) != due:
            raise InputError(
                f"{path}: '{key}' is not what the protocol fixes for '{interfaces['name']}'; "
                "leave it as it was exported, or leave it out"
            )
    address, own_host = config.pop("broker_address", DEFAULT_BROKER), config.get("local_interface")
    try:
        if not (isinstance(address, str) and isinstance(own_host, str | None)):
            raise InputError("broker_address and local_interface must be texts")
        if not re.fullmatch(r"\d{1,5}", str(config.get("localport", 0)), re.ASCII):
            raise InputError(f"localport must be a port, not {config['localport']!r}")
        if own_host is not None and not is_loopback(own_host):
            _require_insecure(own_host, insecure)
        found = connection_to(address, own_port, insecure=insecure)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return found | config | ({"localport": found["localport"]} if own_port else {})


def _require_insecure(host: str, insecure: bool) -> None:
    if not insecure:
        raise InputError(
            f"{host} is not a loopback address, and HELICS has no encryption and no passwords; "
            "pass --insecure if everyone on that network may read and steer the run"
        )
