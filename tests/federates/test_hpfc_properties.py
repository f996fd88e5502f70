"""Random loads, set-points, ratings and places: every limit is kept, the device balances, the
search ends, and the federates arrive where the monolithic solve does."""

from collections import Counter

import numpy as np
import pytest
from pytest import approx
from support.hpfcs import assert_hpfcs_controlled, two_area
from support.physics import assert_balanced
from support.stepping import Stepper, write_scenario
from support.thorough import thorough

import acdc_cosim as ac
from acdc_cosim.network.elements import HpfcMode

# Far below the 400 at which a step is given up.
MOST_EXCHANGES = 120


def random_device(random, p_mw, v_pu):
    """Around a natural flow and voltage: close to them, or far."""
    size_mw, spread = max(abs(p_mw), 10), random.choice([0.02, 0.2, 2])
    v1_pu, v2_pu = v_pu + 0.005 + 0.02 * spread * random.normal(size=2)
    return {
        "mode_set": str(random.choice(["pvv", "pqq", "v"], p=[0.8, 0.1, 0.1])),
        "p_set_mw": float(p_mw + size_mw * spread * random.normal()),
        "v1_set_pu": float(v1_pu),
        "v2_set_pu": float(v2_pu),
        "b_max_mvar": float(size_mw * random.choice([0, 0.3, 1], p=[0.1, 0.3, 0.6])),
        "i_max_pu": float(size_mw / 100 * random.uniform(0.8, 2.5)),
        "v_series_max_pu": float(random.choice([0.01, 0.04, 0.1, 0.2])),
    }


def with_bank(random, device):
    return device | {
        "bank_steps": int(random.choice([0, 0, 1, 4, 10]) * (device["b_max_mvar"] > 0))
    }


@pytest.mark.parametrize("seed", [0, *thorough(1, 2)])
def test_the_two_area_system_at_any_load_that_it_carries_without_the_device(seed):
    random, seen = np.random.default_rng(seed), Counter()
    flow = ac.PowerFlow(two_area(), limits=True)
    for _ in range(60):
        added_mw = random.uniform(-100, 200)
        device = with_bank(random, random_device(random, 99 + added_mw / 4, 0.955))
        if random.random() < 0.3:
            device |= {"active_control": "share", "share_set_pct": random.uniform(20, 30)}
        network = two_area(added_mw, **device)
        state = flow.solve(network)
        assert_balanced(network, state.columns())
        assert_hpfcs_controlled(network, state.columns())
        # With nothing changed, nothing switches.
        again = flow.solve(network).hpfcs
        assert (again.mode, again.bank_step) == (state.hpfcs.mode, state.hpfcs.bank_step)
        assert again.p_mw == approx(state.hpfcs.p_mw, abs=1e-3)
        seen[state.hpfcs.rows()[0]["mode"]] += 1
    assert set(seen) == {"pvv", "pqq", "v", "z"}


@pytest.mark.parametrize("seed", [0, *thorough(1, 2)])
@pytest.mark.parametrize("case", ["kazemtabrizi14", "ieee30-mtdc", "two-area-mtdc"])
def test_several_devices_anywhere(tmp_path, case, seed):
    random, network = np.random.default_rng(seed), ac.read_case(case)
    natural, body = ac.PowerFlow(network, limits=True).solve(), ""
    for row in random.choice(len(network.branches), 2 + seed, replace=False):
        end = str(random.choice(["from", "to"]))
        v_pu = natural.buses.vm_pu[network.buses.rows_of(network.branches[f"{end}_bus"][row])]
        device = with_bank(random, random_device(random, natural.branches.p_from_mw[row], v_pu))
        keys = {"branch": int(row) + 1, "end": end} | device
        body += "[[add.hpfc]]\n" + "".join(f"{key} = {value!r}\n" for key, value in keys.items())
    body += f"[[load]]\ntimes_s = [0, 300, 600]\nvalues = {random.uniform(0.85, 1, 3).tolist()}"
    path = write_scenario(tmp_path, body, case=case)
    federated, whole = Stepper(path), Stepper(path, monolithic=True)
    for _ in range(3):
        ours, reference = federated.step(), whole.step()
        assert (federated.failure, whole.failure) == (None, None)
        assert federated.reports["ac"].exchanges < MOST_EXCHANGES
        assert_balanced(federated.engine.federates["ac"].network, ours)
        assert_hpfcs_controlled(federated.engine.federates["hpfc"].network, ours)
        assert (ours["hpfc.mode"] != HpfcMode.OFF).all()
        for key in "bus.vm_pu", "hpfc.mode", "hpfc.bank_step", "hpfc.limit":
            assert ours[key] == approx(reference[key], abs=1e-6), key
