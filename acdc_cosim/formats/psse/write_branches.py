"""The records of lines and transformers."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import compress
from math import inf

import numpy as np

from ...network.model import Network
from ...network.table import NONE, Bools
from . import transformers
from .draft import Row
from .output import Output, or_zero


def lines_and_transformers(network: Network) -> tuple[list[Row], list[Row]]:
    rows = _with_controls(network)
    is_transformer = _as_transformers(network, rows)
    return list(compress(rows, ~is_transformer)), list(compress(rows, is_transformer))


def lines(out: Output, branches: list[Row]) -> Iterator[str]:
    for branch in branches:
        yield out.line(
            "branch",
            **_ends(out, branch),
            R=branch["r_pu"],
            X=branch["x_pu"],
            B=branch["b_pu"],
            RATE1=or_zero(branch["rating_mva"]),
            GI=branch["g_from_pu"],
            BI=branch["b_from_pu"],
            GJ=branch["g_to_pu"],
            BJ=branch["b_to_pu"],
        )


def two_windings(out: Output, branches: list[Row]) -> Iterator[str]:
    for branch in branches:
        b_pu = branch["b_from_pu"] + branch["b_pu"] / 2 / branch["ratio"] ** 2
        impedance = {"R1-2": branch["r_pu"], "X1-2": branch["x_pu"]}
        yield out.line("transformer", **_ends(out, branch), MAG1=branch["g_from_pu"], MAG2=b_pu)
        yield out.line("impedances", "SBASE1-2", **impedance, **{"SBASE1-2": out.network.base_mva})
        yield out.line(
            "winding",
            "CNXA",
            WINDV=branch["ratio"],
            ANG=branch["shift_deg"],
            RATE1=or_zero(branch["rating_mva"]),
            **branch.get("control", {}),
        )
        yield out.line("winding", "NOMV", WINDV=1)


def far_shunts_mva(branches: list[Row], base_mva: float) -> dict[int, complex]:
    """By bus. A transformer record has no place for a shunt at its far end."""
    shunts_mva: dict[int, complex] = defaultdict(complex)
    for branch in branches:
        y_pu = complex(branch["g_to_pu"], branch["b_to_pu"] + branch["b_pu"] / 2)
        shunts_mva[branch["to_bus"]] += y_pu * base_mva * branch["in_service"]
    return shunts_mva


def _ends(out: Output, branch: Row) -> Row:
    ends = branch["from_bus"], branch["to_bus"]
    circuit = out.id("branch", *ends)
    return {"I": ends[0], "J": ends[1], "CKT": circuit, "STAT": branch["in_service"]}


def _with_controls(network: Network) -> list[Row]:
    """With the fields of one of its devices as each one's `control`."""
    branches = network.branches.rows()
    for tap in network.tap_changers.rows():
        branch = branches[tap["branch"] - 1]
        branch["control"] = _tap_fields(tap, branch)
    for shifter in network.phase_shifters.rows():
        branch = branches[shifter["branch"] - 1]
        p_mw = shifter["p_set_mw"] * (1 if shifter["end"] == "from" else -1)
        limits = shifter["shift_min_deg"], shifter["shift_max_deg"]
        branch["control"] = _control_fields(shifter, transformers.ACTIVE_POWER, p_mw, *limits)
    return branches


def _tap_fields(tap: Row, branch: Row) -> Row:
    limits, near, bus = (
        (tap["ratio_min"], tap["ratio_max"]),
        tap["end"] == "from",
        tap["regulated_bus"],
    )
    locked_locally = tap["control"] == "fixed" and bus == NONE
    if tap["control"] == "q" or (locked_locally and near):
        q_mvar = tap["q_set_mvar"] * (1 if near else -1)
        return _control_fields(tap, transformers.REACTIVE_POWER, q_mvar, *limits)
    if bus == NONE:
        bus = 0 if locked_locally else branch[f"{tap['end']}_bus"]
    fields = _control_fields(tap, transformers.VOLTAGE, tap["vm_set_pu"], *limits)
    return fields | {"CONT": -bus if near else bus}


def _control_fields(device: Row, mode: int, target: float, low: float, high: float) -> Row:
    """PSS/E needs a band around the target."""
    half_band = 2**-7 if mode == transformers.VOLTAGE else 1
    code = -mode if device["control"] == "fixed" else mode
    return {
        "COD": code,
        "RMI": low,
        "RMA": high,
        "VMI": target - half_band,
        "VMA": target + half_band,
    }


def _as_transformers(network: Network, rows: list[Row]) -> Bools:
    """Lines come first in the file. A bare impedance can be either, which may save its number."""
    branches, buses = network.branches, network.buses
    must = np.array([r["ratio"] != 1 or r["shift_deg"] != 0 or "control" in r for r in rows], bool)
    line = ~must & np.any([branches.b_pu, branches.g_to_pu, branches.b_to_pu], axis=0)
    from_kv, to_kv = (buses.base_kv[buses.rows_of(branches[end])] for end in ("from_bus", "to_bus"))
    rated = branches.rating_mva < inf
    by_current = branches.rated_by_current
    rated_otherwise = rated & (by_current != by_current[rated][:1].any())
    after_lines = np.cumsum(line) == line.sum()
    likely = must | (from_kv != to_kv) | rated_otherwise
    return must | (np.cumsum(likely & after_lines & ~line) > 0)
