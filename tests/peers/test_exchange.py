"""What crosses between a run and its peers, and when."""

from math import cos, inf, nan, radians, sin, sqrt

import pytest
from pytest import approx
from support.peers import LOOP, helics_program
from support.playing import hold, release
from support.processes import DEADLINE_S

from acdc_cosim.runtime.broker import free_ports
from acdc_cosim.runtime.replay import Replay


def join_loop(coupled, step_s=10, steps=4, **options):
    times = [round(step * step_s, 9) for step in range(steps + 1)]
    sends = {"p": ("double", [(time_s, 50.0 + step % 7) for step, time_s in enumerate(times)])}
    coupled.join("town", times, sends, {"v": "double"}, **options)


def assert_loop_closed(coupled):
    status = coupled.end()
    assert coupled["load.4.p_set_mw"] == [50 + step % 7 for step in range(status.steps)]
    assert [value for _, value in coupled.seen_by("town")["v"]] == coupled["bus.5.vm_pu"]


def test_the_step_that_a_value_lands_in_and_the_time_at_which_results_are_seen(coupled):
    coupled.start(
        """
        [[peer]]
        name = "town"
        publish = [
            { key = "v", signal = "bus.5.vm_pu" },
            { key = "slow/v", signal = "bus.5.vm_pu", period_s = 30 },
        ]
        subscribe = [
            { key = "p", signal = "load.4.p_set_mw" },
            { key = "p", signal = "load.3.p_set_mw", period_s = 20 },
        ]
        [[peer]]
        name = "ahead"
        subscribe = [{ key = "q", signal = "load.4.q_set_mvar" }]
        [[peer]]
        name = "woken"
        publish = [{ key = "v", signal = "bus.5.vm_pu" }]
        """,
        steps=6,
    )
    values = [(0, 50.0), (10, 51.0), (20.001, 52.0), (32, 53.0), (39.999, 54.0), (50, 55.0)]
    times = sorted({*range(0, 61, 10), *(time_s for time_s, _ in values)})
    coupled.join("town", times, {"p": ("double", values)}, {"v": "double", "slow/v": "double"})
    coupled.join("ahead", times, {"q": ("double", [(t, value - 40) for t, value in values])})
    coupled.join("woken", [60], reads={"v": "double"}, woken=True)
    coupled.end()
    assert coupled["load.4.p_mw"] == [50, 51, 51, 52, 54, 55]
    assert coupled["load.4.q_mvar"] == [10, 11, 11, 12, 14, 15]
    assert coupled["load.3.p_mw"] == [50, 50, 51, 51, 54, 54]
    v, seen = coupled["bus.5.vm_pu"], coupled.seen_by("town")
    assert seen["v"] == [list(each) for each in zip([10, 20, 20.001, 32, 50, 60], v, strict=True)]
    assert seen["slow/v"] == [[10, v[0]], [32, v[3]]]
    woken = [[approx(10 * step + 1e-6, abs=2e-9, rel=0), v[step]] for step in range(6)]
    assert coupled.seen_by("woken")["v"] == woken
    recorded = [(step, c.set) for step, source, c in coupled.file.commands() if "ahead" in source]
    assert recorded[:3] == [(n, {"load.4.q_set_mvar": q}) for n, q in [(0, 10), (1, 11), (3, 12)]]
    assert {source for _, source, _ in coupled.file.commands()} == {"peer:town", "peer:ahead"}
    assert [each.size_pu for each in Replay(coupled.file).differences()] == [0] * 6
    assert coupled.events() == []


def test_presets_and_units(coupled):
    coupled.start("""
        [[peer]]
        name = "gld"
        preset = "gridlabd"
        load = 1
        scale = 10
        [[peer]]
        name = "dso"
        preset = "matpower_wrapper"
        load = 2
        subscribe = [{ key = "set", signal = "generator.2.vm_set_pu", unit = "kV_ln" }]
        [[peer.publish]]
        key = "flow"
        signal = ["branch.1.p_from_mw", "branch.1.q_from_mvar"]
        type = "complex"
        unit = "kVA"
        sign = -1
        scale = 0.5
        [[peer.publish]]
        key = "all"
        signal = ["bus.*.va_deg"]
        unit = "rad"
        [[peer.publish]]
        key = "mixed"
        signal = ["dc_bus.1.v_pu", "converter.1.p_mw"]
        unit = ["V", "W"]
    """)
    sends = {"gld/totalLoad": ("complex", [(0, (2.5e6, 0))])}
    coupled.join("gld", sends=sends, reads={"acdc/transmission_voltage": "complex"}, units="VA")
    sends = {"dso.pcc.3.pq": ("complex", [(0, (41, -7))]), "set": ("double", [(0, 200.0)])}
    reads = {"acdc.pcc.3.pnv": "complex", "flow": "complex", "all": "vector", "mixed": "vector"}
    coupled.join("dso", sends=sends, reads=reads)
    coupled.end()
    got = {name: values[0] for name, values in coupled.file.read().items()}
    seen = {key: v[0][1] for name in ("gld", "dso") for key, v in coupled.seen_by(name).items()}

    def phasor(bus, base):
        size, angle = base * got[f"bus.{bus}.vm_pu"], radians(got[f"bus.{bus}.va_deg"])
        return approx([size * cos(angle), size * sin(angle)], rel=1e-12)

    assert [got[f"load.{n}.{x}"] for n in (1, 2) for x in ("p_mw", "q_mvar")] == [25, 0, 41, -7]
    assert got["bus.2.vm_pu"] == approx(200 * sqrt(3) / 345)
    assert seen["acdc/transmission_voltage"] == phasor(2, 345e3 / sqrt(3))
    assert seen["acdc.pcc.3.pnv"] == phasor(3, 345)
    assert seen["flow"] == approx(
        [-500 * got[f"branch.1.{x}"] for x in ("p_from_mw", "q_from_mvar")]
    )
    assert seen["all"] == approx([radians(got[f"bus.{n}.va_deg"]) for n in range(1, 6)])
    assert seen["mixed"] == approx([345e3 * got["dc_bus.1.v_pu"], 1e6 * got["converter.1.p_mw"]])


def test_a_bad_value_never_enters_the_grid(coupled):
    coupled.start(
        """
        [[load]]
        times_s = [0, 10]
        values = [1, 0.5]
        [[peer]]
        name = "town"
        subscribe = [
            { key = "s", signal = ["load.4.p_set_mw", "load.4.q_set_mvar"] },
            { key = "p", signal = "load.3.p_set_mw" },
            { key = "text", signal = "load.2.p_set_mw" },
            { key = "pair", signal = "load.1.p_set_mw" },
        ]
        """,
        steps=12,
    )
    good = {2: [50.0, 5.0], 5: [51.0, 6.0], 7: [52.0, 7.0], 9: [53.0, 8.0]}
    bad = {3: [1.0, nan], 4: [inf, 1.0], 6: [1.0, 2.0, 3.0], 8: [1.0, 2e6], 10: [-1e49, 1.0]}
    sends = {
        "s": ("vector", [(10 * step, value) for step, value in (good | bad).items()]),
        "p": ("double", [(10 * step, 30.0 + step) for step in range(12)]),
        "text": ("string", [(0, "12.5"), (10, "twelve")]),
        "pair": ("complex", [(0, (3, 0))]),
    }
    coupled.join("town", range(0, 120, 10), sends)
    coupled.end()
    assert coupled["load.4.p_mw"] == [60, 30, 50, 50, 50, 51, 51, 52, 52, 53, 53, 53]
    assert coupled["load.4.q_mvar"] == [10, 5, 5, 5, 5, 6, 6, 7, 7, 8, 8, 8]
    assert coupled["load.3.p_mw"] == list(range(30, 42))
    assert (coupled["load.2.p_mw"], coupled["load.1.p_mw"]) == ([12.5] * 12, [20] + [10] * 11)
    events = coupled.events()
    assert [step for step, kind, _ in events if kind == "peer_input_good"] == [2, 5, 7, 9]
    first, last = "and the scenario's value stays", "and its last good value stays"
    assert [(step, text) for step, kind, text in events if kind == "peer_input_bad"] == [
        (0, f"'s' of town is not used, {first}: nothing has been published yet"),
        (0, f"'pair' of town is not used, {first}: its length is 2, not 1"),
        (1, f"'text' of town is not used, {last}: it holds HELICS's mark for no value"),
        (3, f"'s' of town is not used, {last}: it holds nan"),
        (6, f"'s' of town is not used, {last}: its length is 3, not 2"),
        (
            8,
            f"'s' of town is not used, {last}: "
            "load.4.q_set_mvar must be between -1e+06 and 1e+06, not 2e+06",
        ),
        (10, f"'s' of town is not used, {last}: it holds HELICS's mark for no value"),
    ]


def test_a_failed_step_is_not_published(coupled):
    peer = "[[peer]]\nname = 'log'\npublish = [{ key = 'p', signal = 'load.4.p_set_mw' }]\n"
    coupled.start(hold(1, "load.4.p_set_mw", 9000) + release(3, "load.4.p_set_mw") + peer)
    coupled.join("log", reads={"p": "double", "acdc/solved": "double"})
    assert coupled.end().failed_steps == 2
    assert coupled.seen_by("log") == {
        "p": [[10, 60], [40, 60]],
        "acdc/solved": [[10, 1], [20, 0], [30, 0], [40, 1]],
    }


def test_a_paced_dynamic_run(coupled):
    body = "[dynamics]\n[realtime]\nspeed = 5\n" + LOOP
    coupled.start(body.replace("load.4", "load.2"), case="two-area-mtdc", steps=30, step_s=0.01)
    times = [step / 100 for step in range(31)]
    sends = {"p": ("double", [(0, 1767.0), (0.07, 1800.0)])}
    coupled.join("town", times, sends, {"v": "double"})
    coupled.end()
    assert coupled["load.2.p_set_mw"] == [1767] * 7 + [1800] * 23
    expected = zip(times[1:], coupled["bus.5.vm_pu"], strict=True)
    assert coupled.seen_by("town")["v"] == [[approx(time_s), v] for time_s, v in expected]


@pytest.mark.parametrize(
    "core_type",
    ["zmq", *(pytest.param(t, marks=pytest.mark.thorough) for t in ("zmq_ss", "tcp", "tcp_ss"))],
)
def test_someone_elses_broker_that_starts_late(coupled, launch, core_type):
    coupled.port = port = free_ports(20)
    coupled.start(LOOP, keys=f"broker = '127.0.0.1:{port}'\ncore_type = '{core_type}'")
    options = f"--coretype={core_type}", f"--port={port}", "--local_interface=127.0.0.1"
    broker = launch(helics_program("helics_broker"), "--federates=2", *options)
    join_loop(coupled, core_type=core_type)
    assert_loop_closed(coupled)
    assert broker.wait(DEADLINE_S) == 0


@pytest.mark.thorough
@pytest.mark.parametrize("core_type", ["zmq", "zmq_ss", "tcp", "tcp_ss"])
def test_our_broker_of_each_type_twice_on_one_port(coupled, core_type):
    port = free_ports(20)
    for _ in range(2):
        coupled.start(LOOP, keys=f"listen = {port}\ncore_type = '{core_type}'")
        join_loop(coupled, core_type=core_type)
        assert_loop_closed(coupled)


@pytest.mark.thorough
def test_many_steps_with_peers_that_are_woken(coupled):
    log = "[[peer]]\nname = 'log'\npublish = [{ key = 'v', signal = 'bus.5.vm_pu' }]\n"
    coupled.start(LOOP + log, steps=1000)
    join_loop(coupled, steps=1000, woken=True)
    coupled.join("log", [10000], reads={"v": "double"}, woken=True)
    assert_loop_closed(coupled)
    assert len(coupled.seen_by("log")["v"]) == 1000


def test_a_stop_lets_the_peer_finish(coupled):
    coupled.start(LOOP, paused=True)
    join_loop(coupled)
    coupled.run.wait(lambda status: status.state == "paused", DEADLINE_S)
    coupled.run.step(2)
    coupled.run.stop()
    coupled.end("stopped")
    assert [value for _, value in coupled.seen_by("town")["v"]] == coupled["bus.5.vm_pu"]
    assert coupled["load.4.p_mw"] == [50, 51]
