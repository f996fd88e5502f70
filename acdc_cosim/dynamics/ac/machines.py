"""Classical machines, each with an optional first-order governor and exciter.

    d angle/dt = speed                M d speed/dt = Pm - Pe - D speed
    T_g dPm/dt = P_ref - speed/R - Pm       T_e dE/dt = E_0 + K (V_ref - V) - E

A state has these four as its first axis and the machines as its last, so several cases can run side
by side. Angles are in radians against the nominal frame, speeds in rad/s, and the rest per unit on
the case's base.
"""

from copy import copy
from typing import Self

import numpy as np

from ...network.model import Network
from ...network.table import Bools, Columns, Complexes, Floats, Ints
from ...network.topology import DEAD
from ..reference import Reference

ANGLE, SPEED, MECHANICAL, EMF = range(4)
# An infinite bus: heavy enough never to move, and still a weight in a centre of inertia.
_MOST_INERTIA_S = 1e12
# A machine that joins a dead or faulted bus comes with its own voltage.
_LEAST_MATCHED_PU = 0.5


def machine_constants(network: Network) -> tuple[Complexes, Floats, Floats]:
    """On the case's base: impedance, M in p.u. per rad/s², and D in p.u. per rad/s."""
    table = network.machines
    size, nominal_rad_s = table.rating_mva / network.base_mva, 2 * np.pi * network.frequency_hz
    return (
        (table.r_pu + 1j * table.xd_transient_pu).astype(complex) / size,
        2 * table.inertia_s.clip(max=_MOST_INERTIA_S) * size / nominal_rad_s,
        table.damping_pu * size / nominal_rad_s,
    )


class Machines:
    """`first` is the state that rests at the power flow. `under` gives those of a later instant."""

    def __init__(self, network: Network, solved: Columns, bus_voltages: Complexes) -> None:
        table, units, base = network.machines, network.generators, network.base_mva
        self.units = rows = table.generator - 1
        self.at = network.buses.rows_of(units.bus[rows])
        self._impedance, self.inertia, self._damping = machine_constants(network)
        voltage = bus_voltages[self.at]
        self.running: Bools = units.in_service[rows] & (voltage != 0)
        power = (solved["generator.p_mw"] + 1j * solved["generator.q_mvar"])[rows] / base
        current = (power / np.where(self.running, voltage, 1)).conj()
        emf = (voltage + self._impedance * current) * self.running
        # From the bus's own angle, which unlike a phasor's is not wrapped.
        angle = np.radians(solved["bus.va_deg"][self.at]) + np.angle(emf * voltage.conj())
        self._loss = self._impedance.real * abs(current) ** 2
        self.first = np.array([angle, 0 * angle, power.real + self._loss, abs(emf)])
        self._emf_at_rest = np.where(self.running, abs(emf), 1)
        self._p_ref = Reference(
            np.where(self.running, power.real * base, units.p_set_mw[rows]),
            *(units.p_set_mw[rows], units.participation[rows]),
        )
        self._v_ref = Reference(
            np.where(self.running, abs(voltage), units.vm_set_pu[rows]),
            *(units.vm_set_pu[rows], units.reactive_control[rows]),
        )
        self._governed, self._excited = table.governor_droop_pu > 0, table.exciter_gain > 0
        self._is_regulated = bool(self._governed.any() or self._excited.any())
        droop_rad_s = 2 * np.pi * network.frequency_hz * table.governor_droop_pu
        self._gains = np.array(
            [
                table.rating_mva / base / np.where(self._governed, droop_rad_s, np.inf),
                table.exciter_gain,
            ]
        )
        self._per_s = np.array(
            [self._governed / table.governor_time_s, self._excited / table.exciter_time_s]
        )
        lowest = [units.p_min_mw[rows] / base + self._loss, table.emf_min_pu]
        highest = [units.p_max_mw[rows] / base + self._loss, table.emf_max_pu]
        self._lowest = np.minimum(lowest, self.first[MECHANICAL:])
        self._highest = np.maximum(highest, self.first[MECHANICAL:])

    def under(self, network: Network) -> Self:
        twin, units, rows = copy(self), network.generators, self.units
        twin.running = units.in_service[rows] & network.buses.in_service[self.at]
        twin.admittance = twin.running / self._impedance
        p_mw = self._p_ref(units.p_set_mw[rows], units.participation[rows])
        twin.p_ref = p_mw / network.base_mva + self._loss
        twin.v_ref = self._v_ref(units.vm_set_pu[rows], units.reactive_control[rows])
        twin.light = twin.running / self.inertia
        return twin

    admittance: Complexes
    p_ref: Floats
    v_ref: Floats
    light: Floats  # one over the inertia; a machine that is out stands still

    def switched(self, x: Floats, before: Self, voltage: Complexes, speed: Floats) -> Floats:
        """One that comes into service is synchronised to its bus, at no load."""
        x, joining = x.copy(), self.running & ~before.running
        if joining.any():
            emf = np.where(abs(voltage) > _LEAST_MATCHED_PU, abs(voltage), self.v_ref)
            x = np.where(joining, np.array([np.angle(voltage), speed, 0 * speed, emf]), x)
        x[MECHANICAL] = np.where(self._governed, x[MECHANICAL], self.p_ref)
        return x * self.running

    def rejoined(self, x: Floats, earlier: Ints, islands: Ints) -> Floats:
        """Without the whole turns that islands drifted apart, which are no slipped poles."""
        # Each machine that returns is a part of its own.
        x, earlier = x.copy(), np.where(earlier == DEAD, DEAD - np.arange(len(earlier)), earlier)
        for island in np.unique(islands[islands != DEAD]):
            here = islands == island
            parts = (np.unique(earlier[here])[:, np.newaxis] == earlier) & here
            weights = parts * self.inertia
            centres = x[ANGLE] @ weights.T / weights.sum(axis=1)
            heaviest = centres[..., [weights.sum(axis=1).argmax()]]
            x[ANGLE] -= 2 * np.pi * np.round((centres - heaviest) / (2 * np.pi)) @ parts
        return x

    def phasors(self, x: Floats) -> Complexes:
        return x[EMF] * np.exp(1j * x[ANGLE])

    def electrical(self, emf: Complexes, voltage: Complexes) -> Floats:
        """The power across the air gap."""
        return (emf * ((emf - voltage) * self.admittance).conj()).real

    def rates(self, x: Floats, emf: Complexes, voltage: Complexes) -> Floats:
        rates = np.zeros_like(x)
        rates[ANGLE] = x[SPEED]
        surplus = x[MECHANICAL] - self.electrical(emf, voltage) - self._damping * x[SPEED]
        rates[SPEED] = surplus * self.light
        for row, wanted in self._wanted(x, voltage):
            own = row - MECHANICAL
            rate = (wanted - x[row]) * self._per_s[own] * self.running
            stopped = np.where(rate > 0, x[row] >= self._highest[own], x[row] <= self._lowest[own])
            rates[row] = rate * ~stopped
        return rates

    def predicted(self, x: Floats, rates: Floats, step_s: float | Floats) -> Floats:
        guess = x.copy()
        guess[SPEED] += step_s * rates[SPEED]
        guess[ANGLE] += step_s / 2 * (x[SPEED] + guess[SPEED])
        return guess

    def corrected(
        self,
        known: Floats,
        guess: Floats,
        emf: Complexes,
        voltage: Complexes,
        half_s: float | Floats,
    ) -> Floats:
        """A pass of the trapezoidal rule, x = known + half_s · rates(x)."""
        x = known.copy()
        for row, wanted in self._wanted(guess, voltage):
            own = row - MECHANICAL
            share = half_s * self._per_s[own] * self.running
            # An exciter's loop through its own voltage can be stiff, and has a gain below K.
            slope = 1 + share * (1 + self._gains[own] * (row == EMF))
            moved = guess[row] + (known[row] + share * (wanted - guess[row]) - guess[row]) / slope
            lowest = np.minimum(self._lowest[own], guess[row])
            limited = np.minimum(np.maximum(moved, lowest), self._highest[own])
            x[row] = np.where(share > 0, limited, known[row])
        light = half_s * self.light
        surplus = x[MECHANICAL] - self.electrical(emf, voltage)
        x[SPEED] = (known[SPEED] + light * surplus) / (1 + light * self._damping)
        x[ANGLE] += half_s * x[SPEED]
        return x

    def _wanted(self, x: Floats, voltage: Complexes) -> list[tuple[int, Floats]]:
        """Where the governors and the exciters are heading."""
        if not self._is_regulated:
            return []
        return [
            (MECHANICAL, self.p_ref - self._gains[0] * x[SPEED]),
            (EMF, self._emf_at_rest + self._gains[1] * (self.v_ref - abs(voltage))),
        ]
