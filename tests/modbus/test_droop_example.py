"""examples/droop-modbus, against power flows that know nothing of Modbus."""

import subprocess
import sys

import pytest
from scipy.optimize import brentq
from support import ROOT
from support.processes import DEADLINE_S, cli_json, eventually

import acdc_cosim as ac
from acdc_cosim.network.model import Cell, with_cells

EXAMPLE = ROOT / "examples/droop-modbus"
V, Q, LOAD = "bus.5.vm_pu", "converter.3.q_mvar", "load.4.q_set_mvar"
# The register holds hundredths of a Mvar, and the controller moves by 0.4 of its error.
WITHIN_MVAR = 0.005 / 0.4 + 1e-4


def droop_mvar(v_pu):
    return 1000 * (1 - v_pu)


def voltage_pu(q_mvar):
    case = ac.read_case("stagg5-mtdc")
    values = {LOAD: 50, "converter.3.q_set_mvar": q_mvar}
    changed = with_cells(case, {Cell.find(case, name): value for name, value in values.items()})
    return ac.PowerFlow(changed).solve().buses.vm_pu[4]


def test_the_controller_settles_on_its_droop_line(spawn, tmp_path):
    scenario = (EXAMPLE / "scenario.toml").read_text()
    (tmp_path / "scenario.toml").write_text(scenario.replace(":5020", ":0"))
    # Long enough for the slowest machine; it is stopped once it has settled.
    run = spawn("run", "scenario.toml", "--steps", 3000, "--listen", 0, "--json")
    client = run.client()
    address = eventually(lambda: client.status().listeners.get("modbus"))
    command = [sys.executable, "-I", EXAMPLE / "controller.py", address]
    with client, subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as controller:
        try:
            on_line = 0
            for sample in client.stream(V, Q, LOAD, from_step=30):
                v_pu, q_mvar = sample.values[V], sample.values[Q]
                on_line = on_line + 1 if abs(q_mvar - droop_mvar(v_pu)) < WITHIN_MVAR else 0
                if on_line == 5 or sample.step == 1200:
                    break
            client.stop()
            printed = controller.communicate(timeout=DEADLINE_S)[0]
        finally:
            controller.kill()
    assert (on_line, run.wait(), controller.returncode) == (5, 0, 0)
    assert [federate["name"] for federate in run.result()["federates"]] == ["ac", "mtdc"]
    assert printed.endswith("the server has gone\n")

    crossing_mvar = brentq(lambda q: q - droop_mvar(voltage_pu(q)), 0, 60, xtol=1e-4)
    assert q_mvar == pytest.approx(crossing_mvar, abs=WITHIN_MVAR)
    assert v_pu == pytest.approx(voltage_pu(q_mvar), abs=1e-6)

    options = "--steps", 31, "--monolithic", "--speed", 100
    alone = cli_json("run", "scenario.toml", *options, cwd=tmp_path)
    alone_pu = ac.RunFile(tmp_path / alone["run_file"]).read(V)[V][-1]
    assert (f"{v_pu:.3f}", f"{q_mvar:.1f}", f"{alone_pu:.3f}") == ("0.973", "26.6", "0.946")
