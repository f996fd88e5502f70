import re
import warnings

import numpy as np
import pytest
from support import ROOT

import acdc_cosim as ac
from acdc_cosim.formats.locate import bundled
from acdc_cosim.network.limits import saturations, violations


@pytest.mark.parametrize("name", bundled("case"))
def test_a_case_solves_as_it_is(name):
    with warnings.catch_warnings(action="error"):
        network = ac.read_case(name)
        objective = "losses" if np.isnan(network.generators.cost_per_mwh).all() else "cost"
        # A bank holds PVV only in narrow windows, and the thesis's base case is in none.
        banked = network.hpfcs.bank_steps.any()
        flow = ac.PowerFlow(network, limits=banked).solve()
        optimum = ac.OptimalPowerFlow(network, objective).solve()
    for state in flow, optimum:
        assert violations(network, state.columns()) == []
    assert not saturations(network, optimum.columns())
    assert len(saturations(network, flow.columns())) == banked


def test_the_page_lists_every_case():
    page = (ROOT / "docs/bundled-cases.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^\| `(.+?)` \|", page, re.MULTILINE)) == sorted(bundled("case"))
