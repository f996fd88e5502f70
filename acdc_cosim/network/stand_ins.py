"""Buses and branches that stand in for DC elements.

A FUBM file lists DC buses among its buses, and converters and DC lines among its branches. Those
rows stay, so that ids are the file's. They are out of service to the AC network, and show the
results of the elements that they name.
"""

import numpy as np

from .model import STANDS_IN_FOR, Network
from .table import NONE, Columns
from .topology import dc_grids

# Per real kind: the stand-in's quantity, then the real one and its sign.
_SHOWN: dict[str, dict[str, tuple[str, int]]] = {
    "dc_bus": {
        "vm_pu": ("v_pu", 1),
        "va_deg": ("va_deg", 1),
        "price_per_mwh": ("price_per_mwh", 1),
    },
    "converter": {
        "p_from_mw": ("p_dc_mw", 1),
        "p_to_mw": ("p_mw", -1),
        "q_to_mvar": ("q_mvar", -1),
        "loading_pct": ("loading_pct", 1),
        "in_service": ("in_service", 1),
    },
    "dc_line": {name: (name, 1) for name in ("p_from_mw", "p_to_mw", "loading_pct", "in_service")},
}


def stand_in_columns(network: Network, results: Columns) -> Columns:
    """The columns of `results` that have stand-ins, with those filled in."""
    filled: Columns = {}
    for kind, real_kinds in STANDS_IN_FOR.items():
        for real in real_kinds:
            ids = network.table(kind)[real]
            if not (stands_in := ids != NONE).any():
                continue
            rows = network.table(real).rows_of(ids[stands_in])
            known = results | _dc_angles(network, results) if real == "dc_bus" else results
            for name, (source, sign) in _SHOWN[real].items():
                if (key := f"{kind}.{name}") in results and f"{real}.{source}" in known:
                    column = filled.setdefault(key, results[key].copy())
                    column[stands_in] = sign * known[f"{real}.{source}"][rows] + 0.0
    return filled


def _dc_angles(network: Network, results: Columns) -> Columns:
    """The angle that a FUBM solution shows at DC buses. It has no physical meaning."""
    if "converter.ec_pu" not in results:
        return {}
    grids, running = dc_grids(network), results["converter.ec_pu"] > 0
    by_grid = np.zeros(len(grids))
    at = network.dc_buses.rows_of(network.converters.dc_bus[running])
    by_grid[grids[at]] = (results["converter.ec_deg"] + results["converter.shift_deg"])[running]
    return {"dc_bus.va_deg": by_grid[grids]}
