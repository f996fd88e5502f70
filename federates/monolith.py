"""ac, mtdc and hpfc as one Newton system: what `run --monolithic` checks a federation against."""

from acdc_cosim.formats.scenario import Scenario
from acdc_cosim.network.table import Columns
from acdc_cosim.runtime.federate import Devices, Grid
from acdc_cosim.studies.dc_flow import dc_totals
from acdc_cosim.studies.power_flow import WholeFlow


class Monolith(Grid):
    owns = ("ac", "mtdc", "hpfc")

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._flow = WholeFlow(scenario.network, limits=scenario.settings.limits, shared_slack=True)

    def profiles(self) -> Columns:
        return self.scenario.loads_at(self.time_s)

    def solve(self, devices: Devices) -> None:
        self._state = self._flow.solve(self.network)

    def results(self) -> Columns:
        state = self._state
        totals = self._flow.ac.totals(state.loads, state.branches)
        return state.columns() | totals | dc_totals(state.dc_lines, state.converters)

    def save(self) -> Columns:
        return self._flow.ac.save()

    def restore(self, saved: Columns) -> None:
        self._flow.ac.restore(saved)
