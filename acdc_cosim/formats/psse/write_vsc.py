"""The records of VSC DC lines."""

from collections import defaultdict
from collections.abc import Iterator
from math import copysign, hypot

from ...network.groups import components
from ...network.model import Network
from . import vsc
from .draft import Row
from .output import Output, or_zero


def lines(out: Output) -> Iterator[str]:
    dc_buses = {bus["id"]: bus for bus in out.network.dc_buses.rows()}
    for number, (line, ends) in enumerate(_links(out.network), 1):
        holder, other = ends if ends[0]["active_control"] == "v_dc" else ends[::-1]
        # Any base gives the same flow, where the case names none.
        held_pu, base_kv = holder["v_dc_set_pu"], dc_buses[holder["dc_bus"]]["base_kv"] or 100
        r_pu = line["r_pu"] / line["poles"] if line else 0
        in_service = holder["in_service"] and (not line or line["in_service"])
        r_ohm = r_pu * base_kv**2 / out.network.base_mva
        yield out.line("VSC DC line", NAME=f"VSC {number}", MDC=in_service, RDC=r_ohm)
        rebased = (end | {"loss_dc_pu": end["loss_dc_pu"] / held_pu} for end in (holder, other))
        holder_mw = vsc.balancing_power_mw(
            next(rebased), next(rebased), r_pu / held_pu**2, out.network.base_mva
        )
        for end in ends:
            if end is holder:
                yield _converter(out, end, vsc.HOLDS_V_DC, held_pu * base_kv, holder_mw, base_kv)
            else:
                kind = vsc.OUT if in_service and not end["in_service"] else vsc.HOLDS_P
                yield _converter(out, end, kind, end["p_set_mw"], end["p_set_mw"], base_kv)


def _converter(out: Output, row: Row, kind: int, dc_set: float, p_mw: float, dc_kv: float) -> str:
    holds_v, q_mvar = row["reactive_control"] == "v", row["q_set_mvar"]
    factor = copysign(p_mw / hypot(p_mw, q_mvar), p_mw * q_mvar) if p_mw and q_mvar else 1
    ac_kv = out.buses[row["bus"]]["base_kv"]
    base_a = vsc.base_current_a(out.network.base_mva, ac_kv) if ac_kv > 0 else 0
    return out.line(
        "converter",
        "RMPCT",
        IBUS=row["bus"],
        TYPE=kind,
        MODE=vsc.HOLDS_V_AC if holds_v else vsc.HOLDS_POWER_FACTOR,
        DCSET=dc_set,
        ACSET=row["vm_set_pu"] if holds_v else factor,
        ALOSS=row["loss_a_mw"] * 1e3,
        BLOSS=row["loss_dc_pu"] * dc_kv,
        SMAX=or_zero(row["rating_mva"]),
        IMAX=or_zero(row["i_max_pu"]) * base_a,
        PWF=row["priority"] == "p",
        MAXQ=row["qc_max_mvar"],
        MINQ=row["qc_min_mvar"],
    )


def _links(network: Network) -> Iterator[tuple[Row | None, list[Row]]]:
    """The DC grids that are one converter under power control and one that holds the voltage."""
    lines, rows_of = network.dc_lines, network.dc_buses.rows_of
    grid = components(len(network.dc_buses), rows_of(lines.from_bus), rows_of(lines.to_bus))
    lines_of, ends_of = defaultdict(list), defaultdict(list)
    for line in lines.rows():
        lines_of[grid[rows_of(line["from_bus"])]].append(line)
    for converter in network.converters.rows():
        ends_of[grid[rows_of(converter["dc_bus"])]].append(converter)
    for label, ends in ends_of.items():
        paired = sorted(end["active_control"] for end in ends) == ["p", "v_dc"]
        if paired and len(lines_of[label]) == len({end["dc_bus"] for end in ends}) - 1:
            yield next(iter(lines_of[label]), None), ends
