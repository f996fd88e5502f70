"""The state that rests at a power flow's results."""

from collections.abc import Callable

import numpy as np

from ...network.elements import ConverterReactiveControl
from ...network.equivalents import Thevenin
from ...network.model import Network
from ...network.state import ConverterLimit, LimitCause
from ...network.table import Columns, Floats
from . import handover, switching
from .layout import First, Layout
from .memo import Memo
from .roles import Kind


def at_rest(
    layout: Layout,
    memo: Memo,
    read: Callable[[Floats], Columns],
    network: Network,
    solved: Columns,
    seen: Thevenin,
) -> Floats:
    x = np.zeros(layout.size)
    parts, voltage, v = layout.parts(x), seen.voltage, solved["dc_bus.v_pu"]
    first, running = parts.first, solved["converter.ec_pu"] > 0
    _note(first, network, solved, np.abs(voltage))
    current = (first.p - 1j * first.q).astype(complex) / np.where(running, voltage, 1).conj()
    sending = v[network.dc_buses.rows_of(network.dc_lines.from_bus)] * network.base_mva
    flowing = solved["dc_line.p_from_mw"] / np.where(sending > 0, sending, 1)
    parts.grid[:] = np.concatenate([v, flowing[layout.inductive]])
    parts.live[:], parts.first_v[:], parts.modes.running[:] = v > 0, v, running
    # From the power flow's own angle, which unlike a phasor's is not wrapped.
    ec_angle = np.radians(solved["converter.ec_deg"])
    parts.loops.pll_angle[:] = ec_angle + np.angle(voltage * np.exp(-1j * ec_angle))
    parts.loops.vm_filtered[:] = first.vm
    settings = memo.settings(x, network)
    parts.modes.charging[:] = switching.ready(settings, seen.live)[1]
    switching.take_up(parts, settings, voltage, current, running)

    found, p_cut = read(x), first.limited >= ConverterLimit.P
    for name, cut in ("p", p_cut), ("q", first.limited % 2 == ConverterLimit.Q):
        above, below = (found[f"{name}_{side}"] for side in ("above", "below"))
        getattr(first, f"{name}_above")[:] = above * (cut & (above > below))
        getattr(first, f"{name}_below")[:] = below * (cut & (above <= below))
    pressed = handover.nearer_side(found) * p_cut
    parts.modes.side[:] = handover.handed_over(settings, parts.modes.side, pressed)
    parts.modes.kind[:] = Kind.BLOCKED
    switching.take_up(parts, memo.settings(x, network), voltage, current, running)
    return x


def _note(first: First, network: Network, solved: Columns, vm: Floats) -> None:
    base, table = network.base_mva, network.converters
    for name in "p_mw", "q_mvar", "p_dc_mw", "pc_mw", "qc_mvar", "b_mvar":
        getattr(first, name.rpartition("_")[0])[:] = solved[f"converter.{name}"] / base
    first.vm[:], first.ec[:] = vm, solved["converter.ec_pu"]
    first.modulation[:] = solved["converter.modulation"]
    first.limited[:] = solved["converter.limit"]
    first.current[:] = np.hypot(first.pc, first.qc) / np.where(first.ec > 0, first.ec, 1)
    asking = (first.ec > 0) & (table.reactive_control == ConverterReactiveControl.V)
    held = asking & ~np.isclose(first.q, table.q_set_mvar / base, rtol=0, atol=1e-7)
    outranked = solved["converter.limited_by"] == LimitCause.OUTRANKED
    first.voltage_rank[:] = np.where(outranked, -1, held)
