"""MATPOWER's `dcline`. A link is two converters without impedance, on a DC bus at 1 p.u."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ....network.elements import (
    ActiveControl,
    ConverterReactiveControl,
    Converters,
    DcBuses,
    ReactiveControl,
)
from ....network.model import Network
from ....network.table import Floats
from ...matlab.table import MatlabTable
from ...matlab.variable import Variable
from .. import columns
from .costs import CostCurves
from .parts import Part


def read_dclines(found: Mapping[str, Variable], network: Network) -> list[Part]:
    """What to append to the network."""
    link = MatlabTable(found["dcline"], columns.DCLINE)
    _warn_of_differences(link, network)
    dc_bus = network.dc_buses.id.max(initial=0) + 1 + link.rows
    ends = link.take(link.rows.repeat(2))
    parts = [
        Part(DcBuses.build(len(link), id=dc_bus, v_min_pu=1, v_max_pu=1), link),
        Part(_converters(link).changed(dc_bus=dc_bus.repeat(2)), ends),
    ]
    if "dclinecost" in found and len(cost := MatlabTable(found["dclinecost"], columns.COST)):
        if len(cost) != len(link):
            raise cost.error(f"dclinecost has {len(cost)} rows for {len(link)} rows of dcline")
        from_ends = len(network.converters) + 1 + 2 * link.rows
        parts += _mirrored(CostCurves.read(cost)).parts(converter=from_ends)
    return parts


def _converters(link: MatlabTable) -> Converters:
    def ends(at_from: Floats | float, at_to: Floats | float) -> Floats:
        both = np.empty((len(link), 2))
        both[:, 0], both[:, 1] = at_from, at_to
        return both.ravel()

    low, high = link["Pmin"], link["Pmax"]
    link.refuse(np.isnan(low) | np.isnan(high), "Pmin and Pmax must be numbers")
    link.refuse((link["status"] > 0) & (low > high), "Pmin is above Pmax")
    return Converters.build(
        2 * len(link),
        bus=np.column_stack([link.integers("fbus"), link.integers("tbus")]).ravel(),
        dc_bus=0,
        active_control=ends(ActiveControl.P, ActiveControl.V_DC),
        reactive_control=ConverterReactiveControl.V,
        p_set_mw=ends(-link["Pf"], 0),
        q_set_mvar=ends(link["Qf"], link["Qt"]),
        vm_set_pu=ends(link["Vf"], link["Vt"]),
        loss_a_mw=ends(0, link["loss0"]),
        loss_dc_pu=ends(0, link["loss1"]),
        # As in MATPOWER, a limit applies at the end that sends when the flow is on that limit.
        pc_min_mw=ends(np.where(high >= 0, -high, -np.inf), np.where(low < 0, low, -np.inf)),
        pc_max_mw=ends(np.where(low >= 0, -low, np.inf), np.where(high < 0, high, np.inf)),
        qc_min_mvar=ends(link["QminF"], link["QminT"]),
        qc_max_mvar=ends(link["QmaxF"], link["QmaxT"]),
        in_service=(link["status"] > 0).repeat(2),
    )


def _mirrored(curves: CostCurves) -> CostCurves:
    """The file prices Pf, and we the power into the AC bus, which is -Pf."""
    signs = (-1) ** np.arange(curves.coefficients.shape[1])
    return replace(
        curves,
        coefficients=curves.coefficients * signs,
        point_rows=curves.point_rows[::-1],
        points=curves.points[::-1] * [-1, 1],
    )


def _warn_of_differences(link: MatlabTable, network: Network) -> None:
    running, units = link["status"] > 0, network.generators
    link.warn(
        running & (link["loss1"] != 0) & ((link["Pf"] < 0) | (link["Pmin"] < 0)),
        "dcline",
        "loss1 is a loss in both directions; in MATPOWER it is a gain while Pf is negative",
    )
    units = units.take(units.in_service & (units.reactive_control == ReactiveControl.V))
    contested = np.zeros(len(link), bool)
    for bus, voltage in ("fbus", "Vf"), ("tbus", "Vt"):
        same_bus = np.equal.outer(link[bus], units.bus)
        contested |= (same_bus & np.not_equal.outer(link[voltage], units.vm_set_pu)).any(axis=1)
    link.warn(
        running & contested,
        "dcline",
        "a generator at one of its ends holds Vg there; MATPOWER would hold the link's Vf or Vt",
    )
