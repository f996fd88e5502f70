"""What a loadability study finds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby, pairwise

from ...network.elements import HpfcMode
from ...network.limits import Violation, violations
from ...network.model import Cell, Network
from ...network.state import State


@dataclass(frozen=True, eq=False)
class Point:
    added_mw: float
    vm_pu: float  # at the loaded bus
    state: State = field(repr=False)
    cost_per_h: float | None = field(default=None, kw_only=True)  # if that was minimised


@dataclass(frozen=True)
class QLimit:
    """From `added_mw` on, a generator is at its reactive `limit`: "max", "min" or "none"."""

    generator: int
    bus: int
    added_mw: float
    limit: str


@dataclass(frozen=True)
class ModeRange:
    hpfc: int
    mode: str
    from_mw: float
    to_mw: float


@dataclass(frozen=True, eq=False)
class Loadability:
    """The P-V curve, whose last point is the answer. `reason` puts `ended_by` in words."""

    bus: int
    generator: int | None
    method: str
    points: Sequence[Point] = field(repr=False)
    ended_by: str
    reason: str
    q_limits: Sequence[QLimit] = ()
    binding: Sequence[str] = ()
    unsolved_mw: Sequence[float] = ()
    warnings: Sequence[str] = ()

    @property
    def added_mw(self) -> float:
        return self.points[-1].added_mw

    @property
    def modes(self) -> list[ModeRange]:
        """Each HPFC's modes in turn, from the first point in a mode to the last."""
        ranges = []
        for row in range(len(self.points[0].state.hpfcs)):
            along = [(point.state.hpfcs.mode[row], point.added_mw) for point in self.points]
            for mode, run in groupby(along, lambda each: each[0]):
                loads_mw = [added_mw for _, added_mw in run]
                name = HpfcMode(mode).name.lower()
                ranges.append(ModeRange(row + 1, name, loads_mw[0], loads_mw[-1]))
        return ranges


def limits_passed(network: Network, points: Sequence[Point]) -> Iterator[str]:
    """In words: the first limit of each kind, and of each generator's power, that is broken."""
    told: set[str] = set()
    at_first = violations(network, points[0].state.columns())
    old = {broken.signal for broken in at_first}
    if at_first:
        more = f", and {len(old) - 1} more limits are broken" if len(old) > 1 else ""
        yield f"with no load added, {at_first[0]}{more}"
    for before, point in pairwise(points):
        new = [v for v in violations(network, point.state.columns()) if v.signal not in old]
        crossings = [
            (_crossing_mw(network, v, before, point), v) for v in new if _topic(v) not in told
        ]
        for added_mw, broken in sorted(crossings, key=lambda each: each[0]):
            if _topic(broken) not in told:
                told.add(_topic(broken))
                side = "above" if broken.value > broken.limit else "below"
                yield (
                    f"from about {added_mw:.4g} MW added, {broken.signal} is {side} "
                    f"its limit of {broken.limit:g}"
                )


def _topic(broken: Violation) -> str:
    kind, _, quantity = broken.signal.split(".")
    return broken.signal if kind == "generator" else f"{kind}.{quantity}"


def _crossing_mw(network: Network, broken: Violation, before: Point, after: Point) -> float:
    kind, number, quantity = broken.signal.split(".")
    cell = Cell(kind, int(network.table(kind).rows_of(int(number))), quantity)
    if (values := before.state.columns().get(cell.column)) is None:
        return after.added_mw
    part = (broken.limit - values[cell.row]) / (broken.value - values[cell.row])
    return before.added_mw + max(part, 0) * (after.added_mw - before.added_mw)
