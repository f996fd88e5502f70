import re

import numpy as np
import pytest
from pytest import approx
from scipy import io
from support import DATA
from support.files import with_code

import acdc_cosim as ac
from acdc_cosim.formats.own_case import to_document

TEXT = (DATA / "small.m").read_text()


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "small.m").write_bytes(text.encode(encoding))
    return ac.read_case(tmp_path / "small.m")


def edited(old, new):
    assert old in TEXT
    return TEXT.replace(old, new, 1)


def test_ac_tables():
    network = ac.read_case(DATA / "small.m")
    assert list(network.buses.id) == [10, 30, 20, 40]
    assert [(row["bus"], row["q_set_mvar"]) for row in network.loads.rows()] == [
        (30, 10),
        (20, 30.5),
    ]
    assert list(network.generators.cost_per_mwh) == [20, 15, 1]
    assert list(network.generators.cost_per_mw2h) == [0.02, 0.05, 0]
    assert list(network.branches.ratio) == [1, 0.98, 1]
    assert list(network.branches.rating_mva) == [120, np.inf, 120]
    assert list(network.branches.angle_max_deg) == [np.inf, 30, np.inf]


def test_dc_tables_have_the_meaning_of_powermodelsacdc(tmp_path):
    with pytest.warns(ac.InputWarning) as caught:
        network = read(
            tmp_path, edited("0.85\t1.2\t1\t0.5\t0.8\t3\t3", "0.85\t0.2\t1\t0.5\t0.8\t9\t3")
        )
    messages = " ".join(str(warning.message) for warning in caught)
    assert "converter 1: Imax is raised" in messages and "LossCinv is used" in messages
    first, second = network.converters.rows()
    assert first["i_max_pu"] == approx(np.hypot(1, 0.5))
    assert (first["pc_min_mw"], first["pc_max_mw"]) == (-100, 90)
    assert first["loss_c_rectifying_pu"] == approx(3 * 100 / (3 * 230**2))
    assert first["loss_b_pu"] == approx(0.8 / (np.sqrt(3) * 230))
    assert (second["filter_b_pu"], second["reactor_x_pu"]) == (0, 0)


def swapped_dc_bus_columns(text):
    text = text.replace("Vdcmax\tVdcmin", "Vdcmin\tVdcmax")
    return text.replace("320\t1.1\t0.9", "320\t0.9\t1.1")


SPELLINGS = {
    "version 1": lambda text: text.replace("mpc.", ""),
    "script": lambda text: text.replace("function mpc = small", "clear all; close all; clc"),
    "no semicolons": lambda text: text.replace(";", ""),
    "commas": lambda text: re.sub(r"(?<=\d)\t", ", ", text),
    "braces": lambda text: text.replace("= [", "= {").replace("];", "};"),
    "one line per table": lambda text: re.sub(r"(?<=[;\[])\n(?=[\t\]])", " ", text),
    "continued numbers": lambda text: text.replace("\t230\t", " ...\n230 ...\n"),
    "continued lines": lambda text: text.replace("\t230\t", " ... it's continued\n230\t"),
    "windows": lambda text: "\ufeff" + text.replace("\n", "\r\n"),
    "other table names": lambda text: text.replace(".busdc", ".dcbus").replace(
        ".convdc", ".dcconv"
    ),
    "no column names": lambda text: re.sub("%column_names%.*", "", text),
    "named columns in another order": swapped_dc_bus_columns,
    "commented-out table": lambda text: text + "%mpc.gen = [\n% 1 2 3\n%];\n%{\nmpc.bus = [1];\n%}",
    "unknown tables": lambda text: text + "mpc.notes = {\n'a ]; 50% ''b''', 3;\n};\nend\n",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_mean_the_same(tmp_path, spelling):
    expected = to_document(ac.read_case(DATA / "small.m"))
    assert to_document(read(tmp_path, SPELLINGS[spelling](TEXT))) == expected


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_encodings(tmp_path, encoding):
    assert len(read(tmp_path, "% Übertragung\n" + TEXT, encoding).buses) == 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (edited("150\t30.5", "150\t3o.5"), r"line 10: '3o.5' in column 4 of bus is not a number"),
        (edited("150\t30.5\t", "150\t"), r"line 10: this row of bus has 12 values, not 13"),
        (edited("150\t30.5", "NaN\t30.5"), r"line 10: load 2: p_set_mw is not a number"),
        (edited("\t20\t1\t150", "\t30\t1\t150"), r"line 10: bus 30: this number is used twice"),
        (edited("\t20\t1\t150", "\t20\t7\t150"), r"line 10: type in bus must be one of"),
        (
            edited("30\t20\t0.02", "30\t21\t0.02"),
            r"line 24: branch 2: to_bus is 21, but .* no such bus",
        ),
        (edited("0.02\t0.1\t", "0\t0\t"), r"line 24: branch 2: r_pu and x_pu are both zero"),
        (
            edited("100\t10;", "100\t110;"),
            r"line 17: generator 2: p_min_mw is 110.0, above p_max_mw",
        ),
        (edited("0\t10\t0\t1\t", "0\t10\t1\t1\t"), r"line 44: .*line-commutated"),
        (edited("mpc.dcpol = 2;", ""), r"line 49: DC lines need mpc.dcpol"),
        (edited("mpc.gen =", "mpc.gens ="), r"assigns no mpc.gen"),
        (TEXT[: TEXT.index("\t20\t1\t150")], r"line 7: the table mpc.bus is never closed"),
        (TEXT + "mpc.dcline = [10 20 1 5 5];", r"line 52: dcline has 5 columns, but needs 17"),
        (edited("'2'", "'3'"), r"line 3: versions 1 and 2 can be read, not 3"),
        (edited("2\t0\t0\t2\t1", "3\t0\t0\t2\t1"), r"line 31: model in gencost must be one of"),
        (edited("2\t0\t0\t2\t1", "1\t0\t0\t2\t1"), r"line 31: n in gencost does not fit"),
        (edited("0.05\t15", "0.05\tNaN"), r"line 30: a cost must be a finite number"),
        (
            TEXT + "mpc.gencost = [2 0 0 1 0 0 0 0\n2 0 0 1 0 0 0 0\n1 0 0 2 9 1 5 2];",
            r"line 54: cost_point 2: output is 5.0, but must be above",
        ),
        (TEXT + "mpc.bus(:, 3) = scale(mpc.bus);", r"line 52: cannot apply .*'scale' is not"),
        (TEXT + "k = find(x);\nmpc.gen(k, 2) = 0;", r"line 52: cannot apply 'k = find"),
        (TEXT + "mpc.bus(9, 3) = 1;", r"line 52: .*not a whole number from 1 to 4"),
        (TEXT + "mpc.bus(:, 3) = mpc.gen(:, 2);", r"line 52: .*sizes do not match"),
        (TEXT + "mpc.branch(2, :) = [];", r"line 52: .*deleting rows"),
        (TEXT + "mpc.gen = [mpc.gen; 20 0 0 0 0 1 100 1 9 0];", r"line 52: .*joining tables"),
        (TEXT + "k = [true true]; mpc.bus(k, 3) = 0;", r"line 52: .*logical and repeated"),
        (TEXT + "mpc.('bus')(2, 3) = 1;", r"line 52: .*not a plain assignment"),
        (TEXT + "said = evalc('mpc.bus(2, 3) = 1');", r"line 52: .*runs text as code"),
        (TEXT + "s.p = 5; s = load('peak'); mpc.bus(2, 3) = s.p;", r"line 52: .*'s.p' is not"),
        (TEXT + "P = 3; [P] = idx_own; mpc.bus(2, P) = 1;", r"line 52: .*idx_own.*not known"),
        (TEXT + "mpc = struct();", r"assigns no mpc.baseMVA"),
        (TEXT + "clear mpc", r"line 52: .*not a plain assignment"),
        (TEXT + "if 0\nmpc.bus(2, 3) = 1;", r"line 52: cannot apply 'if 0': it has no end"),
        (edited("mpc.dcpol", "%{\nmpc.dcpol"), r"line 34: this block comment is never closed"),
        (TEXT + "mpc = scale_load(2, mpc);", r"line 52: .*replaces the whole case"),
        (TEXT + "for k = 1:2\nend", r"line 52: .*only if is supported"),
        (TEXT + "eval('mpc.bus = []');", r"line 52: .*runs text as code"),
        (edited("0.9;\n];", "0.9;\n]';"), r"line 7: cannot apply 'mpc.bus = "),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_errors_name_file_line_and_cause(tmp_path, text, message):
    with pytest.raises(ac.InputError, match=rf"small\.m.*{message}"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("code", "p_mw"),
    [
        ("mpc.bus(:, [3, 4]) = mpc.bus(:, [3 4]) / 1e1;", [4, 15]),
        ("[~, ~, ~, ~, I, T, P] = idx_bus; mpc.bus(2, P) = -2^2 + mpc.baseMVA / 5 / 2;", [6, 150]),
        (
            "define_constants; mpc.bus(2:end-1, PD) = mpc.bus(2:3, PD) .* mpc.bus(2:3, BUS_AREA);",
            [40, 300],
        ),
        ("mpc.bus(1:2.7, 3) = mpc.bus(1:2.7, 3) / 10;", [4, 150]),
        ("pf = 0.6;\nmpc.bus(3, 3) = 10 * sin(acos(pf)); pf = 0;", [40, 8]),
        ("x = [1 -2 3]; mpc.bus(3, 3) = 2^-1 * x(1, end);", [40, 1.5]),
        (
            "on = 0;\nif on\n for k = 1:9\n mystery(k)\n end\nelse\n mpc.bus(2, 3) = 1;\nend",
            [1, 150],
        ),
        (
            "if 1, mpc.bus(2, 3) = 1; elseif 1, mpc.bus(2, 3) = 2; else, mpc.bus(2, 3) = 3; end",
            [1, 150],
        ),
        ("if 0\n for k = 1:9\n endfor\nendif\nmpc.bus(2, 3) = 1;", [1, 150]),
        ("if 0, x = 1 end\nmpc.bus(2, 3) = 1;", [1, 150]),
        ("if 1\nelse if 1\n end\n mpc.bus(2, 3) = 1;\nend", [40, 150]),
        ("if 0, else mpc.bus(2, 3) = 1; end", [1, 150]),
        ("#{\nmpc.bus(2, 3) = 1;\n#}", [40, 150]),
        ("function y = nested(x)\n y = x;\nend\nmpc.bus(2, 3) = 1;\nend", [1, 150]),
        ("function a\nif 1\nend\nmpc.bus = 1;\nfunction b\nmpc.bus = 2;", [40, 150]),
        ("old.bus = [1]; unused = mystery(3); disp('done')\nreturn\nmpc.bus = [];", [40, 150]),
    ],
)
def test_statements_after_the_tables_are_applied(tmp_path, code, p_mw):
    assert read(tmp_path, TEXT + code).loads.p_set_mw == approx(p_mw)


def test_a_cell_may_be_an_expression(tmp_path):
    assert read(tmp_path, edited("150\t30.5", "450/sqrt(9)\t30.5")).loads.p_set_mw[1] == 150


def test_costs_of_every_kind(tmp_path):
    costs = """mpc.gencost = [
        2 0 0 4  0.001 0 20 100 0 0
        1 0 0 3  10 150 50 800 100 2000
        1 0 0 3  0 7 0 7 0 7
        2 0 0 3  0.5 0 0 0 0 0
        2 0 0 0  0 0 0 0 0 0
        1 0 0 2  -5 1 5 2 0 0
    ];"""
    network = read(tmp_path, TEXT + costs)
    assert network.generators.cost_per_mwh == approx([20, np.nan, 0], nan_ok=True)
    assert list(network.generators.cost_per_h) == [100, 0, 7]
    terms, points = (
        [(row["generator"], *list(row.values())[2:]) for row in table.rows()]
        for table in (network.cost_terms, network.cost_points)
    )
    assert terms == [(1, "p", 3, 0.001), (1, "q", 2, 0.5)]
    assert points == [
        *((2, "p", 10, 150), (2, "p", 50, 800), (2, "p", 100, 2000)),
        *((3, "q", -5, 1), (3, "q", 5, 2)),
    ]


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("mpc.A = sparse(1, 2, 3);", "line 52: the user constraints in mpc.A are ignored"),
        ("mpc.reserves.req = 5;", "line 52: the reserve requirements in mpc.reserves"),
        ("mpc.storage = [20 0 0 5 10];", "line 52: the storage units in mpc.storage"),
        ("mpc.switch = [20 40 0 0 1 99 1];", "line 52: the switches in mpc.switch"),
        ("mpc.bus(2, 2) = 3;", "line 9: bus row 2: its island has another slack"),
        ("mpc.gen(1, 8) = 0;", "line 7: no slack bus has a generator in service"),
        ("mpc.if.map = [1 2];", "line 52: the interface limits"),
        ("mpc.gen(2, 9:10) = [0 -5];", "line 17: generator 2: a dispatchable load does not keep"),
        (
            "mpc.gen = [10 0 0 9 -9 1 100 1 9 0 0 9 -9 9 -4 4]; mpc.gencost = [];",
            "generator 1: the capability curve is ignored",
        ),
    ],
)
def test_what_would_change_the_home_tools_results_is_not_ignored_silently(tmp_path, code, message):
    with pytest.warns(ac.InputWarning, match=message):
        read(tmp_path, TEXT + code)


@pytest.mark.parametrize("version", ["mpc.version = '1';", ""])
def test_flows_of_a_solved_version_1_case_are_no_angle_limits(tmp_path, version):
    text = edited("mpc.version = '2';", version).replace("360;", "360 0 0;")
    network = read(tmp_path, text.replace("-30\t30;", "-30 30 0 0;"))
    assert np.isinf(network.branches.angle_max_deg).all()


def test_damaged_files_give_only_our_own_errors(tmp_path):
    random, refused = np.random.default_rng(0), 0
    words = re.split(r"(\s+)", TEXT)
    for _ in range(300):
        damaged = list(words)
        for at in random.integers(len(words), size=2):
            damaged[at] = random.choice(
                ["", "-1", "0", "Inf", "NaN", "1e999", "]", "[", "'", "x", ";"]
            )
        try:
            read(tmp_path, "".join(damaged))
        except ac.InputError:
            refused += 1
    assert 50 < refused < 300


def test_the_last_generator_at_a_bus_gives_its_voltage(tmp_path):
    units = "gen = [1 0 0 99 -99 1.06 100 1 250 0; 2 20 0 99 -99 1.04 100 1 99 0\n"
    units += "2 20 0 99 -99 1.01 100 1 99 0; 2 20 0 99 -99 0.9 100 0 99 0];"
    path = with_code(tmp_path, "stagg_ac.m", units)
    with pytest.warns(ac.InputWarning, match="generator 2: it takes the Vg of the last"):
        network = ac.read_case(path)
    assert ac.PowerFlow(network).solve().buses.vm_pu[1] == approx(1.01)


def test_ramp_rates_are_read_and_written_back(tmp_path):
    code = "mpc.gen(1, 17) = 2;\nmpc.gen(:, 18) = 30;\nmpc.gen(1:2, 19) = 45;\n"
    wide = re.sub(r"(\t100\t1\t\d+\t\d+);", r"\1" + "\t0" * 11 + ";", TEXT)
    network = read(tmp_path, wide + code)
    assert list(network.generators.ramp_mw_per_h) == [120, 90, 180]
    assert np.isinf(read(tmp_path, wide).generators.ramp_mw_per_h).all()
    network = ac.with_changes(network, {"generator.3.ramp_mw_per_h": np.inf})
    ac.write_case(network, tmp_path / "copy.mat")
    gen = io.loadmat(tmp_path / "copy.mat", simplify_cells=True)["mpc"]["gen"]
    assert gen[:, 16:19].tolist() == [[2, 20, 60], [1.5, 15, 45], [0, 0, 0]]
