"""The dispatcher's mode that survives faults."""

import pytest
from support.stepping import Stepper, write_scenario

import acdc_cosim as ac

DISPATCH = """[dispatch]
period_s = 600
mode = "{mode}"
faults = [{{ bus = 7, clear_s = {clear_s}, trip = "5-7" }}]
"""
FAULT = """[dynamics]
[[event]]
time_s = 0.1
set = { "bus.7.faulted" = true }
[[event]]
time_s = 0.35
set = { "bus.7.faulted" = false, "branch.2.in_service" = false }
"""


def scenario(folder, mode="stable", clear_s=0.25, more="", **options):
    body = DISPATCH.format(mode=mode, clear_s=clear_s) + more
    return write_scenario(folder, body, "wscc9-a", **options)


@pytest.mark.parametrize(("mode", "survives"), [("opf", False), ("stable", True)])
def test_the_fault_then_strikes_in_the_run(tmp_path, mode, survives):
    run = Stepper(scenario(tmp_path, mode, more=FAULT, steps=300, step_s=0.01))
    spread_deg = max(run.step()["system.angle_spread_deg"][0] for _ in range(300))
    assert (spread_deg < 360) == survives


def test_it_keeps_holds_and_leaves_out_a_trip_that_is_out_already(tmp_path):
    run = Stepper(scenario(tmp_path, "opf", 0.2))
    cheapest = run.step()["system.cost_per_h"]
    found = run.step({"generator.3.p_set_mw": 90}, mode="stable")
    assert run.events == ["dispatch"]
    assert found["generator.p_mw"][2] == pytest.approx(90)
    assert found["system.cost_per_h"] > cheapest + 0.05
    run.step({"branch.2.in_service": False})
    assert "stable after 1 of 1 faults" in dict(run.reports["dispatcher"].events)["dispatch"]


def test_what_a_survived_fault_cuts_off_is_named(tmp_path):
    path = scenario(tmp_path, clear_s=0.02)
    path.write_text(path.read_text().replace('"5-7"', '["5-7", "4-5"]'))
    run = Stepper(path)
    run.step()
    assert dict(run.reports["dispatcher"].events)["dispatch"].endswith("which de-energise bus.5")


def test_a_fault_that_cannot_be_survived_is_named(tmp_path):
    run = Stepper(scenario(tmp_path))
    run.step({"generator.2.p_set_mw": 190})
    text = dict(run.reports["dispatcher"].events)["dispatch_insecure"]
    assert "the fault at bus 7, cleared at 0.25 s by tripping 5-7" in text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("5-7", "5-8", r"line 8, dispatch.faults\[1\]: .*no branch in service joins buses 5 and 8"),
        ("bus = 7", "bus = 70", r"line 8, dispatch.faults\[1\]: .*no bus 70"),
        ("clear_s", "clear", "did you mean 'clear_s'"),
        ("faults =", "# ", "the mode stable needs faults"),
        ("600", "600\nhorizon_s = 1200", "the mode stable takes no horizon"),
        ("wscc9-a", "stagg5", "no generator in service has machine data"),
    ],
)
def test_bad_input(tmp_path, old, new, message):
    path = scenario(tmp_path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ac.InputError, match=message):
        Stepper(path)
