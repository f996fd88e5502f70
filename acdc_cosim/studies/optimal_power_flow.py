"""AC/DC optimal power flow: the devices of the power flow, with their set-points freed."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ..devices.ac_grid import AcGrid
from ..devices.branch import BranchFlows
from ..devices.converter import Converters
from ..devices.dc_grid import DcGrid
from ..devices.generator import Generators
from ..devices.hpfc import Hpfcs
from ..devices.terminal import Terminals, terminal_layout
from ..devices.wind_farm import WindFarms
from ..errors import InputError, unknown
from ..network.edits import variant
from ..network.elements import HpfcMode
from ..network.model import Cell, Network
from ..network.objective import OBJECTIVES, require_costs
from ..network.state import State
from ..network.table import Bools, Floats, Ints
from ..network.topology import ac_components, among, beside_generators, energise, require_source
from ..solvers.ipopt import Optimum, minimise
from ..solvers.system import OBJECTIVE, System


class OptimalPowerFlow:
    """Dispatches generators, wind, converters and HPFCs within every limit.

    The objective is "cost", in $/h, or "losses", in MW, where curtailed wind counts as lost.
    """

    def __init__(self, network: Network, objective: str = "cost") -> None:
        if objective not in OBJECTIVES:
            raise InputError(unknown("objective", objective, OBJECTIVES))
        require_source(network)
        self._network, self._objective = network, objective
        self._problem = DispatchProblem(network)

    def solve(self, network: Network | None = None, *, load_scale: float = 1.0) -> State:
        """Solve the network, or a variant of it with the same elements, with all loads scaled.

        Raises `NoSolutionError` if Ipopt finds no optimum.
        """
        return self._problem.solve(variant(self._network, network, load_scale), self._objective)


class DispatchProblem:
    """Built once per grid. A solve starts from the last optimum if the same things are free."""

    def __init__(self, network: Network) -> None:
        self._system = system = System()
        self._grid = grid = AcGrid(system, network)
        self._branches = BranchFlows(grid, network)
        self._generators, self._wind = Generators(grid, network), WindFarms(grid, network)
        system.add(self._generators.cost)
        system.add(self._wind.cost)
        self._terminals = terminals = Terminals(grid, *terminal_layout(network))
        self._dc, count = DcGrid(system, network), len(network.converters)
        ac_side = (each[:count] for each in (terminals.vm, terminals.p, terminals.q))
        self._converters = Converters(self._dc, network, *ac_side)
        self._hpfcs = Hpfcs(terminals, network)
        self.last_optimum: Optimum | None = None

    def solve(
        self,
        network: Network,
        objective: str,
        pinned: Collection[Cell] = (),
        dc_feeders: Bools | None = None,
    ) -> State:
        """`pinned` set-points keep their values. Only `dc_feeders` can energise a DC grid."""
        self._load(network, beside_generators(network) if dc_feeders is None else dc_feeders)
        self._pin(network, pinned)
        if objective == "cost":
            require_costs(network)
            self._branches.price_shunt_power(0)
        else:  # what is generated and does not reach a load or a shunt
            self._generators.cost.set(c0=0, c1=network.base_mva, c2=0)
            self._wind.cost.set(c1=0)
            self._branches.price_shunt_power(-1)
        self.last_optimum = minimise(self._system, near=self.last_optimum)
        return self._state(network, objective, self.last_optimum)

    def _load(self, network: Network, dc_feeders: Bools) -> None:
        grid, terminals = self._grid, self._terminals
        self._system.reset()
        self._islands, dc_live, running = energise(network, dc_feeders)
        grid.load(network, self._islands)
        self._branches.load(network)
        for source in self._generators, self._wind:
            source.load(network)
            source.release()
        at = self._generators.at[self._islands.reference_generators]
        grid.hold_angles(at, network.buses.va_deg[at])
        at = terminals.at[: len(running)][self._islands.reference_formers]
        grid.hold_angles(at, np.zeros(len(at)))
        nothing = np.zeros(len(terminals.at))
        terminals.inject(nothing, nothing, nothing > 0)
        self._dc.load(network, dc_live)
        self._converters.load(network, running)
        self._converters.release()
        # A unit that is cut off from all demand shuts down, or its minimum would stop the dispatch.
        served = grid.rows_of(network.loads.bus[network.loads.in_service])
        takers = np.concatenate([served, terminals.at[: len(running)][running]])
        label = self._islands.label
        self._generators.allow_idling(~among(label[self._generators.at], label[takers]))
        ends = terminals.at[terminals.first], terminals.at[terminals.second]
        bypassed = network.hpfcs.first_mode != HpfcMode.PVV
        groups = ac_components(network, ends[0][bypassed], ends[1][bypassed])
        self._hpfcs.load(network, only_path=groups[ends[0]] != groups[ends[1]])

    def _pin(self, network: Network, pinned: Collection[Cell]) -> None:
        generators, converters, terminals = self._generators, self._converters, self._terminals
        base, active = network.base_mva, self._hpfcs.mode == HpfcMode.PVV
        holds_voltage = active | (self._hpfcs.mode == HpfcMode.V)
        vm_1, vm_2 = terminals.vm[terminals.first], terminals.vm[terminals.second]
        # Per set-point: its variables, where it is followed, and its unit's size.
        targets: dict[str, tuple[Ints, Bools, float]] = {
            "generator.p_set_mw": (generators.p, generators.running, base),
            "generator.q_set_mvar": (generators.q, generators.running, base),
            "generator.vm_set_pu": (self._grid.vm[generators.at], generators.running, 1),
            "converter.p_set_mw": (converters.p, converters.running, base),
            "converter.q_set_mvar": (converters.q, converters.running, base),
            "converter.vm_set_pu": (converters.vm, converters.running, 1),
            "converter.p_dc_set_mw": (converters.p_dc, converters.running, base),
            "converter.v_dc_set_pu": (converters.v_dc, converters.running, 1),
            "hpfc.p_set_mw": (terminals.p[terminals.second], active, base),
            "hpfc.v1_set_pu": (vm_1, holds_voltage, 1),
            "hpfc.v2_set_pu": (np.where(active, vm_2, vm_1), holds_voltage, 1),
        }
        for cell in pinned:
            if cell.column == "wind.p_set_mw":  # a cap, which `load` has applied already
                self._system.fixed[self._wind.p[cell.row]] = True
            elif cell.column in targets:
                variables, followed, unit = targets[cell.column]
                if followed[cell.row]:
                    value = network.table(cell.kind)[cell.quantity][cell.row]
                    self._system.fix(variables[cell.row], value / unit)

    def _state(self, network: Network, objective: str, optimum: Optimum) -> State:
        def prices(rows: Ints, live: Bools) -> Floats:
            priced = live & (objective == "cost")
            return np.where(priced, optimum.multipliers[rows] / network.base_mva, np.nan)

        grid, dc = self._grid, self._dc
        measured = self._terminals.measure(network.base_mva, self._islands)
        state = State(
            buses=grid.bus_state().changed(price_per_mwh=prices(grid.p_balance, grid.live)),
            loads=grid.load_state(),
            generators=self._generators.state(),
            wind_farms=self._wind.state(),
            branches=self._branches.state(),
            dc_buses=dc.bus_state().changed(price_per_mwh=prices(dc.balance, dc.live)),
            dc_lines=dc.line_state(),
            converters=self._converters.state(),
            hpfcs=self._hpfcs.state(measured.take(slice(len(network.converters), None))),
            objective=float(self._system.values(optimum.x)[OBJECTIVE]),
        )
        if objective == "cost":
            return state
        offered_mw = network.wind_farms.usable_mw * self._wind.running
        curtailed_mw = float((offered_mw - state.wind_farms.p_mw).sum())
        return replace(state, objective=state.losses_mw + curtailed_mw)
