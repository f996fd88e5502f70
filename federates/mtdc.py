"""Converter stations and DC grids, with their controls and current limits."""

from contextlib import suppress

import numpy as np

from acdc_cosim.errors import NoSolutionError
from acdc_cosim.formats.scenario import Scenario
from acdc_cosim.network.state import columns_of
from acdc_cosim.network.table import Columns
from acdc_cosim.network.terminals import Measurements
from acdc_cosim.runtime.federate import Action, Device, Reply, Request
from acdc_cosim.studies.dc_flow import DcFlow, dc_totals


class MtdcFederate(Device):
    owns = ("mtdc",)

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._flow = DcFlow(scenario.network, limits=scenario.settings.limits)
        self._control = self._flow.control
        self._measured: Measurements | None = None

    def start(self) -> Reply:
        self._control.begin(self.network)
        self._solve_on_guess()
        return Reply(self._control.conditions())

    def respond(self, request: Request) -> Reply:
        control = self._control
        if request.action is Action.ADJUST:
            control.adjust()
            self._solve_on_guess()
        elif request.measured is not None:
            try:
                self._flow.solve(request.measured)
            except NoSolutionError as error:
                return Reply(control.conditions(), failure=str(error))
            self._measured = request.measured
            control.observe(request.measured)
        return Reply(control.conditions(), control.unsettled)

    def results(self) -> Columns:
        lines, converters = self._flow.grid.line_state(), self._control.state()
        tables = columns_of(self._flow.grid.bus_state(), lines, converters)
        return tables | dc_totals(lines, converters)

    def save(self) -> Columns:
        last = {} if self._measured is None else self._measured.columns()
        return {"x": self._flow.system.x.copy(), **last}

    def restore(self, saved: Columns) -> None:
        self._flow.system.x[:] = saved["x"]
        self._measured = Measurements.from_columns(saved) if len(saved) > 1 else None

    def _solve_on_guess(self) -> None:
        """The terminals as last measured, or at their set-points, and all of them live."""
        table, last = self.network.converters, self._measured
        guess = {"vm_pu": table.vm_set_pu, "p_mw": table.p_set_mw, "q_mvar": table.q_set_mvar}
        if last is not None:
            guess = {name: np.where(last.live, last[name], value) for name, value in guess.items()}
        with suppress(NoSolutionError):  # a guess may be bad; only a measurement can fail the step
            self._flow.solve(Measurements.build(len(table), **guess))
