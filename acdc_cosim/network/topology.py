"""Which buses hang together, what is energised, and what gives each island its angle."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError, listing
from .elements import ActiveControl
from .model import Network, with_tables
from .table import Bools, Ints

DEAD = -1
NO_ROWS: Ints = np.zeros(0, int)


def components(count: int, ends_a: Ints, ends_b: Ints) -> Ints:
    """Label each node with the lowest node that it is joined to."""
    # Hooking and pointer jumping. scipy's csgraph costs a tenth of a second to import, and more
    # per call than this on the small grids that are solved most often.
    label = np.arange(count)
    while (label[ends_a] != label[ends_b]).any():
        at_a, at_b = label[ends_a], label[ends_b]
        np.minimum.at(label, np.maximum(at_a, at_b), np.minimum(at_a, at_b))
        while ((shorter := label[label]) != label).any():
            label = shorter
    return label


def spanning(ends_a: Ints, ends_b: Ints, closed: Bools) -> Bools:
    """The closed ties, less each that would close a loop with those before it."""
    kept = closed.copy()
    for tie in np.flatnonzero(closed)[1:]:
        before = np.flatnonzero(kept[:tie])
        label = components(max(ends_a.max(), ends_b.max()) + 1, ends_a[before], ends_b[before])
        kept[tie] = label[ends_a[tie]] != label[ends_b[tie]]
    return kept


def among(labels: Ints, chosen: Ints) -> Bools:
    """`np.isin` for group labels and DEAD, at a tenth of its cost on small grids."""
    marked = np.zeros(max(labels.max(initial=0), chosen.max(initial=0)) + 2, bool)
    marked[chosen] = True
    return marked[labels]


def first_in_group(groups: Ints, eligible: Bools) -> Bools:
    """Mark the first eligible item of each group."""
    rows = np.flatnonzero(eligible)
    first = np.zeros(len(groups), bool)
    first[rows[np.unique(groups[rows], return_index=True)[1]]] = True
    return first


def ac_components(network: Network, ties_a: Ints = NO_ROWS, ties_b: Ints = NO_ROWS) -> Ints:
    """Group buses by closed branches, and by further ties between the given bus rows."""
    buses, branches = network.buses, network.branches
    ends_a = np.concatenate([buses.rows_of(branches.from_bus)[branches.in_service], ties_a])
    ends_b = np.concatenate([buses.rows_of(branches.to_bus)[branches.in_service], ties_b])
    closed = buses.in_service[ends_a] & buses.in_service[ends_b]
    return components(len(buses), ends_a[closed], ends_b[closed])


def components_through_hpfcs(network: Network) -> Ints:
    ends = (network.buses.rows_of(network.hpfcs[end]) for end in ("from_bus", "to_bus"))
    return ac_components(network, *ends)


@dataclass(frozen=True, eq=False)
class Islands:
    label: Ints  # per bus; DEAD where nothing energises it
    reference_generators: Bools  # those that give their island its angle
    reference_formers: Bools  # likewise, of the grid-forming candidates

    @property
    def live(self) -> Bools:
        return self.label != DEAD


def find_islands(network: Network, groups: Ints, former_rows: Ints, forming: Bools) -> Islands:
    """Give each group of buses one reference, or none, which leaves it de-energised.

    A generator at a slack bus comes first, then a grid-forming source, then the largest generator.
    """
    buses, generators = network.buses, network.generators
    at = buses.rows_of(generators.bus)
    by_size = np.argsort(-generators.p_max_mw, kind="stable")
    rows = np.concatenate([at, former_rows, at[by_size]])
    running = generators.in_service
    eligible = np.concatenate([running & buses.slack[at], forming, running[by_size]])
    chosen = first_in_group(groups[rows], eligible & buses.in_service[rows])
    slack, formers, largest = np.split(chosen, [len(at), len(at) + len(former_rows)])
    references = slack.copy()
    references[by_size[largest]] = True
    live = among(groups, groups[rows[chosen]])
    return Islands(np.where(live, groups, DEAD), references, formers)


def dc_grids(network: Network) -> Ints:
    """Group DC buses by closed lines."""
    lines, rows_of = network.dc_lines, network.dc_buses.rows_of
    closed = lines.in_service
    ends = rows_of(lines.from_bus[closed]), rows_of(lines.to_bus[closed])
    return components(len(network.dc_buses), *ends)


def energise_dc(network: Network, ac_live: Bools, can_feed: Bools) -> tuple[Bools, Bools]:
    """The live DC buses and running converters, given whose AC terminal is live.

    A DC grid is live if one of the `can_feed` converters joins it to a live AC bus.
    """
    converters, buses = network.converters, network.buses
    grids = dc_grids(network)
    at = network.dc_buses.rows_of(converters.dc_bus)
    ready = converters.in_service & buses.in_service[buses.rows_of(converters.bus)]
    live = among(grids, grids[at[ready & ac_live & can_feed]])
    return live, ready & live[at] & (ac_live | converters.forms_grid)


def energise(network: Network, can_feed: Bools) -> tuple[Islands, Bools, Bools]:
    """AC islands, live DC buses and running converters of the whole network."""
    groups = components_through_hpfcs(network)
    at = network.buses.rows_of(network.converters.bus)
    running = network.converters.in_service
    while True:  # each pass can only stop converters
        islands = find_islands(network, groups, at, running & network.converters.forms_grid)
        dc_live, still_running = energise_dc(network, islands.live[at], can_feed)
        if (still_running == running).all():
            return islands, dc_live, running
        running = still_running


def beside_generators(network: Network) -> Bools:
    """Converters that can draw on their island: all but those that form one with no generator."""
    converters, groups = network.converters, components_through_hpfcs(network)
    group = groups[network.buses.rows_of(converters.bus)]
    return ~converters.forms_grid | among(group, _with_generators(network, groups))


def _with_generators(network: Network, groups: Ints) -> Ints:
    """The groups of buses that have a generator in service."""
    generators = network.generators
    return groups[network.buses.rows_of(generators.bus[generators.in_service])]


def require_source(network: Network) -> None:
    if not network.generators.in_service.any():
        raise InputError(f"{network.name}: no generator is in service")


def unregulated_converters(network: Network) -> Bools:
    """Converters in service on a DC grid whose voltage nothing holds."""
    converters = network.converters
    grid = dc_grids(network)[network.dc_buses.rows_of(converters.dc_bus)]
    held = grid[converters.in_service & converters.regulates_dc]
    return converters.in_service & ~among(grid, held)


def require_dc_regulation(network: Network) -> None:
    loose = unregulated_converters(network)
    if loose.any():
        grids = dc_grids(network)
        grid = grids[network.dc_buses.rows_of(network.converters.dc_bus[loose][0])]
        raise InputError(
            f"{network.name}: no converter holds the voltage of the DC grid with DC buses "
            f"{listing(network.dc_buses.id[grids == grid], most=12)}; "
            "give one of them DC-voltage or droop control: type_dc 2 or 3 in a MATPOWER file, "
            f'or "converter.{loose.argmax() + 1}.active_control" = "v_dc" under [changes]'
        )


def with_grid_formers(network: Network) -> Network:
    """Let a converter form the grid of each AC island that has no slack."""
    buses, converters = network.buses, network.converters
    groups = components_through_hpfcs(network)
    group = groups[buses.rows_of(converters.bus)]
    generating = _with_generators(network, groups)
    settled = np.union1d(
        np.intersect1d(groups[buses.slack], generating), group[converters.forms_grid]
    )
    needed = converters.in_service & ~among(group, settled)
    # A converter that regulates its DC grid cannot also take whatever the island sends.
    chosen = first_in_group(group, needed & (converters.active_control == ActiveControl.P))
    control = np.where(chosen, ActiveControl.GRID_FORMING, converters.active_control)
    formed = with_tables(network, converters.changed(active_control=control))
    for row in np.flatnonzero(needed & converters.droops):
        if group[row] in group[formed.converters.forms_grid]:
            continue
        control = formed.converters.active_control.copy()
        control[row] = ActiveControl.GRID_FORMING
        trial = with_tables(formed, converters.changed(active_control=control))
        if not unregulated_converters(trial)[row]:
            formed = trial
    return formed
