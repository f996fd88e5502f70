"""Line-commutated DC lines, which become the loads that their two ends are in the file's state."""

from math import acos, cos, pi, radians, sin, sqrt, tan

from .draft import Draft
from .record import Record

_BLOCKED, _POWER, _CURRENT = 0, 1, 2  # MDC
_BRIDGE_GAIN = 3 * sqrt(2) / pi  # no-load DC voltage over the AC line voltage


def add_lcc_line(draft: Draft, head: Record, rectifier: Record, inverter: Record) -> None:
    if head.choice("MDC", (_BLOCKED, _POWER, _CURRENT)) == _BLOCKED:
        return
    buses = [draft.bus(end, "IP") for end in (rectifier, inverter)]
    current_ka = _current_ka(head)
    inverter_kv = head.positive("VSCHD") - head.number("RCOMP") * current_ka
    rectifier_kv = inverter_kv + head.number("RDC") * current_ka
    ends = zip((rectifier, inverter), buses, (rectifier_kv, -inverter_kv), strict=True)
    for end, bus, dc_kv in ends:
        drawn_mva = _drawn_mva(end, bus["vm_pu"], dc_kv, current_ka)
        if end.number("XCAP"):
            draft.warn(end, "its commutating capacitor is ignored, so its Mvar are approximate")
        draft.add(
            "load",
            end,
            bus=bus["id"],
            p_set_mw=drawn_mva.real,
            q_set_mvar=drawn_mva.imag,
            in_service=all(each["in_service"] for each in buses),
        )
    draft.warn(head, "this line-commutated link is replaced by a fixed load at each end")


def _current_ka(head: Record) -> float:
    order, scheduled_kv = head.number("SETVL"), head.positive("VSCHD")
    if head.integer("MDC") == _CURRENT:
        return abs(order) / 1e3
    # A positive order is the rectifier's power and a negative one the inverter's.
    rise_ohm = head.number("RDC") * (order > 0) - head.number("RCOMP")
    discriminant = scheduled_kv**2 + 4 * rise_ohm * abs(order)
    if discriminant < 0:
        raise head.error(f"the line cannot carry {abs(order):g} MW at {scheduled_kv:g} kV")
    return 2 * abs(order) / (scheduled_kv + sqrt(discriminant))


def _drawn_mva(end: Record, vm_pu: float, dc_kv: float, current_ka: float) -> complex:
    """`dc_kv` is negative at the inverter, whose angle is that of extinction."""
    bridges, x_ohm = end.positive("NB"), end.number("XC")
    p_mw = (dc_kv + 2 * bridges * end.number("RC") * current_ka) * current_ka
    if not p_mw:
        return 0
    drop_kv = 3 / pi * x_ohm * current_ka
    ideal_kv = abs(p_mw) / current_ka / bridges + drop_kv
    no_load_kv = _BRIDGE_GAIN * vm_pu * end.positive("EBAS") * end.positive("TR")
    angle = acos(min(ideal_kv * end.positive("TAP") / no_load_kv, 1))
    # Where the file's tap leaves the angle outside its range, the tap would move.
    angle = min(max(angle, radians(end.number("ANMN"))), radians(end.number("ANMX")))
    ended = acos(cos(angle) * (1 - 2 * drop_kv / ideal_kv))
    if ended - angle < 1e-6:
        return complex(p_mw, abs(p_mw) * tan(angle))
    reactive = 2 * (ended - angle) + sin(2 * angle) - sin(2 * ended)
    return complex(p_mw, abs(p_mw) * reactive / (cos(2 * angle) - cos(2 * ended)))
