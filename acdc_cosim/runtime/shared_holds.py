"""Federates without a supervisor each make their own orders, and tell each other what is held.

One federate reads another's switches from the orders, so a hold must be known to all.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..formats.scenario import Scenario
from .commands import Command, Orders
from .messages import Message
from .signals import Signals, quantity_of


def holds_message(orders: Orders) -> Message:
    return Message({name: getattr(orders, name) for name in ("holds", "between", "horizon_s")})


class SharedHolds:
    """Each has the last word on the signals that it owns, and the dispatcher on the horizon."""

    def __init__(self, scenario: Scenario) -> None:
        self._owners = {
            name: quantity.owner
            for name in Signals(scenario).names
            if (quantity := quantity_of(name)).writable
        }
        self._last: Mapping[str, float] = {}

    def merged(self, orders: Orders, told: Mapping[str, Mapping[str, Any]]) -> Orders:
        """`told` has the fields of the others' messages, by sender."""
        holds, between = orders.holds, orders.between
        for sender, fields in told.items():
            holds, theirs = self._with(holds, sender, fields["holds"]), dict(fields["between"])
            between = [(at, self._with(own, sender, theirs.get(at, own))) for at, own in between]
        horizon_s = told.get("dispatcher", {}).get("horizon_s", orders.horizon_s)
        # As a command, so that the dispatcher answers when a set-point changes hands.
        change = Command(holds, [name for name in self._last if name not in holds])
        before, self._last = replace(orders, holds=self._last, horizon_s=horizon_s), holds
        return replace(before.after(change), between=between)

    def _with(
        self, holds: Mapping[str, float], owner: str, theirs: Mapping[str, float]
    ) -> dict[str, float]:
        kept = {name: value for name, value in holds.items() if self._owners.get(name) != owner}
        return kept | {name: v for name, v in theirs.items() if self._owners.get(name) == owner}
