"""The examples as their pages say to run them, but on a free port."""

import re
import shlex
import shutil
import sys

import opendssdirect as dss
from pytest import approx
from support import ROOT
from support.peers import helics_program
from support.processes import DEADLINE_S, eventually

import acdc_cosim as ac


def run_example(name, folder, spawn, launch):
    shutil.copytree(ROOT / "examples" / name, folder, dirs_exist_ok=True)
    with (folder / "scenario.toml").open("a") as scenario:
        scenario.write("[peers]\nlisten = 0\n")
    page = (folder / "README.md").read_text()
    *others, command, _ = map(
        shlex.split, re.findall(r"```sh\n(.*?)```", page, re.S)[0].splitlines()
    )
    run = spawn(*command[1:])
    port = eventually(lambda: re.findall(r"peers: listening on .*:(\d+)", "".join(run.stderr)))[0]
    peers = [
        launch(sys.executable, *arguments, port)
        if program == "python"
        else launch(helics_program(program), *arguments, f"--brokerport={port}")
        for program, *arguments, _ in others
    ]
    assert run.wait() == 0, run.stderr
    for peer in peers:
        assert peer.wait(DEADLINE_S) == 0, peer.stderr.read()
    return ac.RunFile(folder / "run.sqlite")


def iterated(changes):
    """The voltage and the five feeders' load at which both programs agree, without HELICS."""
    dss.Text.Command(f'Redirect "{ROOT / "examples/opendss/feeder.dss"}"')
    case, load = ac.read_case("stagg5-mtdc"), 0j
    for _ in range(20):
        total = {"load.4.p_set_mw": 60 + load.real, "load.4.q_set_mvar": 10 + load.imag}
        buses = ac.PowerFlow(ac.with_changes(case, changes | total), limits=True).solve().buses
        dss.Text.Command(f"Edit Vsource.source pu={buses.vm_pu[4]} angle={buses.va_deg[4]}")
        dss.Solution.Solve()
        load, last = -5 * complex(*dss.Circuit.TotalPower()) / 1000, load
        if abs(load - last) < 1e-8:
            return [buses.vm_pu[4], buses.va_deg[4], load.real, load.imag]
    raise AssertionError("the two do not settle")


def test_an_opendss_feeder_settles_where_a_direct_iteration_does(tmp_path, spawn, launch):
    file = run_example("opendss", tmp_path, spawn, launch)
    steps = list(file.steps("bus.5.vm_pu", "bus.5.va_deg", "load.5.p_mw", "load.5.q_mvar"))
    before, after = iterated({}), iterated({"branch.7.in_service": False})
    assert steps[9].values.tolist() == approx(before, abs=1e-6)
    assert steps[19].values.tolist() == approx(after, abs=1e-6)
    assert after[0] < before[0] - 0.005 and 20 < after[2] < before[2] - 0.1
    assert not [event for event in file.events() if event.kind.startswith("peer")]
    imported = re.findall(r"(?m)^(?:import|from) (\w+)", (tmp_path / "feeder.py").read_text())
    assert set(imported) - sys.stdlib_module_names == {"helics", "opendssdirect"}


def test_the_player_drives_the_wind_and_the_recorder_has_our_voltages(tmp_path, spawn, launch):
    values = run_example("player", tmp_path, spawn, launch).read()
    assert values["wind.1.p_mw"] == approx([280, 320, 320, 320, 240, 240])
    assert values["wind.2.p_mw"] == approx([210, 210, 150, 150, 150, 90])
    rows = [line.split() for line in (tmp_path / "voltages.txt").read_text().splitlines()[1:]]
    for key, signal, base in ("voltage/ac", "bus.7.vm_pu", 230), ("voltage/dc", "dc_bus.4.v_pu", 1):
        recorded = [(float(row[0]), float(row[-1].strip('"'))) for row in rows if row[1] == key]
        times_s, voltages = zip(*recorded, strict=True)
        assert times_s == approx(values["time_s"], abs=2e-6)
        assert voltages == approx(base * values[signal], abs=1e-6)  # it writes six decimals
        assert len(set(voltages)) == 5
