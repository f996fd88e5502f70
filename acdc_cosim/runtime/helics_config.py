"""Who publishes and reads what, as the HELICS configuration of each federate."""

from collections.abc import Sequence
from typing import Any

from ..formats.address import LOOPBACK

SUPERVISOR = "supervisor"
PREFIX = "acdc/"
DEVICES = "mtdc", "hpfc"
# What each takes in before it solves.
SOURCES = {
    "ac": ["wind/inputs", "dispatcher/set_points"],
    "mtdc": ["wind/inputs", "dispatcher/set_points"],
    "hpfc": ["dispatcher/set_points"],
    "wind": [],
    "dispatcher": ["ac/inputs", "mtdc/inputs", "hpfc/inputs", "wind/inputs"],
}
_SENDS = {
    "ac": ["inputs", "request"],
    "mtdc": ["inputs", "reply"],
    "hpfc": ["inputs", "reply"],
    "wind": ["inputs"],
    "dispatcher": ["set_points"],
}
_PARTNERS = {"ac": ["mtdc/reply", "hpfc/reply"], "mtdc": ["ac/request"], "hpfc": ["ac/request"]}

Config = dict[str, Any]


def partners(name: str) -> list[str]:
    """Those that it cannot do a step without, if the scenario has them."""
    return [key.split("/")[0] for key in (*SOURCES[name], *_PARTNERS.get(name, []))]


def readers(key: str, members: Sequence[str]) -> list[str]:
    return [SUPERVISOR] if key.endswith("/report") else [m for m in members if key in _reads(m)]


def _reads(name: str) -> list[str]:
    return ["supervisor/setup", "supervisor/orders", *SOURCES[name], *_PARTNERS.get(name, [])]


def federate_config(name: str, *, alone: bool = False) -> Config:
    """It reads from all that there could be, as only the set-up tells which there are."""
    reads, sends = _reads(name), [*_SENDS[name], "report"]
    if alone:
        sends.append("holds")
        reads += [f"{other}/holds" for other in _SENDS if other != name]
    return interfaces(name, sends, reads)


def supervisor_config(members: Sequence[str]) -> Config:
    return interfaces(SUPERVISOR, ["setup", "orders"], [f"{name}/report" for name in members])


def interfaces(name: str, sends: Sequence[str], reads: Sequence[str]) -> Config:
    # No period: HELICS would round to it, and after 48 days a double's last bit costs a tick.
    return {
        "name": name,
        "uninterruptible": True,
        "publications": [
            {"key": f"{PREFIX}{name}/{key}", "type": "raw", "global": True} for key in sends
        ],
        "subscriptions": [{"key": PREFIX + key} for key in reads],
    }


def connection(host: str, port: int, own_host: str = LOOPBACK, own_port: int = 0) -> Config:
    """To the broker at `host`, which connects back to `own_host`."""
    config = {"core_type": "zmq", "broker_address": f"{host}:{port}", "local_interface": own_host}
    return config | ({"localport": str(own_port)} if own_port else {})
