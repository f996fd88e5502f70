"""ac, mtdc and hpfc as one Newton system: what `run --monolithic` checks a federation against."""

from contextlib import suppress

import numpy as np

from acdc_cosim.devices.hpfc.dwell import Dwell
from acdc_cosim.dynamics.simulation import Simulation
from acdc_cosim.errors import NoSolutionError
from acdc_cosim.formats.scenario import Scenario
from acdc_cosim.network.table import Columns
from acdc_cosim.runtime.federate import Devices, Federate, Grid
from acdc_cosim.runtime.in_time import Leading
from acdc_cosim.runtime.quantities import QUANTITIES, merged
from acdc_cosim.studies.power_flow import WholeFlow


class Monolith(Grid):
    owns = ("ac", "mtdc", "hpfc")

    @classmethod
    def for_run(cls, scenario: Scenario) -> Federate:
        return (DynamicMonolith if scenario.settings.dynamics else cls)(scenario)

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


class DynamicMonolith(Leading, Monolith):
    _simulation: Simulation | None = None

    def solve(self, devices: Devices) -> None:
        if self._simulation is None:
            super().solve(devices)
            self.note_origin(solved := super().results())
            self._simulation = Simulation(self.network, solved, self.time_s)
            if self.is_rehearsing:
                with suppress(NoSolutionError):
                    self._simulation.fork().advance(self.scenario.time_s(1))
            return
        with self.stepping(self._simulation.leader):
            for time_s in self.instants_s:
                self._simulation.advance(time_s, self.network_after(time_s))

    def results(self) -> Columns:
        assert self._simulation
        case = self.scenario.network
        of_absent_devices = {key: np.zeros(QUANTITIES[key].count(case)) for key in self._results}
        return of_absent_devices | merged(self._simulation.results())

    def save(self) -> Columns:
        own = self._simulation.save(self.scenario.network) if self._simulation else {}
        return super().save() | own

    def restore(self, saved: Columns) -> None:
        super().restore(saved)
        if self.origin:
            self._simulation = Simulation(*self.at_origin())
            self._simulation.restore(self.scenario.network, saved)
