"""Which buses hang together, what is energised, and what gives each island its angle."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import InputError, listing
from .dc_roles import DcRoles, dc_roles
from .elements import ActiveControl, ShiftControl
from .elements.facts import CONVERTING
from .groups import among, components, first_by_rank, first_in_group, spanning
from .model import Network, with_tables
from .table import NONE, Bools, Ints, one_of

DEAD = -1
NO_ROWS: Ints = np.zeros(0, int)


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


def only_paths(network: Network) -> Bools:
    """The HPFCs that cannot set their power, as the grid on one side decides it.

    Of several that together are the only paths between two parts, that is the first. A phase
    shifter that holds its flow is no path either.
    """
    hpfcs = network.hpfcs
    one, two = (network.buses.rows_of(hpfcs[end]) for end in ("from_bus", "to_bus"))
    converting = one_of(hpfcs.first_mode, CONVERTING)
    shifters, branches = network.phase_shifters, network.branches
    holding = np.isin(branches.ids, shifters.branch[shifters.control == ShiftControl.P])
    opened = with_tables(network, branches.changed(in_service=branches.in_service & ~holding))
    groups = ac_components(opened, one[~converting], two[~converting])
    apart = groups[one] != groups[two]
    return spanning(groups[one], groups[two], converting & apart)


@dataclass(frozen=True, eq=False)
class Islands:
    label: Ints  # per bus; DEAD where nothing energises it
    reference_generators: Bools  # those that give their island its angle
    reference_formers: Bools  # likewise, of the grid-forming candidates

    @cached_property
    def live(self) -> Bools:
        return self.label != DEAD


def find_islands(
    network: Network, groups: Ints, terminal_rows: Ints, forming: Bools, angle_group: Ints
) -> Islands:
    """Give each group of buses its angle, or none, which leaves it de-energised.

    A generator at a slack bus comes first, then a grid-forming terminal, then a terminal whose
    `angle_group` reaches a group that has an angle, then the largest generator.
    """
    buses, generators = network.buses, network.generators
    at = buses.rows_of(generators.bus)
    rows = np.concatenate([at, terminal_rows])
    running = generators.in_service & buses.in_service[at]
    eligible = np.concatenate([running & buses.slack[at], forming])
    chosen = first_in_group(groups[rows], eligible & buses.in_service[rows])
    joint = _linked(groups, terminal_rows, angle_group)
    adrift = running & ~among(joint[at], joint[rows[chosen]])
    chosen[: len(at)] |= first_by_rank(joint[at], adrift, -generators.p_max_mw)
    live = among(joint, joint[rows[chosen]])
    return Islands(np.where(live, groups, DEAD), chosen[: len(at)], chosen[len(at) :])


def _linked(groups: Ints, terminal_rows: Ints, angle_group: Ints) -> Ints:
    """Merge the groups of buses whose terminals share an angle."""
    linked = angle_group != NONE
    if not linked.any():
        return groups
    count = len(groups)
    ends = groups[terminal_rows[linked]], count + angle_group[linked]
    return components(count + angle_group.max() + 1, *ends)[groups]


def dc_grids(network: Network) -> Ints:
    """Group DC buses by closed lines."""
    lines, rows_of = network.dc_lines, network.dc_buses.rows_of
    closed = lines.in_service
    ends = rows_of(lines.from_bus[closed]), rows_of(lines.to_bus[closed])
    return components(len(network.dc_buses), *ends)


def converter_grids(network: Network) -> Ints:
    return dc_grids(network)[network.dc_buses.rows_of(network.converters.dc_bus)]


def converter_roles(network: Network, running: Bools) -> DcRoles:
    return dc_roles(network.converters, converter_grids(network), running)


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
        forming, roles = running & network.converters.forms_grid, converter_roles(network, running)
        islands = find_islands(network, groups, at, forming, roles.angle_group)
        dc_live, still_running = energise_dc(network, islands.live[at], can_feed)
        if (still_running == running).all():
            return islands, dc_live, running
        running = still_running


def beside_generators(network: Network) -> Bools:
    """Converters whose AC island has a generator in service."""
    groups = components_through_hpfcs(network)
    group = groups[network.buses.rows_of(network.converters.bus)]
    return among(group, _with_generators(network, groups))


def able_to_feed(network: Network) -> Bools:
    """A converter can draw on any island but one that it forms alone."""
    return ~network.converters.forms_grid | beside_generators(network)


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
    grid = converter_grids(network)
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
    linked = converter_roles(network, converters.in_service).angle_group != NONE
    settled = np.union1d(
        np.intersect1d(groups[buses.slack], generating), group[converters.forms_grid | linked]
    )
    needed = converters.in_service & ~converters.is_backup & ~among(group, settled)
    # A converter that regulates its DC grid cannot also take whatever the island sends.
    following = one_of(converters.active_control, (ActiveControl.P, ActiveControl.P_DC))
    chosen = first_in_group(group, needed & following)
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
