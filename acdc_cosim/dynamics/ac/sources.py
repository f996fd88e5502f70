"""What feeds the AC network through power electronics, and belongs to it.

Wind farms, generators without machine data, SVCs and STATCOMs are each a current that follows a
power with a short lag, within a limit. The last two can steer their Mvar by an integrator.
A state has the currents in one row, and those reactive settings in another.
"""

from copy import copy
from typing import Self

import numpy as np

from ...network.dynamic_data import has_machine
from ...network.elements import StatcomControl, SvcControl
from ...network.model import Network
from ...network.regulated import regulated_rows
from ...network.state import Saturation
from ...network.table import NONE, Bools, Columns, Complexes, Floats, Ints
from ..reference import Reference

CURRENT, SETTING = range(2)
_CURRENT_LAG_S = 0.02
_VOLTAGE_LAG_S = 0.1
_OVERLOAD = 1.1  # the current limit of a farm or a generator, over its rating
# Below these voltages the current limit falls in proportion, as there is no angle to follow at 0.
_FADING_PU, _STATCOM_FADING_PU = 0.7, 0.3
# A regulator without limits gets those that move its voltage by this much.
_WIDEST_RANGE_PU = 0.2


class Sources:
    """`rows` has the rows of each kind that are here, and `places` where they stand among all."""

    def __init__(self, network: Network, solved: Columns, bus_voltages: Complexes) -> None:
        self.rows = {
            "wind": np.flatnonzero(network.wind_farms.bus != NONE),
            "generator": np.flatnonzero(~has_machine(network)),
            "svc": np.arange(len(network.svcs)),
            "statcom": np.arange(len(network.statcoms)),
        }
        self._kind = np.repeat(list(self.rows), [len(rows) for rows in self.rows.values()])
        self.places = {kind: np.flatnonzero(self._kind == kind) for kind in self.rows}
        self._present = [kind for kind, rows in self.rows.items() if len(rows)]
        self._has_regulators = bool(len(network.svcs) or len(network.statcoms))
        base, statcoms = network.base_mva, network.statcoms
        self.at = network.buses.rows_of(self._column(network, "bus").astype(int))
        self.watched = self.at.copy()
        for kind in "svc", "statcom":
            self.watched[self.places[kind]] = regulated_rows(network, kind)

        def result(name: str) -> Floats:
            found = {k: solved[f"{k}.{name}"] for k in self.rows if f"{k}.{name}" in solved}
            return self._joined(**found)

        voltage = bus_voltages[self.at]
        power = (result("p_mw") + 1j * result("q_mvar")) / base
        current = (power / np.where(voltage != 0, voltage, 1)).conj()
        self._is_svc = self._kind == "svc"
        behind = statcoms.x_pu * (statcoms.control == StatcomControl.QC)
        self._impedance = self._joined(statcom=statcoms.r_pu) + 1j * self._joined(statcom=behind)
        inner = power + self._impedance * abs(current) ** 2
        setting = np.where(self._is_svc, result("b_mvar") / base, inner.imag)
        self.first = np.array([current, setting])
        active, reactive, _, regulating = self._settings(network)
        # The power flow says nothing of what one that is out will give.
        running = (self._column(network, "in_service") > 0) & (voltage != 0)
        p_mw, q_mvar = np.where(running, [inner.real * base, setting * base], [active, reactive])
        self._p_ref = Reference(p_mw, active, self._column(network, "participation"))
        control = self._column(network, "reactive_control")
        self._q_ref = Reference(q_mvar, reactive, regulating, control)
        self._first_regulating, self._limit = regulating, result("limit")
        self._first_vm_set = self._column(network, "vm_set_pu")
        units = network.generators
        size_mw = np.maximum(
            np.where(np.isfinite(units.p_max_mw), units.p_max_mw, 0), units.p_set_mw
        )
        most = self._joined(wind=network.wind_farms.rating_mw, generator=size_mw) / base
        most = _OVERLOAD * np.maximum(most, abs(current))
        for kind, limit in ("svc", np.inf), ("statcom", statcoms.i_max_pu):
            most[self.places[kind]] = np.maximum(limit, abs(current[self.places[kind]]))
        self._i_max = most
        fading = np.where(self._kind == "statcom", _STATCOM_FADING_PU, _FADING_PU)
        self._fading = np.where(voltage != 0, np.minimum(fading, abs(voltage)), fading)

    def tune(self, network: Network, reactance: Floats) -> None:
        """`reactance` is how far a unit of each one's reactive power moves its watched voltage."""
        svcs, base, setting = network.svcs, network.base_mva, self.first[SETTING].real
        reactance = np.where(reactance > 1e-4, reactance, 1.0)
        self._droop = self._column(network, "droop_pu_per_mvar") * base
        self._gain = 1 / (_VOLTAGE_LAG_S * (reactance + self._droop))
        ends = []
        for side, svc_mvar, limit in (
            (-1, svcs.b_min_mvar, Saturation.MIN),
            (1, svcs.b_max_mvar, Saturation.MAX),
        ):
            end = self._joined(svc=side * svc_mvar / base, statcom=network.statcoms.i_max_pu)
            end = np.where(np.isfinite(end), end, side * setting + _WIDEST_RANGE_PU / reactance)
            at_end = (self._limit == limit) | (end < side * setting)
            ends.append(np.where(at_end, setting, side * end))
        self._lowest, self._highest = ends

    running: Bools
    _power: Complexes
    _vm_set: Floats
    _regulating: Bools

    def under(self, network: Network, live_buses: Bools) -> Self:
        twin = copy(self)
        active, reactive, twin._vm_set, regulating = self._settings(network)
        twin.running = (self._column(network, "in_service") > 0) & live_buses[self.at]
        # One that the power flow left nothing to do stays so, until its set-point is changed.
        idle = (self._limit == Saturation.BLOCKED) & (twin._vm_set == self._first_vm_set)
        twin._regulating = regulating & twin.running & ~idle
        active = self._p_ref(active, self._column(network, "participation"))
        reactive = self._q_ref(reactive, regulating, self._column(network, "reactive_control"))
        twin._power = (active + 1j * reactive).astype(complex) / network.base_mva
        return twin

    def switched(self, x: Complexes) -> Complexes:
        return (
            np.array([x[CURRENT], np.where(self._regulating, x[SETTING], self._power.imag)])
            * self.running
        )

    def rates(self, x: Complexes, voltages: Complexes, speed: Floats) -> Complexes:
        wanted, drift = self._drives(x, voltages)
        stopped = np.where(
            drift > 0, x[SETTING].real >= self._highest, x[SETTING].real <= self._lowest
        )
        current = (wanted - x[CURRENT]) / _CURRENT_LAG_S + 1j * speed * x[CURRENT]
        return np.array([current, drift * ~stopped])

    def corrected(
        self,
        known: Complexes,
        guess: Complexes,
        voltages: Complexes,
        speed: Floats,
        half_s: float | Floats,
    ) -> Complexes:
        """A pass of the trapezoidal rule, x = known + half_s · rates(x)."""
        wanted, drift = self._drives(guess, voltages)
        share = half_s / _CURRENT_LAG_S
        current = (known[CURRENT] + share * wanted) / (1 + share - 1j * half_s * speed)
        if not self._has_regulators:
            return np.array([current, known[SETTING]])
        setting = (known[SETTING].real + half_s * drift).clip(self._lowest, self._highest)
        return np.array([current, np.where(self._regulating, setting, known[SETTING])])

    def limits(self, x: Complexes) -> Ints:
        setting = x[SETTING].real
        lowest = (setting <= self._lowest) * int(Saturation.MIN)
        limit = np.where(setting >= self._highest, int(Saturation.MAX), lowest)
        idle = (self._limit == Saturation.BLOCKED) & self.running
        return np.where(self._regulating, limit, idle * int(Saturation.BLOCKED))

    def _drives(self, x: Complexes, voltages: Complexes) -> tuple[Complexes, Floats]:
        """The currents that they head for, and the rates of their settings.

        `voltages` are those of their own buses, and then of those that they watch.
        """
        voltage, watched = voltages.reshape(2, -1)
        vm = np.maximum(abs(voltage), 1e-12)
        reactive = x[SETTING].real * np.where(self._is_svc, vm**2, 1)
        power = self._power.real + 1j * reactive - self._impedance * abs(x[CURRENT]) ** 2
        most = self._i_max / np.maximum(vm, self._fading)
        floor = np.where(self._is_svc, vm, np.maximum(vm, _STATCOM_FADING_PU))
        admittance = np.minimum(abs(power) / floor**2, most) * np.exp(-1j * np.angle(power))
        error = self._vm_set - self._droop * reactive - abs(watched)
        return admittance * voltage * self.running, self._gain * error * self._regulating

    def _settings(self, network: Network) -> tuple[Floats, Floats, Floats, Bools]:
        """MW, Mvar and voltage that are asked for, and who follows the voltage."""
        farms, units = network.wind_farms, network.generators
        svcs, statcoms = network.svcs, network.statcoms
        active = self._joined(
            wind=farms.scheduled_mw, generator=units.p_set_mw, statcom=statcoms.scheduled_mw
        )
        reactive = self._column(network, "q_set_mvar") + self._column(network, "b_set_mvar")
        regulating = self._joined(
            svc=svcs.control == SvcControl.V, statcom=statcoms.control == StatcomControl.V
        )
        return active, reactive, self._column(network, "vm_set_pu"), regulating > 0

    def _column(self, network: Network, name: str) -> Floats:
        tables = (network.table(kind) for kind in self._present)
        return self._joined(**{each.kind: each[name] for each in tables if name in each.schema()})

    def _joined(self, **by_kind: np.ndarray) -> Floats:
        """One value for each source. Kinds that are left out read zero."""
        values = np.zeros(len(self._kind))
        for kind in self._present:
            if kind in by_kind:
                values[self.places[kind]] = by_kind[kind][self.rows[kind]]
        return values
