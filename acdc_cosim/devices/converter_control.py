"""How converters close a power flow: their control modes, and what they do at the current limit.

At the limit, reactive power gives way first, down to a reserve of a fifth of the rated current.
Active power gives way after that. The reserve keeps the limit's slope finite, without which a
converter at full active power would swing between no reactive power and much.
"""

import casadi
import numpy as np

from ..network.elements import ActiveControl, ReactiveControl
from ..network.model import Network
from ..network.state import ConverterState
from ..network.table import Bools, Floats, Ints
from ..network.terminals import Conditions, Measurements, Reactive
from ..network.topology import among, dc_grids, energise_dc, first_in_group
from ..solvers.kernel import KernelTerm, Scalar
from .converter import Converters

REACTIVE_RESERVE = 0.2
_TOLERANCE = 1e-7
# A converter that has left a limit this often in one solve stays there, which ends any cycle.
_MAX_RELEASES = 2
_UNLIMITED_PU = 1e6
# A dead band keeps this share of the slope, or a grid with every converter inside it is singular.
_DEAD_BAND_SLOPE = 1e-7


def droop(
    p: Scalar,
    p_dc: Scalar,
    v_dc: Scalar,
    *,
    on_ac_side: Scalar,
    p_set: Scalar,
    v_set: Scalar,
    dead_band: Scalar,
    gain: Scalar,
) -> dict[str, Scalar]:
    error = v_dc - v_set
    inside = casadi.if_else(casadi.fabs(error) < dead_band, error, casadi.sign(error) * dead_band)
    wanted = p_set + gain * (error - (1 - _DEAD_BAND_SLOPE) * inside)
    return {"shortfall": wanted - (on_ac_side * p + (1 - on_ac_side) * p_dc)}


def current_circle(
    vm: Scalar,
    p: Scalar,
    q: Scalar,
    *,
    centre_p: Scalar,
    centre_q: Scalar,
    radius: Scalar,
    p_side: Scalar,
    q_side: Scalar,
) -> dict[str, Scalar]:
    """The current limit is a circle in the plane of the terminal's power, given here at 1 p.u."""
    p, q, reach = p - centre_p * vm**2, q - centre_q * vm**2, radius * vm
    reserve = REACTIVE_RESERVE * reach
    in_corner = p_side * q_side != 0
    q_room = casadi.sqrt(casadi.fmax(reach**2 - p**2, reserve**2))
    q_room = casadi.if_else(in_corner, reserve, q_room)
    q_kept_squared = casadi.if_else(in_corner, reserve**2, casadi.fmin(q**2, reserve**2))
    p_room = casadi.sqrt(reach**2 - q_kept_squared)
    return {
        "p_at_limit": p - p_side * p_room,
        "q_at_limit": q - q_side * q_room,
        "p": p,
        "q": q,
        "p_room": p_room,
        "q_room": q_room,
    }


class ConverterControl:
    """A side is +1 where the limit caps that power from above, -1 from below, and else 0."""

    can_fall_back = False

    def __init__(self, converters: Converters, *, limits: bool) -> None:
        self._converters, self._system, self._limits = converters, converters.system, limits
        system, ids = self._system, range(1, len(converters.p) + 1)
        self._droop_rows = system.new_rows("the droop of converter {}", ids)
        self._p_rows = system.new_rows("the current limit of converter {}", ids)
        self._q_rows = system.new_rows("the current limit of converter {}", ids)
        variables = [converters.p, converters.p_dc, converters.v_dc]
        self._droop = system.add(KernelTerm(droop, variables, shortfall=self._droop_rows))
        variables = [converters.vm, converters.p, converters.q]
        self._circle = system.add(
            KernelTerm(current_circle, variables, p_at_limit=self._p_rows, q_at_limit=self._q_rows)
        )

    def begin(self, network: Network) -> None:
        table, base = network.converters, network.base_mva
        self._network, self._table = network, table
        self._grid = dc_grids(network)[self._converters.at]
        slope = np.where(table.droops, table.droop_pu_per_mw * base, np.inf)
        on_ac_side = table.active_control == ActiveControl.DROOP_AC
        self._droop.set(
            on_ac_side=on_ac_side,
            p_set=np.where(on_ac_side, table.p_set_mw, table.p_dc_set_mw) / base,
            v_set=table.v_dc_set_pu,
            dead_band=table.dead_band_pu,
            gain=1 / slope,
        )
        shunt = 1j * table.filter_b_pu
        ratio = np.where(table.in_service, table.transformer_ratio, 1)
        per_current = ratio * (1 + shunt * (table.transformer_r_pu + 1j * table.transformer_x_pu))
        centre = -(shunt / ratio / per_current).conj()
        radius = table.i_max_pu.clip(1 / _UNLIMITED_PU, _UNLIMITED_PU) / abs(per_current)
        self._circle.set(centre_p=centre.real, centre_q=centre.imag, radius=radius)
        # A set-point far beyond the limit may leave the network with no solution to learn it from.
        asked = np.array([table.p_set_mw, table.q_set_mvar]) / base
        is_set = np.array([~table.regulates_dc, table.reactive_control == ReactiveControl.Q])
        too_much = is_set & ~table.forms_grid & self._limits & (abs(asked) > radius)
        self._sides = (np.sign(asked) * too_much).astype(int)
        self._releases = np.zeros_like(self._sides)
        self._ac_live: Bools | None = None
        self.energise(np.ones(len(table), bool))

    def energise(self, ac_live: Bools) -> bool:
        """Block converters that have no AC or no DC voltage. Says whether anything changed."""
        if self._ac_live is not None and (ac_live == self._ac_live).all():
            return False
        self._ac_live, table, converters = ac_live, self._table, self._converters
        dc_live, running = energise_dc(self._network, ac_live, table.regulates_dc)
        converters.dc.load(self._network, dc_live)
        converters.load(self._network, running)
        # One DC bus has one voltage; a second converter that asks for it follows its power.
        holding = running & (table.active_control == ActiveControl.V_DC)
        self._holds_dc = first_in_group(converters.at, holding)
        self._droops, self.forming = running & table.droops, running & table.forms_grid
        self._wants_voltage = running & (table.reactive_control == ReactiveControl.V) | self.forming
        self._enter(self._sides)
        return True

    def asked_powers(self) -> tuple[Floats, Floats]:
        """In MW and Mvar: the set-points, or what the DC side has last made of them."""
        table, converters, x = self._table, self._converters, self._system.x
        base, running = self._network.base_mva, converters.running
        p_mw = np.where(self._decides_p, x[converters.p] * base, table.p_set_mw)
        q_mvar = np.where(self._limited[1], x[converters.q] * base, table.q_set_mvar)
        return p_mw * running, q_mvar * running

    def conditions(self) -> Conditions:
        p_mw, q_mvar = self.asked_powers()
        return self._conditions.changed(p_mw=p_mw, q_mvar=q_mvar)

    def close(self) -> None:
        """With the terminals fixed at `conditions`, free the powers that the DC side decides."""
        converters, system = self._converters, self._system
        p_limited, q_limited = self._limited
        holding = self._holds_dc & ~p_limited
        system.free(converters.v_dc[self._holds_dc])
        system.fix(converters.v_dc[holding], self._table.v_dc_set_pu[holding])
        system.free(converters.p[self._decides_p])
        system.free(converters.q[q_limited])

    def observe(self, measured: Measurements) -> None:
        if not self._limits:
            return
        circle = self._circle.evaluate(self._system.x)
        power, room = (np.array([circle[f"p{s}"], circle[f"q{s}"]]) for s in ("", "_room"))
        able = self._converters.running & ~self.forming
        beyond = np.sign(power) * (able & (abs(power) > room + _TOLERANCE))
        recovered = self._sides.any() and self._sides * self._shortfalls() < -_TOLERANCE
        released = recovered & (self._releases < _MAX_RELEASES)
        self._next_sides = np.where(self._sides == 0, beyond, self._sides * ~released).astype(int)

    @property
    def unsettled(self) -> bool:
        return bool((self._next_sides != self._sides).any())

    def adjust(self) -> None:
        self._releases += (self._sides != 0) & (self._next_sides == 0)
        self._enter(self._next_sides)

    def fall_back(self) -> None:
        """Converters have no easier mode."""

    def state(self) -> ConverterState:
        p_limited, q_limited = self._limited
        return self._converters.state().changed(limit=q_limited + 2 * p_limited)

    def _enter(self, sides: Ints) -> None:
        """Work out who controls what, with these active and reactive sides."""
        table, regulating = self._table, self._holds_dc | self._droops
        self._sides = self._next_sides = sides
        self._limited = limited = (sides != 0) & self._converters.running
        # The last converter to hold a DC grid's voltage overloads instead.
        stranded = regulating & ~among(self._grid, self._grid[regulating & ~limited[0]])
        if stranded.any():
            limited[0] &= ~first_in_group(self._grid, stranded)
        self._decides_p = regulating | limited[0]
        self.holding_voltage = self._wants_voltage & ~limited[1]
        self._circle.set(p_side=sides[0] * limited[0], q_side=sides[1] * limited[1])
        self._system.require(self._p_rows, 0, where=limited[0])
        self._system.require(self._q_rows, 0, where=limited[1])
        self._system.require(self._droop_rows, 0, where=self._droops & ~limited[0])
        self._conditions = Conditions.build(
            len(table),
            bus=table.bus,
            holds_angle=self.forming,
            reactive=np.where(self.holding_voltage, Reactive.VOLTAGE, Reactive.Q),
            vm_pu=table.vm_set_pu,
        )

    def _shortfalls(self) -> Floats:
        """Positive where the active or the reactive control wants more power into the AC bus."""
        table, converters, x = self._table, self._converters, self._system.x
        base = self._network.base_mva
        active = np.select(
            [self._holds_dc, self._droops],
            [x[converters.v_dc] - table.v_dc_set_pu, self._droop.evaluate(x)["shortfall"]],
            table.p_set_mw / base - x[converters.p],
        )
        reactive = np.where(
            self._wants_voltage,
            table.vm_set_pu - x[converters.vm],
            table.q_set_mvar / base - x[converters.q],
        )
        return np.array([active, reactive])
