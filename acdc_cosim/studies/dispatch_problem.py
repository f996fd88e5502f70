"""The optimisation: the devices of the power flow, with their set-points freed."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial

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
from ..errors import NoSolutionError, listing
from ..network.costs import require_costs
from ..network.groups import among
from ..network.limits import violations
from ..network.model import Cell, Network
from ..network.state import State
from ..network.table import Bools, Floats, Ints
from ..network.topology import able_to_feed, energise
from ..solvers.elastic import least_violation
from ..solvers.ipopt import Optimum, minimise
from ..solvers.search import Search
from ..solvers.system import OBJECTIVE, System
from .pins import Pins, require_pins_in_range
from .whole_state import whole_state

STARTS = 4
# A pin on one of these takes the place of its limit.
_PINNED_PAST_THEIR_ROWS = ("converter.modulation", "converter.b_mvar", "converter.shift_deg")


class DispatchProblem:
    """Built once per grid. A solve starts from the last optimum if the same things are free.

    Otherwise, if an HPFC's converters are active, it keeps the best optimum of several `starts`.
    Others may add rows on the `generators`' variables to `system` before the first solve.
    """

    def __init__(self, network: Network, starts: int = STARTS) -> None:
        self.system = system = System()
        self._starts = starts
        self._grid = grid = AcGrid(system, network)
        self._branches = BranchFlows(grid, network)
        self._regulation = Regulation(self._branches.tapped, network)
        self.generators = generators = Generators(grid, network)
        self._terminals = terminals = Terminals(grid, *terminal_layout(network))
        self._dc = DcGrid(system, network)
        self._wind = WindFarms(system, network, "bus", p=grid.p_balance, q=grid.q_balance)
        self._converters = Converters(self._dc, network, *terminals.of_converters(network))
        self._hpfcs = Hpfcs(terminals, network)
        shares = HeldShares(self._branches, terminals, network)
        self._pins = Pins(generators, self._converters, terminals, shares)
        for source in generators, self._wind, self._dc.wind:
            system.add(source.cost)
        powers = {
            "generator": [generators.p, generators.q],
            "converter": [self._converters.p, self._converters.q],
        }
        self._costs = FurtherCosts(system, network, powers)
        self.last_optimum: Optimum | None = None

    def solve(
        self,
        network: Network,
        objective: str,
        held: Collection[Cell] = (),
        dc_feeders: Bools | None = None,
        *,
        afresh: bool = False,
    ) -> State:
        """`held` set-points keep their values. Only `dc_feeders` can energise a DC grid.

        With `afresh`, the last optimum does not take the place of several starts.
        """
        if objective == "cost":
            require_costs(network)
        self._load(network, able_to_feed(network) if dc_feeders is None else dc_feeders)
        self._release(network, held, priced=objective == "cost")
        starts = self._hpfcs.further_starts(self._starts - 1)
        search = Search(self.system, starts, self._hpfcs.steps(), self._hpfcs.gap_rows())
        if afresh and starts:
            self.last_optimum = None
        for _ in self._pins.stages():
            optimum = search.solve(self.last_optimum, partial(self._after_failure, network))
            self.last_optimum = optimum
        state = self._state(network, optimum if objective == "cost" else None)
        if (network.converters.pin_active | network.converters.pin_reactive).any():
            require_pins_in_range(network, state, _PINNED_PAST_THEIR_ROWS)
        if objective == "cost":
            return replace(state, objective=float(self.system.values(optimum.x)[OBJECTIVE]))
        curtailed_mw = self._wind.curtailed_mw() + self._dc.wind.curtailed_mw()
        return replace(state, objective=state.losses_mw + curtailed_mw)

    def _load(self, network: Network, dc_feeders: Bools) -> None:
        grid, terminals = self._grid, self._terminals
        self.system.reset()
        self._islands, dc_live, running = energise(network, dc_feeders)
        grid.load(network, self._islands)
        self._branches.load(network)
        self.generators.load(network)
        self._wind.load(network, grid.live)
        at = self.generators.at[self._islands.reference_generators]
        grid.hold_angles(at, network.buses.va_deg[at])
        at = terminals.at[: len(running)][self._islands.reference_formers]
        grid.hold_angles(at, np.zeros(len(at)))
        nothing = np.zeros(len(terminals.at))
        terminals.inject(nothing, nothing, nothing > 0)
        self._dc.load(network, dc_live)
        self._converters.load(network, running)
        self._hpfcs.load(network)

    def _release(self, network: Network, held: Collection[Cell], *, priced: bool) -> None:
        """Unless `priced`, the objective is what is generated and reaches no load or shunt."""
        grid, generators, running = self._grid, self.generators, self._converters.running
        generators.release(priced=priced)
        # A unit that is cut off from all demand shuts down, or its minimum would stop the dispatch.
        served = grid.rows_of(network.loads.bus[network.loads.in_service])
        takers = np.concatenate([served, self._terminals.at[: len(running)][running]])
        label = self._islands.label
        generators.allow_idling(~among(label[generators.at], label[takers]))
        capped = np.zeros(len(network.wind_farms), bool)
        capped[[cell.row for cell in held if cell.column == "wind.p_set_mw"]] = True
        for farms in self._wind, self._dc.wind:
            farms.release(capped, priced=priced)
        counted = {"generator": generators.running & priced, "converter": running & priced}
        self._costs.load(network, counted)
        self._branches.price_shunt_power(0 if priced else -1)
        self._pins.release_converters(network, self._islands)
        self._pins.hold(network, held, self._hpfcs.mode)
        buses = np.arange(len(network.buses))
        self._regulation.load(network, buses, buses[self.system.fixed[grid.vm]])
        self._regulation.release()

    def _after_failure(self, network: Network, error: NoSolutionError) -> Optimum:
        """Name what conflicts. If nothing does, the search for it has found a start."""
        system, fixed = self.system, self._pins.variables
        rows = np.concatenate([self._pins.rows, self._regulation.pinned_rows])
        try:
            # Pins are blamed if letting them go is enough; otherwise they are the last to give way.
            nearest = least_violation(system, fixed, rows, pin_weight=0.01)
            if nearest.broken and nearest.unmet_pins:
                nearest = least_violation(system, fixed, rows, pin_weight=10)
        except NoSolutionError:
            raise error from None
        if not (nearest.broken or nearest.unmet_pins):
            system.x[~system.fixed] = nearest.x[~system.fixed]
            return minimise(system)
        system.x[:], causes = nearest.x, []
        if nearest.unmet_pins:
            causes.append(f"of what is pinned or held, {nearest.unmet_pins} cannot be met")
        if nearest.broken:
            broken = [v for v in violations(network, self._state(network).columns()) if v.value]
            causes.append(f"at the nearest, {listing(broken, 6, '; ') or nearest.broken}")
        binding = f". Also binding: {nearest.binding}" if nearest.binding else ""
        raise NoSolutionError(f"no point meets every limit; {'; '.join(causes)}{binding}")

    def _state(self, network: Network, priced: Optimum | None = None) -> State:
        def prices(rows: Ints) -> Floats | float:
            return priced.multipliers[rows] / network.base_mva if priced else np.nan

        grid, dc = self._grid, self._dc
        measured = self._terminals.measure(network, self._islands, self._branches.state)
        return whole_state(
            network,
            dc.wind.state(),
            buses=grid.bus_state().changed(price_per_mwh=prices(grid.p_balance)),
            loads=grid.load_state(),
            generators=self.generators.state(),
            wind_farms=self._wind.state(),
            branches=self._branches.state(),
            dc_buses=dc.bus_state().changed(price_per_mwh=prices(dc.balance)),
            dc_lines=dc.line_state(),
            converters=self._converters.state(self._pins.control),
            hpfcs=self._hpfcs.state(measured.take(slice(len(network.converters), None))),
            **self._regulation.states(),
        )
