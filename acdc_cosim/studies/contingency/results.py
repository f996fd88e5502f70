"""What a contingency analysis finds."""

from dataclasses import dataclass, field
from math import nan
from typing import Literal

from ...network.limits import Violation


@dataclass(frozen=True)
class ComparedViolation(Violation):
    """A `standing` one is in the intact grid too, and is no worse now."""

    change: Literal["new", "worsened", "standing"]


@dataclass(frozen=True)
class Reading:
    signal: str
    value: float


@dataclass(frozen=True)
class Contingency:
    """One outage in one scenario, or with no `outage` the intact grid.

    The fields up to `lost_generation_mw` follow from the topology, and so need no solution.
    """

    outage: str | None
    scenario: str
    status: Literal["solved", "islanded", "no_solution"]
    islands: int
    dc_grids: int
    disconnected: list[str]
    lost_load_mw: float
    lost_generation_mw: float
    failure: str | None = None
    severity_index: float = nan
    violations: list[ComparedViolation] = field(default_factory=list)
    saturations: list[str] = field(default_factory=list)
    highest_loading: Reading | None = None
    lowest_voltage: Reading | None = None
    highest_voltage: Reading | None = None
    converter_p_mw: list[float] = field(default_factory=list)
    dc_bus_v_pu: list[float] = field(default_factory=list)

    @property
    def caused(self) -> list[ComparedViolation]:
        """The violations that the outage brings about or worsens."""
        return [each for each in self.violations if each.change != "standing"]


@dataclass(frozen=True, repr=False)
class Contingencies:
    """`ranking` has the worst outage first, and each outage's scenarios in their given order.

    `composite_index` is in the same order. It is NaN if any scenario has no solution.
    """

    intact: list[Contingency]
    ranking: list[Contingency]
    composite_index: dict[str, float]

    def __repr__(self) -> str:
        return f"Contingencies(outages={len(self.composite_index)}, scenarios={len(self.intact)})"
