"""What a real client reads, against the run file."""

import re
from math import isnan

import numpy as np
from support import DATA, ROOT
from support.plc import TYPE, bench_of, number, words
from support.processes import eventually

from acdc_cosim.runtime.commands import Command

STEP_AND_VOLTAGE = """input_register = [
    { address = 0, status = "step", type = "uint16" },
    { address = 1, status = "valid", type = "uint16" },
    { address = 2, signal = "bus.5.vm_pu", type = "float64" },
    { address = 6, signal = "bus.5.vm_pu", type = "int16", scale = 1e-4 },
    { address = 7, signal = "bus.5.vm_pu", type = "int16", scale = 1e-5 },
    { address = 20, signal = "load.4.p_set_mw", type = "uint16" },
]
discrete_input = [{ address = 0, status = "valid" }]
"""


def test_the_stored_sample_with_all_tables_and_types(tmp_path):
    with bench_of(DATA / "v1/modbus.toml", tmp_path) as bench:
        plc = bench.plc
        assert plc.read_input_registers(0, count=2).exception_code == 6
        bench.run.step(4)
        stored = bench.file.read("bus.5.vm_pu", "converter.1.p_mw")
        v_pu, p_mw = stored["bus.5.vm_pu"][3], stored["converter.1.p_mw"][3]
        read = plc.read_input_registers(0, count=13).registers
        assert read[:4] == [3, 0, 1, 15]
        assert read[4:6] == words(v_pu, order="little")
        assert number(read[6:10], TYPE.FLOAT64) == v_pu
        assert number(read[10:11], TYPE.INT16) == -3790
        assert number(read[11:], TYPE.INT32, "little") == round(1e6 * p_mw)
        assert plc.read_holding_registers(0, count=2).registers == words(6.16, order="little")
        assert plc.read_discrete_inputs(0, count=3).bits[:3] == [True, False, True]
        assert plc.read_coils(0).bits[0] is False
        assert plc.read_input_registers(0, device_id=2).registers == [10200]
        assert plc.read_input_registers(0, device_id=3).exception_code == 11


def test_the_docs_map(tmp_path):
    text = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/modbus.md").read_text(), re.DOTALL)[0]
    (tmp_path / "docs.toml").write_text(text.replace(":5020", ":0"))
    with bench_of(tmp_path / "docs.toml", tmp_path) as bench:
        bench.step()
        for unit_id in 0, 1, 255:
            read = bench.plc.read_input_registers(0, count=4, device_id=unit_id)
            assert read.registers == [0, 0, 1, 9911]


def test_ranges(serve):
    bench = serve(STEP_AND_VOLTAGE)
    bench.step()
    read = bench.plc.read_input_registers
    assert read(19, count=3).registers == [0, 60, 0]
    for address, count in (8, 12), (3, 3), (2, 3), (0, 3), (0, 3), (65535, 2):
        assert read(address, count=count).exception_code == 2
    assert bench.plc.read_holding_registers(0).exception_code == 2
    bench.step()
    told = bench.events("modbus_refused")
    assert (
        told.count("a read of input_register 0: that is only a part of bus.5.vm_pu at 2 to 5") == 1
    )


def test_a_failed_step_or_an_overflow_is_no_number(serve):
    bench = serve(STEP_AND_VOLTAGE)
    for load_mw, valid, voltage in (60, 1, 9911), (5000, 0, 0x8000), (60, 1, 9911):
        bench.run.submit(Command({"load.4.p_set_mw": load_mw}))
        bench.step()
        read = bench.plc.read_input_registers(0, count=21).registers
        assert (read[1], read[6], read[7], read[20]) == (valid, voltage, 0x8000, load_mw)
        assert isnan(number(read[2:6], TYPE.FLOAT64)) != valid
        assert bench.plc.read_discrete_inputs(0).bits[0] == valid
    assert bench.run.status().failed_steps == 1


def test_a_read_is_of_one_step_while_the_run_races(serve):
    bench = serve(STEP_AND_VOLTAGE + "[[load]]\ntimes_s = [0, 1e5]\nvalues = [1, 2]", steps=10**5)
    seen = set()

    def has_seen_enough():
        for _ in range(20):
            read = bench.plc.read_input_registers(0, count=6).registers
            seen.add((read[0], number(read[2:], TYPE.FLOAT64)))
        return len(seen) >= 50

    bench.step()
    bench.run.resume()
    eventually(has_seen_enough)
    bench.run.pause()
    stored = bench.file.read("bus.5.vm_pu")["bus.5.vm_pu"]
    assert np.diff(stored).all()
    assert seen <= set(enumerate(stored))
