"""The DC side of a power flow on its own: stations and DC grids, under measured AC terminals."""

import numpy as np

from ..devices.converter import Converters
from ..devices.converter_control import ConverterControl
from ..devices.dc_grid import DcGrid
from ..errors import NoSolutionError
from ..network.costs import cost_per_h
from ..network.model import Network
from ..network.state import ConverterState, columns_of, dc_losses_mw
from ..network.table import Columns
from ..network.terminals import Measurements
from ..solvers.newton import Newton
from ..solvers.system import System


class DcFlow:
    def __init__(self, network: Network, *, limits: bool) -> None:
        self.system = system = System()
        self._base_mva, count = network.base_mva, len(network.converters)
        self.grid = DcGrid(system, network)
        terminals = (system.new_variables(count, start) for start in (1, 0, 0, 0))
        self._converters = Converters(self.grid, network, *terminals)
        self.control = ConverterControl(self._converters, limits=limits)
        self._newton = Newton(system)

    def solve(self, measured: Measurements) -> None:
        """Powers that the AC network decides are taken as measured."""
        system, converters, control = self.system, self._converters, self.control
        control.energise(measured.live)
        p_mw, q_mvar = control.asked_powers()
        p_mw = np.where(control.forming, measured.p_mw, p_mw)
        q_mvar = np.where(control.holding_voltage, measured.q_mvar, q_mvar)
        system.fix(converters.vm, np.where(measured.live, measured.vm_pu, 1))
        system.fix(converters.va, np.radians(measured.va_deg))
        system.fix(converters.p, p_mw / self._base_mva)
        system.fix(converters.q, q_mvar / self._base_mva)
        control.close()
        try:
            self._newton.solve()
        except NoSolutionError:
            system.reset(np.flatnonzero(~system.fixed))
            self._newton.solve()


def dc_results(network: Network, grid: DcGrid, converters: ConverterState) -> Columns:
    """The DC side's part of a step of a run."""
    lines, running = grid.line_state(), converters.ec_pu > 0
    cost = cost_per_h(network, "converter", converters.p_mw, converters.q_mvar, running)
    return columns_of(grid.bus_state(), lines, converters, grid.wind.state()) | {
        "system.dc_losses_mw": np.array([dc_losses_mw(lines, converters)]),
        "system.cost_per_h": np.array([cost + grid.wind.cost_per_h()]),
    }
