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


def assert_close_runs(path, reference):
    """A resumed run against an unbroken one. Returns the largest difference, in p.u. of 100 MVA."""
    one, other = ac.RunFile(path), ac.RunFile(reference)
    values, largest_pu = one.read(), 0.0
    for name, due in other.read().items():
        base = 100 if name.endswith(("_mw", "_mvar", "_mva", "_pct")) else 1
        sizes_pu = abs(values[name] - due) / np.fmax(base, abs(due))
        assert np.array_equal(np.isnan(values[name]), np.isnan(due)), name
        largest_pu = max(largest_pu, np.nanmax(sizes_pu, initial=0))
        assert largest_pu < 1e-6, (name, np.nanargmax(sizes_pu), largest_pu)
    told = [
        [(e.step, e.kind) for e in file.events() if e.kind != "resumed"] for file in (one, other)
    ]
    assert one.status == "finished" and told[0] == told[1]
    return largest_pu
