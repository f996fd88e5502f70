"""The DC side's signals, in the users' units."""

import numpy as np

from ...devices.converter import loading_pct
from ...network.costs import cost_per_h
from ...network.elements import ConverterReactiveControl
from ...network.model import Network
from ...network.state import LimitCause
from ...network.table import NONE, Bools, Columns, Floats
from .handover import AT_LIMIT, shifts
from .layout import Parts
from .roles import Kind
from .settings import Settings

_MISSED_PU = 1e-5
_NEAR_LIMIT = 1e-3


def results(
    network: Network, parts: Parts, settings: Settings, read: Columns, ac_live: Bools
) -> Columns:
    running = settings.running & ac_live
    lines, farms, base = network.dc_lines, network.wind_farms, network.base_mva
    v, rows_of = parts.grid[: len(network.dc_buses)].copy(), network.dc_buses.rows_of
    p_from_mw = v[rows_of(lines.from_bus)] * read["line"] * base
    p_to_mw = -v[rows_of(lines.to_bus)] * read["line"] * base
    here, wind_mw = farms.dc_bus != NONE, np.zeros(len(farms))
    share = (read["wind_share"] * settings.live)[rows_of(farms.dc_bus[here])]
    wind_mw[here] = (farms.scheduled_mw * farms.in_service)[here] * share
    found = _converters(parts, settings, read, running)
    cost = cost_per_h(network, "converter", found["p_mw"], found["q_mvar"], running)
    return {f"converter.{name}": values for name, values in found.items()} | {
        "dc_bus.v_pu": v,
        "dc_bus.chopper_mw": read["chopper"] * base,
        "dc_line.p_from_mw": p_from_mw,
        "dc_line.p_to_mw": p_to_mw,
        "dc_line.loading_pct": 100 * np.maximum(p_from_mw, p_to_mw) / lines.rating_mw,
        "wind.p_mw": wind_mw,
        "system.dc_losses_mw": np.array([(p_from_mw + p_to_mw).sum() + found["loss_mw"].sum()]),
        "system.cost_per_h": np.array([cost + farms.cost_per_mwh @ wind_mw]),
    }


def _converters(parts: Parts, settings: Settings, read: Columns, running: Bools) -> Columns:
    network, table = settings.network, settings.network.converters
    p, q, p_dc, pc, qc = (
        read[name] * running * network.base_mva for name in ("p", "q", "p_dc", "pc", "qc")
    )
    ec, v_dc = read["ec"] * running, np.where(running, parts.grid[settings.places.at], 1)
    used = read["current"] * running, np.hypot(p, q), np.hypot(pc, qc), p_dc
    return {
        "p_mw": p,
        "q_mvar": q,
        "p_dc_mw": p_dc,
        "loss_mw": p_dc - p,
        "pc_mw": pc,
        "qc_mvar": qc,
        "ec_pu": ec,
        "ec_deg": np.degrees(read["ec_angle"]) * running,
        "modulation": ec / v_dc,
        "shift_deg": np.degrees(shifts(settings, read)) * running,
        "b_mvar": qc / np.where(table.b_at_dc | ~running, v_dc, ec) ** 2,
        "loading_pct": loading_pct(table, running, *used),
        "frequency_hz": (network.frequency_hz + parts.loops.pll_speed / (2 * np.pi)) * running,
        "control": settings.roles.control,
        **_limits(parts, settings, read, running),
    }


def _limits(parts: Parts, settings: Settings, read: Columns, running: Bools) -> Columns:
    s, size, kind = settings.stations, settings.size, settings.roles.kind

    def cut(power: str, able: Bools) -> tuple[Bools, Floats]:
        """Whose loop pushes against a limit of this power, and which limit that is."""
        drive = read[f"{power}_drive"]
        excess, cause = (
            np.where(drive > 0, read[f"{power}_above{ending}"], read[f"{power}_below{ending}"])
            for ending in ("", "_cause")
        )
        return able & (abs(drive) > AT_LIMIT * size) & (excess > -_NEAR_LIMIT * size), cause

    p_cut, p_cause = cut("p", running & (kind == Kind.FOLLOWING))
    q_cut, q_cause = cut("q", running & (kind != Kind.FORMING))
    full = running & (read["current"] > s["i_max"] * (1 - _NEAR_LIMIT))
    full &= (read["healthy"] < 1) | (kind == Kind.FORMING) & (parts.first.current < read["current"])
    outranked = running & (settings.reactive_control == ConverterReactiveControl.Q)
    outranked &= settings.network.converters.reactive_control == ConverterReactiveControl.V
    outranked &= abs(parts.loops.vm_filtered - settings.network.converters.vm_set_pu) > _MISSED_PU
    cause = np.where(q_cut, q_cause, outranked * int(LimitCause.OUTRANKED))
    cause = np.where(full, int(LimitCause.CURRENT), np.where(p_cut, p_cause, cause))
    return {"limit": (q_cut | full) + 2 * (p_cut | full), "limited_by": cause.astype(int)}
