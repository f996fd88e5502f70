"""Wrong schemes, and what can be set."""

import re
import shutil

import pytest
from support import DATA
from support.stepping import Stepper, write_scenario

from acdc_cosim import CommandError, InputError
from acdc_cosim.formats.scenario_file import read_scenario
from acdc_cosim.network.model import TABLE_TYPES
from acdc_cosim.network.settable import is_dispatched, is_settable
from acdc_cosim.runtime.quantities import QUANTITIES, Role
from acdc_cosim.runtime.supervisor import Run

NAMED = "[[scheme]]\nname = 's'\n"
TRIP = NAMED + "outage = 'branch.3'\n"
ACT = "set = {'converter.1.p_set_mw' = 1}\n"
DISPATCH = "[dispatch]\nperiod_s = 300\nobjective = 'losses'\n"


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (NAMED + ACT, "line 5.*give one trigger"),
        (TRIP, "line 5.*give one action"),
        (TRIP + ACT + "redispatch = {'converter.1.q_set_mvar' = 1}", "line 5.*give one action"),
        (TRIP + "delay = 1", "line 8.*did you mean 'delay_s'"),
        (TRIP + ACT + "delay_s = -1", "line 9.*greater than or equal to 0"),
        (TRIP + ACT + "above = 1", "line 5.*signal goes with above or below"),
        (NAMED + "signal = 'bus.1.vm_pu'\nabove = 1\nbelow = 2\n" + ACT, "line 5.*less than above"),
        (NAMED + "signal = 'bus.1.vm'\nabove = 1\n" + ACT, "line 7.*did you mean 'bus.1.vm_pu'"),
        (NAMED + "outage = 'branch'\n" + ACT, "line 7.*expected one element"),
        (NAMED + "outage = 'branch.8'\n" + ACT, "line 7.*no branch 8"),
        ((TRIP + ACT) * 2, r"line 10, scheme\[2\].name: .*names another scheme"),
        (TRIP + "set = {'converter.1.p_mw' = 1}", "line 8.*did you mean 'converter.1.p_set_mw'"),
        (TRIP + "set = {'converter.1.i_max_pu' = 1}", "line 8.*cannot be set in a run"),
        (TRIP + "set = {'converter.2.v_dc_set_pu' = 320}", "line 8.*between 0.5 and 1.5"),
        (TRIP + "set = {'converter.2.p_set_mw' = 1}", "line 5.*no other converter would hold"),
        (TRIP + "set = {'converter.1.active_control' = 'droop'}", "line 5.*needs a slope"),
        (TRIP + "set = {'converter.1.active_control' = 'angle'}", "line 8.*only the case"),
        (TRIP + "set = {'converter.1.droop_pu_per_mw' = 0.1}", "line 5.*only droop control"),
        (TRIP + "set = {'converter.1.droop_pu_per_mw' = -0.1}", "line 8.*must be between"),
        (TRIP + "set = {'branch.3.in_service' = true}", "line 5.*is its trigger"),
        (TRIP + "move = {'branch.1.in_service' = -1}", "line 8.*set but not moved"),
        (TRIP + "move = {'converter.1.p_set_mw' = '5 %'}", "line 8.*expected a valid number"),
        (TRIP + ACT + ACT.replace("set ", "move "), "line 9.*twice"),
        (TRIP + "redispatch = {'load.1.p_set_mw' = 1}", "line 8.*no set-point of a dispatch"),
        (TRIP + "redispatch = {'converter.2.v_dc_set_pu' = -1}", "line 5.*v_dc_set_pu"),
        ("schemes_file = 'none.toml'", "line 5.*no such file"),
        ("schemes_file = 'scenario.toml'", "line 5.*a scenario, but a file of schemes is needed"),
        (DISPATCH + "mode = 'secure'", "line 8.*'opf', 'preventive', 'corrective'"),
        (DISPATCH + "outages = ['line.1']", "line 8.*unknown kind 'line'"),
        (DISPATCH + "moves = {converter = 5}", "line 8.*did you mean 'converter_pct'"),
        (DISPATCH + "moves = {converter_pct = -5}", "line 8.*0 or more"),
        (DISPATCH + "droop_range = [2, 1]", "line 5.*lower"),
        ("[[event]]\ntime_s = 0\nmode = 'opf'", "line 5.*there is no dispatcher"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_errors_name_file_place_and_cause(tmp_path, body, message):
    with pytest.raises(InputError, match=rf"scenario\.toml, {message}"):
        Run(read_scenario(write_scenario(tmp_path, body, "stagg5-mtdc")))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("bus.5.vm_pu", "bus.6.vm_pu", r"line 12, scheme\[2\].signal: .*ids run from 1 to 5"),
        ("branch.6", "branch.60", r"line 21, scheme\[3\].outage: .*no branch 60"),
        ('"voltage"', '"shed"', "line 20.*names another scheme"),
        ("version = 1", "version = 2", "line 2.*reads up to version 1"),
    ],
)
def test_errors_in_a_file_of_schemes_name_that_file(tmp_path, old, new, message):
    (tmp_path / "schemes.toml").write_text((DATA / "v1/schemes.toml").read_text().replace(old, new))
    with pytest.raises(InputError, match=rf"schemes\.toml, {message}"):
        Run(read_scenario(shutil.copy(DATA / "v1/remedial.toml", tmp_path)))


def test_a_server_reads_no_schemes_outside_its_folder(tmp_path):
    (data := tmp_path / "data").mkdir()
    shutil.copy(DATA / "v1/schemes.toml", tmp_path)
    write_scenario(data, "schemes_file = '../schemes.toml'", "stagg5-mtdc")
    with pytest.raises(InputError, match="outside the server's data folder"):
        read_scenario("scenario.toml", within=data)


def test_studies_and_runs_agree_on_what_can_be_set():
    columns = [f"{kind}.{name}" for kind, table in TABLE_TYPES.items() for name in table.schema()]
    writable = {q.key for q in QUANTITIES.values() if q.writable and not q.in_time}
    assert {*filter(is_settable, columns)} == writable
    set_points = {q.key for q in QUANTITIES.values() if q.role is Role.SET_POINT}
    assert {*filter(is_dispatched, columns)} == set_points - {"converter.active_control"}


@pytest.mark.parametrize("monolithic", [False, True])
def test_a_client_hands_the_dc_voltage_to_another_converter(tmp_path, monolithic):
    stepper = Stepper(write_scenario(tmp_path, case="stagg5-mtdc"), monolithic=monolithic)

    def refused(holds, reason):
        with pytest.raises(CommandError, match=re.escape(reason)):
            stepper.step(holds)

    refused({"converter.2.active_control": "p"}, "no other converter would hold")
    swap = {"converter.2.active_control": "p", "converter.2.p_set_mw": 10}
    swap |= {"converter.1.active_control": "v_dc", "converter.1.v_dc_set_pu": 1.005}
    step = stepper.step(swap)
    assert (step["dc_bus.v_pu"][0], step["converter.p_mw"][1]) == pytest.approx((1.005, 10))
    refused({"converter.2.p_dc_set_mw": 5}, "exclude each other")
    refused({"converter.2.active_control": "v_dc"}, "does not use p_set_mw")
    line = {"active_control": "droop_ac", "v_dc_set_pu": 1.0, "droop_pu_per_mw": 0.001}
    step = stepper.step({f"converter.2.{name}": value for name, value in line.items()})
    on_line = 10 + (step["dc_bus.v_pu"][1] - 1) / 0.001
    assert step["converter.p_mw"][1] == pytest.approx(on_line, abs=1e-4)
