"""The AC side of a power flow: all islands, under the conditions at their terminals."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ..devices.ac_grid import AcGrid
from ..devices.branch import BranchMatrix
from ..devices.generator import Generators
from ..devices.generator_control import GeneratorControl
from ..devices.regulation import Regulation
from ..devices.terminal import Terminals
from ..devices.wind_farm import WindFarms
from ..errors import NoSolutionError
from ..network.costs import cost_per_h
from ..network.groups import components
from ..network.model import Network
from ..network.state import ac_losses_mw, columns_of
from ..network.table import Bools, Columns, Floats, Ints
from ..network.terminals import Conditions, Measurements, Reactive, Sensitivities
from ..network.topology import ac_components, find_islands
from ..solvers.newton import DivergenceError, Newton
from ..solvers.system import System

_MAX_LIMIT_ROUNDS = 100
_NEARBY_PU = 1e-3
_NUDGE_PU = 1e-5
# A solution with a voltage below this may be on the lower half of the nose curve.
SUSPECT_PU = 0.8


class AcFlow:
    """Others may add to `system` before the first solve, and are then solved along with it."""

    def __init__(
        self, network: Network, buses: Ints, series: Bools, *, limits: bool, shared_slack: bool
    ) -> None:
        self.system = System()
        self._grid = grid = AcGrid(self.system, network)
        self._branches = BranchMatrix(grid, network)
        self._regulation, self._limits = Regulation(self._branches.tapped, network), limits
        self._generators = Generators(grid, network)
        self.generator_control = GeneratorControl(
            self._generators, limits=limits, shared_slack=shared_slack
        )
        self._wind = WindFarms(self.system, network, "bus", p=grid.p_balance, q=grid.q_balance)
        self.terminals = Terminals(grid, buses, series)
        self._newton = Newton(self.system)
        self._own_rows, self._own_variables = len(self.system.row_lower), len(self.system.x)
        self._last_islands = np.zeros(0, int)
        self.tries_flat_start = True
        self._powers_at_restart = np.zeros(2 * len(buses))

    def begin(self, network: Network) -> None:
        self._network = network
        self._form: bytes | None = None

    def hold(self, conditions: Conditions) -> Bools:
        """Take the terminals' conditions, and say which terminals are energised under them."""
        if conditions.form != self._form:
            self._form = conditions.form
            self._arrange(conditions)
        # Limits that were met under quite other powers can lead to another solution than the one
        # that a direct solve finds.
        powers = np.concatenate([conditions.p_mw, conditions.q_mvar]) / self._network.base_mva
        if abs(powers - self._powers_at_restart).max(initial=0) > _NEARBY_PU:
            self._powers_at_restart = powers
            self.generator_control.restart()
            self._regulation.restart()
        angles, self._steered = self._islands.reference_formers, conditions.sensed.any()
        self._grid.hold_angles(self.terminals.at[angles], conditions.va_deg[angles])
        self.terminals.hold(conditions, self._network.base_mva, angles, self._holding_voltage)
        return self._islands.live[self.terminals.at]

    def solve(self, close_others: Callable[[], None] = lambda: None) -> Measurements:
        close_others()
        for _ in range(_MAX_LIMIT_ROUNDS):
            self.generator_control.close()
            try:
                self._solve_with_regulators()
            except NoSolutionError:
                if not self.generator_control.release_absorbing():
                    raise
                self._regulation.restart()
                continue
            if not (
                self._limits and (self._regulation.adjust() or self.generator_control.adjust())
            ):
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
            measured = self._measure()
            nudged.append([measured[name][sensed] for name in names])
        slopes = (np.array(nudged[:-1]) - nudged[-1]) / (_NUDGE_PU * self._network.base_mva)
        by_name = slopes.reshape(2, len(sensed), len(names), -1).transpose(2, 0, 3, 1)
        columns = {name: values.ravel() for name, values in zip(names, by_name, strict=True)}
        return Sensitivities.build(2 * len(sensed) ** 2, **columns)

    def _measure(self) -> Measurements:
        return self.terminals.measure(self._network, self._islands, self._branches.state)

    def tables(self) -> dict[str, Any]:
        return {
            "buses": self._grid.bus_state(),
            "loads": self._grid.load_state(),
            "generators": self._generators.state(self.generator_control.reactive_power()),
            "wind_farms": self._wind.state(),
            "branches": self._branches.state(),
            **self._regulation.states(),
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

    def _arrange(self, conditions: Conditions) -> None:
        network, grid, terminals = self._network, self._grid, self.terminals
        bypassed = np.flatnonzero(conditions.bypassed)
        ties = terminals.at[bypassed], terminals.at[bypassed + 1]
        groups = ac_components(network, *ties)
        self._islands = islands = find_islands(
            network, groups, terminals.at, conditions.holds_angle, conditions.angle_group
        )
        if not np.array_equal(islands.label, self._last_islands):
            # Angles from another split of the grid are a worse start than none.
            self.system.reset(np.concatenate([grid.va, grid.vm]))
        self._last_islands = islands.label
        grid.load(network, islands)
        self._branches.load(network)
        self._generators.load(network)
        self._wind.load(network, grid.live)
        at = self._generators.at[islands.reference_generators]
        grid.hold_angles(at, network.buses.va_deg[at])

        node = components(len(network.buses), *ties)
        asking = (conditions.reactive == Reactive.VOLTAGE) & islands.live[terminals.at]
        self._holding_voltage, regulating, held_nodes = terminals.voltage_holders(
            node, asking, self._generators, islands
        )
        sources = self._holding_voltage | (conditions.reactive == Reactive.INNER_VOLTAGE)
        self.generator_control.load(
            network, islands, regulating, islands.label[terminals.at[sources]]
        )
        self._regulation.load(network, node, held_nodes)

    def _solve_with_regulators(self) -> None:
        self._regulation.close()
        try:
            self._solve_equations()
        except NoSolutionError:
            if not (self._limits and self._regulation.can_open):
                raise
            self._regulation.close_one_by_one(self._solve_equations)

    def _solve_equations(self) -> None:
        system, vm = self.system, self._grid.vm
        before, tried, errors, solutions = system.x.copy(), None, [], []
        for start in self._starts(before):
            if tried is None or not np.array_equal(start, tried):
                system.x[:] = tried = start
                try:
                    self._newton.solve()
                except DivergenceError as error:
                    errors.append(error)
                    continue
                if system.x[vm].min() > SUSPECT_PU:
                    return
                solutions.append(system.x.copy())
        system.x[:] = max(solutions, key=lambda x: x[vm].min(), default=before)
        if not solutions:
            raise min(errors, key=lambda error: error.closest)
        if system.x[vm].min() <= 0:
            system.x[:] = before
            raise NoSolutionError("the only solution found has a negative voltage")

    def _starts(self, last: Floats) -> Iterator[Floats]:
        """The last solution, then the case's voltages, then a flat start."""
        system, grid, label = self.system, self._grid, self._islands.label
        yield last
        yield np.where(system.fixed, last, system.start)
        if not self.tries_flat_start:
            return
        references = system.fixed[grid.va] & grid.live
        island_angle = np.zeros(len(label))
        island_angle[label[references]] = last[grid.va[references]]
        flat = system.start.copy()
        flat[grid.va], flat[grid.vm] = island_angle[label], 1
        yield np.where(system.fixed, last, flat)
