"""One physical transformer, spelled in every code and version, against its circuit in ohms."""

from cmath import rect
from itertools import product
from math import radians

import numpy as np
import pytest

from acdc_cosim import InputError, PowerFlow
from acdc_cosim.formats.psse import read_raw
from acdc_cosim.network.model import with_columns

BASE_MVA, SOURCE_KV = 50, 225.0
# Bus bases, nameplate voltages and present taps all differ, so that none can stand in for another.
BUS_KV, NOMINAL_KV, TAP_KV = (220, 110, 20), (231, 115, 21), (236.0, 112.0, 21.5)
SHIFT_DEG = 10, 0, -30
LOAD_MVA = 0, 60 + 20j, 12 + 3j  # at the base voltage, as constant admittances
PAIRS, PAIR_MVA = [(0, 1), (1, 2), (2, 0)], (150, 30, 40)
LEAKAGE_OHM = 0.9 + 41j, 0.5 - 3j, 4 + 70j  # of each winding, seen from the first
MAGNETISING_SIEMENS = 2e-6 - 9e-6j


def circuit(count, closed=(True, True, True)):
    """Bus voltages and the source's power, with each load reflected to the first winding."""
    turns = [rect(TAP_KV[w] / TAP_KV[0], radians(SHIFT_DEG[w])) for w in range(count)]
    fed = [w for w in range(1, count) if closed[w]]
    load_ohm = {w: BUS_KV[w] ** 2 / LOAD_MVA[w].conjugate() / abs(turns[w]) ** 2 for w in fed}
    beyond_ohm = 1 / sum(1 / (LEAKAGE_OHM[w] + load_ohm[w]) for w in fed)
    current = SOURCE_KV / turns[0] / (LEAKAGE_OHM[0] + beyond_ohm)
    kv = [SOURCE_KV] + [0] * (count - 1)
    for w in fed:
        kv[w] = current * beyond_ohm * load_ohm[w] / (LEAKAGE_OHM[w] + load_ohm[w]) * turns[w]
    series_mva = SOURCE_KV / turns[0] * current.conjugate()
    return np.divide(
        kv, BUS_KV[:count]
    ), series_mva + SOURCE_KV**2 * MAGNETISING_SIEMENS.conjugate()


def spelled(count, version=33, cw=1, cz=1, cm=1, status=1, control=(), table="", more=""):
    magnetising = MAGNETISING_SIEMENS * BUS_KV[0] ** 2 / BASE_MVA
    mag = magnetising.real, magnetising.imag
    if cm == 2:
        drawn_mva = MAGNETISING_SIEMENS * NOMINAL_KV[0] ** 2
        mag = drawn_mva.real * 1e6, abs(drawn_mva) / PAIR_MVA[0]
    impedances = []
    for (a, b), own_mva in list(zip(PAIRS, PAIR_MVA, strict=True))[: 3 if count == 3 else 1]:
        ohm = LEAKAGE_OHM[a] + LEAKAGE_OHM[b]
        z = ohm / TAP_KV[0] ** 2 * (BASE_MVA if cz == 1 else own_mva)
        loss_w = (own_mva / TAP_KV[0]) ** 2 * ohm.real * 1e6
        impedances += [loss_w, abs(z), own_mva] if cz == 3 else [z.real, z.imag, own_mva]
    windings = [
        [TAP_KV[w] / (BUS_KV[w], 1, NOMINAL_KV[w])[cw - 1], NOMINAL_KV[w], SHIFT_DEG[w]]
        for w in range(count)
    ]
    if control:
        node = [0] * (version == 35)
        windings[0] += [*[0] * (12 if version > 33 else 3), *control[:2], *node, *control[2:]]
    end, later = [[0]], [[0]] * (version > 33)
    lines = [
        *([0, BASE_MVA, version], [], [], *later),
        *([w + 1, "''", BUS_KV[w], 1 if w else 3] for w in range(count)),
        *end * 2,
        *([w + 1, 1, 1, LOAD_MVA[w].real, -LOAD_MVA[w].imag] for w in range(count)),
        *(*end, [1, 1, 0, 0, 999, -999, SOURCE_KV / BUS_KV[0]], *end * 2, *later),
        [1, 2, 3 if count == 3 else 0, 1, cw, cz, cm, *mag, 2, "''", f"{status}{more}"],
        *(impedances, *windings, *end * 4, [table], ["Q"]),
    ]
    return "\n".join(", ".join(map(str, line)) for line in lines)


@pytest.fixture
def read(tmp_path):
    def reader(*arguments, **codes):
        (tmp_path / "transformer.raw").write_text(spelled(*arguments, **codes))
        return read_raw(tmp_path / "transformer.raw")

    return reader


def assert_is_the_circuit(network, count, *closed):
    state, (v_pu, source_mva) = PowerFlow(network).solve(), circuit(count, *closed)
    ours = state.buses.vm_pu * np.exp(1j * np.radians(state.buses.va_deg))
    assert ours[:count] == pytest.approx(v_pu, abs=1e-8)
    ours_mva = complex(state.generators.p_mw[0], state.generators.q_mvar[0])
    assert ours_mva == pytest.approx(source_mva, abs=1e-6)


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("version", [32, 33, 34, 35])
def test_every_code_gives_the_circuit(read, count, version):
    for codes in product((1, 2, 3), (1, 2, 3), (1, 2)):
        assert_is_the_circuit(read(count, version, *codes), count)


@pytest.mark.parametrize(("status", "closed"), [(2, (1, 0, 1)), (3, (1, 1, 0))])
def test_one_winding_can_be_open(read, status, closed):
    assert_is_the_circuit(read(3, status=status), 3, closed)


@pytest.mark.parametrize(("status", "closed"), [(0, [0, 0, 0]), (4, [0, 1, 1])])
def test_the_source_can_be_cut_off(read, status, closed):
    network = read(3, status=status)
    assert network.branches.in_service.tolist() == closed
    assert network.buses.in_service[3] == any(closed)


@pytest.mark.parametrize(("cw", "unit_kv"), [(1, 220), (2, 1), (3, 231)])
@pytest.mark.parametrize("version", [33, 34, 35])
def test_a_tap_is_locked_and_can_be_set_to_regulate(read, version, cw, unit_kv):
    network = read(2, version, cw, control=(1, 2, 250 / unit_kv, 200 / unit_kv, 1.02, 1.0))
    assert_is_the_circuit(network, 2)
    taps = network.tap_changers
    ratio_per_kv = network.branches.ratio[0] / TAP_KV[0]
    assert [*taps.ratio_min, *taps.ratio_max] == pytest.approx(ratio_per_kv * np.array([200, 250]))
    regulating = with_columns(network, {"tap_changer.control": 2})
    assert PowerFlow(regulating).solve().buses.vm_pu[1] == pytest.approx(1.01)


@pytest.mark.parametrize(("cw", "nominal_kv"), [(1, 220), (2, 220), (3, 231)])
def test_tap_limits_that_are_not_given_lie_around_the_nominal_voltage(read, cw, nominal_kv):
    network = read(2, 33, cw, control=(1, 2))
    ratio_per_kv = network.branches.ratio[0] / TAP_KV[0]
    assert network.tap_changers.ratio_min == pytest.approx(0.9 * nominal_kv * ratio_per_kv)


@pytest.mark.parametrize(
    ("version", "table", "factor"),
    [
        (33, "7, 1.0, 2.0, 1.2, 4.0", 2 + 10 * (236 / 220 - 1)),
        (33, "7, 0.6, 2.0, 0.9, 3.0, 0, 0", 3),
        (33, "7, -40, 1.0, 0, 2.0, 40, 6.0", 3),
        (35, "7, 0, 1.0, 0.0, 20, 2.0, 0.2, 0, 0, 0", 1.5 + 0.1j),
    ],
)
def test_a_correction_table_scales_the_impedance(read, version, table, factor):
    plain = read(2, version).branches
    control = 0, 0, 1.1, 0.9, 1.1, 0.9, 33, 7
    corrected = read(2, version, control=control, table=table).branches
    expected = (plain.r_pu + 1j * plain.x_pu) * factor
    assert corrected.r_pu + 1j * corrected.x_pu == pytest.approx(expected)


def test_a_correction_of_bus_to_bus_impedances_is_refused(read):
    with pytest.raises(InputError, match=r"transformer 1-2-3 '1': .*ZCOD = 1"):
        read(
            3,
            35,
            control=(0, 0, 1.1, 0.9, 1.1, 0.9, 33, 7),
            table="7, 0, 1, 0, 20, 2, 0",
            more="," * 10 + "1",
        )
