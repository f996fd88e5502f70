"""`ras` and `check_schemes`."""

import re
import warnings

import pytest
from pytest import approx
from support import DATA, ROOT
from support.playing import hold, played
from support.processes import cli, cli_json

import acdc_cosim as ac
from acdc_cosim.studies.remedial import check_schemes

CASE = "two-area-mtdc"


@pytest.fixture
def documented(tmp_path):
    page = (ROOT / "docs/remedial-action.md").read_text()
    (path := tmp_path / "written.toml").write_text(re.findall(r"```toml\n(.*?)```", page, re.S)[0])
    return path


@pytest.fixture(scope="module")
def computed(tmp_path_factory):
    path = tmp_path_factory.mktemp("ras") / "computed.toml"
    outages = "--outage", "branch.11", "--outage", "dc_line.2", "--outage", "converter.3"
    return path, cli_json("ras", CASE, *outages, "--out", path, "--workers", 1)


def test_written_schemes_do_what_they_do_in_a_run(documented, tmp_path):
    found = check_schemes(ac.read_case(CASE), documented, outages=["branch.3", "dc_line"])
    names = [(check.scheme, check.outage) for check in found.checks]
    assert names == [("conventional", "branch.3"), ("droop", "converter.2")]
    assert found.cleared and found.intact.is_clear
    for check in found.checks:
        assert check.without_action.violations
        trip = hold(1, f"{check.outage}.in_service", 0)
        run = played(tmp_path, "schemes_file = 'written.toml'\n", trip, case=CASE, steps=4)
        outcome = check.with_action
        assert run[f"{outcome.most_loaded}.loading_pct"][3] == approx(outcome.loading_pct, abs=1e-3)
        lowest = min(run[name][3] for name in run.file.signals("bus.*.vm_pu"))
        assert lowest == approx(outcome.vm_min_pu, abs=1e-6)


def test_schemes_from_the_optimal_dispatch(documented):
    found = check_schemes(ac.read_case(CASE), documented, opf=True, outages=["dc_line.2"])
    assert (found.set_points, found.never_triggered) == ("opf", ["conventional"])
    assert found.intact.loading_pct == approx(100, abs=1e-3)
    assert not found.cleared


def test_the_table_fits_a_terminal(documented):
    printed = cli("ras", CASE, "--schemes", documented).stdout
    assert max(map(len, printed.splitlines())) <= 80
    assert "4 of 4 end with every limit kept" in printed


def test_computed_schemes_are_saved_with_their_dispatch(computed, tmp_path):
    path, result = computed
    assert (result["set_points"], result["cleared"]) == ("scopf", True)
    assert [check["outage"] for check in result["checks"]] == ["branch.11", "converter.3"]
    assert result["checks"][0]["without_action"]["loading_pct"] > 120
    with warnings.catch_warnings(action="error"):
        again = check_schemes(ac.read_case(CASE), path)
        trip = hold(1, "converter.3.in_service", 0)
        run = played(tmp_path, f"schemes_file = '{path}'\n", trip, case=CASE, steps=2)
    assert (again.set_points, again.cleared) == ("file", True)
    assert [dict(check.action) for check in again.checks] == [c["action"] for c in result["checks"]]
    assert run.steps_of("scheme_fired") == [1]
    assert [(step.failure, step.violations) for step in run.file.steps()] == [(None, 0)] * 2


def test_saved_schemes_do_not_pass_for_those_of_another_dispatch(computed, tmp_path):
    path, network = computed[0], ac.read_case(CASE)
    with pytest.warns(ac.InputWarning, match="not the one that they were computed for"):
        assert not check_schemes(ac.with_changes(network, {"load.2.p_set_mw": 1850}), path).cleared
    with pytest.raises(ac.InputError, match="their own set-points"):
        check_schemes(network, path, opf=True)
    named = f"schemes_file = '{path}'\n"
    with pytest.raises(ac.InputError, match=r"line 5.*a dispatcher would replace"):
        played(tmp_path, named, "[dispatch]\nperiod_s = 10", case=CASE)
    with pytest.warns(ac.InputWarning, match="profiles move"):
        played(tmp_path, named, "[[load]]\ntimes_s = [0]\nvalues = [0.99]", case=CASE, steps=1)


def test_a_saved_file_of_format_1_still_fits_its_case():
    with warnings.catch_warnings(action="error"):
        found = check_schemes(ac.read_case(DATA / "v1/rated.toml"), DATA / "v1/saved-schemes.toml")
    assert found.cleared and found.checks[0].without_action.violations


def test_a_broken_intact_grid_is_not_cleared(tmp_path):
    scheme = "name = 'a'\nsignal = 'bus.1.vm_pu'\nabove = 2\nset = { 'generator.2.p_set_mw' = 9 }"
    (tmp_path / "s.toml").write_text(f"schemes_version = 1\n[[scheme]]\n{scheme}")
    network = ac.with_changes(ac.read_case("stagg5"), {"branch.1.rating_mva": 1})
    found = check_schemes(network, tmp_path / "s.toml", outages=[])
    assert (found.checks, found.cleared) == ([], False)


def test_an_outage_that_no_action_clears_is_named(tmp_path):
    rated = {f"branch.{number}.rating_mva": 80 for number in (1, 2)}
    network = ac.with_changes(ac.read_case("stagg5-mtdc"), rated)
    found = check_schemes(network, outages=["branch.1"], objective="losses")
    assert not found.cleared
    found.write(tmp_path / "s.toml")
    assert "# NOT SECURE: limits stay broken after branch.1" in (tmp_path / "s.toml").read_text()


def test_wrong_requests_lose_nothing(computed, documented):
    path, network = computed[0], ac.read_case(CASE)
    before = path.read_text()
    assert "--overwrite" in cli("ras", CASE, "--out", path, code=2).stderr
    assert path.read_text() == before
    documented.write_text(documented.read_text().replace("loading_pct", "loading"))
    with pytest.raises(ac.InputError, match=r"written.toml, line 5.*'branch.9.loading_pct'"):
        check_schemes(network, documented)
