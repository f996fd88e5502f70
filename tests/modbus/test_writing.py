"""What a real client writes, against the run's holds and its file."""

import socket
import threading
from errno import ECONNREFUSED
from math import inf, nan
from types import SimpleNamespace

import pytest
from support.plc import number, words
from support.processes import DEADLINE_S

from acdc_cosim.control.modbus import writes
from acdc_cosim.runtime.commands import Command
from acdc_cosim.runtime.coupling import Coupling

Q, V, LOAD = "converter.3.q_set_mvar", "converter.3.vm_set_pu", "load.4.p_set_mw"
MAP = f"""holding_register = [
    {{ address = 0, signal = "{Q}", type = "float32", writable = true }},
    {{ address = 2, signal = "{V}", type = "uint16", scale = 0.001, writable = true }},
    {{ address = 3, signal = "load.1.p_set_mw", type = "int16" }},
    {{ address = 10, signal = "{LOAD}", type = "int16", scale = 0.1, writable = true }},
    {{ address = 11, enable = "{LOAD}", type = "uint16" }},
    {{ address = 20, signal = "converter.2.p_set_mw", type = "int16", writable = true }},
]
coil = [
    {{ address = 0, signal = "branch.6.in_service", writable = true }},
    {{ address = 1, signal = "branch.7.in_service", writable = true }},
    {{ address = 2, signal = "branch.1.in_service" }},
]
"""


def taken(reply):
    assert not reply.isError(), reply
    return reply


def test_the_last_write_lands_at_the_next_step(serve):
    bench = serve(MAP)
    plc = bench.plc
    bench.step()
    for q_mvar in 10, -20.1:
        taken(plc.write_registers(0, words(q_mvar)))
    assert taken(plc.write_coil(1, False)).bits == [False]
    assert plc.read_holding_registers(0, count=2).registers == words(6.16)
    bench.step()
    assert plc.read_holding_registers(0, count=2).registers == words(-20.1)
    assert plc.read_coils(0, count=3).bits[:3] == [True, False, True]

    taken(plc.write_registers(0, words(-20.1)))
    bench.step()
    taken(plc.write_coils(0, [False, True]))
    both = plc.readwrite_registers(read_address=0, read_count=2, write_address=0, values=words(5))
    assert number(both.registers) == pytest.approx(-20.1)
    bench.step()
    stored = bench.file.read("converter.3.q_mvar", "branch.7.p_from_mw")
    assert stored["converter.3.q_mvar"] == pytest.approx([6.16, -20.1, -20.1, 5], abs=1e-6)
    assert list(stored["branch.7.p_from_mw"] != 0) == [True, False, False, True]
    assert [step for step, _ in bench.commands()] == [1, 3]


def test_a_write_during_a_step_lands_at_the_one_after(serve):
    bench = serve(MAP)

    class Writer(Coupling):
        may_wait = False

        def before_step(self, step):  # after the server's, so the step has begun
            if step == 1:
                assert taken(bench.plc.write_register(2, 1001)).registers == [1001]

    bench.run.attach(Writer())
    bench.run.step(3)
    assert bench.commands() == [(2, f"set {V} = 1.001")]


def test_a_write_while_a_step_waits_for_another_still_lands_in_it(serve):
    bench, is_waiting, has_answered = serve(MAP), threading.Event(), threading.Event()

    class Slow(Coupling):
        def before_step(self, step):
            is_waiting.set()
            has_answered.wait(DEADLINE_S)

    bench.step()
    bench.run.attach(Slow())
    bench.run.resume()
    assert is_waiting.wait(DEADLINE_S)
    taken(bench.plc.write_register(2, 1001))
    threading.Timer(0.2, has_answered.set).start()
    first = bench.run.pause().steps  # 1, unless the host is so slow that the timer came first
    taken(bench.plc.write_coil(1, False))
    bench.run.step(2)
    landed = {text: step for step, texts in bench.commands() for text in texts.split(", ")}
    assert landed == {f"set {V} = 1.001": 1, "set branch.7.in_service = 0": first}


def test_what_is_refused_never_enters(serve):
    bench = serve(MAP)
    plc = bench.plc
    bench.step()
    for code, address, registers in [
        *((2, 0, words(5)[:1]), (2, 1, words(5)[1:]), (2, 1, [0, 1000])),  # half of a float
        *((2, 3, [1]), (2, 2, [1000, 1]), (2, 9, [0, 500, 1]), (2, 99, [1])),
        *((3, 0, words(nan)), (3, 0, words(inf)), (3, 0, words(1e6)), (3, 10, [0x8000, 1])),
        *((3, 0, [*words(5), 2000]), (3, 10, [500, 2])),  # one good and one bad
        *((4, 0, [*words(5), 1000]), (4, 20, [10])),  # rivals; the DC grid's only slack
    ]:
        assert plc.write_registers(address, registers).exception_code == code, address
    assert plc.write_register(0, 0x40A0).exception_code == 2
    assert plc.write_coils(1, [False, False]).exception_code == 2
    assert plc.mask_write_register(address=2, and_mask=0, or_mask=1000).exception_code == 1
    both = plc.readwrite_registers(read_address=99, read_count=1, write_address=2, values=[1000])
    assert both.exception_code == 2
    taken(plc.write_register(11, 1))  # would let in a load that had been kept
    assert bench.step() == {}
    assert bench.commands() == []
    told = "\n".join(bench.events("modbus_refused"))
    assert "a write to holding_register 3: load.1.p_set_mw at 3 is not writable" in told
    assert "no other converter would hold the voltage of its DC grid" in told


def test_no_write_is_taken_that_no_step_is_left_for(serve):
    bench, codes = serve(MAP, steps=2), []

    class Writer(Coupling):
        may_wait = False

        def after_step(self, step):
            codes.append(bench.plc.write_register(2, 1000).exception_code)

    bench.run.attach(Writer())
    bench.run.step(2)
    assert codes == [0, 4]


def test_nor_while_a_stopped_run_waits_for_its_peers_to_leave(serve):
    bench, outcomes = serve(MAP), []

    class Leaving(Coupling):
        def close(self, *, orderly):
            with socket.socket() as probe:
                outcomes.append(probe.connect_ex((bench.host, bench.port)))

    bench.run.attach(Leaving())
    bench.run.stop()
    assert outcomes == [ECONNREFUSED]


def test_an_enable_holds_and_releases(serve):
    bench = serve(MAP)
    for address, value, holds, shown in [
        (10, 705, {}, [600, 0]),
        (11, 1, {LOAD: 70.5}, [705, 1]),
        (10, 800, {LOAD: 80}, [800, 1]),
        (11, 0, {}, [600, 0]),
        (11, 0, {}, [600, 0]),
        (11, 1, {LOAD: 80}, [800, 1]),
    ]:
        taken(bench.plc.write_register(address, value))
        assert bench.step() == holds
        assert bench.plc.read_holding_registers(10, count=2).registers == shown


def test_beside_another_client(serve):
    bench = serve(MAP)
    plc, submit = bench.plc, bench.run.submit
    taken(plc.write_registers(10, [700, 1]))
    assert bench.step() == {LOAD: 70}
    submit(Command(release=[LOAD]))
    assert bench.step() == {}
    taken(plc.write_register(10, 700))
    assert bench.step() == {LOAD: 70}
    submit(Command({LOAD: 65}))
    taken(plc.write_register(11, 0))
    assert bench.step() == {LOAD: 65}


def test_a_write_that_is_overtaken_is_dropped_but_a_release_is_not(serve):
    bench = serve(MAP)
    taken(bench.plc.write_registers(10, [700, 1]))
    bench.step()
    taken(bench.plc.write_registers(0, words(5)))
    taken(bench.plc.write_register(11, 0))
    bench.run.submit(Command({V: 1.0}))
    assert bench.step() == {V: 1}
    (told,) = bench.events("modbus_refused")
    assert "exclude each other" in told


def test_the_watchdog(serve, monkeypatch):
    bench, now_s = serve(f"watchdog_s = 1000\n{MAP}"), 0
    monkeypatch.setattr(writes, "time", SimpleNamespace(monotonic=lambda: now_s))
    plc = bench.plc

    def step_at(time_s):
        nonlocal now_s
        now_s = time_s
        return bench.step()

    bench.run.submit(Command({"load.1.p_set_mw": 21}))
    taken(plc.write_registers(10, [700, 1]))
    taken(plc.write_registers(0, words(5)))
    held = {"load.1.p_set_mw": 21, LOAD: 70, Q: 5}
    assert step_at(600) == held
    taken(plc.write_register(10, 700))
    assert step_at(1200) == held
    assert plc.read_holding_registers(11).registers == [1]
    assert plc.write_register(11, 2).isError()
    assert step_at(1800) == {"load.1.p_set_mw": 21}
    assert plc.read_holding_registers(11).registers == [0]
    step_at(3000)
    taken(plc.write_register(11, 1))
    assert bench.step() == {"load.1.p_set_mw": 21}
    assert bench.events("modbus_silent") == [f"no write for 1000 s; released {Q}, {LOAD}"]
