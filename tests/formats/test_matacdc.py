import json
import shutil

import numpy as np
import pytest
from pytest import approx
from support import DATA
from support.files import with_code
from support.processes import cli, cli_json

import acdc_cosim as ac
from acdc_cosim.formats.cases import load_case

AC, DC = DATA / "stagg_ac.m", DATA / "stagg_dc.m"


def read(tmp_path, code):
    return ac.read_case(AC, dc=with_code(tmp_path, DC.name, code))


@pytest.mark.parametrize(("control", "code"), [("slack", ""), ("droop", "convdc(:, 2) = 3;")])
def test_matacdcs_own_results(reference_data, tmp_path, control, code):
    stored = json.loads((reference_data / f"matacdc/case5_stagg_mtdc_{control}.json").read_text())
    state = ac.PowerFlow(read(tmp_path, code)).solve()
    assert state.buses.vm_pu == approx(stored["ac_bus"]["vm_pu"], abs=1e-6)
    assert state.buses.va_deg == approx(stored["ac_bus"]["va_deg"], abs=np.degrees(1e-6))
    assert state.dc_buses.v_pu == approx(stored["dc_bus"]["vdc_pu"], abs=1e-6)
    assert state.converters.p_dc_mw == approx(stored["dc_bus"]["pdc_mw"], abs=1e-4)
    assert state.converters.p_mw == approx(stored["converter"]["ps_mw"], abs=1e-4)
    assert state.converters.q_mvar == approx(stored["converter"]["qs_mvar"], abs=1e-4)


def test_the_public_pair_solves_like_its_one_file_form(reference_data):
    folder = reference_data / "powermodelsacdc"
    pair = cli_json("pf", folder / "case5_acdc_acpart.m", "--dc", folder / "case5_acdc_dcpart.m")
    single = cli_json("pf", folder / "case5_acdc.m")
    for kind, key in ("buses", "va_deg"), ("dc_buses", "v_pu"), ("converters", "p_mw"):
        assert [row[key] for row in pair[kind]] == approx([row[key] for row in single[kind]])


def test_the_slack_holds_the_voltage_in_busdc(tmp_path):
    assert ac.PowerFlow(read(tmp_path, "busdc(2, 5) = 1.03;")).solve().dc_buses.v_pu[1] == 1.03


def test_the_droop_columns_are_optional(tmp_path):
    assert not read(tmp_path, "convdc = convdc(:, 1:20);").converters.droop_pu_per_mw.any()


def test_other_bases(tmp_path):
    code = """baseMVAac = 200; baseMVAdc = 50; branchdc(:, 3) = branchdc(:, 3) / 2;
        convdc(:, 7:11) = convdc(:, 7:11) * 2; convdc(:, 15) = 0.6;"""
    with pytest.warns(ac.InputWarning, match="bf goes from baseMVAac to baseMVA like an impedance"):
        rebased = read(tmp_path, code)
    network = ac.read_case(AC, dc=DC)
    assert rebased.converters.rows() == network.converters.rows()
    assert rebased.dc_lines.rows() == network.dc_lines.rows()


@pytest.mark.parametrize(
    ("code", "message", "column", "values"),
    [
        ("convdc(3, 2) = 2;", "converter 3: .* holds P_g", "converter.active_control", [1, 2, 1]),
        (
            "convdc(1, 3) = 2;",
            "converter 1: .* Q_g is taken as 0",
            "converter.q_set_mvar",
            [0, 0, 5],
        ),
        ("busdc(1, 4) = 9;", "Pdc is a result", "dc_bus.load_mw", [0, 0, 0]),
    ],
)
def test_values_that_matacdc_overrides(tmp_path, code, message, column, values):
    with pytest.warns(ac.InputWarning, match=message):
        network = read(tmp_path, code)
    kind, name = column.split(".")
    assert list(network.table(kind)[name]) == values


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("busdc(2, 2) = 0;", "line 10: this DC bus has a converter, but busac_i is no bus"),
        ("convdc(3, 1) = 7;", "line 18: busdc_i is no bus in busdc"),
        ("convdc(3, 2) = 4;", "line 18: type_dc in convdc must be one of 1, 2, 3"),
        ("convdc = convdc(:, 1:20); convdc(1, 2) = 3;", "converter 1: droop control needs"),
        ("pol = 3;", "pol must be 1 or 2"),
        ("baseMVAdc = 0;", "baseMVAdc must be positive"),
    ],
)
def test_errors_point_into_the_dc_file(tmp_path, code, message):
    with pytest.raises(ac.InputError, match=rf"stagg_dc\.m.*{message}"):
        read(tmp_path, code)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([DC], "give it as --dc"),
        ([AC, "--dc", AC], "this is no DC file of MatACDC"),
        ([AC, "--dc", "none.m"], "none.m: there is no such file"),
        ([DATA / "small.m", "--dc", DC], "has DC tables of its own"),
        (["stagg5-mtdc", "--dc", DC], "goes only with a .m or .mat case"),
    ],
)
def test_files_in_the_wrong_place(arguments, message):
    assert message in cli("pf", *arguments, code=2).stderr


def own_case(folder, keys):
    (folder / "case.toml").write_text(f"case_version = 1\n{keys}")
    return folder / "case.toml"


def test_our_format_extends_a_pair_or_a_fubm_case(tmp_path):
    for name in AC.name, DC.name, "fubm.m":
        shutil.copy(DATA / name, tmp_path)
    pair = own_case(tmp_path, 'extends = "stagg_ac.m"\ndc = "stagg_dc.m"')
    assert len(load_case(pair, within=tmp_path).converters) == 3
    linear = own_case(tmp_path, 'extends = "fubm.m"\nfubm_loss = "linear"')
    assert ac.read_case(linear).converters.loss_b_pu[0] == 0.01


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (f"extends = 'stagg_ac.m'\ndc = '{DC}'", "line 3, dc: .* lies outside"),
        ("dc = 'stagg_ac.m'", "line 2, dc: .* 'extends', which is missing"),
        ("extends = 'stagg_ac.m'\nfubm_loss = 2", "line 3, fubm_loss: unknown FUBM loss"),
    ],
)
def test_wrong_keys_beside_extends(tmp_path, keys, message):
    shutil.copy(AC, tmp_path)
    with pytest.raises(ac.InputError, match=message):
        load_case(own_case(tmp_path, keys), within=tmp_path)
