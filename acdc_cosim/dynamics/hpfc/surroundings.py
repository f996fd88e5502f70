"""The network around one device, as a function of what the device does to it.

It does two things: it puts a `drop` V1 - V2 into the line, and draws a `shunt` current Is - Ir.
The terminals' `mean` voltage and the mean current `through` it are linear in these two. Unlike
Vm = (Is - Ir) / jB, nothing here is singular at B = 0.
"""

from collections.abc import Sequence
from typing import NamedTuple

from ...devices.phasor import Phasor
from ...solvers.kernel import Scalar
from .expressions import ONE, ZERO
from .records import Settings, State


class Linear(NamedTuple):
    idle: Phasor
    by_drop: Phasor
    by_shunt: Phasor

    def __call__(self, drop: Phasor, shunt: Phasor) -> Phasor:
        return self.idle + self.by_drop * drop + self.by_shunt * shunt


class Converters(NamedTuple):
    """Their voltages are Vx = drop / 2 - offset and Vy = -drop / 2 - offset."""

    drop: Phasor
    offset: Phasor  # of Vm from the terminals' mean


class Surroundings:
    """From the Thevenin `voltages` and `impedances` (by rows) that include the device's Norton."""

    def __init__(
        self,
        state: State,
        settings: Settings,
        voltages: Sequence[Phasor],
        impedances: Sequence[Phasor],
    ) -> None:
        (e1, e2), (z11, z12, z21, z22) = voltages, impedances
        across, beside = Phasor(0, state.b_across), Phasor(0, state.b_beside)
        # drop = e1 - e2 + d1 J1 + d2 J2, and shunt = beside e1 + s1 J1 + s2 J2
        d1, d2, s1, s2 = z11 - z21, z12 - z22, beside * z11 - ONE, beside * z12 - ONE
        inverse = ONE / (d1 * s2 - d2 * s1)

        def source(by_drop: Phasor, by_shunt: Phasor) -> Linear:
            return Linear(by_drop * (e2 - e1) - by_shunt * (beside * e1), by_drop, by_shunt)

        self.source_1 = one = source(s2 * inverse, d2 * inverse * -1)
        self.source_2 = two = source(s1 * inverse * -1, d1 * inverse)
        fed = [(z11 + z21) / 2 * j1 + (z12 + z22) / 2 * j2 for j1, j2 in zip(one, two, strict=True)]
        self.mean = Linear(fed[0] + (e1 + e2) / 2, *fed[1:])
        self.through = Linear(two.idle, two.by_drop + across, two.by_shunt + Phasor(0.5))
        self._leak = settings.leak

    def drop_for(self, through: Phasor, shunt: Phasor) -> Phasor:
        return (through - self.through(ZERO, shunt)) / self.through.by_drop

    def shunt_under(self, converters: Converters, b: Scalar) -> Phasor:
        """From Is - Ir = j B Vm, where the current moves Vm in turn."""
        admittance = Phasor(0, b) + self._leak
        unloaded = admittance * self.mean(converters.drop, ZERO) + Phasor(0, b) * converters.offset
        return unloaded / (ONE - admittance * self.mean.by_shunt)

    def power(self, drop: Phasor, shunt: Phasor) -> Scalar:
        """P1 - P2, which goes into the DC link."""
        return drop.dot(self.through(drop, shunt)) + self.mean(drop, shunt).dot(shunt)

    def power_by_drop(self, drop: Phasor, shunt: Phasor) -> Phasor:
        """Its gradient: nearly the current that would flow through a bypass."""
        by_current = self.through.by_drop.conjugate() * drop
        return self.through(drop, shunt) + by_current + self.mean.by_drop.conjugate() * shunt

    def power_by_shunt(self, drop: Phasor, shunt: Phasor) -> Phasor:
        """Nearly the terminals' voltage."""
        by_voltage = self.mean.by_shunt.conjugate() * shunt
        return self.mean(drop, shunt) + by_voltage + self.through.by_shunt.conjugate() * drop

    def own_impedances(self) -> list[Scalar]:
        """How far each terminal's voltage moves with its current, while the other's is held."""
        sizes = []
        for side in 0.5, -0.5:
            drop = (Phasor(side) - self.through.by_shunt) / self.through.by_drop
            sizes.append(abs((self.mean.by_drop + Phasor(side)) * drop + self.mean.by_shunt))
        return sizes
