"""`loadability`, `rating` and their plots, from the command line."""

import json
import re

import pytest
from pytest import approx
from support import ROOT
from support.processes import cli, cli_json

TWO_AREA = ("loadability", "two-area", "--bus", 9, "--generator", 2)
RATING = ("rating", "two-area", "--bus", 9, "--peak", 240, "--step", 240, "--sizes", "0.01,0.06")


def traces(page):
    """Of all its figures. The page must fetch nothing."""
    html = page.read_text()
    assert not re.search(r"<(script|link)[^<>]* (src|href)=\"http", html) and len(html) > 1e6
    starts = re.finditer(r'Plotly\.newPlot\(\s*"plot-\d",\s*', html)
    return [trace for at in starts for trace in json.JSONDecoder().raw_decode(html, at.end())[0]]


def test_studies_without_the_hpfc():
    flow = cli_json("pf", "two-area", "--without", "hpfc")
    assert [flow["buses"][row]["vm_pu"] for row in (7, 12)] == approx([0.9557] * 2, abs=5e-5)
    optimum = cli_json("opf", "two-area", "--without", "hpfc")
    assert optimum["objective"] == approx(89624.3, abs=0.1)
    assert flow["hpfcs"][0]["mode"] == optimum["hpfcs"][0]["mode"] == "off"


def test_loadability_in_words():
    done = cli(*TWO_AREA, "--without", "hpfc")
    assert "204.2 MW at bus 9, served by generator 2" in done.stdout
    assert "generator 4 at its maximum from 187.3 MW" in done.stdout
    assert re.fullmatch(r"warning: from about 108\.\d MW added, bus\.12\.vm_pu .*\n", done.stderr)
    free = cli_json(*TWO_AREA, "--without", "hpfc", "--no-q-limits")
    assert (free["added_mw"], free["q_limits"]) == (approx(271.1, abs=0.05), [])


def test_loadability_as_json_and_plot(tmp_path):
    found = cli_json(*TWO_AREA, "--plot", tmp_path / "pv.html")
    assert (found["status"], found["ended_by"]) == ("solved", "device_limit")
    assert found["points"][-1]["added_mw"] == found["added_mw"] >= 235.2
    assert {"mode", "limit", "b_mvar"} <= found["points"][0]["hpfcs"][0].keys()
    drawn = traces(tmp_path / "pv.html")
    curves = {trace.get("name"): trace for trace in drawn}
    assert curves["without HPFC"]["x"][-1] == approx(204.2, abs=0.05)
    assert curves["with HPFC"]["y"] == [point["vm_pu"] for point in found["points"]]
    [pvv] = [trace for trace in drawn if trace["y"][0] == "PVV"]
    assert pvv["base"] == [each["from_mw"] for each in found["modes"] if each["mode"] == "pvv"]
    assert drawn[-1]["y"] == [point["hpfcs"][0]["b_mvar"] for point in found["points"]]


def test_a_plot_goes_without_the_bare_curve_if_that_has_no_end(tmp_path):
    """Without the device, bus 3 is that of a unit without limits."""
    (tmp_path / "case.toml").write_text(
        """case_version = 1
        base_mva = 100
        bus = [{id = 1, slack = true}, {id = 2}, {id = 3}]
        branch = [{from_bus = 1, to_bus = 2, x_pu = 0.5}, {from_bus = 3, to_bus = 2, x_pu = 0.5}]
        generator = [{bus = 1}]
        hpfc = [{from_bus = 1, to_bus = 3, i_max_pu = 1, b_max_mvar = 30, v_series_max_pu = 0.05}]
        """
    )
    options = "--bus", 3, "--method", "opf", "--step", 1000, "--plot", "pv.html"
    done = cli("loadability", "case.toml", *options, cwd=tmp_path)
    assert "the plot has no curve without HPFCs" in done.stderr and "Added load" in done.stdout
    assert traces(tmp_path / "pv.html")[0]["name"] == "with HPFC"


def test_loadability_by_opf():
    done = cli(*TWO_AREA, "--method", "opf", "--without", "hpfc", "--step", 240)
    assert "519.7 MW" in done.stdout and "the voltage limit of bus 9 (lower)" in done.stdout
    assert re.search(r"240\.00 .* 101280\.9", done.stdout)
    assert "--generator has no effect" in done.stderr


def test_rating(tmp_path):
    (tmp_path / "year.csv").write_text("hours,load_mw\n0,900\n8760,400\n")
    options = (*RATING, "--duration", "year.csv", "--plot", "sizes.html")
    found = cli_json(*options, cwd=tmp_path)
    assert (found["status"], found["best_pu"]) == ("solved", 0.01)
    assert [level["hours"] for level in found["levels"]] == approx([4380, 4380])
    assert found["sizes"][1]["installed_cost"] == approx(4e6)
    curves = {trace["name"]: trace["y"] for trace in traces(tmp_path / "sizes.html")}
    assert curves["net"] == [size["net"] / 1e6 for size in found["sizes"]]
    assert curves["load-duration curve"][0] == 240

    assert "--overwrite" in cli(*options, cwd=tmp_path, code=2).stderr
    done = cli(*options, "--sizes", 0.01, "--overwrite", "--converter-price", 5e6, cwd=tmp_path)
    assert "no size pays back" in done.stdout and done.stderr == ""
    assert traces(tmp_path / "sizes.html")[2]["y"][0] < 0


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        ((*TWO_AREA, "--plot", "pv.png"), 2, "pv.png: a plot is an HTML page"),
        ((*RATING, "--plot", "none/sizes.html"), 2, "there is no folder"),
        ((*TWO_AREA, "--bus", 99), 2, "no bus 99"),
        (
            (*TWO_AREA, "--without", "hpfc", "--set", "load.2.p_set_mw=4000"),
            1,
            "with no load added",
        ),
    ],
)
def test_failures(tmp_path, words, code, message):
    found = cli_json(*words, cwd=tmp_path, code=code)
    assert found["status"] == {1: "no_solution", 2: "bad_input"}[code]
    assert message in found["error"]
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("page", ["loadability", "rating"])
def test_the_manuals_python(page, capsys):
    exec(re.findall(r"```python\n(.*?)```", (ROOT / f"docs/{page}.md").read_text(), re.DOTALL)[0])
    assert capsys.readouterr().out.startswith({"loadability": "204.2", "rating": "0.02"}[page])


def test_a_rating_in_which_no_size_serves_every_level_is_no_solution():
    levels = "--peak", "500", "--step", "500", "--sizes", "0.04", "--set", "hpfc.1.i_max_pu=0.5"
    found = cli_json("rating", "two-area", "--bus", "9", *levels, code=1)
    assert (found["status"], found["best_pu"]) == ("no_solution", None)
