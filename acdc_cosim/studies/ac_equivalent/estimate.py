"""What the outer iteration guesses: where each station works, and its loss around there."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...devices.branch_flows import Complexes
from ...devices.converter import _IDLE_CURRENT_PU, _TURNING_POWER_PU
from ...network.table import Floats
from .stations import Stations

# A branch needs some impedance. The coupling gives back what this much loses in excess.
_LEAST_RESISTANCE_PU = 1e-4


@dataclass(frozen=True, eq=False)
class Point:
    """Per unit. `s` is the power into the AC bus, and `sc` that out of the converter."""

    vm: Floats
    s: Complexes
    ec: Floats
    sc: Complexes
    v_dc: Floats
    p_dc: Floats

    @classmethod
    def start(cls, stations: Stations) -> Self:
        """Nominal voltages, and no power."""
        ones, zeros = np.ones(len(stations.ids)), np.zeros(len(stations.ids), complex)
        return cls(ones, zeros, ones, zeros, ones, zeros.real)

    @property
    def currents(self) -> Floats:
        """The AC and the DC current, rounded near zero as in the converter's own equations."""
        return np.hypot([abs(self.sc) / self.ec, self.p_dc / self.v_dc], _IDLE_CURRENT_PU)


@dataclass(frozen=True, eq=False)
class Estimate:
    """Near `point`, a station loses `constant + ac |Ic|² + dc Idc² + g Vdc²`, per unit."""

    point: Point
    constant: Floats
    ac: Floats
    dc: Floats

    @classmethod
    def at(cls, stations: Stations, point: Point, currents: Floats | None) -> Self:
        """A loss `b I` becomes its tangent in I² at `currents`. With none it is left out."""
        table = stations.table
        inverting = (1 + np.tanh(point.sc.real / _TURNING_POWER_PU)) / 2
        c = inverting * table.loss_c_inverting_pu + (1 - inverting) * table.loss_c_rectifying_pu
        a = table.loss_a_mw / stations.network.base_mva
        if currents is None:
            return cls(point, a, c, np.zeros(len(c)))
        slopes = np.array([table.loss_b_pu, table.loss_dc_pu]) / (2 * currents)
        constant = a + (slopes * (currents**2 + _IDLE_CURRENT_PU**2)).sum(axis=0)
        return cls(point, constant, c + slopes[0], slopes[1])

    def loss_error_pu(self, stations: Stations, point: Point) -> Floats:
        exact = self.at(stations, point, point.currents)
        ac, dc = point.currents**2 - _IDLE_CURRENT_PU**2
        quadratic = (self.ac - exact.ac) * ac + (self.dc - exact.dc) * dc
        return abs(self.constant - exact.constant + quadratic)


def resistance_pu(coefficient: Floats) -> Floats:
    return np.maximum(coefficient, _LEAST_RESISTANCE_PU)
