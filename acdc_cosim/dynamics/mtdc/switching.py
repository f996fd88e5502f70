"""What jumps between two spans: blocking, restarting, and handing the DC voltage over."""

import numpy as np

from ...network.elements import ActiveControl
from ...network.elements.dc import HOLDING_V_DC
from ...network.groups import among
from ...network.model import Network
from ...network.table import Bools, Columns, Complexes, Floats, one_of
from .layout import Parts
from .roles import Kind, Places, roles
from .settings import Settings

# Shares of a converter's size: how near is at a limit, and how much relief ends a takeover.
AT_LIMIT, _RELIEF = 1e-4, 1e-3


def ready_converters(network: Network, places: Places, ac_live: Bools) -> Bools:
    """Those that have an AC voltage, or would make one."""
    unlimited = np.zeros(len(ac_live))
    return places.closed & (ac_live | roles(network, places, places.closed, unlimited).forms)


def energise(parts: Parts, settings: Settings, ready: Bools, in_range: Bools) -> None:
    """Block the DC grids that have failed, and charge those that are switched on."""
    places, table, grids = settings.places, settings.network.converters, settings.places.grids
    v, was_live = parts.grid[: len(grids)], parts.live > 0
    sound = among(grids, grids[was_live]) & ~among(grids, grids[was_live & ~in_range])
    returning = ready & (parts.modes.ready == 0) & table.regulates_dc & places.beside_machine
    live = sound & among(grids, places.grid[ready]) | among(grids, places.grid[returning])
    # A dead bus is charged through a resistor, which is not simulated.
    kept = sound & was_live
    count = np.bincount(grids, kept, len(grids))[grids]
    mean = np.bincount(grids, v * kept, len(grids))[grids] / np.maximum(count, 1)
    fresh = np.where(count > 0, mean, (settings.v_low + settings.v_high) / 2)
    v[:], parts.live[:] = np.where(kept, v, fresh) * live, live
    parts.modes.ready[:], parts.modes.running[:] = ready, ready & live[places.at]
    parts.modes.side[:] *= parts.modes.running


def may_hand_over(settings: Settings) -> bool:
    table = settings.network.converters
    return bool((table.is_backup | (table.active_control == ActiveControl.ANGLE)).any())


def pressed_sides(read: Columns, size: Floats) -> Floats:
    """+1 or -1 for an active power that is at its upper or its lower limit."""
    upper = read["p_above"] > read["p_below"]
    return np.where(upper, 1.0, -1) * (
        np.maximum(read["p_above"], read["p_below"]) > -AT_LIMIT * size
    )


def handed_over(settings: Settings, side: Floats, pressed: Floats) -> Floats:
    """`side`, with those that balance a DC grid at a limit, if another can then hold it."""
    network, places, running = settings.network, settings.places, settings.running
    while True:
        now = roles(network, places, running, side)
        balancing = one_of(now.control, (ActiveControl.V_DC, ActiveControl.ANGLE))
        for row in np.flatnonzero(balancing & ~now.forms & (side == 0) & (pressed != 0)):
            trial = side.copy()
            trial[row] = pressed[row]
            after = roles(network, places, running, trial)
            if places.in_grid(after.levelling & (places.beside_machine))[row]:
                side = trial
                break
        else:
            return side


def common_angles(settings: Settings, read: Columns) -> Floats:
    """Per converter, its DC grid's angle less its own. Zero where the grid has none."""
    places, tied = settings.places, settings.roles.tied
    common = read["ec_angle"] + np.radians(settings.network.converters.shift_set_deg)
    shift = common[places.of_first(tied)] - read["ec_angle"]
    return np.angle(np.exp(1j * shift)) * places.in_grid(tied)


def next_sides(settings: Settings, read: Columns, v_dc: Floats) -> Floats:
    """A converter takes the DC voltage back once its stand-in does less than it would anyway."""
    table, base, places = settings.network.converters, settings.network.base_mva, settings.places
    found, side, size = settings.roles, settings.side, settings.size
    if side.any():
        error = v_dc - table.v_dc_set_pu
        beyond = error - error.clip(-table.dead_band_pu, table.dead_band_pu)
        on_ac_side = one_of(table.active_control, (ActiveControl.P, ActiveControl.DROOP_AC))
        shortfall = np.where(
            on_ac_side, table.p_set_mw / base - read["p"], table.p_dc_set_mw / base - read["p_dc"]
        ) + beyond / np.where(table.droops, table.droop_pu_per_mw * base, np.inf)
        angled = table.active_control == ActiveControl.ANGLE
        standing_in = found.levelling & ~one_of(table.active_control, HOLDING_V_DC)
        standing_in &= found.control == ActiveControl.V_DC
        wanted = np.select(
            [angled | places.in_grid(angled & found.tied), places.in_grid(standing_in)],
            [
                common_angles(settings, read) - np.radians(table.shift_set_deg),
                -places.grid_sum(shortfall * standing_in) / size,
            ],
            error,
        )
        kept = (side * wanted > -_RELIEF) & places.in_grid(found.levelling)
        if not kept[side != 0].all():
            return side * kept
    pressed = pressed_sides(read, size)
    pushing = np.where(settings.is_source, True, pressed * read["p_drive"] > AT_LIMIT * size)
    pressed *= pushing & (read["healthy"] == 1) & settings.running
    return handed_over(settings, side, pressed) if pressed.any() else side


def take_up(
    parts: Parts, settings: Settings, voltage: Complexes, current: Complexes, changed: Bools
) -> None:
    """Let the converters whose role has changed go on from these terminal currents."""
    loops, s, kind = parts.loops, settings.stations, settings.roles.kind
    v_dc, places = parts.grid[settings.places.at], settings.places
    power, emf = voltage * current.conj(), settings.ladder[0] * voltage + settings.behind * current
    offset = v_dc - s["v_dc_set"]
    by_b = settings.roles.control == ActiveControl.DROOP_AND_B
    loops.level[:] = np.where(changed, offset * by_b, loops.level)
    banded = offset - offset.clip(-s["dead_band"], s["dead_band"])
    error = settings.watching @ (offset - loops.level) + s["droops"] * banded
    angle = loops.pll_angle + np.angle(emf * np.exp(-1j * loops.pll_angle))
    angle += s["shift_set"] - s["angle_per_v_dc"] * error
    source = (current + settings.shunt * voltage) * settings.running
    rebuilt = changed & (kind != parts.modes.kind)
    for state, value in (
        (loops.source_re, source.real),
        (loops.source_im, source.imag),
        (loops.reactive, np.where(settings.is_source, abs(emf), power.imag)),
        (loops.angle, angle),
        (loops.speed, loops.pll_speed),
    ):
        state[rebuilt] = value[rebuilt]
    loops.active[changed] = (power.real - s["p_per_v_dc"] * error)[changed]
    if parts.modes.kind.any():
        linked = kind == Kind.LINKED
        staying = linked & ~rebuilt
        leader = np.where(
            places.in_grid(staying), places.of_first(staying), places.of_first(linked)
        )
        for state in loops.angle, loops.speed:
            state[linked & rebuilt] = state[leader][linked & rebuilt]
    parts.modes.kind[:], parts.modes.control[:] = kind, settings.roles.control
