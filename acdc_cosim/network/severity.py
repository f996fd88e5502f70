"""How heavily an operating point loads the grid, as one number.

This is the severity index of S. K. Hamzah's PhD thesis (Durham, 2024), with weights of 1 and the
exponent 2. As in its branch model, DC lines and converters count too, the latter from the DC side.
"""

import numpy as np

from .model import Network
from .state import State
from .table import Columns


def ratings_mw(network: Network) -> Columns:
    """Per kind. Infinite for what is unrated, out of service or only a stand-in.

    A converter's is the tightest of its limits on power and on current, the latter at 1 p.u.
    """
    converters = network.converters
    limits = [
        converters.rating_mva,
        converters.sc_max_mva,
        converters.i_max_pu * network.base_mva,
        np.maximum(converters.pc_max_mw, -converters.pc_min_mw),
    ]
    ratings = {
        "branch": network.branches.rating_mva,
        "dc_line": network.dc_lines.rating_mw,
        # One that may pass no active power at all is still rated by its other limits.
        "converter": np.min([np.where(each > 0, each, np.inf) for each in limits], axis=0),
    }
    return {
        kind: np.where(network.table(kind)["in_service"], each, np.inf)
        for kind, each in ratings.items()
    }


def severities(network: Network, state: State, ratings: Columns | None = None) -> Columns:
    """Per kind: each element's active power at its first end over its rating, squared.

    `ratings` are `ratings_mw`, for a caller that has many states.
    """
    flows_mw = {
        "branch": state.branches.p_from_mw,
        "dc_line": state.dc_lines.p_from_mw,
        "converter": state.converters.p_dc_mw,
    }
    ratings = ratings or ratings_mw(network)
    return {kind: (flows_mw[kind] / each) ** 2 for kind, each in ratings.items()}


def severity_index(network: Network, state: State, ratings: Columns | None = None) -> float:
    return float(sum(each.sum() for each in severities(network, state, ratings).values()))
