"""The averaged converter and its controls, as CasADi expressions with a row for each converter.

Phasors are in the frame of each one's PLL. docs/dynamics-hvdc.md has the equations.
"""

from collections.abc import Mapping
from types import SimpleNamespace

import casadi

from ...devices.converter import IDLE_CURRENT_PU, valve_loss
from ...devices.converter_capability import capability
from ...devices.converter_droop import beyond_band
from ...devices.phasor import Phasor
from ...solvers.kernel import Scalar
from ...solvers.substeps import clip
from . import tuning
from .layout import Loops

EXCESSES = "p_above", "p_below", "q_above", "q_below"
_TINY = 1e-24


def run_back_share(v_dc: Scalar, v_high: Scalar) -> Scalar:
    """How much of its wind a DC bus refuses."""
    start, end = tuning.RUN_BACK_PU
    return clip((v_dc - v_high - start) / (end - start), 0, 1)


def _towards_zero(step: Scalar, state: Scalar) -> Scalar:
    return clip(step, casadi.fmin(-state, 0), casadi.fmax(-state, 0))


def _turn(angle: Scalar) -> Phasor:
    return Phasor(casadi.cos(angle), casadi.sin(angle))


def _size(phasor: Phasor) -> Scalar:
    return casadi.sqrt(phasor.squared_magnitude() + _TINY)


class Stations:
    """`s` has what `settings.py` works out, and `watching` picks the DC voltage that each holds.

    `foreign` is the part of each terminal's `voltage` that is not of that converter's own making.
    """

    def __init__(
        self,
        x: Loops,
        voltage: Phasor,
        foreign: Phasor,
        v_dc: Scalar,
        s: SimpleNamespace,
        limits: Mapping[str, Scalar],
        watching: Scalar,
    ) -> None:
        self._x, self._s, self._frame = x, s, _turn(x.pll_angle)
        self._v_dc = v_dc = casadi.fmax(v_dc, tuning.LEAST_V_DC_PU)
        self._v = v = voltage * self._frame.conjugate()
        current = Phasor(x.source_re, x.source_im) * self._frame.conjugate() - s.shunt * v
        self._ec, self._ic = s.a * v + s.b * current, s.c * v + s.d * current
        self._power, self._inner = v * current.conjugate(), self._ec * self._ic.conjugate()
        self._vm, self._ec_size, self.p_dc = _size(v), _size(self._ec), self._drawn()
        # Falls from 1 to 0 as a fault begins, and stops the integrators.
        self._healthy = clip(1 + (self._vm - s.fault_vm) / tuning.FREEZING_PU, 0, 1)
        # A PLL that followed the drop of its own current would slide away from the grid.
        self._grid_vm = casadi.if_else(s.is_source, self._vm, casadi.fmin(self._vm, _size(foreign)))
        self._excess = self._excesses(limits)
        self._modulation_max = limits["modulation_max"]
        offset = v_dc - s.v_dc_set
        self._dc_error = casadi.mtimes(watching, offset - x.level) + s.droops * beyond_band(
            offset, s.dead_band, 0
        )
        self._b_shortfall = (
            s.b_set * casadi.if_else(limits["b_at_dc"], v_dc, self._ec_size) ** 2 - self._inner.imag
        )
        self.rates, self.readings = self._controlled()

    def _drawn(self) -> Scalar:
        s, v_dc, i_squared = self._s, self._v_dc, self._ic.squared_magnitude()
        i = casadi.sqrt(i_squared + IDLE_CURRENT_PU**2)
        factors = s.loss_a, s.loss_b, s.loss_c_rectifying, s.loss_c_inverting, s.loss_g
        most = self._inner.real + valve_loss(self._inner.real, i, i_squared, v_dc, *factors)
        # The rest goes with the DC current, which it is part of.
        i_dc = most / (v_dc - casadi.sign(most) * casadi.fmin(s.loss_dc, v_dc / 2))
        return s.running * (most + s.loss_dc * casadi.sqrt(i_dc**2 + IDLE_CURRENT_PU**2))

    def _excesses(self, limits: Mapping[str, Scalar]) -> dict[str, Scalar]:
        # No converter keeps its own voltage up in a fault.
        floors = {name: limits[name] * self._healthy for name in ("ec_min", "modulation_min")}
        found = capability(
            *(self._vm, self._power.real, self._power.imag, self._v_dc, self.p_dc),
            *(self._inner.real, self._inner.imag, self._ec_size),
            **{**limits, **floors},
            admittance=self._s.q_per_ec,
            p_side=0,
            q_side=0,
        )
        return found | {name: found[name] - getattr(self._s, name) for name in EXCESSES}

    def _controlled(self) -> tuple[Loops, dict[str, Scalar]]:
        x, s, excess, healthy = self._x, self._s, self._excess, self._healthy
        p, q = self._power.real, self._power.imag
        p_demand, p_drive, p_low, p_high = self._active()
        q_drive, q_high = self._reactive_drive(), q - excess["q_above"]
        q_low = casadi.fmin(q + excess["q_below"], q_high)
        following = self._following(clip(p_demand, p_low, p_high), clip(x.reactive, q_low, q_high))
        kept = 1 - s.run_back * run_back_share(self._v_dc, s.v_high)
        sourcing, spare = self._sourcing(kept)
        wanted = Phasor(
            casadi.if_else(s.is_source, sourcing.real, following.real),
            casadi.if_else(s.is_source, sourcing.imag, following.imag),
        )
        q_room = [
            casadi.if_else(s.is_source, (end - q) / s.q_per_state, end - x.reactive)
            for end in (q_low, q_high)
        ]
        q_step = casadi.if_else(s.is_forming, q_drive, clip(q_drive, *q_room))
        p_step = clip(p_drive, p_low - p_demand, p_high - p_demand)
        # A sag may be of a converter's own making, and must not keep it from backing off.
        p_step = healthy * p_step + (1 - healthy) * _towards_zero(p_drive, x.active)
        q_step = casadi.if_else(
            s.is_source,
            casadi.fmax(healthy, spare) * q_step * clip(1 - 10 * (1 - kept), 0, 1),
            healthy * q_step + (1 - healthy) * _towards_zero(q_drive, casadi.fmin(x.reactive, 0)),
        )

        slip = self._v.imag / casadi.fmax(self._vm, tuning.PLL_FADING_PU[1])
        slip *= clip((self._grid_vm - tuning.PLL_FADING_PU[0]) / tuning.PLL_FADING_WIDTH_PU, 0, 1)
        pll_speed = clip(x.pll_speed, -tuning.PLL_RANGE_RAD_S, tuning.PLL_RANGE_RAD_S)
        pll_turning = pll_speed + 2 * tuning.PLL_RAD_S * slip
        by_dc, by_p = s.angle_per_v_dc * self._dc_error, s.angle_per_p * healthy * (s.p_set - p)
        turning = x.speed + s.rate * (by_dc + by_p)
        # Any faster, and the DC voltage's second integrator would undamp the machines' swings.
        pull = tuning.SLOW_SHARE * (tuning.SLOW_SHARE * by_dc + by_p)
        spin = Phasor(0, casadi.if_else(s.is_source, turning, pll_turning))
        source = (wanted - self._ic) * s.current_gain * self._frame
        source += spin * Phasor(x.source_re, x.source_im)
        rates = Loops(
            source_re=source.real,
            source_im=source.imag,
            pll_angle=pll_turning,
            pll_speed=tuning.PLL_RAD_S**2 * slip * healthy + s.rate * (pll_speed - x.pll_speed),
            vm_filtered=(self._vm - x.vm_filtered) / tuning.VOLTAGE_FILTER_S,
            active=s.rate * p_step * (1 - s.is_source),
            reactive=s.rate * q_step,
            angle=turning,
            speed=s.rate * (s.rate * pull - s.is_clock * x.speed),
            level=s.rate * healthy * s.level_gain * self._b_shortfall,
        )
        return rates, {
            "p": p,
            "q": q,
            "p_dc": self.p_dc,
            "pc": self._inner.real,
            "qc": self._inner.imag,
            "ec": self._ec_size,
            "ec_angle": x.pll_angle + casadi.atan2(self._ec.imag, self._ec.real),
            "current": _size(self._ic),
            "healthy": healthy,
            "p_drive": p_drive,
            "q_drive": q_drive,
            **{key: excess[key] for name in EXCESSES for key in (name, f"{name}_cause")},
        }

    def _active(self) -> tuple[Scalar, Scalar, Scalar, Scalar]:
        """The power that is asked for, how far its integrator is off, and the two ends for it."""
        s, p = self._s, self._power.real
        prompt = s.p_per_v_dc * self._dc_error
        drive = prompt + s.p_weight * (s.p_set - casadi.if_else(s.on_dc_side, self.p_dc, p))
        high = p - self._excess["p_above"]
        low = casadi.fmin(p + self._excess["p_below"], high)
        # None goes on feeding a DC grid that is full, or draining one that is empty.
        start, end = tuning.GUARD_PU
        feeding, draining = (
            s.i_max * clip((end - away) / (end - start), 0, 1) * tuning.GUARD_REACH
            for away in (self._v_dc - s.v_high, s.v_low - self._v_dc)
        )
        ends = clip(-feeding, low, high), clip(draining, low, high)
        return self._x.active + prompt, drive + s.side * s.i_max, *ends

    def _reactive_drive(self) -> Scalar:
        """How far the reactive integrator is from meeting its law, in its own unit."""
        s, error = self._s, self._s.vm_set - self._vm
        wanted = s.q_set + s.q_per_vm * beyond_band(error, s.ac_dead_band, 0)
        shortfall = (
            s.holds_q * (wanted + self._support() * self._vm - self._power.imag)
            + s.holds_vm * error
            + s.holds_modulation * (s.modulation_set * self._v_dc - self._ec_size)
            + s.holds_b * self._b_shortfall
        )
        return shortfall * s.reactive_gain

    def _support(self) -> Scalar:
        """Reactive current for a sag, as far as the DC voltage can drive it."""
        room = (self._modulation_max * self._v_dc - self._ec_size) / tuning.FREEZING_PU
        sag = casadi.fmax(self._s.fault_vm - self._x.vm_filtered, 0)
        return self._s.support * sag * clip(room, 0, 1)

    def _following(self, p: Scalar, q: Scalar) -> Phasor:
        """The converter's current for these powers. The support has the first claim on it."""
        s, vm = self._s, casadi.fmax(self._x.vm_filtered, self._s.fading_vm)
        wanted = s.c * self._v + s.d * Phasor(p / vm, -q / vm)
        # Scaled as a whole, or the power that should give way could keep the other's room.
        wanted *= Phasor(casadi.fmin(1, s.i_max / _size(wanted)))
        wanted -= s.d * Phasor(0, self._support())
        reactive = clip(wanted.imag, -s.i_max, s.i_max)
        room = casadi.sqrt(casadi.fmax(s.i_max**2 - reactive**2, 0))
        return Phasor(clip(wanted.real, -room, room), reactive)

    def _sourcing(self, kept: Scalar) -> tuple[Phasor, Scalar]:
        """A voltage source's current, scaled down to the limit, and whether its voltage may move.

        It may unless the current is at the limit, where it may only rise out of a sag.
        """
        x, s = self._x, self._s
        size = clip(x.reactive * kept, 0, self._modulation_max * self._v_dc)
        angle = x.angle + s.angle_per_v_dc * self._dc_error - s.shift_set - x.pll_angle
        current = Phasor(size) * _turn(angle) * s.admittance - s.shunt * self._v
        wanted = s.c * self._v + s.d * current
        used = _size(wanted) / s.i_max
        spare = casadi.fmax(1 - used, self._vm - size) / tuning.FREEZING_PU
        return wanted * Phasor(1 / casadi.fmax(used, 1)), clip(spare, 0, 1)
