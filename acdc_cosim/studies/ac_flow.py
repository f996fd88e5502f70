"""The AC side of a power flow: all islands, under the conditions at their terminals."""

from collections.abc import Callable, Iterator, Mapping
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ..devices.ac_grid import AcGrid
from ..devices.branch import BranchMatrix
from ..devices.generator import Generators
from ..devices.generator_control import GeneratorControl
from ..devices.generator_roles import GeneratorRoles
from ..devices.regulation import Regulation
from ..devices.terminal import Holding, Terminals
from ..devices.wind_farm import WindFarms
from ..errors import NoSolutionError
from ..network.costs import cost_per_h
from ..network.groups import components
from ..network.model import Network
from ..network.state import ac_losses_mw, columns_of
from ..network.table import Bools, Columns, Floats, Ints
from ..network.terminals import Conditions, Measurements, Reactive, Sensitivities
from ..network.topology import Islands, ac_components, find_islands
from ..solvers.newton import DivergenceError, Newton
from ..solvers.recent import Recent
from ..solvers.system import System

_MAX_LIMIT_ROUNDS = 100
_KEPT_LAYOUTS = 4
_NEARBY_PU = 1e-3
_NUDGE_PU = 1e-5
# A solution with a voltage below this may be on the lower half of the nose curve.
SUSPECT_PU = 0.8
# Once other starts have found nothing better in a solve, it has to fall this much further.
_FURTHER_PU = 0.01
_UNMEASURED = Measurements.build(0)


class _Layout(NamedTuple):
    """All that follows from the buses, branches and generators, and the form of the conditions."""

    islands: Islands
    node: Ints
    held_nodes: Ints
    roles: GeneratorRoles
    holding: Holding
    references: Ints  # the buses at which generators give the angle
    formers: Ints  # the terminals that do
    live_terminals: Bools


class AcFlow:
    """Others may add to `system` before the first solve, and are then solved along with it."""

    def __init__(
        self, network: Network, buses: Ints, series: Bools, *, limits: bool, shared_slack: bool
    ) -> None:
        self.system = System()
        self._grid = grid = AcGrid(self.system, network)
        self._branches = BranchMatrix(grid, network)
        self.regulation, self._limits = Regulation(self._branches.tapped, network), limits
        self._generators = Generators(grid, network)
        self.generator_control = GeneratorControl(
            self._generators, limits=limits, shared_slack=shared_slack
        )
        self._wind = WindFarms(self.system, network, "bus", p=grid.p_balance, q=grid.q_balance)
        self._wind.load(network, grid.live)
        self._no_wind = None if len(network.wind_farms) else self._wind.state()
        self.terminals = Terminals(grid, buses, series)
        self._newton = Newton(self.system)
        self._own_rows, self._own_variables = len(self.system.row_lower), len(self.system.x)
        self._last_islands = np.zeros(0, int)
        self._shared_slack = shared_slack
        self._layouts: Recent[_Layout] = Recent(_KEPT_LAYOUTS)
        self._layout: _Layout | None = None
        self.tries_flat_start, self._flat_next = True, False
        self._powers_at_restart = np.zeros(2 * len(buses))

    def begin(self, network: Network, *, flat_start: bool = False) -> None:
        self._network, self._flat_next = network, flat_start
        self._suspect_pu = SUSPECT_PU
        self._form: bytes | None = None

    def hold(self, conditions: Conditions) -> Bools:
        """Take the terminals' conditions, and say which terminals are energised under them."""
        if (form := conditions.form) != self._form:
            self._form = form
            self._arrange(conditions)
        layout, base_mva = self._layout, self._network.base_mva
        assert layout
        self._steered = conditions.sensed.any()
        if len(conditions):
            # Limits that were met under quite other powers can lead to another solution than the
            # one that a direct solve finds.
            powers = np.concatenate([conditions.p_mw, conditions.q_mvar]) / base_mva
            if abs(powers - self._powers_at_restart).max() > _NEARBY_PU:
                self._powers_at_restart = powers
                self._restart()
            formers = layout.formers
            self._grid.hold_angles(self.terminals.at[formers], conditions.va_deg[formers])
            self.terminals.hold(conditions, base_mva, layout.holding)
        return layout.live_terminals

    def solve(self, close_others: Callable[[], None] = lambda: None) -> Measurements:
        close_others()
        for _ in range(_MAX_LIMIT_ROUNDS):
            self.generator_control.close()
            try:
                self._solve_with_regulators()
            except NoSolutionError:
                if not self.generator_control.release_absorbing():
                    raise
                self.regulation.restart()
                continue
            if not (self._limits and (self.regulation.adjust() or self.generator_control.adjust())):
                # Fixed powers can take the grid past its nose, where more Mvar lower the voltage.
                if self._steered and self.generator_control.is_stuck:
                    raise NoSolutionError("a generator finds no rest on or off its reactive limit")
                return self._measure()
        raise NoSolutionError("generators or regulators keep moving onto and off their limits")

    def sensitivities(self, sensed: Ints) -> Sensitivities:
        """At the last solution, of the AC network alone, whatever else it was solved with."""
        if not len(sensed):
            return Sensitivities.build(0)
        system, terminals, names = self.system, self.terminals, Sensitivities.schema()
        equations, unknowns = system.row_lower == system.row_upper, ~system.fixed
        equations[self._own_rows :] = unknowns[self._own_variables :] = False
        terminals.as_held(equations, unknowns)
        powers = np.concatenate([terminals.p[sensed], terminals.q[sensed]])
        solution, nudged = system.x.copy(), []
        for tangent in [*self._newton.tangents(powers, equations, unknowns), 0]:
            system.x[:] = solution + _NUDGE_PU * tangent
            nudged.append(terminals.sense(self._branches))
        slopes = (np.array(nudged[:-1]) - nudged[-1])[..., sensed] / (
            _NUDGE_PU * self._network.base_mva
        )
        by_name = slopes.reshape(2, len(sensed), len(names), -1).transpose(2, 0, 3, 1)
        columns = {name: values.ravel() for name, values in zip(names, by_name, strict=True)}
        return Sensitivities.build(2 * len(sensed) ** 2, **columns)

    def _measure(self) -> Measurements:
        if not len(self.terminals.at):
            return _UNMEASURED
        return self.terminals.measure(self._network, self._islands, self._branches)

    def tables(self) -> dict[str, Any]:
        return {
            "buses": self._grid.bus_state(),
            "loads": self._grid.load_state(),
            "generators": self._generators.state(self.generator_control.reactive_power()),
            "wind_farms": self._wind.state() if self._no_wind is None else self._no_wind,
            "branches": self._branches.state(),
            **self.regulation.states(),
        }

    def _totals(self, tables: Mapping[str, Any]) -> Columns:
        """The cost is NaN if a running generator has none."""
        units, running = tables["generators"], self._generators.running
        cost = cost_per_h(self._network, "generator", units.p_mw, units.q_mvar, running)
        return {
            "system.load_mw": np.array([tables["loads"].p_mw.sum()]),
            "system.ac_losses_mw": np.array([ac_losses_mw(tables["branches"], tables["statcoms"])]),
            "system.cost_per_h": np.array([cost + self._wind.cost_per_h()]),
        }

    def results(self) -> Columns:
        """The AC side's part of a step of a run."""
        tables = self.tables()
        return columns_of(*tables.values()) | self._totals(tables)

    def save(self) -> Columns:
        return {"x": self.system.x.copy(), "islands": self._last_islands}

    def restore(self, saved: Columns) -> None:
        self.system.x[:], self._last_islands = saved["x"], saved["islands"].astype(int)

    def rewind(self, saved: Columns) -> None:
        """Restore so that no solve since then shows in the next one, even in its last digit."""
        self.restore(saved)
        self._newton.forget_factors()
        self._powers_at_restart = np.zeros_like(self._powers_at_restart)

    def _restart(self) -> None:
        self.generator_control.restart()
        self.regulation.restart()

    def _arrange(self, conditions: Conditions) -> None:
        """A layout that was kept gives the same equations as a new one, to the last digit."""
        network, grid = self._network, self._grid
        key = network.buses, network.branches, network.generators, self._form
        layout = self._layouts.get(key, lambda: self._lay_out(conditions))
        self._islands = islands = layout.islands
        if islands.label.tobytes() != self._last_islands.tobytes():
            # Angles from another split of the grid are a worse start than none.
            self.system.reset(np.concatenate([grid.va, grid.vm]))
        self._last_islands = islands.label
        if layout is self._layout:
            grid.serve(network)
        else:
            self._layout = layout
            grid.load(network, islands)
            self._generators.find_running(network)
            self.generator_control.load(layout.roles)
        self._branches.load(network)
        if len(network.wind_farms):
            self._wind.load(network, grid.live)
        grid.hold_angles(layout.references, network.buses.va_deg[layout.references])
        self.generator_control.restart()
        if not self.regulation.is_empty:
            self.regulation.load(network, layout.node, layout.held_nodes)

    def _lay_out(self, conditions: Conditions) -> _Layout:
        network, generators, terminals = self._network, self._generators, self.terminals
        bypassed = np.flatnonzero(conditions.bypassed)
        ties = terminals.at[bypassed], terminals.at[bypassed + 1]
        groups = ac_components(network, *ties)
        islands = find_islands(
            network, groups, terminals.at, conditions.holds_angle, conditions.angle_group
        )
        self._grid.load(network, islands)
        generators.find_running(network)
        node, live = components(len(network.buses), *ties), islands.live[terminals.at]
        asking = (conditions.reactive == Reactive.VOLTAGE) & live
        voltages, regulating, held_nodes = terminals.voltage_holders(
            node, asking, generators, islands
        )
        sources = terminals.at[voltages | (conditions.reactive == Reactive.INNER_VOLTAGE)]
        parts = generators, network, islands, regulating, islands.label[sources]
        return _Layout(
            islands,
            node,
            held_nodes,
            GeneratorRoles(*parts, shared_slack=self._shared_slack),
            terminals.holding(conditions, islands.reference_formers, voltages),
            references=generators.at[islands.reference_generators],
            formers=np.flatnonzero(islands.reference_formers),
            live_terminals=live,
        )

    def _solve_with_regulators(self) -> None:
        self.regulation.close()
        try:
            self._solve_equations()
        except NoSolutionError:
            if not (self._limits and self.regulation.can_open):
                raise
            self.regulation.close_one_by_one(self._solve_equations)

    def _solve_equations(self) -> None:
        system, vm = self.system, self._grid.vm_span
        before, tried, errors, solutions = system.x.copy(), None, [], []
        flat_first, self._flat_next = [self._flat(before)] if self._flat_next else [], False
        for start in chain(flat_first, self._starts(before)):
            if tried is None or not np.array_equal(start, tried):
                system.x[:] = tried = start
                try:
                    self._newton.solve(from_last=start is before)
                except DivergenceError as error:
                    errors.append(error)
                    continue
                if system.x[vm].min() > self._suspect_pu:
                    return
                solutions.append(system.x.copy())
        system.x[:] = max(solutions, key=lambda x: x[vm].min(), default=before)
        if not solutions:
            raise min(errors, key=lambda error: error.closest)
        if (lowest_pu := system.x[vm].min()) <= 0:
            system.x[:] = before
            raise NoSolutionError("the only solution found has a negative voltage")
        self._suspect_pu = max(lowest_pu - _FURTHER_PU, 0)

    def _starts(self, last: Floats) -> Iterator[Floats]:
        """The last solution, then the case's voltages, then a flat start."""
        yield last
        yield np.where(self.system.fixed, last, self.system.start)
        if self.tries_flat_start:
            yield self._flat(last)

    def _flat(self, last: Floats) -> Floats:
        system, grid, label = self.system, self._grid, self._islands.label
        references = np.flatnonzero(system.fixed[grid.va_span] & grid.live)
        island_angle = np.zeros(len(label))
        island_angle[label[references]] = last[grid.va[references]]
        flat = system.start.copy()
        flat[grid.va_span], flat[grid.vm_span] = island_angle[label], 1
        return np.where(system.fixed, last, flat)
