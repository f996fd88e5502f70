"""Solves that are checked against physics and against each device's law before a test sees them."""

import acdc_cosim as ac
from acdc_cosim.formats.own_case import from_document, to_document
from acdc_cosim.network.limits import saturations, violations
from acdc_cosim.network.model import with_columns
from acdc_cosim.network.regulated import tap_positions
from acdc_cosim.network.validation import validate
from acdc_cosim.studies.set_points import set_points

from . import DATA
from .controls import assert_controlled
from .physics import assert_balanced


def case(changes=None, name=DATA / "facts.toml", **added):
    """`changes` maps elements, as in `"svc.1"`, to their new values. `added` are further rows."""
    document = to_document(ac.read_case(name))
    for kind, rows in added.items():
        document[kind] = document.get(kind, []) + rows
    network = from_document(document)
    flat = {f"{name}.{k}": v for name, values in (changes or {}).items() for k, v in values.items()}
    validate(network := ac.with_changes(network, flat))
    return network


def flow(network, limits=True, **options):
    state = ac.PowerFlow(network, limits=limits, **options).solve()
    assert_balanced(network, state.columns())
    if limits:
        assert_controlled(with_columns(network, tap_positions(network)), state.columns())
    return state


def optimum(network, objective="cost", **options):
    """One that is within every limit, and that the power flow arrives at from its set-points."""
    state = ac.OptimalPowerFlow(network, objective, **options).solve()
    assert_balanced(network, state.columns())
    assert violations(network, state.columns()) == []
    replayed = flow(with_columns(network, set_points(network, state)), limits=False)
    assert abs(replayed.buses.vm_pu - state.buses.vm_pu).max() < 1e-6
    assert abs(replayed.generators.p_mw - state.generators.p_mw).max() < 1e-4
    return state


def notes(network, state):
    return saturations(network, state.columns())


def broken(network, state):
    return [each.signal for each in violations(network, state.columns())]
