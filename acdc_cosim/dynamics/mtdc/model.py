"""The converters and DC grids as a device model."""

from collections.abc import Callable, Hashable
from math import ceil
from typing import Any, TypeVar

import numpy as np

from ...network.elements import ConverterReactiveControl
from ...network.equivalents import Nortons, Span, Thevenin
from ...network.model import Network
from ...network.state import ConverterLimit, LimitCause
from ...network.table import Columns, Floats
from ..device import DeviceModel
from . import readings, switching, tuning
from .equations import Equations, parameters
from .layout import Layout, Parts
from .roles import Kind, Places
from .settings import Settings

# Sub-steps shrink with the step, so that halving it shows the order of the whole.
_FEWEST_SUBSTEPS = 10
_REMEMBERED = 64
T = TypeVar("T")


class MtdcModel(DeviceModel):
    def __init__(self, network: Network) -> None:
        self._layout, self._memo = Layout(network), dict[Hashable, Any]()
        blank = self._settings(np.zeros(self._layout.size), network)
        self._equations = Equations(network, self._layout, blank)

    def start(self, network: Network, solved: Columns, seen: Thevenin) -> Floats:
        x = np.zeros(self._layout.size)
        parts, lines = self._layout.parts(x), network.dc_lines
        first, voltage, v = parts.first, seen.voltage, solved["dc_bus.v_pu"]
        running = solved["converter.ec_pu"] > 0
        power = (solved["converter.p_mw"] + 1j * solved["converter.q_mvar"]) / network.base_mva
        current = (power / np.where(running, voltage, 1)).conj()
        sending = v[network.dc_buses.rows_of(lines.from_bus)] * network.base_mva
        flowing = solved["dc_line.p_from_mw"] / np.where(sending > 0, sending, 1)
        parts.grid[:] = np.concatenate([v, flowing[self._layout.inductive]])
        parts.live[:], parts.first_v[:], parts.modes.running[:] = v > 0, v, running
        parts.modes.ready[:] = self._ready(network, seen)
        _note_start(parts, network, solved, np.abs(voltage))
        ec_angle = np.radians(solved["converter.ec_deg"])
        parts.loops.pll_angle[:] = ec_angle + np.angle(voltage * np.exp(-1j * ec_angle))
        parts.loops.vm_filtered[:] = abs(voltage)

        def settle() -> Settings:
            parts.modes.kind[:] = Kind.BLOCKED
            settings = self._settings(x, network)
            switching.take_up(parts, settings, voltage, current, running)
            return settings

        settings, read, limit = settle(), self._read(x, network, seen), first.limited
        p_cut = limit >= ConverterLimit.P
        for name, cut in ("p", p_cut), ("q", limit % 2 == ConverterLimit.Q):
            above, below = (read[f"{name}_{side}"] for side in ("above", "below"))
            getattr(first, f"{name}_above")[:] = above * (cut & (above > below))
            getattr(first, f"{name}_below")[:] = below * (cut & (above <= below))
        pressed = np.where(read["p_above"] > read["p_below"], 1.0, -1) * p_cut
        parts.modes.side[:] = switching.handed_over(settings, parts.modes.side, pressed)
        settle()
        return x

    def advance(self, x: Floats, network: Network, span: Span) -> Floats:
        settings, moving = self._settings(x, network), self._layout.moving
        if not self._layout.converters:
            return x
        count = max(_FEWEST_SUBSTEPS, ceil(span.length_s / settings.substep_s - 1e-6))
        given = self._parameters(settings, span.last, round(span.length_s / count, 14))
        voltages, after = span.voltages(np.arange(count + 1) / count), x.copy()
        after[moving] = self._equations.advanced(x[moving], voltages, given)
        return after

    def switch(self, x: Floats, network: Network, seen: Thevenin) -> Floats:
        settings, v = self._settings(x, network), x[self._layout.voltages]
        in_range = (v > settings.v_low - tuning.BLOCKING_PU) & (
            v < settings.v_high + tuning.BLOCKING_PU
        )
        # Most steps are like the last, which changed nothing.
        alike = "calm", settings, seen.live.tobytes(), in_range.tobytes()
        if alike not in self._memo:
            after = self._energised(x, network, seen, in_range)
            if not np.array_equal(after, x):
                return after
            self._remembered(alike, lambda: switching.may_hand_over(settings))
        if not self._memo[alike]:
            return x
        side = switching.next_sides(settings, self._read(x, network, seen), v[settings.places.at])
        if np.array_equal(side, settings.side):
            return x
        after = x.copy()
        self._layout.parts(after).modes.side[:] = side
        return self._in_new_roles(after, network, seen, side != settings.side)

    def nortons(self, x: Floats, network: Network) -> Nortons:
        settings, count = self._settings(x, network), self._layout.converters
        current = x[:count] + 1j * x[count : 2 * count]
        return Nortons(current, settings.shunt, np.zeros(count, complex), settings.roles.forms)

    def results(self, x: Floats, network: Network, seen: Thevenin) -> Columns:
        parts, read = self._layout.parts(x), self._read(x, network, seen)
        return readings.results(parts, self._settings(x, network), read, seen.live)

    def _energised(self, x: Floats, network: Network, seen: Thevenin, in_range: Any) -> Floats:
        after = x.copy()
        parts, layout = self._layout.parts(after), self._layout
        switching.energise(parts, self._settings(x, network), self._ready(network, seen), in_range)
        closed = self._settings(after, network).conductance > 0
        parts.grid[layout.buses :] *= closed[layout.inductive]
        return self._in_new_roles(after, network, seen, np.zeros(layout.converters, bool))

    def _in_new_roles(self, x: Floats, network: Network, seen: Thevenin, changed: Any) -> Floats:
        """Works on `x` itself."""
        parts, settings = self._layout.parts(x), self._settings(x, network)
        loops, modes, found = parts.loops, parts.modes, settings.roles
        changed = changed | (found.kind != modes.kind) | (found.control != modes.control)
        source = loops.source_re + 1j * loops.source_im
        voltage = seen.under(source)
        current = source - settings.shunts(modes.kind) * voltage
        starting = (modes.kind == Kind.BLOCKED) & settings.running
        for state, value in (
            (loops.pll_angle, np.angle(voltage)),
            (loops.pll_speed, seen.speed_rad_s),
            (loops.vm_filtered, abs(voltage)),
        ):
            state[starting] = value[starting]
        switching.take_up(parts, settings, voltage, current, changed)
        # One that energises a dead island has no voltage to start from.
        dark = starting & ~seen.live
        loops.reactive[dark] = network.converters.vm_set_pu[dark]
        return x

    def _ready(self, network: Network, seen: Thevenin) -> Any:
        return switching.ready_converters(network, self._places(network), seen.live)

    def _read(self, x: Floats, network: Network, seen: Thevenin) -> Columns:
        given = self._parameters(self._settings(x, network), seen, 0.0)
        return self._equations.readings(x[self._layout.moving], seen.voltage, given)

    def _places(self, network: Network) -> Places:
        return self._remembered(network, lambda: Places(network))

    def _settings(self, x: Floats, network: Network) -> Settings:
        layout = self._layout
        return self._remembered(
            (network, x[layout.fixed].tobytes()),
            lambda: Settings(network, self._places(network), layout, layout.parts(x)),
        )

    def _parameters(self, settings: Settings, seen: Thevenin, substep_s: float) -> Floats:
        key = settings, seen.impedance.tobytes(), substep_s
        return self._remembered(key, lambda: parameters(settings, seen.impedance, substep_s))

    def _remembered(self, key: Hashable, make: Callable[[], T]) -> T:
        if key not in self._memo:
            value = make()
            if len(self._memo) >= _REMEMBERED:
                self._memo.clear()
            self._memo[key] = value
        return self._memo[key]


def _note_start(parts: Parts, network: Network, solved: Columns, vm: Floats) -> None:
    first, base, table = parts.first, network.base_mva, network.converters
    for name in "p_mw", "q_mvar", "p_dc_mw", "pc_mw", "qc_mvar", "b_mvar":
        getattr(first, name.rpartition("_")[0])[:] = solved[f"converter.{name}"] / base
    first.vm[:], first.ec[:] = vm, solved["converter.ec_pu"]
    first.modulation[:], first.limited[:] = (
        solved["converter.modulation"],
        solved["converter.limit"],
    )
    first.current[:] = np.hypot(first.pc, first.qc) / np.where(first.ec > 0, first.ec, 1)
    held = (first.ec > 0) & (abs(first.q - table.q_set_mvar / base) > 1e-7)
    outranked = solved["converter.limited_by"] == LimitCause.OUTRANKED
    asking = table.reactive_control == ConverterReactiveControl.V
    first.voltage_rank[:] = np.where(outranked, -1, held & asking)
