"""What jumps between two spans: blocking, restarting, and taking up a new role without a bump."""

import numpy as np

from ...network.elements import ActiveControl
from ...network.equivalents import Thevenin
from ...network.groups import among
from ...network.table import Bools, Complexes, Floats
from . import tuning
from .layout import Parts
from .roles import Kind, roles
from .settings import Settings


def in_range(settings: Settings, v: Floats) -> Bools:
    """The DC buses that have neither collapsed nor overcharged."""
    return np.maximum(settings.v_low - v, v - settings.v_high) < tuning.BLOCKING_PU


def ready(settings: Settings, ac_live: Bools) -> tuple[Bools, Bools]:
    """The converters that would run on a live DC grid, and those that could charge a dead one."""
    network, places = settings.network, settings.places
    forming = roles(network, places, places.closed, np.zeros(len(ac_live))).forms
    able = places.closed & (ac_live | forming)
    return able, able & ac_live & network.converters.regulates_dc & ~forming


def energise(parts: Parts, settings: Settings, ac_live: Bools, sound: Bools) -> None:
    """Block the DC grids that have failed, and charge those that are switched on."""
    places, grids, (able, charging) = (
        settings.places,
        settings.places.grids,
        ready(settings, ac_live),
    )
    v, was_live = parts.grid[: len(grids)], parts.live > 0
    intact = among(grids, grids[was_live]) & ~among(grids, grids[was_live & ~sound])
    returning = charging & (parts.modes.charging == 0)
    live = intact & among(grids, places.grid[able]) | among(grids, places.grid[returning])
    # A dead bus is charged through a resistor, which is not simulated.
    kept = intact & was_live
    count = np.bincount(grids, kept, len(grids))[grids]
    mean = np.bincount(grids, v * kept, len(grids))[grids] / np.maximum(count, 1)
    fresh = np.ones(len(grids))
    fresh[places.grid[returning]] = settings.network.converters.v_dc_set_pu[returning]
    fresh = np.where(count > 0, mean, fresh[grids].clip(settings.v_low, settings.v_high))
    v[:], parts.live[:] = np.where(kept, v, fresh) * live, live
    parts.modes.charging[:], parts.modes.running[:] = charging, able & live[places.at]
    parts.modes.side[:] *= parts.modes.running


def go_on(parts: Parts, settings: Settings, seen: Thevenin, changed: Bools | bool = False) -> None:
    """Bring the continuous states into line with new modes."""
    loops, modes, places, found = parts.loops, parts.modes, settings.places, settings.roles
    parts.grid[len(places.grids) :] *= settings.conductance[settings.inductive] > 0
    source = loops.source_re + 1j * loops.source_im
    voltage = seen.under(source)
    current = source - settings.shunts(modes.kind) * voltage
    rebuilt, starting = found.kind != modes.kind, (modes.kind == Kind.BLOCKED) & settings.running
    loops.pll_angle[starting] = np.angle(voltage[starting])
    loops.pll_speed[starting] = seen.speed_rad_s[starting]
    loops.vm_filtered[starting] = abs(voltage[starting])
    take_up(parts, settings, voltage, current, changed | rebuilt | (found.control != modes.control))
    # One that energises a dead island has no voltage to start from.
    dark = starting & ~seen.live
    loops.reactive[dark] = settings.network.converters.vm_set_pu[dark]
    linked = found.kind == Kind.LINKED
    staying, joining = linked & ~rebuilt, linked & rebuilt
    leader = np.where(places.in_grid(staying), places.of_first(staying), places.of_first(linked))
    for state in loops.angle, loops.speed:
        state[joining] = state[leader[joining]]


def take_up(
    parts: Parts, settings: Settings, voltage: Complexes, current: Complexes, changed: Bools
) -> None:
    """Let the converters whose role has changed go on from these terminal currents."""
    loops, s, kind = parts.loops, settings.stations, settings.roles.kind
    power, emf = voltage * current.conj(), s["a"] * voltage + settings.behind * current
    offset = parts.grid[settings.places.at] - s["v_dc_set"]
    by_b = settings.roles.control == ActiveControl.DROOP_AND_B
    loops.level[changed] = (offset * by_b)[changed]
    banded = offset - offset.clip(-s["dead_band"], s["dead_band"])
    error = settings.watching @ (offset - loops.level) + s["droops"] * banded
    loops.active[changed] = (power.real - s["p_per_v_dc"] * error)[changed]
    angle = loops.pll_angle + np.angle(emf * np.exp(-1j * loops.pll_angle))
    source = (current + settings.shunt * voltage) * settings.running
    rebuilt = kind != parts.modes.kind
    for state, value in (
        (loops.source_re, source.real),
        (loops.source_im, source.imag),
        (loops.reactive, np.where(settings.is_source, abs(emf), power.imag)),
        (loops.angle, angle + s["shift_set"] - s["angle_per_v_dc"] * error),
        (loops.speed, loops.pll_speed),
    ):
        state[rebuilt] = value[rebuilt]
    parts.modes.kind[:], parts.modes.control[:] = kind, settings.roles.control
