import json
from argparse import Namespace
from dataclasses import replace

import pytest
from pytest import approx

import acdc_cosim as ac
from acdc_cosim.cli.validate import validate
from acdc_cosim.published import SOURCES
from acdc_cosim.published.reference import Figures, Source, Study

figures = Figures({"_per_h": 0.01})


@pytest.fixture
def run(capsys):
    def command(*sources, **flags):
        passed = validate(Namespace(sources=sources, **{"json": False, "all": False} | flags))
        return passed, capsys.readouterr().out

    return command


@pytest.fixture
def invent(monkeypatch):
    """Adds the source "ours". The true cost of its study is 747.9755."""

    def add(*figure, why_not="", **fields):
        study = Study("stagg5", "", "", details=figures("cost_per_h", *figure, why_not=why_not))
        monkeypatch.setitem(SOURCES, "ours", Source("ours", "A test", [replace(study, **fields)]))

    return add


def test_headlines_and_reasons_unless_all_is_asked_for(run):
    passed, brief = run("renedo")
    assert passed
    row = next(line.split() for line in brief.splitlines() if "cost_per_h" in line)
    assert " ".join(row) == "cost_per_h 5822.80 5833.15 +10.35 5833.15 differs (2)"
    assert "(2) The paper's results have too little" in brief
    assert "pizano" not in brief and "dc_bus.1.v_pu" not in brief
    assert "dc_bus.1.v_pu" in run("renedo", all=True)[1]


def test_every_line_fits_a_terminal(run):
    assert max(map(len, run(all=True)[1].splitlines())) <= 80


def test_json_is_one_object_with_every_source(run):
    passed, printed = run(json=True)
    document = json.loads(printed)
    assert passed and document["status"] == "passed"
    assert [source["name"] for source in document["sources"]] == list(SOURCES)
    first = document["sources"][0]["figures"][0]
    assert first["difference"] == approx(first["ours"] - first["published"])


@pytest.mark.parametrize(
    ("published", "independent", "why_not", "verdict"),
    [
        ("747.98", "", "", "agrees"),
        ("747.99", "", "", "failed"),
        ("747.98", "747.9757", "", "failed"),
        ("750", "747.9755", "", "failed"),
        ("750", "747.9755", "A reason.", "differs"),
        ("750", "747.9757", "A reason.", "failed"),
        ("", "747.9755", "", "unpublished"),
        ("", "747.9753", "", "failed"),
    ],
)
def test_verdicts(run, invent, published, independent, why_not, verdict):
    invent(published, independent, why_not=why_not)
    passed, printed = run("ours", json=True)
    assert json.loads(printed)["sources"][0]["figures"][0]["verdict"] == verdict
    assert passed == (verdict != "failed")
    # A failure is shown although it is no headline.
    assert ("cost_per_h" in run("ours")[1]) == (not passed)


def test_a_study_without_a_solution_fails_and_the_others_go_on(run, invent):
    invent("747.98", changes={"load.1.p_set_mw": 1000})
    passed, printed = run("ours", "renedo")
    assert not passed and "no solution: " in printed and "losses_mw" in printed
    figure = json.loads(run("ours", json=True)[1])["sources"][0]["figures"][0]
    assert figure["ours"] is None and figure["reason"]


def test_a_reason_alone_checks_nothing():
    with pytest.raises(ValueError, match="nothing to be checked against"):
        figures("cost_per_h", "750", why_not="A reason.")


def test_an_unknown_source(run):
    with pytest.raises(ac.InputError, match="did you mean 'pizano'"):
        run("pizzano")
