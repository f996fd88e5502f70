"""From an optimum to the set-points under which the power flow arrives at it."""

import numpy as np

from ..network.corridors import can_share
from ..network.dc_roles import floating
from ..network.elements import ConverterReactiveControl, End, HpfcMode, StatcomControl
from ..network.limits import RATINGS
from ..network.model import Network, with_columns
from ..network.regulated import regulated_rows
from ..network.state import State
from ..network.table import Bools, Columns, Floats, Ints
from ..network.topology import converter_grids

# An interior-point optimum stays a hair below an active bound.
_UNCURTAILED_MW = 1e-3


def set_points(network: Network, optimum: State) -> Columns:
    """Every set-point is given, so that any control mode gets there."""
    buses, farms = network.buses, network.wind_farms
    hpfcs, vm_pu = optimum.hpfcs, optimum.buses.vm_pu
    # A farm that need not be curtailed follows the wind until the next dispatch.
    curtailed = optimum.wind_farms.p_mw < farms.usable_mw - _UNCURTAILED_MW
    return {
        "generator.p_set_mw": optimum.generators.p_mw,
        "generator.q_set_mvar": optimum.generators.q_mvar,
        "generator.vm_set_pu": _or_nominal(vm_pu[buses.rows_of(optimum.generators.bus)]),
        "wind.p_set_mw": np.where(curtailed, optimum.wind_farms.p_mw, farms.rating_mw),
        **_of_converters(network, optimum),
        **_of_regulators(network, optimum),
        "hpfc.p_set_mw": hpfcs.p_mw,
        "hpfc.share_set_pct": np.where(
            can_share(network), hpfcs.share_pct, network.hpfcs.share_set_pct
        ),
        "hpfc.bank_step_set": hpfcs.bank_step,
        "hpfc.v1_set_pu": _or_nominal(hpfcs.v1_pu),
        "hpfc.v2_set_pu": _or_nominal(hpfcs.v2_pu),
        "hpfc.q1_set_mvar": hpfcs.q1_mvar,
        "hpfc.q2_set_mvar": hpfcs.q2_mvar,
    }


def _of_converters(network: Network, optimum: State) -> Columns:
    table, found = network.converters, optimum.converters
    vm_pu = _or_nominal(optimum.buses.vm_pu[network.buses.rows_of(table.bus)])
    v_dc_pu = _or_nominal(optimum.dc_buses.v_pu[network.dc_buses.rows_of(table.dc_bus)])
    dc_kept, ac_kept, lowered_pu = droop_origins(network, found.ec_pu > 0, found.control)
    v_dc_pu = v_dc_pu - lowered_pu
    return {
        "converter.p_set_mw": np.where(dc_kept, table.p_set_mw, found.p_mw),
        "converter.p_dc_set_mw": np.where(dc_kept, table.p_dc_set_mw, found.p_dc_mw),
        "converter.v_dc_set_pu": np.where(dc_kept, table.v_dc_set_pu, v_dc_pu),
        "converter.q_set_mvar": np.where(ac_kept, table.q_set_mvar, found.q_mvar),
        "converter.vm_set_pu": np.where(ac_kept, table.vm_set_pu, vm_pu),
        "converter.modulation_set": _or_nominal(found.modulation),
        "converter.shift_set_deg": found.shift_deg,
        "converter.b_set_mvar": found.b_mvar,
    }


def droop_origins(network: Network, running: Bools, control: Ints) -> tuple[Bools, Bools, Floats]:
    """The DC and AC droops that keep their origin, and how far below the optimum the others' is.

    A pinned droop keeps it, as that is where its dead band lies. Where only dead bands hold a DC
    voltage, it is determined at their edge and not inside.
    """
    table = network.converters
    return (
        table.pin_active & table.droops,
        table.pin_reactive & (table.reactive_control == ConverterReactiveControl.V_DROOP),
        table.dead_band_pu * floating(table, converter_grids(network), running, control),
    )


def _of_regulators(network: Network, optimum: State) -> Columns:
    def voltage(kind: str, sag_pu: Floats | float = 0) -> Floats:
        return _or_nominal(optimum.buses.vm_pu[regulated_rows(network, kind)] + sag_pu)

    def flow(kind: str, quantity: str) -> Floats:
        table = network.table(kind)
        ends = (
            optimum.branches[quantity.format(end)][table["branch"] - 1] for end in ("from", "to")
        )
        return np.where(table["end"] == End.FROM, *ends)

    svcs, statcoms = optimum.svcs, optimum.statcoms
    inside = network.statcoms.control == StatcomControl.QC
    return {
        "tap_changer.ratio_set": optimum.tap_changers.ratio,
        "tap_changer.vm_set_pu": voltage("tap_changer"),
        "tap_changer.q_set_mvar": flow("tap_changer", "q_{}_mvar"),
        "phase_shifter.shift_set_deg": optimum.phase_shifters.shift_deg,
        "phase_shifter.p_set_mw": flow("phase_shifter", "p_{}_mw"),
        "svc.b_set_mvar": svcs.b_mvar,
        "svc.vm_set_pu": voltage("svc", network.svcs.droop_pu_per_mvar * svcs.q_mvar),
        "statcom.q_set_mvar": np.where(inside, statcoms.qc_mvar, statcoms.q_mvar),
        "statcom.vm_set_pu": voltage(
            "statcom", network.statcoms.droop_pu_per_mvar * statcoms.q_mvar
        ),
    }


def with_reserves(network: Network, voltage_pu: float, loading: float, hpfc: float) -> Network:
    """Narrower limits, which leave room for what changes between two dispatches."""

    def narrowed(kind: str, low: str, high: str, by: Floats | float) -> Columns:
        table = network.table(kind)
        by = np.minimum(by, (table[high] - table[low]) / 2)
        return {f"{kind}.{low}": table[low] + by, f"{kind}.{high}": table[high] - by}

    hpfcs = network.hpfcs
    # A bank keeps its range, which its steps are counted from.
    adjustable = (hpfcs.first_mode != HpfcMode.Z) & (hpfcs.bank_steps == 0)
    shunt_mvar = adjustable * hpfc * (hpfcs.b_max_mvar - hpfcs.b_min_mvar) / 2
    return with_columns(
        network,
        {
            **narrowed("bus", "vm_min_pu", "vm_max_pu", voltage_pu),
            **narrowed("dc_bus", "v_min_pu", "v_max_pu", voltage_pu),
            **narrowed("converter", "ec_min_pu", "ec_max_pu", voltage_pu),
            **narrowed("hpfc", "b_min_mvar", "b_max_mvar", shunt_mvar),
            **narrowed("statcom", "ec_min_pu", "ec_max_pu", voltage_pu),
            **{f"{k}.{name}": network.table(k)[name] * (1 - loading) for k, name in RATINGS},
            "hpfc.v_series_max_pu": hpfcs.v_series_max_pu * (1 - hpfc),
        },
    )


def _or_nominal(v_pu: Floats) -> Floats:
    """A de-energised element must come back to a usable voltage."""
    return np.where(v_pu > 0, v_pu, 1.0)
