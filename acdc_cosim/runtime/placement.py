"""Where a run's broker is, and which federates others start."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..errors import InputError, listing
from ..formats.address import listening_address
from ..formats.federation_keys import FederationKeys
from ..formats.scenario import Scenario
from .helics_config import Config
from .signals import federates_of


@dataclass(frozen=True)
class Placement:
    outside: Sequence[str]
    join_timeout_s: float
    listen: tuple[str, int]  # for a broker of our own
    connection: Config | None  # to someone else's


def placement(
    scenario: Scenario, connection: Config | None, *, monolithic: bool, insecure: bool
) -> Placement:
    keys = scenario.settings.federation or FederationKeys()
    for name in keys.outside:
        if cause := why_no_member(scenario, name):
            raise scenario.error(("federation", "outside"), cause)
    if monolithic and (keys.outside or connection):
        raise InputError("a monolithic run has no broker, and so no outside federates")
    try:
        listen = listening_address(
            keys.address, insecure=insecure or monolithic or bool(connection)
        )
    except InputError as error:
        raise scenario.error(("federation", "listen"), str(error)) from None
    return Placement(keys.outside, keys.join_timeout_s, listen, connection)


def with_outside(scenario: Scenario, names: Sequence[str]) -> Scenario:
    """With these outside too."""
    for name in names:
        if cause := why_no_member(scenario, name):
            raise InputError(cause)
    keys = scenario.settings.federation or FederationKeys()
    keys = keys.model_copy(update={"outside": list(dict.fromkeys([*keys.outside, *names]))})
    return replace(scenario, settings=scenario.settings.model_copy(update={"federation": keys}))


def why_no_member(scenario: Scenario, name: str) -> str | None:
    if name in (members := federates_of(scenario)):
        return None
    return f"the scenario has nothing for federate '{name}' to do; it has {listing(members)}"
