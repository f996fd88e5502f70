"""The branches that are the only path to some buses, found once for all outages."""

import numpy as np

from ...network.bridges import bridges
from ...network.model import Network
from ...network.table import NONE, Bools, Ints
from ...network.topology import Islands


def cuts(
    network: Network, islands: Islands, closed: Bools, running: Bools
) -> dict[int, Ints | None]:
    """Per row of such a branch, the buses that die with it. None if its loss does more than that.

    It does if they have a converter or a wind farm, live on, or hold all of their island's demand.
    """
    count, rows_of, label = len(network.buses), network.buses.rows_of, islands.label
    generators, converters, farms = network.generators, network.converters, network.wind_farms

    def having(*bus_ids: Ints) -> Bools:
        return np.bincount(rows_of(np.concatenate(bus_ids)), minlength=count) > 0

    special = having(converters.bus, farms.bus[farms.bus != NONE])
    generating = having(generators.bus[generators.in_service])
    taking = having(network.loads.bus[network.loads.in_service], converters.bus[running])
    takers = np.bincount(label[taking & islands.live], minlength=count)

    def just_die(buses: Ints) -> bool:
        lost = taking[buses].sum()
        lives_on = lost and generating[buses].any()
        return not (lives_on or special[buses].any()) and lost < takers[label[buses[0]]]

    ends = (rows_of(network.branches[end][closed]) for end in ("from_bus", "to_bus"))
    roots = rows_of(np.append(generators.bus[islands.reference_generators], converters.bus))
    found, rows = bridges(count, next(ends), next(ends), roots.tolist()), np.flatnonzero(closed)
    return {int(rows[edge]): buses if just_die(buses) else None for edge, buses in found.items()}
