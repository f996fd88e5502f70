"""The corridor of an HPFC: parallel branches, of whose joint flow it can hold a share."""

import numpy as np

from .elements import End
from .model import Network
from .state import BranchState
from .table import Bools, Floats


def has_corridor(network: Network) -> Bools:
    """Per HPFC: whether any branch is named as parallel to it."""
    return _any(network, ~network.corridors.own)


def has_own_branch(network: Network) -> Bools:
    """Per HPFC: whether its part is measured on branches, and not at the device."""
    return _any(network, network.corridors.own)


def can_share(network: Network) -> Bools:
    """Per HPFC: whether a parallel branch is in service."""
    rows = network.corridors
    return _any(network, ~rows.own & network.branches.in_service[rows.branch - 1])


def corridor_flows(network: Network, branches: BranchState, p_mw: Floats) -> tuple[Floats, Floats]:
    """In MW, per HPFC: its part and the corridor's total; zeros if it has none.

    `p_mw` is what the devices pass themselves.
    """
    rows = network.corridors
    at = rows.branch - 1
    flow_mw = np.where(rows.end == End.FROM, branches.p_from_mw[at], branches.p_to_mw[at])
    metered_mw, parallel_mw = (
        np.bincount(rows.hpfc - 1, flow_mw * chosen, len(p_mw)) for chosen in (rows.own, ~rows.own)
    )
    own_mw = np.where(has_own_branch(network), metered_mw, p_mw) * has_corridor(network)
    return own_mw, own_mw + parallel_mw


def _any(network: Network, rows: Bools) -> Bools:
    return (network.hpfcs.ids[:, np.newaxis] == network.corridors.hpfc[rows]).any(axis=1)
