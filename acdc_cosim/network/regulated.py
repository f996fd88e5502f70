"""Where regulators act, and where they stand when they do not."""

import numpy as np

from .elements import Branches, End
from .model import Network
from .table import NONE, Columns, Floats, Ints


def regulated_rows(network: Network, kind: str) -> Ints:
    """The row of the bus whose voltage each tap changer, SVC or STATCOM watches."""
    table = network.table(kind)
    if kind == "tap_changer":
        branches = network.branches.take(table["branch"] - 1)
        own = np.where(table["end"] == End.FROM, branches.from_bus, branches.to_bus)
    else:
        own = table["bus"]
    named = table["regulated_bus"]
    return network.buses.rows_of(np.where(named == NONE, own, named))


def tap_positions(network: Network) -> Columns:
    """A position that is not given is the branch's own."""
    taps, shifters, branches = network.tap_changers, network.phase_shifters, network.branches
    ratio, shift_deg = branches.ratio[taps.branch - 1], branches.shift_deg[shifters.branch - 1]
    return {
        "tap_changer.ratio_set": np.where(np.isnan(taps.ratio_set), ratio, taps.ratio_set),
        "phase_shifter.shift_set_deg": np.where(
            np.isnan(shifters.shift_set_deg), shift_deg, shifters.shift_set_deg
        ),
    }


def branches_at(network: Network, ratios: Floats, shifts_deg: Floats) -> Branches:
    """The branches, with the tap changers and the phase shifters at these positions."""
    branches = network.branches
    ratio, shift_deg = branches.ratio.copy(), branches.shift_deg.copy()
    ratio[network.tap_changers.branch - 1] = ratios
    shift_deg[network.phase_shifters.branch - 1] = shifts_deg
    return branches.changed(ratio=ratio, shift_deg=shift_deg)
