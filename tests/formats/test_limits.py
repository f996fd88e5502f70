"""Files that ask for too much are refused, and quickly."""

import struct
import time
import zlib
from zipfile import ZIP_DEFLATED, ZipFile

import openpyxl
import pytest
from support import DATA, ROOT
from support.files import with_code

from acdc_cosim import InputError, read_case
from acdc_cosim.formats import limits
from acdc_cosim.formats.profile import ProfileFile
from acdc_cosim.formats.scenario_file import read_scenario

SCENARIO = 'scenario_version = 1\ncase = "stagg5"\nstep_s = {}\nduration_s = {}\n'


def refused(read, path, message):
    started_s = time.process_time()
    with pytest.raises(InputError, match=f"{path.name}.*{message}"):
        read(path)
    assert time.process_time() - started_s < 3


def lower(monkeypatch, name, most):
    monkeypatch.setattr(limits, name, getattr(limits, name)._replace(most=most))


def test_every_limit_is_documented():
    page = (ROOT / "docs/limits.md").read_text()
    for limit in vars(limits).values():
        if isinstance(limit, limits.Limit):
            assert f"| {limit.most:,} | {limit.what} |" in page


def test_a_large_file_is_not_read(tmp_path):
    with (tmp_path / "a.m").open("wb") as file:
        file.truncate(10**10)
    refused(read_case, tmp_path / "a.m", "200,000,000 bytes")


TEXTS = {
    "lines": ("a.raw", "\n" * 3_000_001, "lines in a file"),
    "open quotes": ("a.raw", "0, 100, 33\n\n\n" + "'a " * 10**5, "line 4: .* characters"),
    "brackets": ("a.toml", "a = " + "[" * 10**5, "nesting"),
    "fewer brackets": ("a.toml", "a = " + "[" * 40 + "]" * 40, "nesting"),
    "dots": ("a.toml", "a." * 10**5 + "a = 1", "line 1: .* nesting"),
    "digits": ("a.toml", "case_version = 0x" + "f" * 10**4, "too large"),
    "blank lines": ("a.toml", "case_version = 1" + "\n" * 10**5 + "x = 1", "unknown key"),
    "blocks": ("a.m", "if 1\n" * 10**5, "nesting"),
    "statements": ("a.m", "clc;\n" * 20_001, "statements"),
    "one line": ("a.m", "clc;" * 10**6, "characters"),
    "variables": ("a.m", "".join(f"a{n} = 1;\n" for n in range(10**4)), "variables"),
    "blanks": ("a.m", "a" + " " * 10**6 + "b", "characters"),
    "columns": ("a.csv", "time_s" + ",a" * 10**5, "columns"),
    "ragged": ("a.csv", "time_s" + ",a" * 10**4 + "\n0,1" * 10**4, "values"),
    "long number": ("a.csv", "time_s,a\n" + "1" * 10**5 + "x,1", "not a plain number"),
}


@pytest.mark.parametrize("kind", TEXTS)
def test_texts(tmp_path, kind):
    name, text, message = TEXTS[kind]
    (tmp_path / name).write_text(text)
    refused(ProfileFile if name == "a.csv" else read_case, tmp_path / name, message)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("mpc.baseMVA = 1:1e12;", "numbers computed"),
        ("mpc.baseMVA = zeros(1e9);", "'zeros' is not understood"),
        ("x = 1:1000;" + "x = abs([x x]);" * 40 + "mpc.baseMVA = x;", "numbers computed"),
        ("x = [1];" + "x = [x];\n" * 2000 + "mpc.baseMVA = x;", "nested too deeply"),
        ("mpc.gen = [" + "1;" * 10**5 + "x" * 9000 + "];", "is not a number"),
    ],
    ids=["range", "zeros", "doubling", "chain", "one long cell"],
)
def test_matlab_expressions(tmp_path, monkeypatch, code, message):
    lower(monkeypatch, "COMPUTED", 10**6)
    refused(read_case, with_code(tmp_path, "small.m", code), message)


def test_a_packed_mat_file(tmp_path, monkeypatch):
    lower(monkeypatch, "UNPACKED_BYTES", 10**5)
    packed = zlib.compress(bytes(10**6))
    (tmp_path / "a.mat").write_bytes(
        bytes(124) + b"\0\1IM" + struct.pack("<II", 15, len(packed)) + packed
    )
    refused(read_case, tmp_path / "a.mat", "bytes unpacked")


SHEET, BOOK = "xl/worksheets/sheet1.xml", "xl/workbook.xml"
ENTITY = b'<!DOCTYPE worksheet [<!ENTITY a "aaaa">]><worksheet'
LINKS = b"http://schemas.openxmlformats.org/officeDocument/2006/relationships"
TWIN = b'<sheets><sheet xmlns:r="%s" name="b" sheetId="2" r:id="rId1"/>' % LINKS


@pytest.mark.parametrize(
    ("part", "old", "new", "message"),
    [
        (SHEET, b"<sheetData>", b"<sheetData>" + b" " * 10**7, "bytes unpacked"),
        (SHEET, b'<row r="2"', b'<row r="999999999999"', "lines in a file"),
        (SHEET, b"<worksheet", ENTITY, "damaged"),
        (BOOK, b"<sheets>", b"<sheets>" + b"<a/>" * 10**6, "XML tags"),
        (BOOK, b"<sheets>", TWIN, "damaged"),
    ],
    ids=["size", "far row", "entity", "tags", "one sheet twice"],
)
def test_workbooks(tmp_path, monkeypatch, part, old, new, message):
    lower(monkeypatch, "UNPACKED_BYTES", 10**7)
    lower(monkeypatch, "LINES", 1000)
    book = openpyxl.Workbook()
    book.active.append(["time_s", "p"])
    book.active.append([0, 1])
    book.save(tmp_path / "good.xlsx")
    with (
        ZipFile(tmp_path / "good.xlsx") as good,
        ZipFile(tmp_path / "a.xlsx", "w", ZIP_DEFLATED) as bad,
    ):
        for name in good.namelist():
            bad.writestr(name, good.read(name).replace(old, new if name == part else old))
    refused(ProfileFile, tmp_path / "a.xlsx", message)


def test_a_chain_of_cases(tmp_path):
    for at in range(40):
        (tmp_path / f"{at}.toml").write_text(f'case_version = 1\nextends = "{at + 1}.toml"')
    refused(read_case, tmp_path / "0.toml", "nesting")


@pytest.mark.parametrize(
    ("name", "read", "path"),
    [
        *(("VALUES", read_case, path) for path in ("small.m", "psse/grid33.raw", "facts.toml")),
        ("ELEMENTS", read_case, "small.m"),
        *(
            (name, read_scenario, "v1/scenario.toml")
            for name in ("ENTRIES", "POINTS", "COLUMN_VALUES")
        ),
    ],
)
def test_counts(monkeypatch, name, read, path):
    lower(monkeypatch, name, 2)
    refused(read, DATA / path, f"limit of 2 {getattr(limits, name).what}")


def test_steps(tmp_path):
    path = tmp_path / "a.toml"
    for step_s, duration_s, steps in (300, 366 * 86400, 105_408), (0.001, 3600, 3_600_000):
        path.write_text(SCENARIO.format(step_s, duration_s))
        assert read_scenario(path).steps == steps
    refused(lambda path: read_scenario(path, steps=10**9), path, "steps in a run")
    path.write_text(SCENARIO.format(0.001, 1e9))
    refused(read_scenario, path, "line 4, duration_s: .* steps in a run")
