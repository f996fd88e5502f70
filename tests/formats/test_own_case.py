import tomllib

import pytest
from support import DATA

import acdc_cosim as ac
from acdc_cosim.formats.own_case import to_document
from acdc_cosim.network.model import TABLE_TYPES


def test_format_1_opens_whole():
    seen = set()
    dynamics = [path.stem for path in DATA.glob("v1/case-*.toml")]
    for name in "case", "devices", "hpfc", "ramps", *dynamics:
        written = tomllib.loads((DATA / f"v1/{name}.toml").read_text())
        network, extended = ac.read_case(DATA / f"v1/{name}.toml"), ac.read_case(written["extends"])
        for kind in written.keys() & TABLE_TYPES.keys():
            added = network.table(kind).rows()[len(extended.table(kind)) :]
            for row, given in zip(added, written[kind], strict=True):
                assert {key: row[key] for key in given} == given
                seen |= {(kind, key) for key in given}
    assert seen == {(kind, key) for kind, table in TABLE_TYPES.items() for key in table.schema()}
    assert ac.read_case(DATA / "v1/case.toml").generators.p_set_mw[3] == 650


SAMPLES = [path for path in sorted(DATA.glob("v1/*.toml")) if "case_version" in path.read_text()]


@pytest.mark.parametrize("case", [*SAMPLES, DATA / "small.m", "stagg5-mtdc"])
def test_round_trip(tmp_path, case):
    network = ac.read_case(case)
    ac.write_case(network, tmp_path / "copy.toml")
    assert to_document(ac.read_case(tmp_path / "copy.toml")) == to_document(network)
    with pytest.raises(ac.InputError, match="exists"):
        ac.write_case(network, tmp_path / "copy.toml")


BUSES = "case_version = 1\n[[bus]]\nid = 1\n[[bus]]\nid = 2\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[[bus]]\nid = 1", "must start with 'case_version = 1'"),
        ("case_version = 2", "line 1, case_version: this release reads up to version 1, not 2"),
        ("scenario_version = 1", "this is a scenario, but a case is needed"),
        ("case_version = 1\n[[bus]\n", "not valid TOML.*line 2"),
        ("case_version = 1", "the case has no buses"),
        ("case_version = 1\nextends = 'case.toml'", "the case extends itself"),
        (BUSES + "vm_max = 1.1", r"line 6, bus\[2\].vm_max: unknown key.*did you mean 'vm_max_pu'"),
        (BUSES + "[[branches]]", "line 6, branches: .*did you mean 'branch'"),
        (BUSES + "[[load]]\nbus = 1", r"line 6, load\[1\]: the key 'p_set_mw' is missing"),
        (BUSES + "[[load]]\nbus = 3\np_set_mw = 1", r"line 6, load\[1\]: .*no such bus"),
        (BUSES + "[[load]]\nbus = 1\np_set_mw = '5'", "line 8.*expected a number, not '5'"),
        (BUSES + "[[generator]]\nbus = 1\nreactive_control = 'x'", "line 8.*expected one of q, v"),
        (
            "case_version = 1\nbus = [\n{id = 1},\n{id = 1.5},\n]",
            r"line 4, bus\[2\].id: .*whole number",
        ),
    ],
)
def test_errors_name_file_place_and_cause(tmp_path, text, message):
    (tmp_path / "case.toml").write_text(text)
    with pytest.raises(ac.InputError, match=rf"case\.toml.*{message}"):
        ac.read_case(tmp_path / "case.toml")


def test_a_wrong_bundled_name_gets_the_nearest():
    with pytest.raises(ac.InputError, match="did you mean 'two-area-mtdc'"):
        ac.read_case("two-area-mtcd")
