"""Reading DYR files: what each record gives, ways to write them, and what is said of bad ones."""

import re
import shutil
import warnings
from dataclasses import replace
from math import inf

import numpy as np
import pytest
from support import DATA
from support.processes import cli

import acdc_cosim as ac
from acdc_cosim.dynamics.simulation import Simulation
from acdc_cosim.formats.cases import load_case
from acdc_cosim.network.faults import Fault

RAW, DYR = DATA / "psse/grid33.raw", DATA / "psse/grid.dyr"
GRID, RECORDS = RAW.read_text(), DYR.read_text()
UNIT = "120.0, 0.0, 0.2, 0.0, 0.0, 1.0, 1,"  # MBASE, ZR, ZX, RT, XT, GTAP and STAT of 2 '1'
SPARE = "120.0, 0.0, 0.2, 0.0, 0.0, 1.0, 0,"
ROUND = "7 0.04 0.6 0.07 4.5 1.5 1.9 1.8 0.32 0.5 0.2"
CLASSICAL = "2 'GENCLS' 1 4.5 1.5 /\n"


@pytest.fixture
def read(tmp_path):
    def reader(records, old=UNIT, new=UNIT):
        assert GRID.count(old) == 1
        (tmp_path / "a.raw").write_text(GRID.replace(old, new))
        (tmp_path / "a.dyr").write_bytes(records.encode() if type(records) is str else records)
        return ac.read_case(tmp_path / "a.raw", dyr=tmp_path / "a.dyr")

    return reader


def machines(network):
    names = "generator", "rating_mva", "inertia_s", "damping_pu", "r_pu", "xd_transient_pu"
    return [tuple(row[name] for name in names) for row in network.machines.rows()]


def warned(read, *arguments):
    with warnings.catch_warnings(record=True, action="always") as caught:
        network = read(*arguments)
    return network, [str(each.message) for each in caught]


SAMPLE = [(1, 100, inf, 0, 0, 1), (2, 120, 4.5, 1.5, 0, 0.32), (3, 120, 3, 2, 0, 0.2)]


@pytest.mark.parametrize("version", [33, 34, 35])
def test_machines_follow_their_generators(version):
    assert machines(ac.read_case(DATA / f"psse/grid{version}.raw", dyr=DYR)) == SAMPLE


def test_one_warning_for_what_is_reduced_and_one_for_what_is_left_out(read):
    more = "1 'USRMDL' 1 'MYGOV' 5 0 1 2 1 0 'A/B' 1.0 2.0 /\n'LINK' 'CDC4T' 1 2 /\n"
    _, (reduced, left_out) = warned(read, RECORDS + more)
    assert re.search(r"a.dyr: .* reduced to classical .*: 1 GENROU$", reduced)
    assert re.search(r"a.dyr: .* left out.*: 2 TGOV1, 1 SEXS, 1 MYGOV, 1 CDC4T$", left_out)
    assert warned(read, CLASSICAL)[1] == []


@pytest.mark.parametrize(
    "record",
    [
        f"'GENROU' 1 {ROUND} 0.12 0.1 0.4",
        f"'GENROE' 1 {ROUND} 0.12 0.1 0.4",
        f"'GENDCO' 1 {ROUND} 0.12 0.1 0.4 0.25",
        f"'GENTPF' 1 {ROUND} 0.21 0.12 0.1 0.4",
        f"'GENTPJ1' 1 {ROUND} 0.21 0.12 0.1 0.4 0.03",
        f"'USRMDL' 1 'GENTPJU1' 1 1 0 16 6 1 {ROUND} 0.21 0.12 0.1 0.4 0.03",
        f"'GENQEC' 1 1 {ROUND} 0.21 0.12 0.1 0.4 0.03",
        f"'USRMDL' 1 'GENQECU' 1 1 1 16 6 1 1 {ROUND} 0.21 0.12 0.1 0.4 0.03",
        "'GENSAL' 1 7 0.04 0.07 4.5 1.5 1.1 0.7 0.32 0.2 0.12 0.1 0.4",
        "'GENSAE' 1 7 0.04 0.07 4.5 1.5 1.1 0.7 0.32 0.2 0.12 0.1 0.4",
        "'GENTRA' 1 7 4.5 1.5 1.1 0.7 0.32 0.1 0.4 0.5",
    ],
    ids=lambda record: re.search(r"GEN\w+", record)[0],
)
def test_a_richer_machine_gives_its_transient_reactance(read, record):
    network = read(f"2 {record} /", UNIT, "150, 0.003, 0.2, 0, 0, 1, 1,")
    assert machines(network) == [(2, 150, 4.5, 1.5, 0.003, 0.32)]


@pytest.mark.parametrize(
    "text",
    [
        "2,GENCLS,1,4.5,1.5/",
        "2\t\"gencls\"\t'1 '\t.45D+01\t15E-1\t/",
        "'2', 'GENCLS ',, 4.5, 1.5, /",
        "2 'GENCLS'\n\n1,\n4.5\n,1.5\n/\n",
        "2 \u2018GENCLS\u2019 1 4.5 1.5 / O'Neill's, was 2 'GENCLS' 1 9 9 /",
        f"// a title\n@! bus, model\n# it's mine\n/{CLASSICAL.replace('4.5', '9')}{CLASSICAL}",
        f"{CLASSICAL}0 / end\nQ\n\x1a",
        CLASSICAL.replace(" 1 ", "\r\n1 ").encode("utf-16"),
        f"/ Mälaren\r{CLASSICAL}".encode("cp1252"),
        CLASSICAL.encode("utf-8-sig"),
    ],
    ids=range(10),
)
def test_ways_to_write_a_record(read, text):
    assert machines(read(text)) == [(2, 120, 4.5, 1.5, 0, 0.2)]


def test_an_id_can_be_letters(read):
    assert machines(read("2 GENCLS g1 3 0 /", "2, '2', 40.0", "2, 'G1', 40.0"))[0][0] == 3


@pytest.mark.parametrize(
    ("more", "spare", "warning", "inertias_s"),
    [
        ("2 'GENCLS' 1 6 0 /", SPARE, "line 2: GENCLS '1' at bus 2: it replaces an earlier", [6]),
        (
            "9 'GENCLS' 1 6 0 /\n2 'GENCLS' 3 6 0 /",
            SPARE,
            "line 2: GENCLS '1' at bus 9: a.raw has no such generator, so it is left out; "
            "likewise GENCLS '3' at bus 2 (line 3)",
            [4.5],
        ),
        ("2 'GENCLS' 2 6 0 /", "0, 0, 0, 0, 0, 1, 0,", "its data are unusable", [4.5]),
        ("2 'GENCLS' 2 0 0 /", "120, 0, 0, 0, 0, 1, 0,", "a ZX of 0, and gets 1e-06", [4.5, inf]),
    ],
    ids=["twice", "unknown", "out of service", "stiff"],
)
def test_a_doubtful_record_is_warned_of(read, more, spare, warning, inertias_s):
    network, (message,) = warned(read, CLASSICAL + more, SPARE, spare)
    assert warning in message
    assert network.machines.inertia_s.tolist() == inertias_s


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "a.dyr: it has no machine such as GENCLS or GENROU$"),
        ("2 'SEXS' 1 1 /", "no machine such as GENCLS or GENROU, only 1 SEXS"),
        ("\n7 'GENCLS' 1 3 0 /", "a.dyr, line 2: GENCLS '1' at bus 7: .*a.raw has no generator"),
        (f"{CLASSICAL}1 'GENCLS' 1\n3 0", "a.dyr, line 2: the file ends before a slash"),
        (f"2 'SEXS' 1 1\n{CLASSICAL}", "line 1: no slash closes .* runs into a GENCLS record"),
        ("2 'GENCLS' 1 3 0\n2 'SEXS' 1 1 /", "takes 2 values, and this has 6; is its closing"),
        (f"2 'GENROU' 1 {ROUND} /", "line 1: GENROU '1' at bus 2: GENROU takes 14 values, and"),
        ("2 'GENCLS' 1 4,5 1,5 /", "takes 2 values, and this has 4"),
        ("2 'GENCLS' /", "takes 2 values, and this has 0"),
        ("2 'GENCLS' 1 3 O.5 /", "value 2 must be a number, not O.5"),
        ("2,'GENCLS',1,,2 /", "H is missing"),
        ("2 'GENCLS' 1 -3 0 /", "H must be positive, not -3"),
        ("2 'GENCLS' 1 1e99 0 /", "H is 1e99, which is out of range"),
        ("2 'GENTRA' 1 7 0 1.5 1.1 0.7 0.32 0.1 0.4 0.5 /", "H must be positive, not 0"),
        ("2 'GENTRA' 1 7 4 1.5 1.1 0.7 0 0.1 0.4 0.5 /", "X'd must be positive, not 0"),
        ("'WEST 400' 'GENCLS' 1 3 0 /", "line 1: GENCLS: IBUS must be a number, not WEST 400"),
        (f"{CLASSICAL}2 'GENCLS 2 3 0 /", "line 2: a quote is not closed"),
        (GRID, "line 1: a DYR record starts with a bus and a model's name"),
    ],
    ids=range(18),
)
def test_a_bad_file_is_refused_by_line_and_cause(read, text, message):
    with pytest.raises(ac.InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("unit", "message"),
    [("0, 0, 0.2, 0, 0, 1, 1,", "MBASE must be positive"), ("120, 0, 0, 0, 0, 1, 1,", "ZR, ZX")],
)
def test_a_bad_generator_is_blamed_in_its_own_file(read, unit, message):
    with pytest.raises(ac.InputError, match=f"a.raw, line 21: generator '1' at bus 2: {message}"):
        read(CLASSICAL, UNIT, unit)


def test_a_step_up_transformer_swings_as_one_that_is_a_branch(tmp_path):
    def angles(buses, unit, transformer, at):
        (tmp_path / "a.raw").write_text(
            f"0, 100, 33\n\n\n1, '', 400, 3\n2, '', 400, 2\n{buses}0\n0\n0\n1, '1'\n{unit}\n0\n"
            f"1, 2, '1', 0, 0.2\n0\n{transformer}0\nQ"
        )
        (tmp_path / "a.dyr").write_text(f"1 'GENCLS' 1 0 0 /\n{at} 'GENCLS' 1 4 0 /")
        network = ac.read_case(tmp_path / "a.raw", dyr=tmp_path / "a.dyr")
        state = ac.PowerFlow(network).solve()
        simulation = Simulation(network, state.columns())
        simulation.switch(Fault(2, 1, x_pu=0.01).during(network))
        first = simulation.rotors().angle
        for step in range(1, 21):
            simulation.advance(step / 100)
        return state, np.array([first, simulation.rotors().angle])

    branch = "2, 3, 0, '1', 1, 2\n0.01, 0.12, 200\n1.05\n1\n"
    state, expected = angles("3, '', 20, 2\n", "3, '1', 80,,,, 1,, 200, 0, 0.3", branch, 3)
    p_mw, vm_pu = -state.branches.p_from_mw[1], state.buses.vm_pu[1]
    unit = f"2, '1', {p_mw},,,, {vm_pu},, 200, 0, 0.3, 0.01, 0.12, 1.05"
    assert np.degrees(expected[1, 1] - expected[0, 1]) > 10
    np.testing.assert_allclose(angles("", unit, "", 2)[1], expected, atol=1e-7)


def test_a_toml_case_names_it_beside_extends():
    network = ac.read_case(DATA / "v1/dyr.toml")
    assert (machines(network), network.frequency_hz) == (SAMPLE, 50)
    assert network.machines.governor_droop_pu.tolist() == [0, 0.05, 0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (f"extends = 'grid33.raw'\ndyr = '{DYR}'", "line 3, dyr: .* outside the server's data"),
        ("extends = 'grid33.raw'\ndyr = 'grid'", "line 3, dyr: .* did you mean 'grid.dyr'"),
        ("extends = 'stagg5'\ndyr = 'grid.dyr'", "a DYR file goes only with a .raw case"),
        ("extends = 'grid.dyr'", "this is no case; name its .raw file"),
        ("dyr = 'grid.dyr'", "line 2, dyr: .*'extends', which is missing"),
    ],
    ids=range(5),
)
def test_a_toml_case_that_names_it_wrongly(tmp_path, keys, message):
    for path in RAW, DYR:
        shutil.copy(path, tmp_path)
    (tmp_path / "case.toml").write_text(f"case_version = 1\n{keys}")
    with pytest.raises(ac.InputError, match=message):
        load_case(tmp_path / "case.toml", within=tmp_path)


def test_the_commands_take_it(tmp_path):
    done = cli("convert", RAW, tmp_path / "all.toml", "--dyr", DYR)
    assert "2 TGOV1, 1 SEXS" in " ".join(done.stderr.split())
    assert machines(ac.read_case(tmp_path / "all.toml")) == SAMPLE
    refused = cli("pf", DATA / "small.m", "--dyr", DYR, code=2)
    assert "goes only with a .raw case" in " ".join(refused.stderr.split())


def test_the_frequency_is_read_and_written(tmp_path, read):
    assert ac.read_case(RAW).frequency_hz == 50
    for header in "1 /", "1, 0 /":
        assert read(CLASSICAL, "1, 50.0 /", header).frequency_hz == 60
    with pytest.raises(ac.InputError, match="line 1: header: BASFRQ must be positive"):
        read(CLASSICAL, "1, 50.0 /", "1, -50 /")
    railway = replace(ac.read_case("stagg5"), frequency_hz=16.7)
    ac.write_case(railway, tmp_path / "railway.raw", lossy=True)
    assert ac.read_case(tmp_path / "railway.raw").frequency_hz == 16.7
    with pytest.raises(ac.InputError, match=r"frequency_hz 16\.7 becomes 60"):
        ac.write_case(railway, tmp_path / "railway.m")
