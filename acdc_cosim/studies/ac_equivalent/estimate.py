"""What the outer iteration guesses: where each station works, and its loss around there."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...devices.converter import IDLE_CURRENT_PU, TURNING_POWER_PU
from ...network.table import Complexes, Floats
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
        return np.hypot([abs(self.sc) / self.ec, self.p_dc / self.v_dc], IDLE_CURRENT_PU)


@dataclass(frozen=True, eq=False)
class Estimate:
    """Near `point`, a station loses `constant + ac |Ic|² + dc Idc² + turning Pc + g Vdc²`.

    `turning` is zero but within a few tenths of a MW of Pc = 0, where c changes over. The loss
    bends sharply there, so a step dP from the point costs `stiffness dP²`. All is per unit.
    """

    point: Point
    constant: Floats
    ac: Floats
    dc: Floats
    turning: Floats
    stiffness: Floats

    @classmethod
    def start(cls, stations: Stations) -> Self:
        """With no current to take a tangent at, the linear losses are left out."""
        table, zeros = stations.table, np.zeros(len(stations.ids))
        c = (table.loss_c_rectifying_pu + table.loss_c_inverting_pu) / 2
        a = table.loss_a_mw / stations.network.base_mva
        return cls(Point.start(stations), a, c, zeros, zeros, zeros)

    @classmethod
    def at(cls, stations: Stations, point: Point, currents: Floats, prices: Floats | float) -> Self:
        """A loss `b I` becomes its tangent in I² at `currents`. `prices` are those of DC power."""
        table, pc, start = stations.table, point.sc.real, cls.start(stations)
        slopes = np.array([table.loss_b_pu, table.loss_dc_pu]) / (2 * currents)
        constant = start.constant + (slopes * (currents**2 + IDLE_CURRENT_PU**2)).sum(axis=0)
        half = (table.loss_c_inverting_pu - table.loss_c_rectifying_pu) / 2
        direction = np.tanh(pc / TURNING_POWER_PU)
        turning = half * abs(point.sc / point.ec) ** 2 * (1 - direction**2) / TURNING_POWER_PU
        stiffness = abs(prices * turning) / TURNING_POWER_PU
        ac = start.ac + half * direction + slopes[0]
        return cls(point, constant - turning * pc, ac, slopes[1], turning, stiffness)

    def loss_error_pu(self, stations: Stations, point: Point) -> Floats:
        return abs(
            self._loss_pu(point) - self.at(stations, point, point.currents, 0)._loss_pu(point)
        )

    @property
    def ac_source(self) -> tuple[Floats, Floats]:
        """The voltage and the active power behind the loss resistor, at the point."""
        r_pu, current = resistance_pu(self.ac), self.point.sc.conj() / self.point.ec
        p_pu = self.point.sc.real + r_pu * abs(current) ** 2
        return np.abs(self.point.ec + r_pu * current), p_pu

    def _loss_pu(self, point: Point) -> Floats:
        ac, dc = point.currents**2 - IDLE_CURRENT_PU**2
        return self.constant + self.ac * ac + self.dc * dc + self.turning * point.sc.real


def resistance_pu(coefficient: Floats) -> Floats:
    return np.maximum(coefficient, _LEAST_RESISTANCE_PU)
