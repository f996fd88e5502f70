"""What an optimal power flow can minimise."""

from typing import Literal, get_args

import numpy as np

from ..errors import InputError, listing
from .model import Network

Objective = Literal["cost", "losses"]
OBJECTIVES: tuple[str, ...] = get_args(Objective)


def require_costs(network: Network) -> None:
    generators = network.generators
    missing = generators.ids[generators.in_service & np.isnan(generators.cost_per_mwh)]
    if len(missing):
        raise InputError(
            f"{network.name}: no cost is given for generator {listing(missing)}; "
            "set cost_per_mwh, or minimise losses"
        )
