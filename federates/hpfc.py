"""Hybrid Power Flow Controllers: their inner state, limits and modes."""

from acdc_cosim.devices.hpfc.control import HpfcControl
from acdc_cosim.devices.hpfc.dwell import Dwell
from acdc_cosim.dynamics.device import DeviceModel
from acdc_cosim.dynamics.hpfc.model import HpfcModel
from acdc_cosim.formats.scenario import Scenario
from acdc_cosim.network.table import Columns
from acdc_cosim.runtime.federate import Action, Device, Federate, Reply, Request
from acdc_cosim.runtime.in_time import Following


class HpfcFederate(Device):
    owns = ("hpfc",)

    @classmethod
    def for_run(cls, scenario: Scenario) -> Federate:
        return (DynamicHpfc if scenario.settings.dynamics else cls)(scenario)

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._control = HpfcControl(limits=scenario.settings.limits)
        self._dwell = Dwell(scenario.network)

    def profiles(self) -> Columns:
        return self._dwell.locks(self.holds, self.time_s)

    def start(self) -> Reply:
        self._control.begin(self.network, self._dwell.past(self.network.hpfcs))
        return self._reply()

    def respond(self, request: Request) -> Reply:
        if request.sensitivities is not None:
            self._control.adjust(request.sensitivities)
        elif request.action is Action.FALL_BACK:
            self._control.fall_back()
        elif request.measured is not None:
            self._control.observe(request.measured)
        return self._reply()

    def results(self) -> Columns:
        return self._control.state().columns()

    def advance(self, results: Columns) -> None:
        self._dwell.advance(self.network.hpfcs, results)

    def save(self) -> Columns:
        return self._dwell.save()

    def restore(self, saved: Columns) -> None:
        self._dwell.restore(saved)

    def _reply(self) -> Reply:
        control = self._control
        return Reply(control.conditions(), control.unsettled, control.can_fall_back)


class DynamicHpfc(Following, HpfcFederate):
    def model(self) -> DeviceModel:
        return HpfcModel(self.scenario.network)
