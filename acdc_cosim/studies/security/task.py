"""What is asked of a secure dispatch."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ...network.model import Cell, Network
from ...network.outages import Outage
from .moves import NO_MOVES, Moves
from .origin import Origin


@dataclass(frozen=True)
class Rules:
    """`droop_range` has the least and the most factor on the slopes of the DC droops."""

    outages: Sequence[Outage] = ()
    moves: Moves = NO_MOVES
    droop_range: tuple[float, float] | None = None
    objective: str = "cost"
    shared_slack: bool = False
    held: Collection[Cell] = ()

    @property
    def corrective(self) -> bool:
        return self.moves != NO_MOVES


class Intact(NamedTuple):
    """A state with no outage. The objective is the weighted sum of theirs.

    `name` is worded as in "in period 3". One that is `elastic` breaks its limits if it must.
    """

    network: Network
    name: str = ""
    weight: float = 1
    elastic: bool = False
    held: Collection[Cell] | None = None  # in place of the rules'


class Contingency(NamedTuple):
    state: int  # which of the intact ones
    outage: Outage


# Adds the links between the intact states to their stack.
Coupling = Callable[[Sequence[Origin]], None]


def uncoupled(origins: Sequence[Origin]) -> None:
    """Adds none."""
