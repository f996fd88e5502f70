"""What a network must satisfy before it is simulated in time."""

import warnings

import numpy as np

from ..errors import InputError, InputWarning, listing
from .elements import ActiveControl
from .groups import among
from .model import Cell, Network
from .table import Bools
from .topology import converter_grids

LONGEST_STEP_S = 0.02
# Machines of one island that are further apart than this have lost synchronism.
OUT_OF_STEP_RAD = 2 * np.pi
# The lines of a DC grid may lose up to this share of the power that it carries.
_MOST_LINE_LOSS = 0.05


def has_machine(network: Network) -> Bools:
    """Per generator."""
    return np.isin(network.generators.ids, network.machines.generator)


def why_idle(network: Network, cell: Cell) -> str | None:
    """Why nothing follows this set-point in time."""
    if cell.column == "generator.q_set_mvar" and has_machine(network)[cell.row]:
        return "a machine has no control of reactive power"
    excited = network.machines.generator[network.machines.exciter_gain > 0]
    if cell.column == "generator.vm_set_pu" and cell.row + 1 not in excited:
        return "the generator has no exciter"
    if cell.column in ("tap_changer.vm_set_pu", "tap_changer.q_set_mvar", "phase_shifter.p_set_mw"):
        return "its control is too slow to be simulated"
    return None


def require_dynamic_data(network: Network) -> None:
    generators = network.generators
    if not (has_machine(network) & generators.in_service).any():
        raise InputError(
            f"{network.name}: no generator in service has machine data; "
            "give it as [[machine]] in a .toml case, or in a DYR file"
        )
    require_stable_droops(network)
    if (lacking := generators.in_service & ~has_machine(network)).any():
        message = (
            f"{network.name}: generator {listing(generators.ids[lacking])} has no machine data, "
            "so it is simulated as a source of constant power without inertia"
        )
        warnings.warn(message, InputWarning, stacklevel=3)


def require_stable_droops(network: Network) -> None:
    """As a DC voltage falls, its lines lose more. The droops must give way faster than that."""
    table = network.converters
    if (unstable := table.droop_pu_per_mw < 0).any():
        raise InputError(
            f"{network.name}: the droop of converter {listing(table.ids[unstable])} draws "
            "less power as the DC voltage rises, which is unstable in time; give droop_pu_per_mw a "
            "positive value, or KDP in a FUBM file"
        )
    grid, drooping = converter_grids(network), table.in_service & table.droops
    holding = table.in_service & table.regulates_dc & (~drooping | table.is_backup)
    on_ac_side = np.isin(table.active_control, (ActiveControl.P, ActiveControl.DROOP_AC))
    set_mw = np.where(on_ac_side, table.p_set_mw, table.p_dc_set_mw) * table.in_service
    for label in np.unique(grid[drooping & ~among(grid, grid[holding])]):
        here, ours_mw = drooping & (grid == label), set_mw[grid == label]
        carried_mw = max(ours_mw.clip(min=0).sum(), -ours_mw.clip(max=0).sum())
        given_mw, least_mw = (
            (1 / table.droop_pu_per_mw[here]).sum(),
            2 * _MOST_LINE_LOSS * carried_mw,
        )
        if given_mw < least_mw:
            raise InputError(
                f"{network.name}: the droop of converter {listing(table.ids[here])} is too steep "
                f"to hold its DC grid in time: it gives {given_mw:.3g} MW per p.u. of voltage, and "
                f"the lines' losses may need {least_mw:.3g}; give droop_pu_per_mw a smaller value"
            )
