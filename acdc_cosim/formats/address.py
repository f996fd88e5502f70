"""Where servers listen and clients connect."""

from ipaddress import ip_address

from ..errors import InputError

LOOPBACK = "127.0.0.1"
DEFAULT_ADDRESS = f"{LOOPBACK}:50051"


def split_address(address: str) -> tuple[str, int]:
    """HOST:PORT, also after tcp:// as HELICS writes it, or a port alone for loopback."""
    host, _, port = address.removeprefix("tcp://").rpartition(":")
    if "/" in host or not (
        port.isascii() and port.isdigit() and len(port) < 6 and int(port) < 2**16
    ):
        raise InputError(f"'{address}' is not an address like {DEFAULT_ADDRESS}")
    return host or LOOPBACK, int(port)


def listening_address(address: str, *, insecure: bool) -> tuple[str, int]:
    """HELICS and Modbus have no encryption or passwords, so only loopback is taken unasked."""
    host, port = split_address(address)
    if not (insecure or is_loopback(host)):
        raise InputError(
            f"{host} is not a loopback address, and the server has no encryption and no "
            "passwords; pass --insecure if everyone who can reach it may control it"
        )
    return host, port


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"
