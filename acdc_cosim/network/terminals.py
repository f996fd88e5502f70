"""All that the AC network and the devices at its terminals know of each other."""

from dataclasses import dataclass
from enum import IntEnum

from .table import Bools, Floats, Ints, Table, column
from .topology import DEAD


class Reactive(IntEnum):
    Q = 1
    VOLTAGE = 2
    SUSCEPTANCE = 3


@dataclass(frozen=True, eq=False)
class Conditions(Table):
    """What each terminal asks of the AC network. Power is positive into the bus.

    A terminal that asks for an angle or a voltage which something else holds already is given its
    `p_mw` or `q_mvar` instead. A series device has two terminals in a row, the first marked
    `series`. While that one is `bypassed` both buses are one, under its reactive condition.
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

    @property
    def form(self) -> bytes:
        """Equal for conditions that differ in their numbers alone."""
        return self.holds_angle.tobytes() + self.reactive.tobytes() + self.bypassed.tobytes()


@dataclass(frozen=True, eq=False)
class Measurements(Table):
    """What the AC network answers. Terminals with the same `island` are synchronous."""

    kind = "measurement"
    vm_pu: Floats = column(float)
    va_deg: Floats = column(float, 0.0)
    p_mw: Floats = column(float)
    q_mvar: Floats = column(float)
    island: Ints = column(int, 0)

    @property
    def live(self) -> Bools:
        return self.island != DEAD
