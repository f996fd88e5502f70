"""Scenarios with a [dynamics] section."""

import re

import numpy as np
import pytest
from support import ROOT
from support.dynamics import at_rest, traces
from support.processes import cli, cli_json
from support.stepping import Stepper, write_scenario

import acdc_cosim as ac
from acdc_cosim.runtime.federate import federate_class
from acdc_cosim.runtime.messages import Message
from acdc_cosim.runtime.run_file import Recording
from acdc_cosim.runtime.signals import Signals
from acdc_cosim.runtime.step_record import StepRecords

CONTROLLERS = "[changes]\n" + "".join(
    f"'machine.{n}.governor_droop_pu' = 0.05\n'machine.{n}.exciter_gain' = 50\n"
    for n in range(1, 5)
)


def event(time_s, **values):
    settings = ", ".join(f"'{name.replace('__', '.')}' = {value}" for name, value in values.items())
    return f"[[event]]\ntime_s = {time_s}\nset = {{ {settings} }}\n"


def dynamic(folder, body="", case="wscc9-b", step_s=0.01, duration_s=0.5, keys=""):
    steps = round(duration_s / step_s) + 1
    return write_scenario(folder, f"[dynamics]\n{keys}\n{body}", case, steps, step_s)


def stepped(scenario, **options):
    run = Stepper(scenario, **options)
    rows = [run.step() for _ in range(run.scenario.steps)]
    assert run.failure is None
    return {key: np.array([row[key] for row in rows], float) for key in rows[0]}


ONSHORE_FAULT = event(0.04, bus__9__faulted="true", bus__9__fault_x_pu=0.01) + event(
    0.123, bus__9__faulted="false"
)


@pytest.mark.parametrize("monolithic", [False, True])
def test_events_between_steps_happen_at_their_own_times(tmp_path, monolithic):
    body = event(0.013, bus__7__faulted="true") + event(0.017, load__1__p_set_mw=50)
    body += "[[event]]\ntime_s = 0.096\nrelease = ['bus.7.faulted']\n"
    body += event(0.096, branch__2__in_service="false")
    found = stepped(dynamic(tmp_path, body), monolithic=monolithic)
    network = ac.read_case("wscc9-b")
    simulation = at_rest(network, limits=True, shared_slack=True)
    simulation.advance(0.01)
    later = network
    for time_s, changes in (0.013, {}), (0.017, {"load.1.p_set_mw": 50}):
        later = ac.with_changes(later, changes)
        simulation.advance(time_s, ac.Fault(7, 0).during(later))
    for time_s in np.arange(2, 10) / 100:
        simulation.advance(time_s)
    simulation.advance(0.096, ac.Fault(7, 0, "5-7").after(later))
    simulation.advance(0.1)
    expected = traces(simulation, 0.4)["generator.angle_deg"]
    assert np.ptp(expected[:, 1]) > 10
    assert found["generator.angle_deg"][10:] == pytest.approx(expected, abs=1e-7)
    assert (found["bus.vm_pu"][:, 6] < 1e-6).tolist() == [1 < step < 10 for step in range(51)]


@pytest.mark.parametrize("monolithic", [False, True])
def test_a_hybrid_grid_starts_at_rest_from_its_dispatch(tmp_path, monolithic):
    body = "[dispatch]\nperiod_s = 10\n"
    found = stepped(dynamic(tmp_path, body, "two-area-mtdc", 0.02), monolithic=monolithic)
    steady = Stepper(write_scenario(tmp_path, body, step_s=10), monolithic=monolithic).step()
    for key, values in steady.items():
        expected = pytest.approx(
            np.tile(values, (26, 1)).astype(float), abs=2e-3, rel=1e-6, nan_ok=True
        )
        assert found[key] == expected, key
    assert np.ptp(found["bus.vm_pu"], axis=0).max() < 1e-6


def test_the_federations_error_shrinks_with_the_step(tmp_path):
    errors = []
    for step_s in 0.02, 0.01, 0.005:
        scenario = dynamic(tmp_path, ONSHORE_FAULT + CONTROLLERS, "two-area-mtdc", step_s, 0.4)
        federated, monolithic = (stepped(scenario, monolithic=each) for each in (False, True))
        keys = "generator.angle_deg", "bus.vm_pu", "dc_bus.v_pu"
        errors.append([abs(federated[key] - monolithic[key]).max() for key in keys])
    assert (np.divide(errors[:-1], errors[1:]) > 1.5).all()
    assert np.less(errors[0], [0.01, 2e-3, 2e-3]).all()


@pytest.mark.parametrize("monolithic", [False, True])
def test_federates_go_on_from_what_they_saved(tmp_path, monolithic):
    scenario = dynamic(tmp_path, ONSHORE_FAULT + CONTROLLERS, "two-area-mtdc", 0.02)
    run, resumed = (Stepper(scenario, monolithic=monolithic) for _ in range(2))
    for _ in range(7):
        run.step()
    for name, report in run.reports.items():
        resumed.engine.federates[name] = fresh = federate_class(name).for_run(run.scenario)
        fresh.restore(Message.decode(Message(columns=report.saved).encode()).columns)
    resumed.orders = run.orders
    for _ in range(3):
        expected, found = run.step(), resumed.step()
    for key, values in expected.items():
        assert found[key] == pytest.approx(values, abs=1e-9, nan_ok=True), key


def test_over_helics_a_client_faults_a_bus_and_gets_what_one_process_gives(spawn, tmp_path):
    events = event(0.123, bus__9__faulted="false")
    scenario = dynamic(tmp_path, events, "two-area-mtdc", 0.02, 0.3)
    run = spawn("run", scenario, "--paused", "--listen", "0", "--out", "run.sqlite")
    with ac.Client(run.address) as client:
        client.step(2)
        client.set({"bus.9.faulted": True, "bus.9.fault_x_pu": 0.01})
        client.resume()
    assert run.wait() == 0
    expected = stepped(dynamic(tmp_path, ONSHORE_FAULT, "two-area-mtdc", 0.02, 0.3))
    stored = Recording(tmp_path / "run.sqlite")
    for name, values in stored.read().items():
        if name != "time_s":
            kind, number, quantity = name.split(".")
            assert values == pytest.approx(
                expected[f"{kind}.{quantity}"][:, int(number) - 1], abs=1e-9, nan_ok=True
            ), name
    assert stored.commands()[-1][2].time_s == 0.123


def test_the_manuals_fault_is_survived_and_a_longer_one_is_not(tmp_path):
    text = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/dynamics.md").read_text(), re.DOTALL)[0]
    for clear_s, losses in ("0.575", 0), ("0.6", 1):
        (tmp_path / "fault.toml").write_text(text.replace("0.575", clear_s))
        run_file = (
            tmp_path / cli_json("run", "fault.toml", "--monolithic", cwd=tmp_path)["run_file"]
        )
        lost = [each.text for each in ac.RunFile(run_file).events() if each.kind == "out_of_step"]
        assert lost == ["synchronism is lost; generator 9 is the furthest out"] * losses


@pytest.mark.parametrize(
    ("body", "case", "step_s", "message"),
    [
        ("[dynamics]", "wscc9-a", 0.05, r"line 3, step_s: .* at most 0\.02 s, not 0\.05 s"),
        ("[dynamics]", "stagg5", 0.01, "line 2, case: .*no generator in service has machine data"),
        ("[dynamics]\nexchange = 1", "wscc9-a", 0.01, "line 6, .*did you mean 'exchanges'"),
        (event(0, bus__7__faulted="true"), "wscc9-a", 0.01, r"only a scenario with a \[dynamics\]"),
        (
            "[dynamics]\n" + event(0, bus__7__fault_x_pu=-1),
            "wscc9-a",
            0.01,
            "must be between 0 and",
        ),
        ("[changes]\n'bus.7.faulted' = true", "wscc9-a", 0.01, "bus 7: a case cannot be faulted"),
        (
            "[dynamics]\n[changes]\n'converter.2.droop_pu_per_mw' = -0.0001",
            *("two-area-mtdc", 0.01, "the droop of converter 2 .* unstable"),
        ),
    ],
)
def test_bad_input_is_refused_with_its_place(tmp_path, body, case, step_s, message):
    with pytest.raises(ac.InputError, match=rf"scenario\.toml.*{message}"):
        Stepper(write_scenario(tmp_path, body, case, step_s=step_s))


def test_a_generator_without_a_machine_is_named_and_gives_constant_power(tmp_path):
    body = "[[add.generator]]\nbus = 8\np_set_mw = 20\n" + event(0.1, load__3__p_set_mw=120)
    with pytest.warns(ac.InputWarning, match="generator 4 has no machine data"):
        found = stepped(dynamic(tmp_path, body))
    assert found["generator.p_mw"][-1, 3] == pytest.approx(found["generator.p_mw"][0, 3], abs=0.1)
    assert np.isnan(found["generator.angle_deg"][:, 3]).all()


def test_it_starts_at_the_first_step_that_has_a_power_flow(tmp_path):
    body = event(0, load__1__p_set_mw=5000) + event(0.02, load__1__p_set_mw=125)
    run = Stepper(dynamic(tmp_path, body))
    failures = [run.step() and run.failure is not None for _ in range(4)]
    assert failures == [True, True, False, False]
    assert run.step()["system.frequency_hz"] == pytest.approx(60)


@pytest.mark.filterwarnings("ignore:.*no machine data")
def test_a_hold_is_followed_or_said_to_have_no_effect(tmp_path):
    body = "[[add.generator]]\nbus = 8\nvm_set_pu = 1.05\n[changes]\n'machine.3.exciter_gain' = 9\n"
    run = Stepper(dynamic(tmp_path, body))
    assert run.step()["generator.q_mvar"][3] > 5
    holds = {f"generator.{n}.vm_set_pu": 1.04 for n in (2, 3)}
    run.step(holds | {f"generator.{n}.q_set_mvar": 0 for n in (1, 4)})
    assert [run.step() for _ in range(20)][-1]["generator.q_mvar"][3] == pytest.approx(0, abs=0.1)
    _, events = StepRecords(run.scenario, Signals(run.scenario)).make(run.orders, run.reports)
    unmet = [each.text.split()[0] for each in events if each.kind == "hold_not_met"]
    assert unmet == ["generator.2.vm_set_pu", "generator.1.q_set_mvar"]


@pytest.mark.parametrize("monolithic", [False, True])
def test_a_machine_that_halts_fails_that_step_and_all_later_ones(tmp_path, monolithic):
    body = "[changes]\n'machine.3.inertia_s' = 0.03\n"
    body += event(0.01, generator__1__in_service="false", generator__2__in_service="false")
    run = Stepper(dynamic(tmp_path, body), monolithic=monolithic)
    while (found := run.step()) and not run.failure:
        assert found["system.frequency_hz"] > 0
    assert run.failure == "the frequency of generator 3 has fallen to nothing"
    run.step({"generator.1.in_service": True})
    assert "broke down at" in run.failure


def test_the_summary_has_the_widest_angle_and_every_islands_frequency(tmp_path):
    scenario = dynamic(tmp_path, event(0.1, branch__9__in_service="false"))
    found = stepped(scenario)
    summary = cli("run", scenario, "--monolithic", cwd=tmp_path).stdout
    hertz = found["bus.frequency_hz"]
    assert hertz.max() > found["system.frequency_hz"].max() + 1
    assert f"{hertz.min():.4f} to {hertz.max():.4f} Hz" in summary
    assert f"{found['system.angle_spread_deg'].max():.1f}° between" in summary
