"""All that the AC network and the devices at its terminals know of each other in the time domain.

Phasors are per unit, in the frame that turns at the nominal frequency.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from .table import Bools, Columns, Complexes, Floats, Ints, prefixed, under
from .topology import DEAD


@dataclass(frozen=True, eq=False)
class Nortons:
    """A device federate's terminals, as the network sees them.

    Each is a source of `current` into its bus, beside a `shunt` admittance. `series` joins a
    terminal to the next, whose islands are then one. One that `forms` a grid energises its island.
    """

    current: Complexes
    shunt: Complexes
    series: Complexes
    forms: Bools

    @classmethod
    def open(cls, count: int) -> Self:
        return cls(*np.zeros((3, count), complex), np.zeros(count, bool))  # type: ignore[call-arg]

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        parts = [cls.open(0), *parts]
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def into_buses(self, voltage: Complexes) -> Complexes:
        """The currents that flow at these terminal voltages."""
        onward = self.series[:-1] * (voltage[:-1] - voltage[1:])
        currents = self.current - self.shunt * voltage
        currents[:-1] -= onward
        currents[1:] += onward
        return currents

    def columns(self) -> Columns:
        phasors = np.concatenate([self.current, self.shunt, self.series])
        return {"phasors": phasors.view(float), "forms": self.forms}

    @classmethod
    def from_columns(cls, columns: Columns) -> Self:
        current, shunt, series = columns["phasors"].view(complex).reshape(3, -1)
        return cls(current, shunt, series, columns["forms"] > 0)


@dataclass(frozen=True, eq=False)
class Thevenin:
    """The network, as one device federate's terminals see it. Their admittances are part of it.

    `voltage` is what they would have without their own source currents. `speed_rad_s` is their
    frequency less the nominal one. The first terminal of a series device also has its part of its
    corridor's flow, and the total; at the end of a span, only while a device holds a share.
    """

    voltage: Complexes
    impedance: Complexes
    speed_rad_s: Floats
    island: Ints
    own_mw: Floats
    corridor_mw: Floats

    @classmethod
    def stiff(cls, voltage: Complexes) -> Self:
        count, island = len(voltage), np.where(voltage == 0, DEAD, 0)
        nothing = np.zeros(count)
        return cls(voltage, np.zeros((count, count), complex), nothing, island, nothing, nothing)

    @property
    def live(self) -> Bools:
        return self.island != DEAD

    def under(self, current: Complexes) -> Complexes:
        """The terminal voltages under these source currents."""
        return self.voltage + self.impedance @ current

    def columns(self) -> Columns:
        phasors = np.concatenate([self.voltage, self.impedance.ravel()])
        numbers = [self.speed_rad_s, self.island, self.own_mw, self.corridor_mw]
        return {"phasors": phasors.view(float), "numbers": np.concatenate(numbers)}

    @classmethod
    def from_columns(cls, columns: Columns) -> Self:
        speed, island, own_mw, corridor_mw = columns["numbers"].reshape(4, -1)
        phasors = columns["phasors"].view(complex).reshape(len(speed) + 1, len(speed))
        return cls(phasors[0], phasors[1:], speed, island.astype(int), own_mw, corridor_mw)


@dataclass(frozen=True, eq=False)
class Span:
    """A stretch of time in which nothing is switched, and the network at both its ends."""

    start_s: float
    end_s: float
    first: Thevenin
    last: Thevenin

    @property
    def length_s(self) -> float:
        return self.end_s - self.start_s

    def columns(self) -> Columns:
        ends = prefixed("first", self.first.columns()) | prefixed("last", self.last.columns())
        return {"times_s": np.array([self.start_s, self.end_s])} | ends

    @classmethod
    def from_columns(cls, columns: Columns) -> Self:
        first, last = (Thevenin.from_columns(under(end, columns)) for end in ("first", "last"))
        start_s, end_s = columns["times_s"].tolist()
        return cls(start_s, end_s, first, last)

    def voltages(self, shares: Floats) -> Complexes:
        """`Thevenin.voltage` at these shares of the span, a row each.

        A straight line would cut across the arc on which an off-nominal phasor moves.
        """
        share = shares[:, np.newaxis]
        turn = (self.first.speed_rad_s + self.last.speed_rad_s) / 2 * self.length_s
        unturned = (1 - share) * self.first.voltage + share * self.last.voltage / np.exp(1j * turn)
        return unturned * np.exp(1j * turn * share)
