"""Scenarios for federations that are put together by hand, and comparing their run files."""

import numpy as np

import acdc_cosim as ac

# All five federates, with a dispatch, and a switching that more than one of them acts on.
ALL_FIVE = """
[dispatch]
period_s = 600
objective = "cost"

[[load]]
times_s = [0, 1200]
values = [0.8, 0.9]

[[wind]]
farm = 1
seed = 11

[[event]]
time_s = 300
set = { "branch.9.in_service" = false }
"""
ONE_FARM = "[[add.wind]]\nbus = 5\nrating_mw = 100\navailable_mw = 20\n"


def assert_same_signals(path, reference):
    """Those that the first file has, to the last bit."""
    values, due = ac.RunFile(path).read(), ac.RunFile(reference).read()
    for name in values:
        np.testing.assert_array_equal(values[name], due[name], name)


def assert_same_run(path, reference):
    assert_same_signals(path, reference)
    one, other = ac.RunFile(path), ac.RunFile(reference)
    assert (one.status, one.signals(), one.events()) == (
        "finished",
        other.signals(),
        other.events(),
    )
    assert [step.exchanges for step in one.steps()] == [step.exchanges for step in other.steps()]
