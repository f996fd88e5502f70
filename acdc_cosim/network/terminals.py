"""All that the AC network and the devices at its terminals know of each other."""

from dataclasses import dataclass
from enum import IntEnum
from math import isqrt

from .table import NONE, Bools, Floats, Ints, Table, column
from .topology import DEAD


class Reactive(IntEnum):
    Q = 1
    VOLTAGE = 2
    SUSCEPTANCE = 3
    INNER_VOLTAGE = 4


@dataclass(frozen=True, eq=False)
class Conditions(Table):
    """What each terminal asks of the AC network. Power is positive into the bus.

    A terminal that asks for an angle or a voltage which something else holds already is given its
    `p_mw` or `q_mvar` instead. A series device has two terminals in a row, the first marked
    `series`. While that one is `bypassed` both buses are one, under its reactive condition.

    A terminal can also be a source behind `r_pu` and `x_pu`. With INNER_VOLTAGE, `vm_pu` is that
    source's magnitude. With an `angle_group`, `va_deg` is its angle, in place of `p_mw`; the
    angles of one group move together, so they carry one island's reference to another.

    Terminals that are `sensed` get `Sensitivities` when their device is told to adjust.
    """

    kind = "condition"
    bus: Ints = column(int)
    holds_angle: Bools = column(bool, False)
    p_mw: Floats = column(float, 0.0)
    va_deg: Floats = column(float, 0.0)
    reactive: Ints = column(Reactive, Reactive.Q)
    q_mvar: Floats = column(float, 0.0)
    vm_pu: Floats = column(float, 1.0)
    b_mvar: Floats = column(float, 0.0)
    series: Bools = column(bool, False)
    bypassed: Bools = column(bool, False)
    angle_group: Ints = column(int, NONE)
    r_pu: Floats = column(float, 0.0)
    x_pu: Floats = column(float, 0.0)
    sensed: Bools = column(bool, False)

    @property
    def form(self) -> bytes:
        """Equal for conditions that differ in their numbers alone."""
        parts = self.holds_angle, self.reactive, self.bypassed, self.angle_group
        return b"".join(part.tobytes() for part in parts)


@dataclass(frozen=True, eq=False)
class Measurements(Table):
    """What the AC network answers. Terminals with the same `island` are synchronous.

    The first terminal of a series device also has its part of its corridor's flow, and the total.
    """

    kind = "measurement"
    vm_pu: Floats = column(float)
    va_deg: Floats = column(float, 0.0)
    p_mw: Floats = column(float)
    q_mvar: Floats = column(float)
    island: Ints = column(int, 0)
    own_mw: Floats = column(float, 0.0)
    corridor_mw: Floats = column(float, 0.0)

    @property
    def live(self) -> Bools:
        return self.island != DEAD


@dataclass(frozen=True, eq=False)
class Sensitivities(Table):
    """How the sensed terminals' measurements move with the powers they ask for, per MW or Mvar.

    Every other condition stays as it is. Rows go by P and then Q, within that by the terminal that
    is measured, and within that by the one whose power moves.
    """

    kind = "sensitivity"
    vm_pu: Floats = column(float)
    va_deg: Floats = column(float)
    own_mw: Floats = column(float)
    corridor_mw: Floats = column(float)

    def of(self, name: str) -> Floats:
        count = isqrt(len(self) // 2)
        return self[name].reshape(2, count, count)
