import numpy as np
import pytest
from scipy import io, sparse
from support import DATA
from sweeps.matpower_cases import FOLDER as MATPOWER

import acdc_cosim as ac
from acdc_cosim.formats.matlab.mat_file import read_mat_variables
from acdc_cosim.formats.matlab.script import read_variables
from acdc_cosim.formats.own_case import to_document


def matrices(name):
    return {key: variable.numbers() for key, variable in read_variables(DATA / name).items()}


SMALL = matrices("small.m") | {"version": "2"}


def read(tmp_path, content, **options):
    io.savemat(tmp_path / "small.mat", content, **options)
    return ac.read_case(tmp_path / "small.mat")


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ({"mpc": SMALL | {"bus_name": np.array(["a", "bc"], object)}, "other": SMALL}, {}),
        ({"grid": SMALL, "note": "x"}, {"do_compression": True}),
        ({"mpc": SMALL | {"baseMVA": np.uint8(100), "A": sparse.eye_array(3, format="csc")}}, {}),
        (SMALL, {}),
    ],
    ids=["mpc", "another name", "other types", "variables"],
)
def test_it_means_what_the_text_means(tmp_path, content, options):
    expected = to_document(ac.read_case(DATA / "small.m"))
    assert to_document(read(tmp_path, content, **options)) == expected


def test_matacdcs_variables_in_one_file_or_two(tmp_path):
    expected = ac.read_case(DATA / "stagg_ac.m", dc=DATA / "stagg_dc.m").converters.rows()
    assert (
        read(tmp_path, matrices("stagg_ac.m") | matrices("stagg_dc.m")).converters.rows()
        == expected
    )
    io.savemat(tmp_path / "dc.mat", matrices("stagg_dc.m"))
    assert ac.read_case(DATA / "stagg_ac.m", dc=tmp_path / "dc.mat").converters.rows() == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"mpc": SMALL | {"gen": SMALL["gen"] + 10}}, "row 3 of gen: generator 3: bus is 50"),
        ({"mpc": SMALL | {"bus": "text"}}, "bus is not a full matrix of real numbers"),
        ({"mpc": SMALL | {"bus": SMALL["bus"] * 1j}}, "bus is not a full matrix of real numbers"),
        ({"a": SMALL, "b": SMALL}, "has the cases a, b"),
        ({"x": 1}, "this is no MATPOWER case"),
    ],
)
def test_wrong_content(tmp_path, content, message):
    with pytest.raises(ac.InputError, match=rf"small\.mat.*{message}"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "version 7.3.* -v7"),
        (b"# Created by Octave 8", "Octave's text format"),
        (b"", "no MAT-file"),
        ((DATA / "small.m").read_bytes(), "no MAT-file"),
    ],
    ids=["7.3", "octave", "empty", "text"],
)
def test_other_files(tmp_path, data, message):
    (tmp_path / "case.mat").write_bytes(data)
    with pytest.raises(ac.InputError, match=message):
        ac.read_case(tmp_path / "case.mat")


def test_files_that_matlab_wrote():
    paths = list((MATPOWER.parent / "lib/t").glob("soln9_*.mat"))
    assert paths
    for path in paths:
        assert (
            read_mat_variables(path)["bus_soln"].numbers() == io.loadmat(path)["bus_soln"]
        ).all()


@pytest.mark.parametrize("compressed", [False, True])
def test_damaged_files_give_only_our_own_errors(tmp_path, compressed):
    read(tmp_path, {"mpc": SMALL}, do_compression=compressed)
    path, random, refused = tmp_path / "small.mat", np.random.default_rng(0), 0
    whole = path.read_bytes()
    for trial in range(300):
        damaged = bytearray(whole if trial % 5 else whole[: random.integers(1, len(whole))])
        damaged[random.integers(len(damaged))] = random.integers(256)
        path.write_bytes(damaged)
        try:
            ac.read_case(path)
        except ac.InputError:
            refused += 1
    assert 60 < refused < 300
