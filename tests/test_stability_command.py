"""`stability` and `run --plot`, as a user calls them."""

import csv
import json
import re

import numpy as np
import pytest
from pytest import approx
from support import ROOT
from support.processes import cli, cli_json

import acdc_cosim as ac
from acdc_cosim.cli.arguments import parser
from acdc_cosim.cli.arguments.faults import given_faults
from acdc_cosim.report.curves import Mark, Panel, curves_figure
from acdc_cosim.report.stability import clearing_facts, stability_facts
from acdc_cosim.report.stability_plot import power_angle_figure
from acdc_cosim.studies.stability.clearing import Clearing

NINE_BUS = "stability wscc9-a --fault-bus 7 --trip 5-7 --duration 2"


def drawn(path):
    """The traces of each plot on a page."""
    text, decoder = path.read_text(), json.JSONDecoder()
    starts = re.finditer(r'Plotly\.newPlot\(\s*"plot-\d+",\s*', text)
    return [decoder.raw_decode(text, start.end())[0] for start in starts]


def names(traces):
    return {trace.get("name") for trace in traces}


def parsed(options):
    return parser().parse_args(["stability", *options.split()])


def test_an_unstable_fault_is_a_result(tmp_path):
    line = "stability new-england --opf --fault-bus 29 --trip 26-29 --clear 0.1 --duration 3"
    found = cli_json(*line.split(), "--plot", "p.html", "--csv", "c.csv", cwd=tmp_path)
    (fault,) = found["faults"]
    assert (found["status"], found["stable"], fault["trip"]) == ("solved", False, ["26-29"])
    assert found["cct_s"] == fault["clearing"]["critical_s"] == approx(0.0816, abs=2e-4)
    assert fault["sime"]["critical_generators"] == [9]
    assert fault["sime"]["margin_pu_rad"] == approx(-0.552, abs=0.005)
    page = (ROOT / "docs/stability.md").read_text()
    keys = {*found, *fault, *fault["sime"], *fault["clearing"]}
    assert [key for key in keys if f"`{key}`" not in page] == []

    rows = list(csv.DictReader((tmp_path / "c.csv").read_text().splitlines()))
    assert float(rows[-1]["time_s"]) == fault["lost_at_s"]
    assert float(rows[-2]["system.1.angle_spread_deg"]) < 360 < fault["angle_spread_deg"]
    assert [float(row["bus.29.vm_pu"]) > 0.9 for row in rows[:13]] == [True, *[False] * 11, True]
    in_time, power_angle = drawn(tmp_path / "p.html")
    assert {"generator 9 (critical)", "bus 29"} <= names(in_time)
    assert {"Pm", "Pe", "accelerating area", "decelerating area"} == names(power_angle)


def test_several_faults_in_words():
    second = "--fault-bus 2 --clear 0.05 --trip generator.2 --fault-x 0.1"
    printed = cli(*f"{NINE_BUS} --clear 0.25 {second}".split()).stdout
    assert max(map(len, printed.splitlines())) <= 80
    lost, held = printed.split("\n\n")[1:]
    assert "UNSTABLE" in lost and "generators 2, 3" in lost and "138.1 ms" in lost
    assert "through 0 + j0.1 p.u." in held and "stable for 2 s" in held
    assert re.search("Taken out +generator 2", held)


@pytest.mark.parametrize(
    ("critical_s", "stable_s", "failure", "words"),
    [
        (0, None, None, "unstable even if the fault is cleared at once"),
        (None, 1, None, "stable up to 1000 ms, the longest time tried"),
        (None, 0.1, "it fails", "unknown: stable up to 100 ms, but it fails"),
    ],
)
def test_a_search_without_a_limit_says_why(critical_s, stable_s, failure, words):
    found = Clearing(critical_s, stable_s, (), 0.02, 0.001, 5, failure)
    assert words in dict(clearing_facts(found))["Critical clearing"]


@pytest.mark.parametrize(("clear_s", "undecided"), [(0.05, False), (0.55, True)])
def test_a_simulation_that_ends_in_the_first_swing_says_so(clear_s, undecided):
    fault = ac.Fault(7, clear_s, x_pu=0.05)
    found = ac.assess_stability(ac.read_case("wscc9-a"), fault, duration_s=0.56, cct=False)
    assert found.stable and ("UNDECIDED" in dict(stability_facts(found))["Verdict"]) == undecided


def test_faults_that_differ_in_impedance_are_named_apart():
    assert "bus 7 through 0 + j0.1 p.u., cleared" in str(ac.Fault(7, 0.1, x_pu=0.1))


def test_options_belong_to_the_fault_before_them():
    options = "c --clear 0.1 --trip 1-2 --fault-bus 1 --trip branch.3 --fault-bus 2 --clear 0.2"
    assert given_faults(parsed(f"{options} --fault-r 0.5")) == [
        ac.Fault(1, 0.1, ["1-2", "branch.3"]),
        ac.Fault(2, 0.2, r_pu=0.5),
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("wscc9-a --fault-bus 7", "required: --clear"),
        ("wscc9-a --fault-bus 7 --clear 0.1 --clear 0.2", "given twice"),
        ("wscc9-a --fault-bus 7 --clear 0.1 --fault-bus 5", "bus 5 has no --clear"),
        ("wscc9-a --fault-bus 7 --clear 0.1 --trip 1-9", "no branch in service joins"),
        ("wscc9-a --fault-bus 7 --clear 0.1 --opf --limits", "not allowed with"),
        ("wscc9-a --fault-bus 7 --clear 0.1 --csv kept.html", "--overwrite replaces it"),
        ("wscc9-a --fault-bus 7 --clear 0.1 --plot kept.html", "--overwrite replaces it"),
        ("wscc9-a --fault-bus 7 --clear 0.1 --plot a.html --csv a.html", "a file each"),
        ("stagg5 --fault-bus 1 --clear 0.1", "no generator in service has machine data"),
    ],
)
def test_wrong_options(options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "kept.html").write_text("mine")
    with pytest.raises(ac.InputError, match=message):
        arguments = parsed(options)
        arguments.command(arguments)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_the_shaded_areas_differ_by_the_margin():
    network = ac.read_case("wscc9-b")
    found = ac.assess_stability(network, ac.Fault(7, 0.35, "5-7"), cct=False)
    areas = [
        abs(np.trapezoid(trace.y / network.base_mva, np.radians(trace.x)))
        for trace in power_angle_figure(network, found.swing, found.assessment).data[:2]
    ]
    assert areas[1] - areas[0] == approx(found.sime.margin_pu_rad, abs=0.005)


def test_many_long_curves_keep_their_extremes():
    time_s = np.arange(20_000) / 100
    curves = {
        f"bus.{number}.vm_pu": np.full(len(time_s), 1 + number / 1e4) for number in range(200)
    }
    curves["bus.77.vm_pu"][12_345] = 0.2
    marks = [Mark(1, "1", "<b>x</b>")]
    *lines, marked = curves_figure(time_s, curves, [Panel("bus.*.vm_pu", "", 0)], marks).data
    assert len(lines) == 6 and max(len(line.x) for line in lines) < 5000
    assert {line.name: line.y.min() for line in lines}["bus 77"] == approx(0.2)
    assert "bus 199" in {line.name for line in lines} and "<b>" not in marked.hovertext[0]


def test_a_run_in_time_is_plotted_with_its_events(tmp_path):
    (tmp_path / "s.toml").write_text("""
        scenario_version = 1
        case = "wscc9-a"
        step_s = 0.02
        duration_s = 1
        event = [{ time_s = 0.105, set = { "bus.7.faulted" = true } }]
        [dynamics]""")
    cli("run", "s.toml", "--monolithic", "--plot", "p.html", cwd=tmp_path)
    ((*lines, marks),) = drawn(tmp_path / "p.html")
    assert {"generator 2", "bus 7"} <= names(lines)
    assert marks["x"][0] == 0.105 and marks["hovertext"][0] == "set bus.7.faulted = 1"
    assert "synchronism is lost" in marks["hovertext"][1]


def test_a_steady_run_is_plotted_unless_the_page_exists(tmp_path):
    line = "run", "wind-trip", "--monolithic", "--steps", "2", "--plot", "p.html"
    cli(*line, cwd=tmp_path)
    assert {"DC bus 1", "converter 1", "HPFC 1"} <= names(drawn(tmp_path / "p.html")[0])
    assert "--overwrite" in cli(*line, cwd=tmp_path, code=2).stderr
    assert len(list((tmp_path / "runs").glob("*.sqlite"))) == 1
