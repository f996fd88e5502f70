"""The peers' sections of a scenario."""

import re
from math import sqrt

import pytest
from pytest import approx
from support import DATA, ROOT
from support.processes import cli
from support.stepping import write_scenario

from acdc_cosim.control.launch import prepare_run
from acdc_cosim.errors import InputError
from acdc_cosim.formats.scenario import Scenario
from acdc_cosim.formats.scenario_file import read_scenario
from acdc_cosim.runtime.helics_config import connection
from acdc_cosim.runtime.peers.plan import Plan
from acdc_cosim.runtime.peers.units import contradicts, factors
from acdc_cosim.runtime.signals import Signals

PEER = "[[peer]]\nname = 'town'\n"
POWERS = "signal = ['load.1.p_set_mw', 'load.1.q_set_mvar']"


def plan_of(scenario, *, insecure=False):
    return Plan(scenario, Signals(scenario), insecure=insecure)


def value(keys, section="publish"):
    return f"[[peer.{section}]]\nkey = 'k'\n{keys}\n"


def test_the_stored_sample_also_as_a_run_file_keeps_it():
    scenario = read_scenario(DATA / "v1/peers.toml")
    for plan in plan_of(scenario), plan_of(Scenario.from_document(scenario.to_document())):
        assert (plan.is_host, plan.port, plan.solved_key) == (False, 24160, "grid/solved")
        voltage, flow = plan.outputs.values()
        assert (voltage.key, voltage.period_steps) == ("TransmissionSim/transmission_voltage", 2)
        assert voltage.encode([1, 90]) == approx([0, 345e3 / sqrt(3)], abs=1e-9)
        assert (flow.encode([2, -4]), flow.period_steps) == ([-1000, 2000], 5)
        (load,), (set_point,) = (peer.inputs for peer in plan.peers)
        assert (load.key, [peer.may_leave for peer in plan.peers]) == ("feeder_0/totalLoad", [1, 0])
        assert load.decode([2e6, 5e5]) == {"load.4.p_set_mw": 40, "load.4.q_set_mvar": 10}
        assert set_point.decode([345]) == {"generator.2.vm_set_pu": 1}


def test_the_manuals_scenario_and_where_helics_looks_for_a_broker(tmp_path):
    blocks = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/peers.md").read_text(), re.DOTALL)
    (path := tmp_path / "peers.toml").write_text("\n".join(blocks))
    plan = plan_of(read_scenario(path))
    assert (plan.is_host, plan.host, plan.port) == (True, "127.0.0.1", 23404)
    assert plan.outputs["acdc/transmission_voltage"].signals == ("bus.9.vm_pu", "bus.9.va_deg")


def test_a_voltage_is_on_the_base_of_its_own_bus(tmp_path):
    network = read_scenario("demo").network
    changes = "".join(f"'bus.{n}.base_kv' = {100 + n}\n" for n in network.buses.id)
    changes += "".join(f"'dc_bus.{n}.base_kv' = {300 + n}\n" for n in network.dc_buses.id)
    svc = "[[add.svc]]\nbus = 9\nregulated_bus = 10\nb_min_mvar = -50\nb_max_mvar = 50\n"
    network = read_scenario(write_scenario(tmp_path, f"[changes]\n{changes}{svc}")).network
    expected = {
        "bus.7.vm_pu": 107,
        "dc_bus.2.v_pu": 302,
        "generator.3.vm_set_pu": 103,
        "converter.2.vm_set_pu": 100 + network.converters.bus[1],
        "converter.2.v_dc_set_pu": 300 + network.converters.dc_bus[1],
        "hpfc.1.v1_set_pu": 113,
        "hpfc.1.v2_pu": 108,
        "svc.1.vm_set_pu": 110,
    }
    assert factors(network, list(expected), ["kV"] * 8) == list(expected.values())


def test_a_repeated_signal_keeps_its_place_in_a_vector(tmp_path):
    body = PEER + value("signal = ['bus.2.vm_pu', 'bus.[123].vm_pu']")
    channel = plan_of(read_scenario(write_scenario(tmp_path, body))).outputs["k"]
    assert channel.signals == tuple(f"bus.{number}.vm_pu" for number in (2, 1, 2, 3))


def test_which_declared_units_contradict_ours():
    for ours, theirs in ("MW", "kW"), ("kVA", "W"), ("V_ln", "kV"), ("p.u.", "V"), ("deg", "rad"):
        assert contradicts(ours, theirs)
    for ours, theirs in ("kVA", "kW"), ("V_ln", "V"), ("p.u.", "pu"), ("MW", ""), ("MW", "watt"):
        assert not contradicts(ours, theirs)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (value("signal = 'bus.7.vm'"), r"line 7, peer\[1\].publish\[1\]: .*mean 'bus.7.vm_pu'"),
        (value("signal = 'bus.7.vm_pu'\nunti = 'V'"), "line 10, .*did you mean 'unit'"),
        (value("signal = 'bus.7.vm_pu'\nunit = 'kW'"), "in 'kW'; it takes pu, p.u., kV, V, kV_ln"),
        (value("signal = 'load.1.p_mw'\nunit = 'mw'"), "cannot be in 'mw'; it takes MW, kW, W$"),
        (value("signal = 'load.1.p_mw'\nunit = 'kVA'"), "cannot be in 'kVA'"),
        (value(f"{POWERS}\nunit = 'kW'"), "q_set_mvar cannot be in 'kW'; it takes MVA, kVA"),
        (value("signal = 'dc_bus.1.v_pu'\nunit = 'V_ln'"), "cannot be in 'V_ln'"),
        (value("signal = 'hpfc.1.is_pu'\nunit = 'kV'"), "cannot be in 'kV'"),
        (value("signal = 'hpfc.1.mode'\nunit = 'pu'"), "has no unit"),
        (
            value("signal = 'bus.7.vm_pu'\nunit = 'V'") + "[changes]\n'bus.7.base_kv' = 0",
            "no base_kv for bus 7",
        ),
        (value(f"{POWERS}\nunit = ['W', 'var', 'W']"), "one for each of the 2 signals"),
        (value(f"{POWERS}\ntype = 'double'"), "takes 1 signal, not 2"),
        (value("signal = ['bus.7.va_deg', 'bus.7.vm_pu']\ntype = 'complex'"), "in that order"),
        (value(f"{POWERS}\nperiod_s = 450"), "450 s is not a whole number of steps of 300 s"),
        (value(f"{POWERS}\nsign = 2"), "expected 1 or -1"),
        (value(f"{POWERS}\nscale = 0"), "greater than 0"),
        (value(POWERS) + value("signal = 'bus.7.vm_pu'"), r"publish\[2\]: another value"),
        (value("signal = 'load.1.p_mw'", "subscribe"), "is a result, and cannot be set"),
        (value(POWERS.replace("q_set_mvar", "p_set_mw"), "subscribe"), "is set by 'k' already"),
        (value(POWERS, "subscribe") * 2, "load.1.p_set_mw is set by 'k' already"),
        (
            value(
                "signal = ['generator.1.vm_set_pu', 'bus.1.va_deg']\ntype = 'complex'", "subscribe"
            ),
            "can only set an active and a reactive power",
        ),
        (PEER, r"line 8, peer\[2\].name: another federate has the name 'town'"),
        ("preset = 'opendss'", "a preset needs load"),
        ("preset = 'opendss'\nload = 7", r"peer\[1\].load: the case has no load 7"),
        ("scale = 5", "scale goes with a preset"),
        ("[peers]\nlisten = '0.0.0.0:23404'", "peers.listen: .*--insecure"),
        ("[peers]\nbroker = 'elsewhere:23404'", "peers.broker: .*--insecure"),
        ("[peers]\nbroker = '127.0.0.1'", "is not an address"),
        ("[peers]\nbroker = 0", "give the port"),
        ("[peers]\nbroker = 1\nlisten = 2", "not both"),
    ],
)
def test_what_is_refused(tmp_path, body, message):
    with pytest.raises(InputError, match=message):
        plan_of(read_scenario(write_scenario(tmp_path, PEER + body)))


def test_the_command_refuses_before_it_makes_a_file(tmp_path):
    path = write_scenario(tmp_path, "[peers]\n")
    assert "line 5, peers: there is no [[peer]]" in cli("run", path, cwd=tmp_path, code=2).stderr
    assert list(tmp_path.iterdir()) == [path]


def test_the_peers_cannot_have_the_federates_broker(tmp_path):
    path = write_scenario(tmp_path, f"{PEER}[federation]\noutside = ['wind']")
    clash = r"line 5, peer\[1\]: the peers need another broker than .* at 127.0.0.1:23404"
    with pytest.raises(InputError, match=clash):
        prepare_run(read_scenario(path))
    prepare_run(read_scenario(path), connection=connection("127.0.0.1", 24404))
    path = write_scenario(tmp_path, PEER)
    prepare_run(read_scenario(path))
    assert re.search(clash, cli("export-helics", path, tmp_path / "helics", code=2).stderr)
