"""Power flows of the RAW files that come with ANDES, against ANDES's own and the files' own."""

import json
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from acdc_cosim import PowerFlow
from acdc_cosim.formats.psse import raw_text, read_raw
from acdc_cosim.network.model import with_columns

CASES = Path(find_spec("andes").origin).parent / "cases"
NORDIC = "nordic44/N44_BC.raw"
SOLVED = ["kundur/kundur.raw", "wecc/wecc.raw", "npcc/npcc.raw", "wscc9/wscc9.raw"]
COMPARED = [*SOLVED, NORDIC, "ieee14/ieee14.raw", "ieee39/ieee39.raw"]

# ANDES 2.0 takes the lines of any RAW file to be on 100 MVA, and skips GI, BI, GJ and BJ. The
# Nordic file is on 1000 MVA and has such shunts, so there ANDES is told of both.
PEER = """
import csv, json, sys
import andes

def solve(path, amend):
    options = ["PFlow.tol=1e-10"]
    system = andes.load(
        path, setup=False, no_output=True, default_config=True, config_option=options
    )
    if amend:
        system.Line.Sn.v[:] = [system.config.mva] * system.Line.n
        text = open(path).read().split("BEGIN BRANCH DATA")[1].split("0 / END")[0]
        for line in csv.reader(text.strip().splitlines()):
            for bus, g, b in (line[0], *line[9:11]), (line[1], *line[11:13]):
                kv = system.Bus.get("Vn", int(bus))
                shunt = dict(bus=int(bus), Vn=kv, Sn=system.config.mva, u=int(line[13]))
                system.add("Shunt", shunt | dict(g=float(g), b=float(b)))
    system.setup()
    assert system.PFlow.run(), path
    return [system.Bus.idx.v, system.Bus.v.v.tolist(), system.Bus.a.v.tolist()]

jobs = json.loads(sys.argv[1])
json.dump({name: solve(*job) for name, job in jobs.items()}, open("peer.json", "w"))
"""


@pytest.fixture(scope="module")
def peer(tmp_path_factory):
    """In a process and a home folder of its own, where ANDES puts the code that it generates."""
    home = tmp_path_factory.mktemp("andes")
    jobs = {name: (str(CASES / name), name == NORDIC) for name in COMPARED}
    for version in 32, 33:
        written = home / f"{version}.raw"
        written.write_text(raw_text(read_raw(CASES / "npcc/npcc.raw"), version))
        jobs[version] = str(written), False
    command = [sys.executable, "-c", PEER, json.dumps(jobs)]
    environment = os.environ | {"HOME": str(home), "USERPROFILE": str(home)}
    done = subprocess.run(command, cwd=home, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads((home / "peer.json").read_text())


def distance_pu(name, ids, vm_pu, va_rad, added_pu=0):
    network = read_raw(CASES / name)
    impedances = {f"branch.{part}": network.branches[part] + added_pu for part in ("r_pu", "x_pu")}
    network = with_columns(network, impedances)
    ours = PowerFlow(network).solve().buses
    assert network.buses.id.tolist() == list(ids)
    theirs = np.multiply(vm_pu, np.exp(1j * np.array(va_rad)))
    distance = abs(ours.vm_pu * np.exp(1j * np.radians(ours.va_deg)) - theirs).max()
    print(f"{name}: {distance:.1e} p.u.")
    return distance


@pytest.mark.parametrize("name", COMPARED)
def test_the_power_flow_is_that_of_andes(peer, name):
    assert distance_pu(name, *peer[name]) < 1e-5


@pytest.mark.parametrize("name", COMPARED)
def test_what_is_left_comes_of_andes_adding_to_every_impedance(peer, name):
    assert distance_pu(name, *peer[name], added_pu=1e-8) < 1e-8


@pytest.mark.parametrize("version", ["32", "33"])
def test_andes_finds_the_same_in_what_we_write(peer, version):
    assert distance_pu("npcc/npcc.raw", *peer[version]) < 1e-5


@pytest.mark.parametrize("name", SOLVED)
def test_the_power_flow_is_the_state_in_the_file(name):
    buses = read_raw(CASES / name).buses
    # The files hold five decimals, of the data as well as of the voltages.
    assert distance_pu(name, buses.id, buses.vm_pu, np.radians(buses.va_deg)) < 1e-4


def test_every_file_loads_and_solves():
    paths = sorted(CASES.glob("*/*.raw"))
    assert len(paths) >= 9
    for path in paths:
        assert PowerFlow(read_raw(path)).solve().buses.vm_pu.min() > 0.8, path
