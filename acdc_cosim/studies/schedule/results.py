"""What a schedule gives."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...network.limits import curtailed_mw
from ...network.table import Floats
from ..security.results import SecureDispatch


@dataclass(frozen=True, eq=False, kw_only=True)
class ScheduledPeriod(SecureDispatch):
    """`network` has the stores' energy at the start of the period, and `energy_mwh` at its end.

    `binding_ramps` are the ids of the generators that move into it as fast as they can.
    """

    name: str
    energy_mwh: Floats
    binding_ramps: list[int]

    @property
    def demand_mw(self) -> float:
        on_dc = self.network.dc_buses.load_mw.clip(0)[self.state.dc_buses.v_pu > 0]
        return float(self.state.loads.p_mw.sum() + on_dc.sum())

    @property
    def wind_mw(self) -> float:
        return float(self.state.wind_farms.p_mw.sum())

    @property
    def curtailed_mw(self) -> float:
        return curtailed_mw(self.network, self.state)


@dataclass(frozen=True, eq=False)
class Schedule:
    periods: Sequence[ScheduledPeriod]
    period_s: float

    @property
    def objective(self) -> float:
        """Over all periods, in $ or MWh."""
        return sum(each.objective for each in self.periods) * self.period_s / 3600

    @property
    def opf_objective(self) -> float:
        """The same with no outage in mind."""
        return sum(each.opf_objective for each in self.periods) * self.period_s / 3600

    @property
    def secure(self) -> bool:
        return all(each.secure for each in self.periods)
