"""However our federates are started, and wherever, they give the same run."""

import json
import os
import shutil
import subprocess
import sys
import uuid
from pathlib import Path

import pytest
from support.federating import ALL_FIVE, assert_same_run, assert_same_signals
from support.processes import COMMAND, DEADLINE_S, cli, cli_json, eventually
from support.stepping import write_scenario

import acdc_cosim as ac
from acdc_cosim.runtime.broker import free_ports

FIVE = "ac", "mtdc", "hpfc", "wind", "dispatcher"
HERE, THERE = "10.99.0.1", "10.99.0.2"  # each in a namespace that a test makes


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reference")
    cli("run", write_scenario(folder, ALL_FIVE), "--out", folder / "run.sqlite")
    return folder / "run.sqlite"


def assert_succeeds(process):
    output = process.communicate(timeout=DEADLINE_S)[0]
    assert process.returncode == 0, output


def helics_run(start, folder, scenario, *options):
    cli("export-helics", scenario, folder, "--broker", free_ports(2), *options, cwd=folder.parent)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    helics = Path(sys.executable).with_name("helics")
    runner = start(helics, "run", "--path", folder / "runner.json", env=os.environ | {"PATH": path})
    assert_succeeds(runner)
    [run_file] = folder.glob("runs/*.sqlite")
    return run_file


def test_helics_run_starts_the_exported_federation(tmp_path, start, reference):
    run_file = helics_run(start, tmp_path / "a folder", write_scenario(tmp_path, ALL_FIVE).name)
    assert_same_run(run_file, reference)
    for name in FIVE:
        assert "finished after 4 steps" in (tmp_path / f"a folder/{name}.log").read_text()


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("scenario", "steps"), [("onshore-fault", 150), ("converter-trip", 150), ("look-ahead", 4)]
)
def test_also_in_dynamics_and_with_a_horizon(tmp_path, start, scenario, steps):
    cli("run", scenario, "--steps", steps, "--out", tmp_path / "run.sqlite")
    run_file = helics_run(start, tmp_path / "helics", scenario, "--steps", steps)
    assert_same_run(run_file, tmp_path / "run.sqlite")


def test_the_export_leaves_outside_federates_to_their_owner(tmp_path):
    path = write_scenario(tmp_path, "[federation]\noutside = ['mtdc']\nlisten = '24500'")
    assert "Start 'mtdc' yourself" in cli("export-helics", path, tmp_path).stdout
    started = json.loads((tmp_path / "runner.json").read_text())["federates"]
    assert [each["name"] for each in started] == ["broker", "supervisor", "ac", "hpfc", "wind"]
    assert json.loads((tmp_path / "mtdc.json").read_text())["broker_address"] == "127.0.0.1:24500"
    assert "exists already" in cli("export-helics", path, tmp_path, code=2).stderr


@pytest.mark.thorough
def test_a_supervisor_starts_its_federates_on_anothers_broker(tmp_path, broker, reference):
    path, out = write_scenario(tmp_path, ALL_FIVE), tmp_path / "run.sqlite"
    result = cli_json("run", path, "--broker", broker(6).address, "--out", out)
    assert [each["name"] for each in result["federates"]] == list(FIVE)
    assert_same_run(out, reference)


def test_five_alone_give_the_supervisors_run(tmp_path, spawn, broker, reference):
    """The switching is a client's here, and only `ac` is told of it."""
    path, address = write_scenario(tmp_path, ALL_FIVE.split("[[event]]")[0]), broker(5).address
    common = path, "--broker", address, "--out"
    grid = spawn("federate", "ac", *common, "ac.sqlite", "--listen", "0", "--paused")
    others = [spawn("federate", name, *common, f"{name}.sqlite") for name in FIVE[1:]]
    with grid.client() as client:
        assert {signal.owner for signal in client.signals()} == {"ac"}
        client.step(1)
        with pytest.raises(ac.CommandError, match="that is for federate 'mtdc'; this is 'ac'"):
            client.set({"converter.1.p_set_mw": 0})
        with pytest.raises(ac.CommandError, match="that is for federate 'dispatcher'"):
            client.dispatch()
        assert client.set({"branch.9.in_service": 0}).step == 1
        samples = client.stream("branch.9.p_from_mw", from_step=0)
        client.resume()
        flows_mw = [sample["branch.9.p_from_mw"] for sample in samples]
    assert flows_mw[0] != 0 and flows_mw[1:] == [0, 0, 0]
    assert [each.wait() for each in (grid, *others)] == [0] * 5
    missing = set(ac.RunFile(reference).signals())
    for name in FIVE:
        assert_same_signals(tmp_path / f"{name}.sqlite", reference)
        missing -= set(ac.RunFile(tmp_path / f"{name}.sqlite").signals())
    assert missing == {"wind.1.p_mw", "wind.2.p_mw", "system.1.cost_per_h"}  # sums over two


@pytest.fixture
def namespaces():
    """The prefixes of commands that run on two hosts, which one cable joins."""
    if not (sys.platform == "linux" and os.geteuid() == 0):
        pytest.skip("network namespaces need root on Linux")
    if not (shutil.which("ip") and shutil.which("unshare")):
        pytest.skip("network namespaces need the programs ip and unshare")
    here, there = names = [f"acdc-{uuid.uuid4().hex[:8]}" for _ in range(2)]
    commands = [f"ip netns add {name}" for name in names]
    commands.append(f"ip -n {here} link add cable type veth peer name cable netns {there}")
    for name, address in (here, HERE), (there, THERE):
        commands.append(f"ip -n {name} address add {address}/24 dev cable")
        commands += [f"ip -n {name} link set {device} up" for device in ("lo", "cable")]
    commands.append(f"ip netns exec {there} unshare --mount true")
    try:
        for command in commands:
            done = subprocess.run(command.split(), capture_output=True, text=True, timeout=30)
            if done.returncode:
                pytest.skip(f"no network namespaces here: {command}: {done.stderr.strip()}")
        yield [["ip", "netns", "exec", name] for name in names]
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name], capture_output=True, timeout=30)


def test_two_hosts_give_the_result_of_one(tmp_path, namespaces, start, reference):
    (here, there), remote = namespaces, ["mtdc", "dispatcher"]
    section = f"[federation]\noutside = {remote}\nlisten = '{HERE}:23404'"
    path, out = write_scenario(tmp_path, ALL_FIVE + section), tmp_path / "run.sqlite"
    # An empty folder in place of the scenario's, for that process alone.
    hiding = f'mount -t tmpfs none "{tmp_path}" && test ! -e "{path}" && exec "$@"'
    there = [*there, "unshare", "--mount", "sh", "-c", hiding, "sh"]
    for refused in (
        start(*here, COMMAND, "run", path, "--out", out),
        start(*there, COMMAND, "federate", "mtdc", "--broker", f"{HERE}:23404"),
    ):
        assert "--insecure" in refused.communicate(timeout=DEADLINE_S)[0]
        assert refused.returncode == 2
    supervisor = start(*here, COMMAND, "run", path, "--out", out, "--insecure")
    eventually(out.exists)
    options = "--broker", f"{HERE}:23404", "--insecure", "--port"
    guests = [
        start(*there, COMMAND, "federate", n, *options, 24000 + i) for i, n in enumerate(remote)
    ]
    for process in supervisor, *guests:
        assert_succeeds(process)
    assert_same_run(out, reference)
