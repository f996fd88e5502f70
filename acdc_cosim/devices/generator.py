"""Generators: power within a box, at a quadratic cost."""

import numpy as np

from ..network.elements import ReactiveControl
from ..network.groups import among
from ..network.model import Network
from ..network.state import GeneratorState
from ..network.table import Bools, Floats, Ints
from ..network.topology import Islands
from .ac_grid import AcGrid, Injections
from .costs import quadratic_cost_term


class Generators(Injections):
    def __init__(self, grid: AcGrid, network: Network) -> None:
        super().__init__(grid, network.generators.bus)
        self.cost, ids = quadratic_cost_term(self.p), network.generators.ids
        self.system.name(self.p, "the active-power limit of generator {}", ids)
        self.system.name(self.q, "the reactive-power limit of generator {}", ids)

    def load(self, network: Network) -> None:
        """Put each generator at its set-points."""
        table, base = network.generators, network.base_mva
        self.find_running(network)
        self.inject(table.p_set_mw / base, table.q_set_mvar / base, self.running)
        self.system.bound(self.p, table.p_min_mw / base, table.p_max_mw / base)
        self.system.bound(self.q, table.q_min_mvar / base, table.q_max_mvar / base)

    def find_running(self, network: Network) -> None:
        self._network = network
        self.running = network.generators.in_service & self.grid.live[self.at]

    def wanting_voltage(self, islands: Islands) -> Bools:
        """Those under voltage control, and the reference of an island that has none."""
        island, control = islands.label[self.at], self._network.generators.reactive_control
        wanting = self.running & (control == ReactiveControl.V)
        return wanting | (islands.reference_generators & ~among(island, island[wanting]))

    def shares(self, islands: Islands, weights: Floats) -> tuple[Floats, Ints]:
        """Each unit's share of its island's imbalance, and the row of that island's reference.

        Where no unit has a weight, the reference takes it all.
        """
        island, references, count = (
            islands.label[self.at],
            islands.reference_generators,
            len(self.p),
        )
        by_island = np.full(len(islands.label), -1)
        by_island[island[references]] = np.flatnonzero(references)
        reference_of = np.where(self.running, by_island[island], -1)
        weights = weights * (reference_of >= 0)
        reference_of = np.where(reference_of >= 0, reference_of, np.arange(count))
        weights[references & (np.bincount(reference_of, weights, count) == 0)] = 1
        total = np.bincount(reference_of, weights, count)[reference_of]
        return weights / np.where(total > 0, total, 1), reference_of

    def release(self, *, priced: bool) -> None:
        """Leave both powers to an optimiser. Unless `priced`, each MW costs 1."""
        table, base, running = self._network.generators, self._network.base_mva, self.running
        self.system.free(self.p[running])
        self.system.free(self.q[running])
        self.cost.set(
            c0=table.cost_per_h * running * priced,
            c1=np.nan_to_num(table.cost_per_mwh) * base if priced else base,
            c2=table.cost_per_mw2h * base**2 * priced,
        )

    def allow_idling(self, units: Bools) -> None:
        for variables in self.p[units], self.q[units]:
            lower, upper = self.system.lower[variables], self.system.upper[variables]
            self.system.bound(variables, np.minimum(lower, 0), np.maximum(upper, 0))

    def state(self, q: Floats | None = None) -> GeneratorState:
        x, base = self.system.x, self._network.base_mva
        return GeneratorState.build(
            len(self.p),
            bus=self._network.generators.bus,
            p_mw=x[self.p] * base,
            q_mvar=(x[self.q] if q is None else q) * base,
        )
