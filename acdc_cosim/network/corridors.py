"""The corridor of an HPFC: parallel branches, of whose joint flow it can hold a share."""

import numpy as np

from .elements import End, HpfcActiveControl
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


def in_series(network: Network) -> Bools:
    """Per row of the corridors, and then per HPFC: whether the branch carries that device's flow.

    That is so if the two meet at a bus with no other branch, no load and no generator.
    """
    branches, hpfcs = network.branches, network.hpfcs
    ends = np.column_stack([branches.from_bus, branches.to_bus])
    attached = np.concatenate([ends.ravel(), network.loads.bus, network.generators.bus])
    used, count = np.unique(attached, return_counts=True)
    listed = ends[network.corridors.branch - 1][..., np.newaxis]
    at_terminal = (listed == hpfcs.from_bus) | (listed == hpfcs.to_bus)
    return (at_terminal & np.isin(listed, used[count == 1])).any(axis=1)


def share_each_other(network: Network) -> Bools:
    """The HPFCs whose shares leave their corridor's flow open, as it passes through them alone."""
    rows, carries = network.corridors, in_series(network)
    caught = (network.hpfcs.active_control == HpfcActiveControl.SHARE) & has_corridor(network)
    for _ in caught:
        caught = caught & ~_any(network, ~rows.own & ~(carries & caught).any(axis=1))
    return caught


def corridor_flows(network: Network, branches: BranchState, p_mw: Floats) -> tuple[Floats, Floats]:
    """In MW, per HPFC: its part and the corridor's total; zeros if it has none.

    `p_mw` is what the devices pass themselves.
    """
    rows = network.corridors
    at = rows.branch - 1
    flow_mw = np.where(rows.end == End.FROM, branches.p_from_mw[at], branches.p_to_mw[at])
    own_mw, total_mw = corridor_weights(network) @ np.concatenate([flow_mw, p_mw])
    return own_mw, total_mw


def corridor_weights(network: Network) -> Floats:
    """Those two as matrices, on the flow in each row of the corridors and then on `p_mw`."""
    rows, counted = network.corridors, has_corridor(network)[:, np.newaxis]
    listed = network.hpfcs.ids[:, np.newaxis] == rows.hpfc
    passed = np.diag(~has_own_branch(network))
    return np.array(
        [np.hstack([listed & own, passed]) * counted for own in (rows.own, True)], float
    )


def _any(network: Network, rows: Bools) -> Bools:
    return (network.hpfcs.ids[:, np.newaxis] == network.corridors.hpfc[rows]).any(axis=1)
