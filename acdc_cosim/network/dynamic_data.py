"""What a network must satisfy before it is simulated in time."""

import warnings

import numpy as np

from ..errors import InputError, InputWarning, listing
from .model import Network
from .table import Bools

LONGEST_STEP_S = 0.02


def has_machine(network: Network) -> Bools:
    """Per generator."""
    return np.isin(network.generators.ids, network.machines.generator)


def require_dynamic_data(network: Network) -> None:
    generators, converters = network.generators, network.converters
    if not (has_machine(network) & generators.in_service).any():
        raise InputError(
            f"{network.name}: no generator in service has machine data; "
            "give it as [[machine]] in a .toml case, or in a DYR file"
        )
    if (unstable := converters.droop_pu_per_mw < 0).any():
        raise InputError(
            f"{network.name}: the droop of converter {listing(converters.ids[unstable])} draws "
            "less power as the DC voltage rises, which is unstable in time; give droop_pu_per_mw a "
            "positive value, or KDP in a FUBM file"
        )
    if (lacking := generators.in_service & ~has_machine(network)).any():
        message = (
            f"{network.name}: generator {listing(generators.ids[lacking])} has no machine data, "
            "so it is simulated as a source of constant power without inertia"
        )
        warnings.warn(message, InputWarning, stacklevel=3)
