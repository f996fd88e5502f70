"""ac, mtdc and hpfc as one Newton system: what `run --monolithic` checks a federation against."""

from acdc_cosim.devices.hpfc.dwell import Dwell
from acdc_cosim.formats.scenario import Scenario
from acdc_cosim.network.table import Columns
from acdc_cosim.runtime.federate import Devices, Grid
from acdc_cosim.runtime.quantities import merged
from acdc_cosim.studies.power_flow import WholeFlow


class Monolith(Grid):
    owns = ("ac", "mtdc", "hpfc")

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._flow = WholeFlow(scenario.network, limits=scenario.settings.limits, shared_slack=True)
        self._dwell = Dwell(scenario.network)

    def profiles(self) -> Columns:
        return super().profiles() | self._dwell.locks(self.holds, self.time_s)

    def solve(self, devices: Devices) -> None:
        self._flow.solve(self.network, self._dwell.past(self.network.hpfcs))

    def results(self) -> Columns:
        return merged(self._flow.results())

    def advance(self, results: Columns) -> None:
        super().advance(results)
        self._dwell.advance(self.network.hpfcs, results)

    def save(self) -> Columns:
        return self._flow.ac.save() | self._dwell.save() | super().save()

    def restore(self, saved: Columns) -> None:
        super().restore(saved)
        self._flow.ac.restore(saved)
        self._dwell.restore(saved)
