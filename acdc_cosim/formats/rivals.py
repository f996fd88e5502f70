"""Generators that compete for one voltage or one angle, which programs settle differently."""

import numpy as np

from ..network.elements import Generators, ReactiveControl
from ..network.groups import first_in_group
from ..network.model import Network
from ..network.table import Bools, Floats
from ..network.topology import ac_components


def held_voltages_pu(generators: Generators) -> Floats:
    """The set-points, where all that hold one bus have that of the first of them."""
    holding = generators.in_service & (generators.reactive_control == ReactiveControl.V)
    _, first, bus = np.unique(generators.bus[holding], return_index=True, return_inverse=True)
    held_pu = generators.vm_set_pu.copy()
    held_pu[holding] = held_pu[holding][first][bus]
    return held_pu


def surplus_slacks(network: Network) -> Bools:
    """Slack buses with a generator in service, in an island that takes its angle from another."""
    buses, generators = network.buses, network.generators
    at = buses.rows_of(generators.bus)
    swinging = generators.in_service & buses.slack[at]
    surplus = np.zeros(len(buses), bool)
    surplus[at[swinging]] = True
    surplus[at[first_in_group(ac_components(network)[at], swinging)]] = False
    return surplus
