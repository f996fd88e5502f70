"""Which converter does what for its DC grid, when some have tripped or are at a limit.

A grid that has lost the converter which held its voltage gets the first of its named backups, or
else one under angle control. With neither, its drooping converters carry on alone.

Converters under angle control share the balance of their grid's power, which leaves the level of
its voltage open. One other converter then meets two conditions: see `ActiveControl`.
"""

from dataclasses import dataclass

import numpy as np

from .elements import ActiveControl, ConverterReactiveControl, Converters
from .elements.dc import DROOPING, HOLDING_V_DC
from .groups import among, first_by_rank, first_in_group
from .table import NONE, Bools, Ints, one_of


@dataclass(frozen=True, eq=False)
class DcRoles:
    control: Ints  # the active control in force
    tied: Bools  # those that keep their shift against their DC grid's common angle
    angle_group: Ints  # their DC grid, where several are tied and so hold their AC angles


def dc_roles(table: Converters, grid: Ints, able: Bools, b_held: Bools | bool = False) -> DcRoles:
    """`grid` labels each converter's DC grid. `b_held` marks whose reactive power is spoken for."""
    control = table.active_control.copy()
    b_held = b_held | (table.reactive_control == ConverterReactiveControl.B)
    control[b_held & (control == ActiveControl.DROOP_AND_B)] = ActiveControl.DROOP
    angled = able & (control == ActiveControl.ANGLE)
    levelling = able & one_of(control, HOLDING_V_DC)
    levelling |= able & (control == ActiveControl.DROOP_AND_B) & among(grid, grid[angled])
    spare = able & (table.is_backup | angled) & ~table.forms_grid & ~among(grid, grid[levelling])
    if spare.any():
        promoted = first_by_rank(grid, spare, _succession(table))
        control[promoted] = ActiveControl.V_DC
        levelling, angled = levelling | promoted, angled & ~promoted
    leading = first_in_group(grid, levelling)
    single = able & ~(leading & among(grid, grid[angled]))
    control[single & (control == ActiveControl.P_DC_AND_V_DC)] = ActiveControl.V_DC
    control[single & (control == ActiveControl.DROOP_AND_B)] = ActiveControl.DROOP
    # One DC bus has one voltage; a second converter that asks for it follows its power.
    holding = able & one_of(control, HOLDING_V_DC)
    control[holding & ~first_in_group(table.dc_bus, holding)] = ActiveControl.P
    tied = angled | (leading & (control == ActiveControl.V_DC))
    linked = tied & (np.bincount(grid, tied)[grid] > 1)
    return DcRoles(control, tied, np.where(linked, grid, NONE))


def floating(table: Converters, grid: Ints, able: Bools, control: Ints) -> Bools:
    """Droops with a dead band, in a DC grid whose voltage nothing else holds."""
    drooping = able & one_of(control, DROOPING)
    banded = drooping & (table.dead_band_pu > 0)
    firm = drooping & ~banded | able & one_of(control, (*HOLDING_V_DC, ActiveControl.DROOP_AND_B))
    return banded & ~among(grid, grid[firm])


def _succession(table: Converters) -> Ints:
    """How far down a chain of backups each converter stands; those in none come last."""
    rank = np.where(one_of(table.active_control, HOLDING_V_DC) | ~table.is_backup, 0, len(table))
    naming = np.flatnonzero(table.backup != NONE)
    for _ in naming:
        np.minimum.at(rank, table.backup[naming] - 1, rank[naming] + 1)
    return np.where(table.is_backup, rank, len(table) + 1)
