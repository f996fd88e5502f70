"""The two-area system as its thesis loads it, and what must hold of any HPFC in any solution."""

import numpy as np
from pytest import approx

import acdc_cosim as ac
from acdc_cosim.network.elements import HpfcActiveControl, HpfcMode
from acdc_cosim.network.state import HpfcLimit


def two_area(added_mw=0, other=None, **device):
    """`added_mw` goes from generator 2 to bus 9. A `p_set_mw` takes the place of the share."""
    changes = {"load.2.p_set_mw": 1767 + added_mw, "generator.2.p_set_mw": 700 + added_mw}
    device = ({"active_control": "p"} if "p_set_mw" in device else {}) | device
    changes |= {f"hpfc.1.{key}": value for key, value in device.items()}
    return ac.with_changes(ac.read_case("two-area"), changes | (other or {}))


def assert_hpfcs_controlled(network, results):
    """Each is within every limit, and holds what its mode says. `network` has the holds applied."""
    for row, data in enumerate(network.hpfcs.rows()):
        got = {key[5:]: values[row] for key, values in results.items() if key.startswith("hpfc.")}
        mode, limit = HpfcMode(got["mode"]), HpfcLimit(got["limit"])
        if mode is HpfcMode.OFF:
            assert (got["b_mvar"], got["vx_pu"], got["vy_pu"]) == (0, 0, 0)
            continue
        assert mode >= network.hpfcs.first_mode[row]
        assert limit or mode == network.hpfcs.first_mode[row]
        _assert_within_limits(data, got, mode)
        if limit not in (HpfcLimit.NONE, HpfcLimit.OUTRANKED):
            continue
        if mode <= HpfcMode.PQQ:
            by_share = network.hpfcs.active_control[row] == HpfcActiveControl.SHARE
            name = "share_pct" if by_share else "p_mw"
            assert got[name] == approx(data[name.replace("_", "_set_")], abs=1e-3)
        if mode is HpfcMode.PQQ:
            asked = data["q1_set_mvar"], data["q2_set_mvar"]
            assert (got["q1_mvar"], got["q2_mvar"]) == approx(asked, abs=1e-5)
        elif mode is HpfcMode.PVV and not limit:
            asked = data["v1_set_pu"], data["v2_set_pu"]
            assert (got["v1_pu"], got["v2_pu"]) == approx(asked, abs=1e-5)


def _assert_within_limits(data, got, mode):
    assert data["b_min_mvar"] - 1e-4 <= got["b_mvar"] <= data["b_max_mvar"] + 1e-4
    if data["bank_steps"]:
        steps = np.linspace(data["b_min_mvar"], data["b_max_mvar"], data["bank_steps"] + 1)
        assert got["b_mvar"] == approx(steps[int(got["bank_step"])], abs=1e-9)
    if mode <= HpfcMode.PQQ:
        assert max(got["vx_pu"], got["vy_pu"]) <= data["v_series_max_pu"] + 1e-6
        assert max(got["is_pu"], got["ir_pu"]) <= data["i_max_pu"] + 1e-6
    else:
        assert (got["vx_pu"], got["vy_pu"]) == (0, 0)
        assert got["v1_pu"] == approx(got["v2_pu"], abs=1e-8)
