"""What an operating point costs, and whether a case's costs can be minimised."""

import numpy as np

from ..errors import InputError, listing
from .elements import CostPoints, Power
from .model import Network
from .table import NONE, Bools, Floats, Ints

# A curve that bends the wrong way by less than this share of its range is rounded data.
_ROUNDING = 1e-4


def has_cost(network: Network) -> Bools:
    """Per generator: whether its active power has a price."""
    priced = ~np.isnan(network.generators.cost_per_mwh)
    for rows in network.cost_terms, network.cost_points:
        priced[rows.generator[(rows.generator != NONE) & (rows.power == Power.P)] - 1] = True
    return priced


def require_costs(network: Network) -> None:
    generators, points = network.generators, network.cost_points
    missing = generators.ids[generators.in_service & ~has_cost(network)]
    if len(missing):
        raise InputError(
            f"{network.name}: no cost is given for generator {listing(missing)}; "
            "set cost_per_mwh, or minimise losses"
        )
    for rows in curves(points):
        kind = "generator" if points.generator[rows[0]] != NONE else "converter"
        owner, cost_per_h = points[kind][rows[0]], points.cost_per_h[rows]
        slopes, intercepts = segments(points, rows[:-1], rows[1:])
        above = (np.outer(points.output[rows], slopes) + intercepts).max(axis=1) - cost_per_h
        running = network.table(kind)["in_service"][owner - 1]
        if running and above.max() > _ROUNDING * max(np.ptp(cost_per_h), 1):
            raise InputError(
                f"{network.name}: the piecewise-linear cost of {kind} {owner} is not convex, "
                "so it cannot be minimised; its slopes must rise"
            )


def curves(points: CostPoints) -> list[Ints]:
    """The rows of each piecewise-linear cost."""
    if not len(points):
        return []
    curve = points.curve
    return np.split(np.argsort(curve, kind="stable"), np.cumsum(np.bincount(curve))[:-1])


def segments(points: CostPoints, starts: Ints, ends: Ints) -> tuple[Floats, Floats]:
    """Slope and intercept of the lines from some points to others."""
    output, cost_per_h = points.output, points.cost_per_h
    slopes = (cost_per_h[ends] - cost_per_h[starts]) / (output[ends] - output[starts])
    return slopes, cost_per_h[starts] - slopes * output[starts]


def cost_per_h(network: Network, kind: str, p_mw: Floats, q_mvar: Floats, running: Bools) -> float:
    """Of the generators or of the converters. NaN if a running generator has no cost."""
    total, powers = 0.0, {Power.P: p_mw, Power.Q: q_mvar}
    if kind == "generator":
        table = network.generators
        linear = np.where(has_cost(network), np.nan_to_num(table.cost_per_mwh), np.nan)
        total += (table.cost_per_h + linear * p_mw + table.cost_per_mw2h * p_mw**2)[running].sum()
    terms, points = network.cost_terms, network.cost_points
    for row in np.flatnonzero(terms[kind] != NONE):
        owner = terms[kind][row] - 1
        output = powers[terms.power[row]][owner]
        total += running[owner] * terms.coefficient[row] * output ** terms.degree[row]
    for rows in curves(points):
        if (owner := points[kind][rows[0]]) != NONE and running[owner - 1]:
            output = powers[points.power[rows[0]]][owner - 1]
            slopes, intercepts = segments(points, rows[:-1], rows[1:])
            piece = np.searchsorted(points.output[rows[1:-1]], output)
            total += slopes[piece] * output + intercepts[piece]
    return float(total)
