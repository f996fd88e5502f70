"""The numbers in the equations, for one set of switches, set-points and modes."""

from copy import copy
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import expm

from ...devices.converter import ladder_constants
from ...devices.converter_capability import limits_of
from ...network.elements import ActiveControl, ConverterReactiveControl
from ...network.elements.dc import DROOPING
from ...network.model import Network
from ...network.table import Columns, Complexes, Floats, one_of
from . import tuning
from .layout import Layout, Parts
from .roles import Kind, Places, reactive_controls, roles
from .sizes import bus_sizes, capacitances, converter_sizes, widened
from .station import EXCESSES

_LONGEST_SUBSTEP_S, _SHORTEST_SUBSTEP_S = 0.002, 1e-5
# Keeps a current that rests on its limit clear of the square root's steep end.
_CURRENT_MARGIN = 1 + 1e-7
_ON_DC_SIDE = (
    *(ActiveControl.DROOP, ActiveControl.DROOP_AND_B),
    *(ActiveControl.P_DC, ActiveControl.P_DC_AND_V_DC),
)
# What a controller may move at every step, and little else depends on.
AIMS = "p_set_mw", "p_dc_set_mw", "q_set_mvar", "vm_set_pu"
_REACTIVE = ConverterReactiveControl


class Settings:
    """`stations`, `limits` and `buses` are the parameters of `equations.py`.

    `serving` makes it fit a network with other wind, loads, AC set-points or `AIMS`. All that are
    made so have the same `key`.
    """

    def __init__(self, network: Network, places: Places, layout: Layout, parts: Parts) -> None:
        self.network, self.places, self._layout = network, places, layout
        self.key, table, first = object(), network.converters, parts.first
        self.running, self.live = parts.modes.running > 0, parts.live > 0
        self.side = parts.modes.side.copy()
        self.roles = roles(network, places, self.running, self.side)
        self.has_stand_ins = (table.is_backup | (table.active_control == ActiveControl.ANGLE)).any()
        self.inductive = layout.inductive
        self.size = converter_sizes(network, first)
        self._bus_size = bus_sizes(network, places.at, self.size)
        self.capacitance = capacitances(network, self._bus_size)
        self.v_low, self.v_high = self._normal_range(parts.first_v)
        self.is_source = self.roles.kind >= Kind.FORMING
        self.ladder = a, b, c, d = ladder_constants(table)
        self.behind = np.where(table.has_impedance, b, 1j * tuning.VIRTUAL_X_PU / self.size)
        self.shunt = self.shunts(self.roles.kind)
        wide = widened(network, first, self.size)
        self.limits = limits_of(wide, network.base_mva)
        lag_s = table.current_time_s * np.where(self.is_source, tuning.SOURCE_LAG_SHARE, 1)
        lowest_vm = np.where(first.ec > 0, first.vm, 1) - tuning.FREEZING_PU / 2
        self.stations: Columns = {
            **{"a": a, "b": b, "c": c, "d": d, "shunt": self.shunt},
            "admittance": 1 / self.behind,
            "current_gain": self.running / (d * lag_s),
            "running": self.running,
            "is_source": self.is_source,
            "is_forming": self.roles.kind == Kind.FORMING,
            "is_clock": self.roles.clock,
            "rate": self._rates(),
            "i_max": wide.i_max_pu * _CURRENT_MARGIN,
            "support": table.fault_support_gain * self.size * ~self.is_source,
            "fault_vm": np.minimum(tuning.FAULT_PU, lowest_vm),
            "fading_vm": np.minimum(tuning.FADING_PU, lowest_vm),
            "v_low": self.v_low[places.at],
            "v_high": self.v_high[places.at],
            "run_back": (self.roles.kind == Kind.FORMING)
            & network.dc_buses.run_back[places.at]
            & (places.beside_wind & ~places.beside_machine),
            "loss_a": table.loss_a_mw / network.base_mva,
            **{f"loss_{n}": table[f"loss_{n}_pu"] for n in ("b", "g", "dc")},
            **{f"loss_c_{n}": table[f"loss_c_{n}_pu"] for n in ("rectifying", "inverting")},
            **{name: getattr(first, name).copy() for name in EXCESSES},
            **self._active_laws(),
            **self._reactive_laws(first.voltage_rank),
        }
        self.buses, self.conductance = self._buses(), self._conductances()

    def serving(self, network: Network) -> Self:
        twin = copy(self)
        twin.network = network
        return twin

    def aims(self) -> Columns:
        table, base = self.network.converters, self.network.base_mva
        p_mw = np.where(self.stations["on_dc_side"], table.p_dc_set_mw, table.p_set_mw)
        return {"p_set": p_mw / base, "q_set": table.q_set_mvar / base, "vm_set": table.vm_set_pu}

    def shunts(self, kind: np.ndarray) -> Complexes:
        """The Norton admittances of converters of these kinds."""
        a, _, c, d = self.ladder
        return np.where(kind >= Kind.FORMING, a / self.behind, c / d) * (kind != Kind.BLOCKED)

    def _normal_range(self, first_v: Floats) -> tuple[Floats, Floats]:
        """Per DC bus: its grid's first and set voltages, and enough of its limits' range.

        That is so much that no protection acts within those limits.
        """
        table, buses, grids = self.network.converters, self.network.dc_buses, self.places.grids
        asking = table.regulates_dc & (table.active_control != ActiveControl.ANGLE)
        where = np.concatenate([grids[first_v > 0], self.places.grid[asking]])
        ends = []
        for side, limit in (-1, buses.v_min_pu), (1, buses.v_max_pu):
            asked = table.v_dc_set_pu + side * table.dead_band_pu * table.droops
            end, allowed = np.full((2, len(grids)), -np.inf)
            np.maximum.at(end, where, side * np.concatenate([first_v[first_v > 0], asked[asking]]))
            np.maximum.at(allowed, grids, side * limit - tuning.GUARD_PU[0])
            end = np.where(np.isfinite(end), end, side)
            ends.append(side * allowed.clip(end, end + tuning.WIDEST_RANGE_PU)[grids])
        return ends[0], ends[1]

    def _rates(self) -> Floats:
        """Of the outer loops. Linked converters turn together, so they have one."""
        linked, rate = self.roles.kind == Kind.LINKED, 1 / self.network.converters.control_time_s
        return np.where(linked, rate[self.places.of_first(linked)], rate)

    def _active_laws(self) -> Columns:
        table, base, places = self.network.converters, self.network.base_mva, self.places
        control, kind = self.roles.control, self.roles.kind
        free = self.running & (self.side == 0) & (kind != Kind.FORMING)
        linked, drooping = kind == Kind.LINKED, free & one_of(control, DROOPING)
        angled = free & (control == ActiveControl.ANGLE)
        holding = angled | free & (control == ActiveControl.V_DC)
        own = np.arange(len(table))
        watched = np.where(angled, places.of_first(self.roles.levelling), own)
        self.watching = np.zeros((len(table), len(table)))
        self.watching[own, watched] = holding
        # Those that regulate share their grid's capacitors, but cannot count on distant ones.
        stored = np.bincount(places.grids, self.capacitance)[places.grid]
        sharing = self.size * (holding | drooping)
        share = sharing / np.maximum(places.grid_sum(sharing), 1e-12)
        near = 3 * self.capacitance[places.at]
        crossover = np.minimum(tuning.DC_VOLTAGE_RAD_S, 0.5 / table.current_time_s)
        stiffest = crossover * np.minimum(stored * share, near)
        # A flatter droop than that reaches its slope through the integrator.
        slope = np.where(drooping, table.droop_pu_per_mw * base, 1)
        weight = np.where(drooping, np.minimum(1, stiffest * slope), free & ~holding)
        pulling = places.grid_sum(linked * places.beside_machine / abs(self.behind)) / 2
        return {
            "v_dc_set": table.v_dc_set_pu,
            "dead_band": table.dead_band_pu,
            "droops": drooping,
            "p_per_v_dc": np.where(drooping, weight / slope, stiffest * holding),
            "p_weight": weight,
            "on_dc_side": one_of(control, _ON_DC_SIDE),
            "side": self.side,
            "shift_set": np.radians(table.shift_set_deg) * linked,
            "angle_per_v_dc": linked
            * places.grid_sum(stiffest * linked)
            / np.where(pulling > 0, pulling, np.inf),
            "angle_per_p": abs(self.behind) * ((kind == Kind.FORMING) & ~self.roles.clock),
        }

    def _reactive_laws(self, voltage_rank: Floats) -> Columns:
        table, base = self.network.converters, self.network.base_mva
        control = reactive_controls(self.network, self.places, self.roles.kind, voltage_rank)
        self.reactive_control, drooping = control, control == _REACTIVE.V_DROOP
        return {
            "holds_q": drooping | (control == _REACTIVE.Q),
            "holds_vm": control == _REACTIVE.V,
            "holds_modulation": control == _REACTIVE.MODULATION,
            "holds_b": control == _REACTIVE.B,
            "q_per_vm": 1 / np.where(drooping, table.droop_pu_per_mvar * base, np.inf),
            "ac_dead_band": table.ac_dead_band_pu,
            "modulation_set": table.modulation_set,
            "b_set": table.b_set_mvar / base,
        }

    def gains(self, impedance: Complexes) -> Columns:
        """The reactive loops are tuned to the AC network as it stands."""
        s, source, own = self.stations, self.is_source, impedance.diagonal()
        divider, admittance = own * self.shunt, abs(self.shunt)
        reach = abs(self.ladder[1]) + np.maximum(abs(impedance).sum(axis=1), 0.02 / self.size)
        # How Q, the bus's voltage and the converter's move with the reactive integrator.
        q = np.where(source, admittance * np.maximum(abs(1 - divider), 0.2), 1)
        vm = np.where(source, np.maximum(abs(divider), 0.1), np.maximum(abs(own), 0.01 / self.size))
        ec = np.where(source, 1, abs(self.ladder[1]) + vm)
        slope = (s["holds_q"] | s["holds_b"]) * q + (s["holds_vm"] + s["q_per_vm"]) * vm
        by_b = self.running & (self.roles.control == ActiveControl.DROOP_AND_B) & (self.side == 0)
        return {
            "q_per_state": q,
            "q_per_ec": np.where(source, q, 1 / reach),
            "reactive_gain": 1 / (slope + s["holds_modulation"] * ec),
            "level_gain": by_b * tuning.SLOW_SHARE * ec,
        }

    def _buses(self) -> Columns:
        buses, base = self.network.dc_buses, self.network.base_mva
        return {
            "elastance": self.live / self.capacitance,
            "run_back": buses.run_back,
            "v_high": self.v_high,
            "chopper_slope": tuning.CHOPPER_RAD_S * self.capacitance,
            "chopper_max": buses.chopper_max_mw / base,
        }

    def _conductances(self) -> Floats:
        lines = self.network.dc_lines
        closed = lines.in_service & self.live[self.network.dc_buses.rows_of(lines.from_bus)]
        return closed * lines.poles / np.where(closed, lines.r_pu, 1)

    @cached_property
    def substep_s(self) -> float:
        """The longest that the explicit part of the scheme can take."""
        table, (start, end) = self.network.converters, tuning.GUARD_PU
        guard_s = (end - start) * self.capacitance / (tuning.OVERLOAD * self._bus_size)
        times_s = np.concatenate(
            [guard_s, table.current_time_s * tuning.SOURCE_LAG_SHARE, table.control_time_s / 10]
        )
        return max(times_s.min(initial=_LONGEST_SUBSTEP_S), _SHORTEST_SUBSTEP_S)

    @cached_property
    def _lines(self) -> Floats:
        """The matrix that gives the DC grid's rates from its voltages and inductive currents."""
        lines, layout, rows_of = self.network.dc_lines, self._layout, self.network.dc_buses.rows_of
        ends, inductive = np.zeros((len(lines), layout.buses)), layout.inductive
        ends[np.arange(len(lines)), rows_of(lines.from_bus)] += 1
        ends[np.arange(len(lines)), rows_of(lines.to_bus)] -= 1
        currents, per_s = self.conductance[:, np.newaxis] * ends, 1 / lines.l_over_r_s[inductive]
        plain, charging = lines.l_over_r_s == 0, -self.buses["elastance"][:, np.newaxis] * ends.T
        return np.block(
            [
                [charging[:, plain] @ currents[plain], charging[:, inductive]],
                [per_s[:, np.newaxis] * currents[inductive], -np.diag(per_s)],
            ]
        )

    def weights(self, substep_s: float) -> tuple[Floats, Floats]:
        """h φ1(h L) and h φ2(h L) of the exponential scheme, from one matrix exponential."""
        count = len(self._lines)
        chain = np.eye(3 * count, k=count)
        chain[:count, :count] = substep_s * self._lines
        top = substep_s * expm(chain)[:count]
        return top[:, count : 2 * count], top[:, 2 * count :]
