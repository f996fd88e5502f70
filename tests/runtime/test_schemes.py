"""Remedial action schemes in runs."""

from functools import partial

import numpy as np
import pytest
from pytest import approx
from support import DATA
from support.playing import Played, event, hold, played, release
from support.processes import cli, cli_json

import acdc_cosim as ac
from acdc_cosim.runtime.commands import Command, Rules
from acdc_cosim.runtime.schemes import Schemes

P1, Q3 = "converter.1.p_set_mw", "converter.3.q_set_mvar"
CASE_MW = -37.9


def scheme(*lines, name="s", trigger="outage = 'branch.3'"):
    return "\n".join(["[[scheme]]", f"name = '{name}'", trigger, *lines, ""])


TRIP, TO_20 = hold(1, "branch.3.in_service", 0), f"set = {{'{P1}' = -20}}"
SAG = "signal = 'bus.5.vm_pu'\nbelow = 0.97"


@pytest.fixture
def play(tmp_path):
    return partial(played, tmp_path)


def test_the_bundled_scheme_clears_an_overload_that_stays_without_it(tmp_path):
    def run(*options):
        result = cli_json("run", "wind-trip", *options, cwd=tmp_path)
        assert len(result["federates"]) == 5
        return ac.RunFile(tmp_path / result["run_file"])

    bare, armed = run("--without", "schemes"), run()
    assert [bool(step.violations) for step in bare.steps()] == [False] * 6 + [True] * 24
    assert [bool(step.violations) for step in armed.steps()] == [0] * 6 + [1] * 2 + [0] * 22
    values = armed.read()
    assert bare.read()["branch.9.loading_pct"][6:].min() > 119
    assert values["branch.9.loading_pct"][8:].max() < 92
    assert values["wind.1.p_mw"].min() > 0.9 * 400 and values["wind.2.p_mw"].min() > 0.9 * 300
    for name, series in Played("wind-trip", tmp_path).file.read("*_pu", "*_mw").items():
        assert values[name] == approx(series, abs=1e-6 if name.endswith("_pu") else 1e-3), name
    assert not [each for each in bare.events() if each.kind.startswith("scheme")]
    rows = [row.split(",")[:2] for row in cli("export", armed.path, "--events").stdout.splitlines()]
    assert [row for row in rows if row[1].startswith("scheme")] == [
        ["0", "scheme_armed"],
        ["60", "scheme_triggered"],
        ["80", "scheme_fired"],
    ]


@pytest.mark.parametrize(("delay_s", "lands"), [(0, 1), (0.1, 2), (10, 2), (10.5, 3)])
def test_an_action_lands_in_the_first_step_at_or_after_its_delay(play, delay_s, lands):
    run = play(TRIP, scheme(TO_20, f"delay_s = {delay_s}"))
    assert run["converter.1.p_mw"] == approx([CASE_MW] * lands + [-20] * (6 - lands))
    assert (run.steps_of("scheme_triggered"), run.steps_of("scheme_fired")) == ([1], [lands])
    assert [(at, c.set) for at, by, c in run.file.commands() if by == "scheme"] == [
        (lands, {P1: -20})
    ]


def test_a_client_trips_and_restores_and_the_scheme_follows(play):
    out, back = Command({"branch.3.in_service": 0}), Command(release=["branch.3.in_service"])
    commands = {1: out, 2: back, 3: out, 6: back, 7: out}
    run = play(scheme(TO_20, "delay_s = 20"), commands=commands, steps=10)
    assert run[P1] == [CASE_MW] * 5 + [-20] + [CASE_MW] * 3 + [-20]
    assert run.steps_of("scheme_armed") == [0, 2, 6]
    assert "before the delay has passed" in run.texts("scheme_armed")[1]
    assert run.steps_of("scheme_released") == [6]
    assert run.status.holds == {"branch.3.in_service": 0, P1: -20}


def test_an_outage_fires_once_however_short_the_action(play):
    run = play(TRIP, scheme(TO_20, "duration_s = 15"))
    assert run[P1] == [CASE_MW, -20, -20, CASE_MW, CASE_MW, CASE_MW]


def test_a_threshold_must_persist_and_its_action_stays(play):
    load = "load.4.q_set_mvar"
    sags = hold(1, load, 60), release(2, load), hold(3, load, 60)
    run = play(*sags, scheme(f"move = {{'{Q3}' = 50}}", "delay_s = 20", trigger=SAG), steps=8)
    assert [v < 0.97 for v in run["bus.5.vm_pu"]] == [0, 1, 0, 1, 1, 0, 0, 0]
    assert run.steps_of("scheme_triggered") == [1, 3]
    assert run["converter.3.q_mvar"] == approx([6.16] * 5 + [56.16] * 3)


def test_a_threshold_acts_in_the_next_step_at_the_earliest_and_again_after_its_duration(play):
    action = scheme(f"move = {{'{Q3}' = 50}}", "duration_s = 20", trigger=SAG)
    run = play(hold(0, "load.4.q_set_mvar", 60), action)
    assert (run.steps_of("scheme_fired"), run.steps_of("scheme_released")) == ([1, 4], [3])
    assert run[Q3] == approx([6.16, 56.16, 56.16, 6.16, 56.16, 56.16])


def test_a_failed_step_triggers_nothing(play):
    load = "load.4.p_set_mw"
    # The set-point is stored in a failed step too, and is beyond this threshold only then.
    watched = scheme(TO_20, trigger=f"signal = '{load}'\nabove = 1000")
    run = play(hold(1, load, 5000), release(2, load), watched, scheme(TO_20, name="t", trigger=SAG))
    assert (run.steps_of("step_failed"), run[load][1]) == ([1], 5000)
    assert run.steps_of("scheme_triggered") == []


def test_a_move_starts_from_where_the_element_stands(play):
    lines = "move = {'converter.1.p_set_mw' = -30, 'wind.2.p_set_mw' = -1000}", "delay_s = 10"
    trip = hold(1, "dc_line.2.in_service", 0)
    run = play(trip, scheme(*lines, trigger="outage = 'dc_line.2'"), case="two-area-mtdc", steps=3)
    _, before, after = run["converter.1.p_mw"]
    assert abs(before - run[P1][1]) > 5  # a droop does not follow that set-point
    assert after == approx(before - 30)
    assert run["wind.2.p_mw"] == approx([210, 210, 0])


def test_holds_outrank_a_scheme(play):
    both = f"set = {{'{P1}' = -20, '{Q3}' = 20}}"
    early = play(hold(0, P1, -30), TRIP, release(3, "branch.3.in_service"), scheme(both))
    assert (early[P1], early[Q3]) == ([-30] * 6, [6.16, 20, 20, 6.16, 6.16, 6.16])
    assert f"{P1} stays as it is held" in early.texts("scheme_fired")[0]
    commands = {2: Command({P1: -10}, [Q3])}
    late = play(TRIP, release(4, "branch.3.in_service"), scheme(both), commands=commands)
    assert (late[P1], late[Q3][:3]) == ([CASE_MW, -20, -10, -10, -10, -10], [6.16, 20, 6.16])


def test_an_action_that_a_hold_rules_out_is_blocked_whole(play):
    both = f"set = {{'{P1}' = -20, '{Q3}' = 20}}"
    run = play(hold(0, "converter.3.vm_set_pu", 1), TRIP, scheme(both))
    assert run[P1] == [CASE_MW] * 6
    assert (run.steps_of("scheme_blocked"), run.steps_of("scheme_fired")) == ([1], [])
    assert "exclude each other" in run.texts("scheme_blocked")[0]


def test_the_later_of_two_schemes_counts_while_it_acts(play):
    second = scheme(f"set = {{'{P1}' = -5}}", "delay_s = 10", "duration_s = 10", name="t")
    run = play(TRIP, release(5, "branch.3.in_service"), second, scheme(TO_20))
    assert run[P1] == [CASE_MW, -20, -5, -20, -20, CASE_MW]


DISPATCH = "[dispatch]\nobjective = 'losses'\n"


def test_the_dispatcher_waits_after_an_outage_and_then_works_around_the_action(play):
    waits = DISPATCH + "period_s = 20\ndelay_s = 35\n"
    run = play(waits, TRIP, release(7, "branch.3.in_service"), scheme(TO_20), steps=8)
    assert run.steps_of("dispatch") == [0, 5, 6, 7]
    assert run["converter.1.p_mw"][1:7] == approx([-20] * 6, abs=1e-4)
    assert run["generator.1.p_mw"][5] == approx(run["generator.1.p_set_mw"][5], abs=1e-3)
    assert run["converter.1.p_mw"][7] == approx(run["converter.1.p_mw"][0], abs=1e-2)
    assert play(waits, TRIP, event(3, "dispatch = true")).steps_of("dispatch") == [0, 3, 4]


def test_a_redispatch_changes_no_control_and_ends_with_the_next_dispatch(play):
    action = scheme("redispatch = {'generator.2.p_set_mw' = 20}")
    run = play(DISPATCH + "period_s = 600\ndelay_s = 20\n", TRIP, action)
    assert run["generator.2.p_set_mw"] == approx([40, 20, 20, 40, 40, 40], abs=1e-3)
    assert run["generator.2.p_mw"][1] > 22  # it still shares the imbalance
    assert run.steps_of("scheme_released") == [3]


def test_a_droop_action_and_the_dispatch_after_it_keep_to_the_new_line(play):
    line = "p_dc_set_mw = -20, v_dc_set_pu = 1.0, droop_pu_per_mw = 0.002"
    action = scheme(f"set.converter.1 = {{active_control = 'droop', {line}}}")
    run = play(DISPATCH + "period_s = 600\ndelay_s = 20\n", TRIP, action, steps=4)
    assert run["converter.1.control"] == [1, 3, 3, 3]
    on_line = -20 + (np.array(run["dc_bus.1.v_pu"]) - 1) / 0.002
    assert run["converter.1.p_dc_mw"][1:] == approx(on_line[1:], abs=1e-4)
    assert run["generator.1.p_mw"][3] == approx(run["generator.1.p_set_mw"][3], abs=1e-3)
    assert (run.steps_of("dispatch"), run.steps_of("hold_not_met")) == ([0, 3], [])


def test_format_1_keeps_its_meaning_in_a_federation_too(tmp_path):
    run = Played(DATA / "v1/remedial.toml", tmp_path)
    assert run["converter.1.control"] == [1, 1, 3, 3, 3, 3, 3, 3, 1, 1]
    assert run["load.1.in_service"] == [1, 1, 0, 0, 0, 0, 0, 0, 1, 1]
    assert run["dc_bus.2.v_pu"][1:8] == approx([1] * 7)
    assert np.diff(run[Q3])[:7] == approx([0, 0, 0, 0, 30, 0, -30], abs=1e-2)
    assert (run.status.mode, run.status.outages) == ("preventive", ("dc_line.1",))
    assert list(run.status.moves.values()) == [5, 30, 20, 10, 0.01]
    result = cli_json("run", DATA / "v1/remedial.toml", cwd=tmp_path)
    federated = ac.RunFile(tmp_path / result["run_file"])
    assert [(e.step, e.kind) for e in federated.events()] == [
        (e.step, e.kind) for e in run.file.events()
    ]
    for name, series in federated.read("*_pu", "*_mw").items():
        assert run[name] == approx(series, abs=1e-6 if name.endswith("_pu") else 1e-3), name


@pytest.mark.parametrize("steps", [2, 4, 6])
def test_schemes_go_on_from_the_run_file(tmp_path, steps):
    whole = Played(DATA / "v1/remedial.toml", tmp_path, steps=9)
    part = Played(DATA / "v1/remedial.toml", tmp_path, steps=steps)
    scenario, signals = part.file.scenario(), part.run.signals
    rules = Rules(scenario, signals)
    orders, schemes = rules.first_orders, Schemes(scenario, signals, rules)
    for _, source, command in part.file.commands():
        orders = orders.after(command, by_scheme=source == "scheme")
    for _ in range(steps):
        orders = orders.following()
    schemes.restore(part.file.schemes(), list(part.file.steps())[-1].values)
    for step in list(whole.file.steps(first=steps))[:-1]:
        for command in (commands := rules.events.get(step.step, [])):
            orders = orders.after(command)
        orders = schemes.act(orders, commands)[0]
        schemes.observe(orders, step, {})
        expected = [e for e in whole.file.events(step.step) if e.kind.startswith("scheme")]
        assert schemes.news(step.step) == expected
        orders = orders.following()
