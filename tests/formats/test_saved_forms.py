"""Cases and scenarios mean the same, however they were saved."""

import re
import shutil

import pytest
from support import DATA, ROOT

from acdc_cosim import InputError, InputWarning, read_case
from acdc_cosim.formats.cases import load_case
from acdc_cosim.formats.own_case import to_document
from acdc_cosim.formats.scenario_file import read_scenario
from acdc_cosim.formats.text import read_text

RAW = DATA / "psse/grid33.raw"
READERS = {
    DATA / "small.m": lambda path: to_document(read_case(path)),
    DATA / "fubm.m": lambda path: to_document(read_case(path)),
    DATA / "stagg_dc.m": lambda path: to_document(read_case(DATA / "stagg_ac.m", dc=path)),
    RAW: lambda path: to_document(read_case(path)),
    DATA / "psse/grid.dyr": lambda path: to_document(read_case(RAW, dyr=path)),
    DATA / "v1/case.toml": lambda path: to_document(read_case(path)),
    ROOT / "cases/scenarios/wind-trip.toml": lambda path: read_scenario(path).to_document(),
}


def is_same(original, data, folder):
    copy = folder / (original.stem + original.suffix.upper())
    copy.write_bytes(data)
    return READERS[original](copy) == READERS[original](original)


@pytest.mark.parametrize("path", READERS, ids=lambda path: path.name)
def test_encodings_and_line_ends(tmp_path, path):
    mark = {".m": "%", ".toml": "#"}.get(path.suffix, "@!")
    text = f"{mark} Ветер\n\n{path.read_text()}"
    for encoding, end in (
        ("utf-8-sig", "\r\n"),
        ("utf-16", "\r"),
        ("utf-16-be", "\n"),
        ("cp1251", "\r\r\n"),
    ):
        assert is_same(path, text.replace("\n", end).encode(encoding), tmp_path), encoding


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("cp1252", "Süd, Großenkneten, 20 °C, 5 €"),
        ("cp1252", "Éole à Besançon"),
        ("cp1250", "Łódź, Gdańsk"),
        ("cp1250", "Větrná elektrárna Přerov"),
        ("cp1251", "Нагрузка (МВт)"),
        ("cp1253", "Αιολικό πάρκο"),
        ("cp1254", "Rüzgâr gücü, Muğla, Balıkesir"),  # noqa: RUF001
        ("cp1255", "תחנת רוח"),
        ("cp1256", "محطة الرياح"),
        ("cp932", "風力発電,ソース"),
        ("cp936", "风电场,有功功率,时间"),
        ("cp949", "풍력 발전"),
        ("utf-16-le", "風力発電の出力\ntime_s,p\n"),
    ],
)
def test_code_pages(tmp_path, encoding, text):
    (tmp_path / "a").write_bytes(text.encode(encoding))
    assert read_text(tmp_path / "a") == text


def test_a_stray_zero_is_not_utf_16(tmp_path):
    (tmp_path / "a").write_bytes(b"time_s,p\n0,1\n600,2\n1200,3\0")
    with pytest.raises(InputError, match="not a text file"):
        read_text(tmp_path / "a")


def test_psse_with_a_title_semicolons_and_decimal_commas(tmp_path):
    texts = {"a.raw": RAW.read_text(), "a.dyr": "2,'GENCLS','2',3.5,2 /\n1,'GENCLS',1,0,0 /"}
    documents = []
    for title, marks in ("", ",."), ("Our grid, winter\n\n", ";,"):
        for name, text in texts.items():
            (tmp_path / name).write_text(title + text.translate(str.maketrans(",.", marks)))
        documents.append(to_document(read_case(tmp_path / "a.raw", dyr=tmp_path / "a.dyr")))
    assert documents[0] == documents[1]


def test_matlab_fields_in_other_letter_case(tmp_path):
    text = re.sub(r"(?<=mpc\.)\w+", lambda name: name[0].upper(), (DATA / "small.m").read_text())
    assert is_same(DATA / "small.m", text.encode(), tmp_path)


def test_decimal_commas_in_a_matlab_table_are_named(tmp_path):
    text = re.sub(r"(?<=\d)\.(?=\d)", ",", (DATA / "small.m").read_text())
    with pytest.raises(InputError, match="line 8: this row seems to have decimal commas"):
        is_same(DATA / "small.m", text.encode(), tmp_path)


SCENARIO = """scenario_version = 1\ncase = "two-area-mtdc"\nstep_s = 300\nduration_s = 900
changes."branch.9.rating_mva" = 350
dispatch = { period_s = 300, objective = "losses", outages = ["branch.3"] }
[[load]]\ntimes_s = [0]\nvalues = [7]\nfull_scale = "peak"\ninterpolation = "hold"
[[event]]\ntime_s = 0\nset.hpfc.1.p_set_mw = 5\nrelease = ["wind.1.p_set_mw"]
"""


def scenario(folder, text, within=None):
    (folder / "run.toml").write_text(text, encoding="utf-8")
    return read_scenario(folder / "run.toml", within=within).to_document()


def test_a_scenario_in_capitals(tmp_path):
    capitals = scenario(tmp_path, SCENARIO.upper())
    capitals["settings"]["case"] = "two-area-mtdc"
    assert capitals == scenario(tmp_path, SCENARIO)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("Our winter day", "line 1.*must start with #"),
        ("step_timeout_s = 0,5", "takes a decimal point"),
        ("limits = True", "in lower case"),
        ("start = 31.01.2020", "write a date like"),
        ("start = 2020-01-31 13:00", "give the seconds too"),
        (r'schemes_file = "data\schemes.toml"', "write a path with /"),
        (r'schemes_file = "data\four.toml"', "line 1, schemes_file: .* write a path with /"),
        ("on_failed_step = stop", "put text between quotes"),
        ("STEP_S = 60", "twice, in other letter case"),
    ],
)
def test_what_toml_forbids_comes_with_advice(tmp_path, line, message):
    with pytest.raises(InputError, match=message):
        scenario(tmp_path, f"{line}\n{SCENARIO}")


def test_a_windows_path_is_followed_but_not_out_of_the_folder(tmp_path):
    (inside := tmp_path / "data/Grids").mkdir(parents=True)
    shutil.copy(DATA / "small.m", inside)
    shutil.copy(DATA / "small.m", tmp_path)
    (inside / "Link.m").symlink_to(tmp_path / "small.m")
    text, folder = "scenario_version = 1\ncase = '{}'\nstep_s = 1\nduration_s = 1", inside.parent
    assert scenario(folder, text.format(r"grids\SMALL.M"), folder)["case"]["name"] == "small"
    for name in r"..\small.m", r"grids\link.m":
        assert scenario(folder, text.format(name))
        with pytest.raises(InputError, match="no such file"):
            scenario(folder, text.format(name), folder)


@pytest.mark.filterwarnings("error")
def test_a_dc_file_beside_a_case_is_not_read_through_a_link_out_of_the_folder(tmp_path):
    shutil.copy(DATA / "stagg_ac.m", tmp_path / "a.m")
    (tmp_path / "a_dc.m").symlink_to(DATA / "stagg_dc.m")
    load_case(tmp_path / "a.m", within=tmp_path)
    with pytest.warns(InputWarning, match="are left out"):
        load_case(tmp_path / "a.m")
