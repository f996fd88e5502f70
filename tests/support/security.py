"""A secure dispatch, replayed as a user would: by names, in a power flow of its own."""

import numpy as np

import acdc_cosim as ac

from .physics import assert_balanced
from .solving import broken, flow


def replayed(found, result, shared_slack=False):
    changes = {f"{result.outage}.in_service": False, **result.action}
    network = ac.with_changes(found.network, changes)
    state = ac.PowerFlow(found.network, limits=True, shared_slack=shared_slack).solve(network)
    assert_balanced(network, state.columns())
    return network, state


def assert_secure(found, shared_slack=False, moves=None):
    """With no `moves`, it must need no action."""
    intact = flow(found.network, shared_slack=shared_slack)
    assert broken(found.network, intact) == []
    assert abs(intact.buses.vm_pu - found.state.buses.vm_pu).max() < 1e-5
    assert found.secure and found.outages
    for result in found.outages:
        assert broken(*replayed(found, result, shared_slack)) == [], result.outage
        assert moves or not result.action
        assert_within(found.network, result.action, moves)


def assert_within(network, action, moves):
    for name, value in action.items():
        kind, number, quantity = name.split(".")
        element = network.table(kind).rows()[int(number) - 1]
        assert (
            abs(value - element[quantity]) <= reach(network, kind, element, quantity, moves) + 1e-5
        )


def reach(network, kind, element, quantity, moves):
    if quantity.endswith("_pu"):
        return moves.voltage_pu
    if quantity == "share_set_pct":
        return moves.hpfc_pct
    if kind == "wind":
        return np.inf  # its cap is no measure: that is the rating until it is curtailed
    if kind == "generator":
        return moves.generator_pct / 100 * element["p_max_mw"]
    ratings = [element["i_max_pu"] * network.base_mva]
    if kind == "hpfc":
        return moves.hpfc_pct / 100 * ratings[0]
    return moves.converter_pct / 100 * min(*ratings, element["rating_mva"], element["pc_max_mw"])


def dispatch(network, outages, **options):
    return ac.secure_dispatch(network, outages, workers=ac.Workers(1), **options)
