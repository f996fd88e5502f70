"""`gencost` and `dclinecost`."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from ....network.elements import Power
from ....network.model import Network
from ....network.table import NONE, Ints
from ...matlab.output import Fields, Matrix
from ..columns import COST, PIECEWISE, POLYNOMIAL, QUADRATIC

Curve = tuple[int, int, int]  # generator, converter and power


def gencost(network: Network) -> Fields:
    units = network.generators
    rows = network.cost_terms, network.cost_points
    powers = np.concatenate([each.power[each.generator != NONE] for each in rows])
    if np.isnan(units.cost_per_mwh).all() and not len(powers):
        return {}
    blocks = list(Power) if Power.Q in powers else [Power.P]
    return {"gencost": _matrix(network, [(g, NONE, p) for p in blocks for g in units.ids], 1)}


def dclinecost(network: Network, from_ends: Ints) -> Fields:
    priced = np.concatenate([network.cost_terms.converter, network.cost_points.converter])
    if not np.isin(from_ends, priced).any():
        return {}
    return {"dclinecost": _matrix(network, [(NONE, end, Power.P) for end in from_ends], -1)}


def _matrix(network: Network, curves: Sequence[Curve], sign: int) -> Matrix:
    """The file's power is `sign` times ours."""
    terms: dict[Curve, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    points: dict[Curve, list[tuple[float, float]]] = defaultdict(list)
    for number, unit in enumerate(network.generators.rows(), 1):
        terms[number, NONE, Power.P].update(enumerate(np.nan_to_num([unit[n] for n in QUADRATIC])))
    for term in network.cost_terms.rows():
        terms[_curve(term)][term["degree"]] += term["coefficient"] * sign ** term["degree"]
    for point in network.cost_points.rows():
        points[_curve(point)].append((sign * point["output"], point["cost_per_h"]))
    rows = []
    for curve in curves:
        if corners := sorted(points[curve]):
            rows.append([PIECEWISE, 0, 0, len(corners), *np.ravel(corners)])
        else:
            falling = range(max(terms[curve], default=1), -1, -1)
            rows.append([POLYNOMIAL, 0, 0, len(falling), *(terms[curve][d] for d in falling)])
    width = max(map(len, rows))
    return Matrix(COST, np.array([row + [0] * (width - len(row)) for row in rows], float))


def _curve(row: dict[str, Any]) -> Curve:
    return row["generator"], row["converter"], Power[row["power"].upper()]
