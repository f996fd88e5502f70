import re
import warnings

import numpy as np
import pytest
from pytest import approx
from scipy import io, sparse
from support import DATA
from support.files import with_code
from support.processes import cli, cli_json
from sweeps.matpower_cases import FOLDER as MATPOWER
from sweeps.matpower_cases import pypower_flow

import acdc_cosim as ac
from acdc_cosim.formats.losses import compare
from acdc_cosim.formats.matpower.writing.case import matpower_files
from acdc_cosim.formats.own_case import to_document
from acdc_cosim.network.elements import (
    PhaseShifters,
    ShiftControl,
    SvcControl,
    Svcs,
    TapChangers,
    TapControl,
)
from acdc_cosim.network.model import TABLE_TYPES, with_columns, with_tables

PLAIN = DATA / "stagg_ac.m"


def assert_same(one, other):
    """Row by row, and so without the comparison that writing relies on."""
    ours, theirs = to_document(one), to_document(other)
    assert ours.keys() == theirs.keys()
    for kind in ours.keys() & TABLE_TYPES.keys():
        assert theirs[kind] == [approx(row, abs=1e-11) for row in ours[kind]], kind


@pytest.mark.parametrize("suffix", [".m", ".mat", ".toml"])
@pytest.mark.parametrize(
    "case",
    [
        *(DATA / name for name in ("small.m", "links.m", "fubm.m")),
        *(MATPOWER / f"{name}.m" for name in ("case9Q", "case30pwl", "case33bw", "case_RTS_GMLC")),
    ],
    ids=lambda path: path.stem,
)
def test_round_trip(tmp_path, case, suffix):
    network = ac.read_case(case)
    ac.write_case(network, tmp_path / f"copy{suffix}")
    assert_same(network, ac.read_case(tmp_path / f"copy{suffix}"))


@pytest.mark.parametrize("folder", ["fubm", "powermodelsacdc"])
def test_round_trip_of_public_cases(reference_data, tmp_path, folder):
    paths = set((reference_data / folder).glob("*.m"))
    paths -= {reference_data / folder / name for name in ("case5_lcc.m", "case5_acdc_dcpart.m")}
    assert len(paths) >= 8
    for path in paths:
        ac.write_case(network := ac.read_case(path), tmp_path / path.name)
        assert_same(network, ac.read_case(tmp_path / path.name))


@pytest.mark.parametrize("suffix", [".m", ".mat"])
def test_round_trip_of_a_pair(tmp_path, suffix):
    network = ac.read_case(PLAIN, dc=DATA / "stagg_dc.m")
    ac.write_case(network, tmp_path / f"a{suffix}", dialect="matacdc")
    assert_same(network, ac.read_case(tmp_path / f"a{suffix}", dc=tmp_path / f"a_dc{suffix}"))


def test_a_chain_through_every_dialect(tmp_path):
    network = first = ac.read_case(PLAIN)
    names = "raw32.raw matpower1.m raw33.raw fubm.mat raw34.raw matpower1.mat raw35.raw toml.toml"
    for name in names.split():
        ac.write_case(network, tmp_path / name, dialect=name.split(".")[0])
        network = ac.read_case(tmp_path / name)
    assert_same(first, network)


def test_version_1_returns_its_matrices_by_position(tmp_path):
    ac.write_case(ac.read_case(MATPOWER / "case9.m"), tmp_path / "9-bus.m", dialect="matpower1")
    header = (tmp_path / "9-bus.m").read_text().splitlines()[0]
    assert header == "function [baseMVA, bus, gen, branch, areas, gencost] = case_9_bus"


def test_pypower_solves_what_we_write(tmp_path):
    """Shunts that MATPOWER has no place for move to the buses, which keeps the power flow."""
    shunts = {"branch.2.g_from_pu": 0.01, "branch.2.b_to_pu": 0.05, "branch.2.b_eq_pu": 0.04}
    network = ac.with_changes(ac.read_case(PLAIN), shunts | {"branch.2.ratio": 0.95})
    network = with_tables(network, Svcs.build(1, bus=5, control=SvcControl.B, b_set_mvar=12))
    ac.write_case(network, tmp_path / "copy.m", lossy=True)
    theirs = pypower_flow(tmp_path / "copy.m")["bus"]
    assert ac.PowerFlow(network).solve().buses.vm_pu == approx(theirs[:, 7], abs=1e-8)


def test_fubm_keeps_a_set_point_of_zero_and_tells_of_a_linear_loss(tmp_path):
    zeros = {"converter.2.p_dc_set_mw": 0, "converter.2.q_set_mvar": 0}
    network = ac.with_changes(ac.read_case(DATA / "fubm.m", fubm_loss="linear"), zeros)
    with pytest.warns(ac.InputWarning, match="read it with --fubm-loss linear"):
        ac.write_case(network, tmp_path / "copy.m")
    copy = ac.read_case(tmp_path / "copy.m", fubm_loss="linear")
    assert copy.converters.rows() == [approx(row) for row in network.converters.rows()]


def test_dc_buses_get_free_numbers_in_fubm(tmp_path):
    network = ac.read_case(PLAIN, dc=DATA / "stagg_dc.m")
    ac.write_case(network, tmp_path / "copy.m", dialect="fubm", lossy=True)
    copy = ac.read_case(tmp_path / "copy.m")
    assert list(copy.dc_buses.id) == [11, 12, 13]
    assert copy.dc_lines.r_pu == approx([0.026, 0.026, 0.0365])
    assert list(copy.converters.p_dc_set_mw) == [-60, 0, 35]


@pytest.mark.parametrize(
    ("case", "name", "dialect", "loss"),
    [
        ("two-area-mtdc", "a.m", None, "hpfc 1: left out"),
        (DATA / "small.m", "a.m", "matpower", "converter 1, 2: left out"),
        (DATA / "small.m", "a.m", "matacdc", "converter 1: transformer_ratio 1.01 becomes 1"),
        (DATA / "small.m", "a.mat", "matpower1", "branch 2: angle_max_deg 30 becomes inf"),
        (DATA / "fubm.m", "a.m", "powermodelsacdc", "tap_changer 1: left out"),
        (DATA / "links.m", "a.raw", None, "generator 1: cost_per_mwh 10 becomes unset"),
    ],
)
def test_a_loss_is_refused_by_name_unless_accepted(tmp_path, case, name, dialect, loss):
    network = ac.read_case(case)
    with pytest.raises(ac.InputError, match=loss):
        ac.write_case(network, tmp_path / name, dialect=dialect)
    assert not list(tmp_path.iterdir())
    with pytest.warns(ac.InputWarning, match=loss):
        ac.write_case(network, tmp_path / name, dialect=dialect, lossy=True)
    assert (tmp_path / name).exists()


def test_the_comparison_sees_every_column():
    for case in DATA / "fubm.m", DATA / "links.m", "two-area-mtdc":
        network = ac.read_case(case)
        assert compare(network, network) == ([], [])
        for kind, table_type in TABLE_TYPES.items():
            table = network.table(kind)
            for name, spec in table_type.schema().items() if len(table) else ():
                if spec.value_type in (float, bool) and (kind, name) != ("dc_bus", "v_pu"):
                    other = ~table[name] if spec.value_type is bool else 0.123
                    changed = with_columns(network, {f"{kind}.{name}": other})
                    assert any(f": {name} " in loss for loss in compare(network, changed)[0])


def test_another_order_is_no_loss_unless_references_break():
    network = ac.read_case(DATA / "links.m")
    swapped = with_tables(network, network.generators.take(slice(None, None, -1)))
    assert "generator changes" in compare(network, swapped)[0][0]
    followed = with_columns(swapped, {"cost_point.generator": [1, 1, 1, -1, -1, -1]})
    assert compare(network, followed) == ([], ["generator"])


def test_new_ids_are_warned_of(tmp_path):
    network = ac.read_case(with_code(tmp_path, PLAIN.name, "branch(1, [5 9]) = [0 0.98];"))
    with pytest.warns(ac.InputWarning, match="each branch is kept, but some get other ids"):
        ac.write_case(network, tmp_path / "copy.raw")


def test_a_faithful_copy_gives_no_warning(tmp_path):
    with warnings.catch_warnings(action="error"):
        ac.write_case(ac.read_case(DATA / "links.m"), tmp_path / "copy.m")


def test_no_file_is_replaced_unasked(tmp_path):
    network = ac.read_case(PLAIN, dc=DATA / "stagg_dc.m")
    (tmp_path / "a_dc.m").write_text("mine")
    with pytest.raises(ac.InputError, match=r"a_dc\.m: the file exists"):
        ac.write_case(network, tmp_path / "a.m", dialect="matacdc")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a_dc.m", "mine")]
    ac.write_case(network, tmp_path / "a.m", dialect="matacdc", overwrite=True)
    assert "convdc" in (tmp_path / "a_dc.m").read_text()


@pytest.mark.parametrize("out", ["grid.m", "a.m"])
def test_the_command_never_replaces_what_it_reads(tmp_path, out):
    sources = {tmp_path / "grid.m": PLAIN, tmp_path / "a_dc.m": DATA / "stagg_dc.m"}
    for path, source in sources.items():
        path.write_text(source.read_text())
    options = "--dc", "a_dc.m", "--dialect", "matacdc", "--overwrite"
    done = cli("convert", "grid.m", tmp_path / out, *options, cwd=tmp_path, code=2)
    assert "this is the case that was read" in done.stderr
    assert all(path.read_text() == source.read_text() for path, source in sources.items())


@pytest.mark.parametrize("name", ["copy.m", "copy.raw"])
def test_a_locked_tap_is_written_where_it_stands(tmp_path, name):
    network = with_tables(
        ac.read_case(PLAIN),
        TapChangers.build(1, branch=6, control=TapControl.FIXED, ratio_set=0.95),
        PhaseShifters.build(1, branch=7, control=ShiftControl.FIXED, shift_set_deg=4),
    )
    ac.write_case(network, tmp_path / name, lossy=True)
    ours, theirs = (ac.PowerFlow(n).solve() for n in (network, ac.read_case(tmp_path / name)))
    assert theirs.buses.va_deg == approx(ours.buses.va_deg, abs=1e-8)


def test_converters_are_not_moved_to_fit_matacdc(tmp_path):
    network = ac.read_case(DATA / "links.m")
    with pytest.raises(ac.InputError, match=r"cannot be written as matacdc: .* DC bus 1 has more"):
        ac.write_case(network, tmp_path / "a.m", dialect="matacdc", lossy=True)


def test_half_of_a_pair_is_warned_of(tmp_path):
    ac.write_case(ac.read_case(PLAIN, dc=DATA / "stagg_dc.m"), tmp_path / "a.m", dialect="matacdc")
    with pytest.warns(ac.InputWarning, match=r"DC grids in .*a_dc\.m are left out"):
        ac.read_case(tmp_path / "a.m")
    (tmp_path / "a_dc.m").write_text((DATA / "links.m").read_text())
    with warnings.catch_warnings(action="error"):
        ac.read_case(tmp_path / "a.m")


def test_a_dc_file_of_another_format_is_refused():
    with pytest.raises(ac.InputError, match=r"grid33\.raw: a DC file of MatACDC must end in"):
        ac.read_case(PLAIN, dc=DATA / "psse/grid33.raw")


def test_extra_matrices(tmp_path):
    extra = {"A": sparse.csr_array([[0, 1.5], [2, 0]]), "l": np.array([-np.inf, 1])}
    for path in tmp_path / "a.m", tmp_path / "a.mat":
        path.write_bytes(matpower_files(ac.read_case(PLAIN), path, "matpower", extra)[path])
    text = (tmp_path / "a.m").read_text()
    assert "mpc.A = sparse([1 2], [2 1], [1.5 2], 2, 2);" in text
    assert "mpc.l = [\n\t-Inf;\n\t1;\n];" in text
    stored = io.loadmat(tmp_path / "a.mat")["mpc"][0, 0]
    assert stored["A"].toarray().tolist() == [[0, 1.5], [2, 0]]
    assert stored["l"].shape == (2, 1)


def test_the_command(tmp_path):
    pair = PLAIN, "--dc", DATA / "stagg_dc.m"
    assert cli("convert", *pair, "a.toml", cwd=tmp_path).stdout == "Wrote a.toml as toml.\n"
    done = cli("convert", "a.toml", "b.mat", "--dialect", "matacdc", cwd=tmp_path)
    assert done.stdout == "Wrote b.mat and b_dc.mat as matacdc.\n"
    losses_mw = cli_json("pf", "b.mat", "--dc", "b_dc.mat", cwd=tmp_path)["losses_mw"]
    assert losses_mw == approx(cli_json("pf", *pair)["losses_mw"], abs=1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["a.csv"], "must end in one of .m, .mat, .raw, .toml"),
        (["a.raw", "--dialect", "fubm"], "unknown .raw dialect 'fubm'"),
        (["none/a.toml"], "none/a.toml: there is no folder none"),
        (["a.m"], "--lossy accepts these changes"),
        (["a.m", "--dialect", "fubm", "--lossy"], "cannot be written as fubm: .* one slack"),
    ],
)
def test_the_command_refuses(tmp_path, arguments, message):
    assert re.search(
        message, cli("convert", "two-area-mtdc", *arguments, cwd=tmp_path, code=2).stderr
    )
    assert not list(tmp_path.iterdir())


def test_rival_voltage_set_points_are_written_as_we_settle_them(tmp_path):
    network = ac.read_case(PLAIN)
    units = network.generators.take([0, 1, 1]).changed(vm_set_pu=[1.06, 1.01, 1.04])
    ac.write_case(with_tables(network, units), tmp_path / "copy.m", lossy=True)
    assert pypower_flow(tmp_path / "copy.m")["bus"][1, 7] == approx(1.01)


def test_a_fubm_case_without_converters_stays_one(tmp_path):
    network = with_tables(ac.read_case(PLAIN), TapChangers.build(1, branch=6, pinned=True))
    ac.write_case(network, tmp_path / "a.m", dialect="fubm")
    ac.write_case(ac.read_case(tmp_path / "a.m"), tmp_path / "b.mat")
    assert_same(network, ac.read_case(tmp_path / "b.mat"))
