"""The angles of the user's grid, which are linear in those of the equivalent.

Every island of the equivalent has a generator as its reference. The user's may instead take its
angle from a grid-forming converter, or through converters that keep their shift to a DC grid.
"""

import numpy as np

from ...network.groups import among, spanning_preferring
from ...network.table import Floats
from .circuit import Circuit


class Angles:
    """In radians, a station's shift is `shift_slopes @ va[buses] + shift_offsets`.

    It must lie between `shift_min` and `shift_max`.
    """

    def __init__(self, circuit: Circuit) -> None:
        stations, table = circuit.stations, circuit.stations.table
        network, islands, count = stations.network, stations.islands, len(stations.ids)
        self._label = islands.label
        self.buses = np.concatenate([stations.at, circuit.bus_meter.copy, circuit.inner])
        # The unknowns are the turn of each island that has a station, and each DC grid's angle.
        self._turned, island = np.unique(islands.label[stations.at], return_inverse=True)
        grid = len(self._turned) + np.unique(stations.grid, return_inverse=True)[1]
        ground = grid.max(initial=0) + 1
        of_island, of_grid = np.eye(ground)[island], np.eye(ground)[grid]
        at_bus, at_outer, at_inner = np.split(np.eye(3 * count), 3)
        at_inner = at_inner + stations.metered[:, None] * (at_bus - at_outer)

        units = network.buses.rows_of(network.generators.bus[islands.reference_generators])
        kept = among(islands.label[stations.at], islands.label[units])
        forming, tied = (
            m[stations.running] for m in (islands.reference_formers, stations.roles.tied)
        )
        ends = np.where(kept | among(island, island[forming]), ground, island)
        defining = spanning_preferring(ends, grid, tied, table.pin_active)

        shift_set = np.radians(table.optimised_shift_deg)
        equations = np.vstack([of_island[kept | forming], (of_grid - of_island)[defining]])
        slopes = np.vstack([-(at_bus * forming[:, None])[kept | forming], at_inner[defining]])
        offsets = np.append(np.zeros((kept | forming).sum()), shift_set[defining])
        inverse = np.linalg.pinv(equations)
        self._slopes, self._offsets = (inverse @ slopes).round(), inverse @ offsets
        self.shift_slopes = (of_grid - of_island) @ self._slopes - at_inner
        self.shift_offsets = (of_grid - of_island) @ self._offsets

        self._has_angle = among(grid, grid[defining])
        limited, held = ~defining & self._has_angle, tied & table.pin_active
        self.shift_min, self.shift_max = (
            np.where(limited, np.where(held, shift_set, np.radians(limit_deg)), none)
            for limit_deg, none in ((table.shift_min_deg, -np.inf), (table.shift_max_deg, np.inf))
        )

    def turns(self, va: Floats) -> Floats:
        """What to add to the angle of each of the user's buses."""
        by_island = np.zeros(len(self._label) + 1)  # the last is for dead buses
        solved = self._slopes @ va[self.buses] + self._offsets
        by_island[self._turned] = solved[: len(self._turned)]
        return by_island[self._label]

    def shifts(self, va: Floats) -> Floats:
        return (self.shift_slopes @ va[self.buses] + self.shift_offsets) * self._has_angle
