"""Swing curves against those of ANDES, on the RAW and DYR files that come with it."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from support.andes_peer import CASES, POWER_FLOW, ask_andes

from acdc_cosim import PowerFlow, read_case
from acdc_cosim.dynamics.simulation import Simulation
from acdc_cosim.network.faults import Fault
from acdc_cosim.network.model import with_columns

STEP_S = 0.01
TIMES_S = np.arange(501) * STEP_S
FAULTS = {
    "kundur": Fault(8, 0.2, "branch.5", x_pu=0.01),
    "wecc": Fault(4, 0.1, x_pu=0.01),
}
DROOP_PU, LAG_S = 0.05, 0.5
PAIRS = {
    "kundur/kundur_gencls.dyr": ("kundur.raw", 4),
    "kundur/kundur_full.dyr": ("kundur.raw", 4),
    "wecc/wecc_gencls.dyr": ("wecc.raw", 29),
    "wecc/wecc_full.dyr": ("wecc.raw", 29),
    "npcc/npcc_full.dyr": ("npcc.raw", 48),
    "nordic44/N44_BC.dyr": ("N44_BC.raw", 80),
    "ieee14/ieee14.dyr": ("ieee14.raw", 5),
    "ieee14/ieee14_ieeevc.dyr": ("ieee14_ieeevc.raw", 5),
}

# Its loads are constant impedances by default. A TGOV1 whose lead cancels its second lag is of
# first order.
PEER = """
START_S = 0.1

def solve(raw, dyr, bus, clear_s, x_pu, lines, step_s, governor=None):
    options = f"TDS.tstep={step_s}", "TDS.tol=1e-7", f"TDS.tf={START_S + 5.1}", "TDS.no_tqdm=1"
    system = load(raw, *options, addfile=dyr)
    system.Toggle.u.v[:] = [0] * system.Toggle.n  # the file's own event
    system.add("Fault", dict(bus=bus, tf=START_S, tc=START_S + clear_s, xf=x_pu, rf=0))
    for line in lines:
        system.add("Toggle", dict(model="Line", dev=line, t=START_S + clear_s))
    for machine in system.GENCLS.idx.v if governor else ():
        system.add("TGOV1", dict(syn=machine, T2=1, T3=1, Dt=0, VMIN=0, VMAX=1, **governor))
    system.setup()
    assert system.PFlow.run() and system.TDS.run(), raw
    series = system.dae.ts
    return (series.t - START_S).tolist(), series.x[:, system.GENCLS.delta.a].tolist()
"""


def files(name):
    return CASES / name / f"{name}.raw", CASES / name / f"{name}_gencls.dyr"


@pytest.fixture(scope="module")
def peer_deg(tmp_path_factory):
    def job(name, *more):
        fault = FAULTS[name]
        lines = [each.replace("branch.", "Line_") for each in fault.trip]
        return *map(str, files(name)), fault.bus, fault.clear_s, fault.x_pu, lines, *more

    jobs = {name: job(name, STEP_S) for name in FAULTS}
    jobs |= {f"{name}, long steps": job(name, 2 * STEP_S) for name in FAULTS}
    jobs["governed"] = job("kundur", STEP_S, {"R": DROOP_PU, "T1": LAG_S})
    models = [*POWER_FLOW, "GENCLS", "TGOV1", "Fault", "Toggle"]
    curves = ask_andes(tmp_path_factory.mktemp("andes"), models, PEER, jobs)
    assert all(times_s[-1] > 5 for times_s, _ in curves.values())
    return {name: np.degrees(CubicSpline(*curve)(TIMES_S)) for name, curve in curves.items()}


def started(network):
    return Simulation(network, PowerFlow(network).solve().columns())


def classical(name):
    raw, dyr = files(name)
    return read_case(raw, dyr=dyr)


def angles_deg(network, fault, parts=1):
    """Against the nominal frame, so that an error in the common speed shows too."""
    simulation = started(network)
    simulation.switch(fault.during(network))
    angles = [simulation.rotors().angle]
    for time_s in np.linspace(0, 5, 500 * parts + 1)[1:]:
        is_cleared = np.isclose(time_s, fault.clear_s)
        simulation.advance(time_s, fault.after(network) if is_cleared else None)
        angles.append(simulation.rotors().angle)
    return np.degrees(angles[::parts])


def distance_deg(what, one, other):
    distance = abs(one - other).max()
    print(f"{what}: {distance:.3f} degrees")
    return distance


@pytest.mark.parametrize("name", FAULTS)
def test_rotor_angles_are_those_of_andes(peer_deg, name):
    network = classical(name)
    ours = angles_deg(network, FAULTS[name])
    weights = network.machines.inertia_s * network.machines.rating_mva
    from_centre = ours - np.average(ours, axis=1, weights=weights, keepdims=True)
    assert distance_deg(f"{name}, swing", from_centre, from_centre[0]) >= 10
    assert distance_deg(name, ours, peer_deg[name]) < 0.5


@pytest.mark.parametrize("name", FAULTS)
def test_the_agreement_is_not_one_of_step_errors(peer_deg, name):
    """The trapezoidal rule's error is a third of what doubling its step adds."""
    theirs = peer_deg[name]
    exact = theirs + (theirs - peer_deg[f"{name}, long steps"]) / 3
    assert distance_deg(f"{name}, step error of ANDES", theirs, exact) < 0.1
    ours = angles_deg(classical(name), FAULTS[name], parts=10)
    assert distance_deg(f"{name}, without step errors", ours, exact) < 0.05


def test_the_governor_is_a_tgov1_of_first_order(peer_deg):
    governors = {"machine.governor_droop_pu": DROOP_PU, "machine.governor_time_s": LAG_S}
    ours = angles_deg(with_columns(classical("kundur"), governors), FAULTS["kundur"])
    assert distance_deg("effect of the governors", ours, peer_deg["kundur"]) > 100
    assert distance_deg("with governors", ours, peer_deg["governed"]) < 0.5


@pytest.mark.parametrize("dyr", PAIRS)
def test_every_pair_is_read_and_starts_at_rest(dyr):
    raw, machines = PAIRS[dyr]
    network = read_case((CASES / dyr).with_name(raw), dyr=CASES / dyr)
    assert len(network.machines) == len(network.generators) == machines
    simulation = started(network)
    first = simulation.rotors().angle
    for time_s in TIMES_S[1:101]:
        simulation.advance(time_s)
    drift_deg = np.degrees(abs(simulation.rotors().angle - first).max())
    print(f"{dyr}: drifts by {drift_deg:.0e} degrees in 1 s")
    assert drift_deg < 1e-4
