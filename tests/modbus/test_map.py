"""What is refused before a run starts."""

import socket
import sys
import tomllib

import pymodbus
import pytest
from support import DATA, ROOT
from support.processes import cli
from support.stepping import write_scenario

from acdc_cosim.control.launch import prepare_run
from acdc_cosim.errors import InputError
from acdc_cosim.formats.scenario import Scenario
from acdc_cosim.formats.scenario_file import read_scenario

VOLTAGE = 'signal = "bus.5.vm_pu", type = "float32"'
SET_POINT = 'signal = "converter.3.q_set_mvar", type = "int16"'
SMALLEST = 'coil = [{ address = 0, status = "valid" }]'


def scenario_with(folder, keys):
    return write_scenario(folder, f"[modbus]\n{keys}", "stagg5-mtdc")


def refusal(folder, keys, **options):
    with pytest.raises(InputError) as refused:
        prepare_run(read_scenario(scenario_with(folder, keys)), **options)
    return str(refused.value).removeprefix(f"{folder / 'scenario.toml'}, ")


@pytest.mark.parametrize(
    ("table", "entry", "cause"),
    [
        ("input_register", f"address = 9, {VOLTAGE}", "9 to 10 overlaps the status 'valid' at 10"),
        ("input_register", f"address = 65535, {VOLTAGE}", "beyond the last address"),
        ("input_register", f"address = 400001, {VOLTAGE}", "400001 has the address 0"),
        ("input_register", f"address = 0, {VOLTAGE}, scale = 0", "scale must not be 0"),
        ("input_register", f"address = 0, {VOLTAGE}, status = 'step'", "give one of signal"),
        ("input_register", "address = 0, signal = 'bus.5.vm_pu'", "'type' is missing"),
        ("input_register", "address = 0, signal = 'bus.5.vm', type = 'int16'", "'bus.5.vm_pu'?"),
        ("input_register", "address = 0, signal = 'bus.9.vm_pu', type = 'int16'", "from 1 to 5"),
        ("input_register", "address = 0, signal = 'bus.*.vm_pu', type = 'int16'", "is a pattern"),
        ("input_register", "address = 0, status = 'step', type = 'int16'", "uint16 or uint32"),
        ("input_register", "address = 0, status = 'valid', type = 'int16', scale = 2", "a scale"),
        ("input_register", f"address = 0, {SET_POINT}, writable = true", "only to a holding"),
        ("holding_register", f"address = 0, {VOLTAGE}, writable = true", "is a result"),
        ("coil", "address = 0, signal = 'bus.5.vm_pu'", "needs a register"),
        ("coil", "address = 0, status = 'valid', writable = true", "cannot be writable"),
        ("coil", "address = 0, enable = 'load.1.p_set_mw'", "is nowhere writable"),
        ("coil", "address = 0, enable = 'load.1.p_set_mw', writable = false", "always writable"),
        ("coil", "address = 0, status = 'valid', writeable = true", "did you mean 'writable'?"),
    ],
)
def test_a_bad_entry_is_named_with_its_line(tmp_path, table, entry, cause):
    first = "address = 10, status = 'valid'" + ", type = 'uint16'" * (table != "coil")
    text = refusal(tmp_path, f"{table} = [\n{{ {first} }},\n{{ {entry} }},\n]")
    assert text.startswith(f"line 8, modbus.{table}[2]")
    assert cause in text


def test_a_bad_section(tmp_path):
    assert "the map is empty" in refusal(tmp_path, "")
    assert "nothing in the map is writable" in refusal(tmp_path, f"watchdog_s = 1\n{SMALLEST}")
    twice = ", ".join(f"{{ address = {at}, {SET_POINT}, writable = true }}" for at in (0, 1))
    assert "at 0 is writable already" in refusal(tmp_path, f"holding_register = [{twice}]")
    text = refusal(tmp_path, f"listen = 70000\n{SMALLEST}")
    assert text.startswith("line 6, modbus.listen: '70000' is not an address")


def test_only_loopback_is_taken_unasked(tmp_path):
    text = refusal(tmp_path, f"listen = '0.0.0.0:0'\n{SMALLEST}")
    assert text.startswith("line 6, modbus.listen: 0.0.0.0 is not a loopback address")
    keys = read_scenario(scenario_with(tmp_path, SMALLEST)).settings.modbus
    assert keys.listen == "127.0.0.1:5020"


def test_a_taken_port_is_told_before_a_run_file_is_made(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        done = cli(
            "run", scenario_with(tmp_path, f"listen = {port}\n{SMALLEST}"), cwd=tmp_path, code=2
        )
    assert f"line 6, modbus.listen: Modbus cannot listen on 127.0.0.1:{port}: " in done.stderr
    assert not (tmp_path / "runs").exists()


def test_without_a_fitting_pymodbus(tmp_path, monkeypatch):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    needed = project["optional-dependencies"]["modbus"][0].removeprefix("pymodbus")
    for version in "3.9.2", "3.16.1", "3.17.0dev1":
        monkeypatch.setattr(pymodbus, "__version__", version)
        assert f"{needed}, not {version}; install it with" in refusal(tmp_path, SMALLEST)
    monkeypatch.setitem(sys.modules, "pymodbus", None)
    assert refusal(tmp_path, SMALLEST) == (
        "line 5, modbus: the Modbus server needs pymodbus; "
        "install it with: pip install 'acdc-cosim[modbus]'"
    )


def test_the_map_reaches_federates_and_run_files_whole():
    scenario = read_scenario(DATA / "v1/modbus.toml")
    assert Scenario.from_document(scenario.to_document()).settings == scenario.settings
