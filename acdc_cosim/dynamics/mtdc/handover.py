"""A converter that balances its DC grid leaves that to another while it is at a limit."""

import numpy as np

from ...network.elements import ActiveControl
from ...network.elements.dc import HOLDING_V_DC
from ...network.table import Columns, Floats, one_of
from .roles import roles
from .settings import Settings

# Shares of a converter's size: how near is at a limit, and how much relief ends a takeover.
AT_LIMIT, _RELIEF = 1e-4, 1e-3


def next_sides(settings: Settings, read: Columns, v_dc: Floats) -> Floats:
    """Nothing is handed over or back during a fault, which says nothing of the steady state."""
    side, size, places = settings.side, settings.size, settings.places
    calm = settings.running & ~places.in_grid(settings.running & (read["healthy"] < 1))
    if side.any():
        relieved = calm & (side * _wanted(settings, read, v_dc) < -_RELIEF)
        released = relieved | ~places.in_grid(settings.roles.levelling)
        if side[released].any():
            return side * ~released
    nearer = nearer_side(read)
    at_limit = np.maximum(read["p_above"], read["p_below"]) > -AT_LIMIT * size
    pushing = np.where(
        settings.is_source,
        np.maximum(read["p_above"], read["p_below"]) > AT_LIMIT * size,
        at_limit & (nearer * read["p_drive"] > AT_LIMIT * size),
    )
    pressed = nearer * (pushing & calm & (side == 0))
    return handed_over(settings, side, pressed) if pressed.any() else side


def nearer_side(read: Columns) -> Floats:
    """+1 where the active power is nearer its upper limit, and otherwise -1."""
    return np.where(read["p_above"] > read["p_below"], 1.0, -1.0)


def handed_over(settings: Settings, side: Floats, pressed: Floats) -> Floats:
    """`side`, with those that balance a DC grid at a limit, if another can then hold it."""
    network, places, running = settings.network, settings.places, settings.running
    now = roles(network, places, running, side)
    balancing = one_of(now.control, (ActiveControl.V_DC, ActiveControl.ANGLE)) & ~now.forms
    for row in np.flatnonzero(balancing & (side == 0) & (pressed != 0)):
        trial = side.copy()
        trial[row] = pressed[row]
        after = roles(network, places, running, trial)
        holders = after.levelling & one_of(after.control, HOLDING_V_DC) | after.tied
        if places.in_grid(holders & places.beside_machine)[row]:
            return handed_over(settings, trial, pressed)
    return side


def shifts(settings: Settings, read: Columns) -> Floats:
    """Per converter, its DC grid's common angle less its own. Zero where the grid has none."""
    places, tied = settings.places, settings.roles.tied
    common = read["ec_angle"] + np.radians(settings.network.converters.shift_set_deg)
    shift = common[places.of_first(tied)] - read["ec_angle"]
    return np.angle(np.exp(1j * shift)) * places.in_grid(tied)


def _wanted(settings: Settings, read: Columns, v_dc: Floats) -> Floats:
    """Positive where a converter that took its role back would feed more into its AC bus.

    With a backup in its place, that is when the backup feeds more than its own control asks.
    """
    table, base, places = settings.network.converters, settings.network.base_mva, settings.places
    error, found = v_dc - table.v_dc_set_pu, settings.roles
    beyond = error - error.clip(-table.dead_band_pu, table.dead_band_pu)
    on_ac_side = one_of(table.active_control, (ActiveControl.P, ActiveControl.DROOP_AC))
    surplus = np.where(
        on_ac_side, read["p"] - table.p_set_mw / base, read["p_dc"] - table.p_dc_set_mw / base
    ) - beyond / np.where(table.droops, table.droop_pu_per_mw * base, np.inf)
    angled = table.active_control == ActiveControl.ANGLE
    standing_in = found.levelling & (found.control == ActiveControl.V_DC)
    standing_in &= ~one_of(table.active_control, HOLDING_V_DC)
    return np.select(
        [angled | places.in_grid(angled & found.tied), places.in_grid(standing_in)],
        [
            shifts(settings, read) - np.radians(table.shift_set_deg),
            places.grid_sum(surplus * standing_in) / settings.size,
        ],
        error,
    )
