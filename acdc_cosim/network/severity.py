"""How heavily an operating point loads the grid, as one number."""

from .model import Network, stands_in
from .state import State
from .table import Columns


def severities(network: Network, state: State) -> Columns:
    """Per kind: each element's active power at its first end over its rating, squared."""
    branches = network.branches
    return {
        "branch": (state.branches.p_from_mw * ~stands_in(branches) / branches.rating_mva) ** 2,
        "dc_line": (state.dc_lines.p_from_mw / network.dc_lines.rating_mw) ** 2,
        "converter": (state.converters.p_dc_mw / network.converters.rating_mva) ** 2,
    }


def severity_index(network: Network, state: State) -> float:
    return float(sum(each.sum() for each in severities(network, state).values()))
