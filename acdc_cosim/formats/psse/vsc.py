"""VSC DC lines. The scheduled DC voltage becomes the base voltage."""

from math import inf, sqrt

from ...network.elements import ActiveControl, ConverterReactiveControl, Power
from .draft import Draft, Row
from .injections import mvar_per_mw
from .record import Record

OUT, HOLDS_V_DC, HOLDS_P = 0, 1, 2  # TYPE
HOLDS_V_AC, HOLDS_POWER_FACTOR = 1, 2  # MODE


def add_vsc_line(draft: Draft, head: Record, *ends: Record) -> None:
    types = [end.choice("TYPE", (OUT, HOLDS_V_DC, HOLDS_P)) for end in ends]
    in_service = head.flag("MDC") and any(types)
    if types.count(HOLDS_V_DC) != 1:
        if in_service:
            raise head.error("exactly one converter must hold the DC voltage (TYPE = 1)")
        return
    holding = types.index(HOLDS_V_DC)
    base_kv = ends[holding].positive("DCSET")
    r_pu = head.number("RDC") * draft.base_mva / base_kv**2
    # Without resistance the converters stand back to back, on one DC bus.
    dc_buses = [_add_dc_bus(draft, head, base_kv) for _ in range(2 if r_pu else 1)]
    if r_pu:
        line = {"from_bus": dc_buses[0], "to_bus": dc_buses[1], "r_pu": r_pu, "poles": 1}
        draft.add("dc_line", head, **line, in_service=in_service)
    rows = [
        _converter(draft, end, base_kv, in_service and kind != OUT) | {"dc_bus": dc_bus}
        for end, kind, dc_bus in zip(ends, types, (dc_buses[0], dc_buses[-1]), strict=True)
    ]
    balance_mw = balancing_power_mw(rows[holding], rows[1 - holding], r_pu, draft.base_mva)
    for end, row in zip(ends, rows, strict=True):
        if row["reactive_control"] == ConverterReactiveControl.Q:
            p_mw = balance_mw if row is rows[holding] else row["p_set_mw"]
            row["q_set_mvar"] = q_mvar = p_mw * mvar_per_mw(end, "ACSET")
            # PSS/E applies these limits only under voltage control.
            row["qc_min_mvar"] = min(row["qc_min_mvar"], q_mvar)
            row["qc_max_mvar"] = max(row["qc_max_mvar"], q_mvar)
        draft.add("converter", end, **row)


def balancing_power_mw(holder: Row, other: Row, r_pu: float, base_mva: float) -> float:
    """What the converter that holds 1 p.u. of DC voltage gives to its AC bus."""
    drawn_pu = (other["p_set_mw"] + other["loss_a_mw"]) / base_mva * other["in_service"]
    # The current I towards the other end solves (1 - r I) I = drawn + loss |I|.
    slope = 1 - other["loss_dc_pu"] * (1 if drawn_pu > 0 else -1)
    current_pu = 2 * drawn_pu / (slope + sqrt(max(slope**2 - 4 * r_pu * drawn_pu, 0)))
    return -(current_pu + holder["loss_dc_pu"] * abs(current_pu)) * base_mva - holder["loss_a_mw"]


def base_current_a(base_mva: float, base_kv: float) -> float:
    return 1e3 * base_mva / (sqrt(3) * base_kv)


def _add_dc_bus(draft: Draft, head: Record, base_kv: float) -> int:
    return draft.add("dc_bus", head, id=len(draft.rows["dc_bus"]) + 1, base_kv=base_kv)


def _converter(draft: Draft, record: Record, dc_kv: float, in_service: bool) -> Row:
    bus, holds_v_dc = draft.bus(record, "IBUS"), record.integer("TYPE") == HOLDS_V_DC
    if in_service and record.number("MINLOSS") > record.number("ALOSS"):
        draft.warn(record, "MINLOSS is ignored, so the loss is too low at small currents")
    row = {
        "bus": bus["id"],
        "active_control": ActiveControl.V_DC if holds_v_dc else ActiveControl.P,
        "reactive_control": ConverterReactiveControl.Q,
        "priority": Power.P if record.number("PWF") >= 0.5 else Power.Q,
        "p_set_mw": 0.0 if holds_v_dc else record.number("DCSET"),
        "loss_a_mw": record.number("ALOSS") / 1e3,
        "loss_dc_pu": record.number("BLOSS") / dc_kv,
        "rating_mva": record.number("SMAX") or inf,
        "qc_min_mvar": record.limit("MINQ"),
        "qc_max_mvar": record.limit("MAXQ"),
        "in_service": in_service,
    }
    if record.choice("MODE", (HOLDS_V_AC, HOLDS_POWER_FACTOR)) == HOLDS_V_AC:
        row["reactive_control"] = ConverterReactiveControl.V
        row["vm_set_pu"] = draft.local_voltage_pu(record, bus, "ACSET", "VSREG")
    if i_max_a := record.number("IMAX"):
        if bus["base_kv"] <= 0:
            raise record.error(f"IMAX is in amperes, so bus {bus['id']} needs a BASKV")
        row["i_max_pu"] = i_max_a / base_current_a(draft.base_mva, bus["base_kv"])
    return row
