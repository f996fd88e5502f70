"""One operating point as an optimiser sees it: the power flow's devices, with set-points freed."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ..devices.ac_grid import AcGrid
from ..devices.branch import BranchFlows
from ..devices.converter import Converters
from ..devices.costs import FurtherCosts
from ..devices.dc_grid import DcGrid
from ..devices.generator import Generators
from ..devices.hpfc.held_share import HeldShares
from ..devices.hpfc.optimised import Hpfcs
from ..devices.regulation import Regulation
from ..devices.terminal import Terminals, terminal_layout
from ..devices.wind_farm import WindFarms
from ..network.costs import require_costs
from ..network.model import Cell, Network
from ..network.outages import cut_off_from_demand
from ..network.state import State
from ..network.table import Bools, Floats, Ints
from ..network.topology import able_to_feed, energise
from ..solvers.system import OBJECTIVE, System
from .level_start import level_voltages
from .pins import Pins, require_pins_in_range
from .whole_state import whole_state

# A pin on one of these takes the place of its limit.
_PINNED_PAST_THEIR_ROWS = ("converter.modulation", "converter.b_mvar", "converter.shift_deg")
_MANY_BUSES = 400  # with fewer, computing a start saves less time than it takes


class StateModel:
    """Built once per grid, and loaded with any variant of it.

    Models of one grid number their variables and rows alike.
    """

    def __init__(self, network: Network) -> None:
        self.system = system = System()
        self.grid = grid = AcGrid(system, network)
        if len(network.buses) >= _MANY_BUSES and np.ptp(network.buses.va_deg) == 0:
            system.start[grid.vm], system.start[grid.va] = level_voltages(network)
        self.branches = BranchFlows(grid, network)
        self.regulation = Regulation(self.branches.tapped, network)
        self.generators = generators = Generators(grid, network)
        self.terminals = terminals = Terminals(grid, *terminal_layout(network))
        self.dc = DcGrid(system, network)
        self.balances = np.concatenate([grid.p_balance, grid.q_balance, self.dc.balance])
        self.wind = WindFarms(system, network, "bus", p=grid.p_balance, q=grid.q_balance)
        self.converters = Converters(self.dc, network, *terminals.of_converters(network))
        self.hpfcs = Hpfcs(terminals, network)
        self.shares = HeldShares(self.branches, terminals, network)
        self.pins = Pins(generators, self.converters, terminals, self.shares)
        for source in generators, self.wind, self.dc.wind:
            system.add(source.cost)
        powers = {
            "generator": [generators.p, generators.q],
            "converter": [self.converters.p, self.converters.q],
        }
        self._costs = FurtherCosts(system, network, powers)

    def load(
        self,
        network: Network,
        objective: str,
        held: Collection[Cell] = (),
        dc_feeders: Bools | None = None,
    ) -> None:
        """`held` set-points keep their values. Only `dc_feeders` can energise a DC grid."""
        self.network, self._priced = network, objective == "cost"
        if self._priced:
            require_costs(network)
        self._energise(able_to_feed(network) if dc_feeders is None else dc_feeders)
        self._release(held)

    def _energise(self, dc_feeders: Bools) -> None:
        network, grid, terminals = self.network, self.grid, self.terminals
        self.system.reset()
        self.islands, dc_live, running = energise(network, dc_feeders)
        grid.load(network, self.islands)
        self.branches.load(network)
        self.generators.load(network)
        self.wind.load(network, grid.live)
        at = self.generators.at[self.islands.reference_generators]
        grid.hold_angles(at, network.buses.va_deg[at])
        at = terminals.at[: len(running)][self.islands.reference_formers]
        grid.hold_angles(at, np.zeros(len(at)))
        nothing = np.zeros(len(terminals.at))
        terminals.inject(nothing, nothing, nothing > 0)
        self.dc.load(network, dc_live)
        self.converters.load(network, running)
        self.hpfcs.load(network)

    def _release(self, held: Collection[Cell]) -> None:
        """Unless it is priced, the objective is what is generated and reaches no load or shunt."""
        network, generators, running = self.network, self.generators, self.converters.running
        priced = self._priced
        generators.release(priced=priced)
        # Such a unit shuts down, or its minimum would stop the dispatch.
        generators.allow_idling(cut_off_from_demand(network, self.islands, running))
        capped = np.zeros(len(network.wind_farms), bool)
        capped[[cell.row for cell in held if cell.column == "wind.p_set_mw"]] = True
        for farms in self.wind, self.dc.wind:
            farms.release(capped, priced=priced)
        counted = {"generator": generators.running & priced, "converter": running & priced}
        self._costs.load(network, counted)
        self.branches.price_shunt_power(0 if priced else -1)
        self.pins.release_converters(network, self.islands)
        self.pins.hold(network, held, self.hpfcs.mode)
        buses = np.arange(len(network.buses))
        self.regulation.load(network, buses, buses[self.system.fixed[self.grid.vm]])
        self.regulation.release()

    def optimum(self, multipliers: Floats) -> State:
        """The state with its objective and, from the rows' multipliers, its prices."""
        network = self.network
        state = self.state(multipliers if self._priced else None)
        if (network.converters.pin_active | network.converters.pin_reactive).any():
            require_pins_in_range(network, state, _PINNED_PAST_THEIR_ROWS)
        if self._priced:
            return replace(state, objective=float(self.system.values(self.system.x)[OBJECTIVE]))
        curtailed_mw = self.wind.curtailed_mw() + self.dc.wind.curtailed_mw()
        return replace(state, objective=state.losses_mw + curtailed_mw)

    def state(self, multipliers: Floats | None = None) -> State:
        def prices(rows: Ints) -> Floats | float:
            return np.nan if multipliers is None else multipliers[rows] / network.base_mva

        network, grid, dc = self.network, self.grid, self.dc
        measured = self.terminals.measure(network, self.islands, self.branches)
        return whole_state(
            network,
            dc.wind.state(),
            buses=grid.bus_state().changed(price_per_mwh=prices(grid.p_balance)),
            loads=grid.load_state(),
            generators=self.generators.state(),
            wind_farms=self.wind.state(),
            branches=self.branches.state(),
            dc_buses=dc.bus_state().changed(price_per_mwh=prices(dc.balance)),
            dc_lines=dc.line_state(),
            converters=self.converters.state(self.pins.control),
            hpfcs=self.hpfcs.state(measured.take(slice(len(network.converters), None))),
            **self.regulation.states(),
        )
