"""Where servers listen and clients connect."""

from ipaddress import ip_address

from ..errors import InputError

DEFAULT_ADDRESS = "127.0.0.1:50051"


def split_address(address: str) -> tuple[str, int]:
    """HOST:PORT, or a port alone for loopback."""
    host, _, port = address.rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) < 6 and int(port) < 2**16):
        raise InputError(f"'{address}' is not an address like {DEFAULT_ADDRESS}")
    return host or "127.0.0.1", int(port)


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"
