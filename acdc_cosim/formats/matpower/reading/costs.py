"""MATPOWER's cost rows, as in `gencost` and `dclinecost`."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ....network.elements import CostPoints, CostTerms, Generators, Power
from ....network.table import Bools, Floats, Ints
from ...matlab.table import MatlabTable
from ...matlab.variable import Variable
from ..columns import COST, PIECEWISE, POLYNOMIAL, QUADRATIC
from .parts import Part


@dataclass(frozen=True, eq=False)
class CostCurves:
    """One curve per row of `table`."""

    table: MatlabTable
    polynomial: Bools
    coefficients: Floats  # by rising degree, up to 2 at least
    point_rows: Ints
    points: Floats  # output and cost

    @classmethod
    def read(cls, table: MatlabTable) -> Self:
        is_polynomial = table.choices("model", (PIECEWISE, POLYNOMIAL)) == POLYNOMIAL
        counts, values = table.integers("n"), table.values[:, len(COST.split()) :]
        room = values.shape[1]
        table.refuse(
            (counts < 0) | (np.where(is_polynomial, counts, 2 * counts) > room),
            f"n in {table.name} does not fit the {room} values that follow it",
        )
        coefficients = np.zeros((len(table), max(room, len(QUADRATIC))))
        point_rows, points = list[int](), list[tuple[float, float]]()
        for row, count in enumerate(counts):
            if is_polynomial[row]:
                coefficients[row, :count] = values[row, :count][::-1]
                continue
            # A unit with no range has the same point several times, and so a constant cost.
            corners = list(dict.fromkeys(map(tuple, values[row, : 2 * count].reshape(-1, 2))))
            if len(corners) == 1:
                is_polynomial[row], coefficients[row, 0] = True, corners[0][1]
            else:
                point_rows += [row] * len(corners)
                points += corners
        corner_table = np.array(points).reshape(-1, 2)
        return cls(table, is_polynomial, coefficients, np.array(point_rows, int), corner_table)

    def parts(self, **owners: Ints) -> list[Part]:
        """`owners` are the columns that say what each curve prices."""
        rows, degrees = np.nonzero(self.coefficients)
        terms = CostTerms.build(
            len(rows),
            degree=degrees,
            coefficient=self.coefficients[rows, degrees],
            **{name: values[rows] for name, values in owners.items()},
        )
        points = CostPoints.build(
            len(self.points),
            output=self.points[:, 0],
            cost_per_h=self.points[:, 1],
            **{name: values[self.point_rows] for name, values in owners.items()},
        )
        return [Part(terms, self.table.take(rows)), Part(points, self.table.take(self.point_rows))]


def read_gencost(source: Variable, generators: Generators) -> tuple[Generators, list[Part]]:
    """A second block of rows prices reactive power."""
    table, count = MatlabTable(source, COST), len(generators)
    if not len(table):
        return generators, []
    if len(table) not in (count, 2 * count):
        raise table.error(f"gencost has {len(table)} rows for {count} generators")
    curves = CostCurves.read(table)
    table.refuse(~np.isfinite(curves.coefficients.sum(axis=1)), "a cost must be a finite number")
    own = curves.coefficients[:count, : len(QUADRATIC)]
    quadratic = np.where(curves.polynomial[:count, np.newaxis], own, [0, np.nan, 0])
    own[:] = 0
    block, row = np.divmod(table.rows, count)
    return (
        generators.changed(**dict(zip(QUADRATIC, quadratic.T, strict=True))),
        curves.parts(generator=row + 1, power=np.where(block, Power.Q, Power.P)),
    )
