"""Costs beyond a generator's own quadratic. Each row belongs to a generator or to a converter."""

from dataclasses import dataclass

import numpy as np

from ..table import NONE, NOT_NEGATIVE, Floats, Ints, Table, column
from .ac import Power


@dataclass(frozen=True, eq=False)
class CostRows(Table):
    generator: Ints = column(int, NONE, refers_to="generator")
    converter: Ints = column(int, NONE, refers_to="converter")
    power: Ints = column(Power, Power.P, structural=True)

    @property
    def curve(self) -> Ints:
        """Equal for the rows that price the same power of the same element; counts from 0."""
        owners = np.array([self.generator, self.converter, self.power])
        return np.unique(owners, axis=1, return_inverse=True)[1].ravel()


@dataclass(frozen=True, eq=False)
class CostTerms(CostRows):
    """`coefficient` times the MW or Mvar into the AC bus to the power of `degree`, in $/h."""

    kind = "cost_term"
    degree: Ints = column(int, structural=True, sign=NOT_NEGATIVE)
    coefficient: Floats = column(float)


@dataclass(frozen=True, eq=False)
class CostPoints(CostRows):
    """The corners of piecewise-linear costs, in rising order of `output`, in MW or Mvar."""

    kind = "cost_point"
    output: Floats = column(float)
    cost_per_h: Floats = column(float)
