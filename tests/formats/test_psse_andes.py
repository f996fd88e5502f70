"""Power flows of the RAW files that come with ANDES, against ANDES's own and the files' own."""

import numpy as np
import pytest
from support.andes_peer import CASES, POWER_FLOW, ask_andes

from acdc_cosim import PowerFlow
from acdc_cosim.formats.psse import raw_text, read_raw
from acdc_cosim.network.model import with_columns

NORDIC = "nordic44/N44_BC.raw"
SOLVED = ["kundur/kundur.raw", "wecc/wecc.raw", "npcc/npcc.raw", "wscc9/wscc9.raw"]
COMPARED = [*SOLVED, NORDIC, "ieee14/ieee14.raw", "ieee39/ieee39.raw"]

# ANDES 2.0 takes the lines of any RAW file to be on 100 MVA, and skips GI, BI, GJ and BJ. The
# Nordic file is on 1000 MVA and has such shunts, so there ANDES is told of both.
PEER = """
import csv

def solve(path, amend):
    system = load(path)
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
"""


@pytest.fixture(scope="module")
def peer(tmp_path_factory):
    home = tmp_path_factory.mktemp("andes")
    jobs = {name: (str(CASES / name), name == NORDIC) for name in COMPARED}
    for version in 32, 33:
        written = home / f"{version}.raw"
        written.write_text(raw_text(read_raw(CASES / "npcc/npcc.raw"), version))
        jobs[version] = str(written), False
    return ask_andes(home, POWER_FLOW, PEER, jobs)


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
