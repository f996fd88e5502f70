"""Keeps an action from moving, by way of the others, the units that balance an island or a DC grid.

Such a unit has no set-point to limit. So of the power that it would pick up by itself, an action
may take any part off it, but must leave it within its own reach of that range. If the action nets
to `net` and leaves it to pick up `rest`, then `net * rest >= -reach**2`.
"""

import numpy as np
from numpy.typing import ArrayLike

from ...network.elements import ActiveControl
from ...network.elements.dc import DROOPING
from ...network.groups import among
from ...network.table import NONE, Floats, Ints, one_of
from ...network.topology import dc_grids
from ...solvers.kernel import KernelTerm, Scalar
from .response import Response

# Where several units balance, they have moves of their own. Ipopt needs some room all the same.
_LEAST_REACH_PU = 0.01


def product(net: Scalar, rest: Scalar) -> dict[str, Scalar]:
    return {"value": net * rest}


def spare_balancing_units(response: Response) -> None:
    stack, model, controls = response.stack, response.model, response.controls
    network, label = model.network, model.islands.label
    # Islands and then DC grids, as zones. Into a zone is into the AC grid or out of the DC grid.
    of_unit, of_station = label[model.generators.at], label[model.terminals.at]
    of_station, dc_grid = of_station[: len(network.converters)], model.converters.grid + len(label)
    sharing, dc_shares = controls.shares > 0, _dc_shares(response)
    forming, balancing = controls.forming, dc_shares > 0
    zones = np.unique(np.concatenate([of_unit[sharing], of_station[forming], dc_grid[balancing]]))
    place = np.full(len(label) + len(network.dc_buses) + 1, NONE)
    place[zones] = np.arange(len(zones))
    net, rest = (stack.new_unknowns(len(zones)) for _ in range(2))
    nets, rests = (stack.new_equations("the moves in zone {}", zones) for _ in range(2))
    stack.add_multiples(nets, net, -1)
    stack.add_multiples(rests, rest, -1)

    def add(rows: Ints, zone: Ints, variables: Ints, factors: ArrayLike) -> None:
        at, factors = place[zone], np.broadcast_to(factors, len(zone))
        stack.add_multiples(rows[at[at != NONE]], variables[at != NONE], factors[at != NONE])

    for own, where, zone in (
        (model.generators.p, sharing, of_unit),
        (model.converters.p, forming, of_station),
        (model.converters.p, balancing, dc_grid),
    ):
        add(rests, zone[where], response.block.variables(own[where]), 1)
        add(rests, zone[where], response.origin.block.variables(own[where]), -1)
    for column, rows, _, moves, *_ in response.links:
        if column == "generator.p_set_mw":
            add(nets, of_unit[rows], moves, 1)
            add(rests, of_unit[rows], moves, -1.0 * sharing[rows])
        elif column in ("converter.p_set_mw", "converter.p_dc_set_mw"):
            add(nets, of_station[rows], moves, 1)
            add(nets, dc_grid[rows], moves, 1)
            add(rests, dc_grid[rows], moves, -1.0 * balancing[rows])
        elif column == "wind.p_set_mw":
            zone = _zones_of_wind(response)[rows]
            add(nets, zone, moves, np.where(zone < len(label), 1.0, -1.0))
    # What one zone's balancing converters take up arrives in another.
    add(nets, of_station[balancing], net[place[dc_grid[balancing]]], -dc_shares[balancing])
    add(nets, dc_grid[forming], net[place[of_station[forming]]], -1)

    reach = np.full(len(zones), _LEAST_REACH_PU)
    for kind, where, zone in (
        ("generator", response.alone, of_unit),
        ("converter", forming, of_station),
        ("converter", balancing & ~one_of(controls.active, DROOPING), dc_grid),
    ):
        np.maximum.at(reach, place[zone[where]], response.reach_pu[kind][where])
    rows = stack.new_rows("the move of what balances zone {}", zones)
    stack.limit(rows, -(reach**2), np.inf, where=True)
    stack.add(KernelTerm(product, [net, rest], value=rows))


def _dc_shares(response: Response) -> Floats:
    """Each converter's part in balancing its DC grid."""
    active, grid = response.controls.active, response.model.converters.grid
    stiff = one_of(active, (ActiveControl.V_DC, ActiveControl.ANGLE))
    drooping = one_of(active, DROOPING) & ~among(grid, grid[stiff])
    slopes = abs(response.model.network.converters.droop_pu_per_mw)
    weights = stiff + 1 / np.where(drooping, slopes, np.inf)
    total = np.bincount(grid, weights)[grid]
    return weights / np.where(total > 0, total, 1)


def _zones_of_wind(response: Response) -> Ints:
    network, label = response.model.network, response.model.islands.label
    farms, zones = network.wind_farms, np.zeros(len(network.wind_farms), int)
    on_ac = farms.bus != NONE
    zones[on_ac] = label[network.buses.rows_of(farms.bus[on_ac])]
    zones[~on_ac] = len(label) + dc_grids(network)[network.dc_buses.rows_of(farms.dc_bus[~on_ac])]
    return zones
