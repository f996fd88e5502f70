"""The whole product on the demo, through the command line and real processes."""

import csv
import io
import os
import signal
import time
from contextlib import suppress

import numpy as np
import pytest
from support.physics import assert_balanced
from support.processes import alive, cli, cli_json, eventually

import acdc_cosim as ac
from acdc_cosim.network.model import with_columns
from acdc_cosim.runtime.quantities import QUANTITIES
from acdc_cosim.runtime.run_file import Recording


def read(path, *patterns):
    file = ac.RunFile(path)
    return file.read(*patterns)


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    result = cli_json("run", cwd=folder)
    return result, folder / result["run_file"]


def test_five_processes_run_a_day_without_a_failure(day):
    result, path = day
    counts = {
        "steps": 288,
        "failed_steps": 0,
        "dispatches": 96,
        "failed_dispatches": 0,
        "overruns": 0,
    }
    assert result.items() >= ({"status": "finished"} | counts).items()
    pids = {federate["name"]: federate["pid"] for federate in result["federates"]}
    assert list(pids) == ["ac", "mtdc", "hpfc", "wind", "dispatcher"]
    assert len(set(pids.values())) == 5
    assert not alive(pids.values())
    assert list(path.parent.iterdir()) == [path]


def test_a_step_takes_few_exchanges(day):
    assert np.median([step.exchanges for step in ac.RunFile(day[1]).steps()]) <= 4


def test_every_federate_does_real_work(day):
    values = read(day[1])
    assert all(np.isfinite(series).all() for series in values.values())
    assert list(values["time_s"]) == list(range(0, 86400, 300))
    for name in (
        "bus.9.vm_pu",
        "dc_bus.2.v_pu",
        "hpfc.1.b_mvar",
        "wind.1.forecast_mw",
        "bus.9.price_per_mwh",
    ):
        assert len(set(values[name])) > 90, name
    for element, power in ("branch.9", "p_from_mw"), ("converter.3", "p_mw"):
        out = values[f"{element}.in_service"] == 0
        assert out.any() and not values[f"{element}.{power}"][out].any()
        assert values[f"{element}.{power}"][~out].all()
    assert (values["hpfc.1.mode"] == 1).mean() > 0.5
    assert (values["hpfc.1.mode"][values["branch.9.in_service"] == 0] != 1).all()


def test_every_step_obeys_the_circuit_laws(day):
    network = ac.read_case("two-area-mtdc")
    file = ac.RunFile(day[1])
    keys = np.array([".".join(name.split(".")[::2]) for name in file.signals()])
    for step in file.steps():
        steady = [key for key, q in QUANTITIES.items() if not (q.in_time or q.paced)]
        columns = {key: step.values[keys == key] for key in steady}
        settings = {key: values for key, values in columns.items() if QUANTITIES[key].writable}
        assert_balanced(with_columns(network, settings), columns)


def test_every_voltage_equals_the_monolithic_run(day, tmp_path):
    result = cli_json("run", "--monolithic", "--out", tmp_path / "whole.sqlite")
    assert (result["failed_steps"], result["federates"]) == (0, [])
    ours, whole = (read(path, "*_pu", "*.va_deg") for path in (day[1], tmp_path / "whole.sqlite"))
    assert list(ours) == list(whole)
    for name, series in ours.items():
        tolerance = np.degrees(1e-6) if name.endswith("_deg") else 1e-6
        assert abs(series - whole[name]).max() < tolerance, name


@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="delays are put in with SIGSTOP")
def test_random_delays_change_no_bit(day, spawn, tmp_path):
    run = spawn("run", "--listen", "0", "--out", "delayed.sqlite")
    with run.client() as client:
        pids = list(eventually(lambda: client.status().federates).values())
    random, delays = np.random.default_rng(0), 0
    while run.process.poll() is None and delays < 3000:
        pid = int(random.choice(pids))
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGSTOP)
            time.sleep(random.uniform(0, 0.03))
            os.kill(pid, signal.SIGCONT)
            delays += 1
        time.sleep(random.uniform(0, 0.01))
    assert run.wait() == 0
    assert delays > 100
    assert cli("export", tmp_path / "delayed.sqlite").stdout == cli("export", day[1]).stdout


def test_export_is_exact(day):
    header, *rows = csv.reader(io.StringIO(cli("export", day[1]).stdout))
    values = read(day[1])
    assert header == list(values)
    assert np.array_equal(np.array(rows, float).T, list(values.values()))
    assert cli("export", day[1], "dc_bus.[12].v_pu").stdout.startswith(
        "time_s,dc_bus.1.v_pu,dc_bus.2.v_pu\n0,"
    )


def test_the_run_file_holds_scenario_commands_and_state(day):
    file = Recording(day[1])
    assert len(file.scenario().network.converters) == 5
    assert [(step, source) for step, source, _ in file.commands()] == [
        (step, "scenario") for step in (120, 144, 216, 252)
    ]
    saved = file.saved()
    assert set(saved) == {"ac", "mtdc", "hpfc", "wind", "dispatcher"}
    assert saved["dispatcher"]["generator.p_set_mw"][0] == read(day[1])["generator.1.p_set_mw"][-1]
