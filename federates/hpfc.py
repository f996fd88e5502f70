"""Hybrid Power Flow Controllers: their inner state, limits and modes."""

from acdc_cosim.devices.hpfc.control import HpfcControl
from acdc_cosim.formats.scenario import Scenario
from acdc_cosim.network.table import Columns
from acdc_cosim.runtime.federate import Action, Device, Reply, Request


class HpfcFederate(Device):
    owns = ("hpfc",)

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._control = HpfcControl(limits=scenario.settings.limits)

    def start(self) -> Reply:
        self._control.begin(self.network)
        return self._reply()

    def respond(self, request: Request) -> Reply:
        if request.action is Action.ADJUST:
            self._control.adjust()
        elif request.action is Action.FALL_BACK:
            self._control.fall_back()
        elif request.measured is not None:
            self._control.observe(request.measured)
        return self._reply()

    def results(self) -> Columns:
        return self._control.state().columns()

    def _reply(self) -> Reply:
        control = self._control
        return Reply(control.conditions(), control.unsettled, control.can_fall_back)
