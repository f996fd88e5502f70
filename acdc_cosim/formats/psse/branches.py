"""Lines and switching devices, and what transformers share with them."""

from math import inf

from .draft import Draft, Row
from .record import Record, is_number

# Stands in for no impedance: too small to matter, and large enough for Newton's method.
_LEAST_X_PU = 1e-6
_ROUNDING_PU = 1e-12


def add_line(draft: Draft, record: Record) -> None:
    if is_number(record.given("NAME")):
        cause = f"version {draft.file.version} has a quoted NAME where this line has a number"
        raise record.error(f"{cause}; check the version in the header")
    _add_tie(
        draft,
        record,
        record.pair("R", "X"),
        in_service=record.flag("STAT"),
        b_pu=record.number("B"),
        g_from_pu=record.number("GI"),
        b_from_pu=record.number("BI"),
        g_to_pu=record.number("GJ"),
        b_to_pu=record.number("BJ"),
    )


def add_switching_device(draft: Draft, record: Record) -> None:
    closed = record.choice("STAT", (0, 1, 2)) != 0  # 2 is stuck closed
    _add_tie(draft, record, 1j * record.number("X"), in_service=closed)


def _add_tie(
    draft: Draft, record: Record, z_pu: complex, *, in_service: bool, **shunts: float
) -> None:
    if in_service and not z_pu.real and 0 < abs(z_pu) <= draft.file.tie_below_pu:
        draft.warn(record, "PSS/E takes so small a reactance as zero; it is kept as written")
    draft.add(
        "branch",
        record,
        from_bus=draft.bus(record, "I")["id"],
        to_bus=draft.bus(record, "J")["id"],
        **series(draft, record, z_pu, in_service),
        **rating(draft, record, "NXFRAT"),
        **shunts,
    )


def series(draft: Draft, record: Record, z_pu: complex, in_service: bool) -> Row:
    if in_service and abs(z_pu) < _ROUNDING_PU:
        draft.warn(record, f"an impedance of zero is replaced by {_LEAST_X_PU:g} p.u. of reactance")
        z_pu = 1j * _LEAST_X_PU
    return {"r_pu": z_pu.real, "x_pu": z_pu.imag, "in_service": in_service}


def rating(draft: Draft, record: Record, units: str) -> Row:
    rating_mva = record.number("RATE1")
    by_current = rating_mva != 0 and draft.file.header.number(units) > 0
    return {"rating_mva": rating_mva or inf, "rated_by_current": by_current}
