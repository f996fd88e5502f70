"""Converter stations and DC grids, with their controls and limits."""

from contextlib import suppress

import numpy as np

from acdc_cosim.dynamics.device import DeviceModel
from acdc_cosim.dynamics.mtdc.model import MtdcModel
from acdc_cosim.errors import NoSolutionError
from acdc_cosim.formats.scenario import Scenario
from acdc_cosim.network.model import Network
from acdc_cosim.network.table import NONE, Columns
from acdc_cosim.network.terminals import Measurements
from acdc_cosim.network.topology import components_through_hpfcs
from acdc_cosim.runtime.federate import Action, Device, Federate, Reply, Request
from acdc_cosim.runtime.in_time import Following
from acdc_cosim.studies.dc_flow import DcFlow, dc_results


class MtdcFederate(Device):
    owns = ("mtdc",)

    @classmethod
    def for_run(cls, scenario: Scenario) -> Federate:
        return (DynamicMtdc if scenario.settings.dynamics else cls)(scenario)

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._flow = DcFlow(scenario.network, limits=scenario.settings.limits)
        self._control, self._terminals = self._flow.control, _Terminals(scenario.network)

    def profiles(self) -> Columns:
        return self.scenario.loads_at(self.time_s)

    def start(self) -> Reply:
        self._terminals.predict(self.network)
        self._control.begin_again(self.network)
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
            self._terminals.latest = request.measured
            control.observe(request.measured)
        return Reply(control.conditions(), control.unsettled)

    def results(self) -> Columns:
        return dc_results(self.network, self._flow.grid, self._control.state())

    def save(self) -> Columns:
        return {"x": self._flow.system.x.copy(), **self._terminals.save()}

    def restore(self, saved: Columns) -> None:
        self._flow.system.x[:] = saved["x"]
        self._terminals.restore(saved)

    def _solve_on_guess(self) -> None:
        with suppress(NoSolutionError):  # a guess may be bad; only a measurement can fail the step
            self._flow.solve(self._terminals.latest)


class DynamicMtdc(Following, MtdcFederate):
    def model(self) -> DeviceModel:
        return MtdcModel(self.scenario.network)


class _Terminals:
    """The best that is known of the AC terminals: a measurement, or a guess before the first."""

    def __init__(self, network: Network) -> None:
        table, rows_of = network.converters, network.buses.rows_of
        island = components_through_hpfcs(network)
        farms = network.wind_farms
        of_farms = np.where(farms.bus != NONE, island[rows_of(farms.bus)], NONE)
        same_island = island[rows_of(table.bus), np.newaxis] == of_farms
        self._collects = same_island & table.forms_grid[:, np.newaxis]  # converters by wind farms
        self._p_set_mw = table.p_set_mw
        self._wind_mw = -table.p_set_mw * self._collects.any(axis=1)
        self.latest = _at_set_points(network)

    def predict(self, network: Network) -> None:
        """Each is where it was, plus its island's change of wind, or else at new set-points."""
        farms, last, fresh = network.wind_farms, self.latest, _at_set_points(network)
        wind_mw = self._collects @ (farms.scheduled_mw * farms.in_service)
        stays = last.live & (fresh.p_mw == self._p_set_mw)
        self.latest = fresh.changed(
            vm_pu=np.where(stays, last.vm_pu, fresh.vm_pu),
            va_deg=np.where(last.live, last.va_deg, fresh.va_deg),
            p_mw=np.where(stays, last.p_mw - (wind_mw - self._wind_mw), fresh.p_mw),
            q_mvar=np.where(stays, last.q_mvar, fresh.q_mvar),
        )
        self._p_set_mw, self._wind_mw = fresh.p_mw, wind_mw

    def save(self) -> Columns:
        return {"p_set_mw": self._p_set_mw, "wind_mw": self._wind_mw, **self.latest.columns()}

    def restore(self, saved: Columns) -> None:
        self._p_set_mw, self._wind_mw = saved["p_set_mw"], saved["wind_mw"]
        self.latest = Measurements.from_columns(saved)


def _at_set_points(network: Network) -> Measurements:
    table, buses = network.converters, network.buses
    return Measurements.build(
        len(table),
        vm_pu=table.vm_set_pu,
        va_deg=buses.va_deg[buses.rows_of(table.bus)],
        p_mw=table.p_set_mw,
        q_mvar=table.q_set_mvar,
    )
