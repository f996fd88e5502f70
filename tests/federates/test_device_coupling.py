"""Every device under random commands: federated against monolithic, and against its own law."""

from collections import Counter
from contextlib import suppress

import numpy as np
import pytest
from support import DATA
from support.controls import assert_controlled
from support.physics import assert_balanced
from support.stepping import Stepper, write_scenario
from support.thorough import thorough

from acdc_cosim import Error
from acdc_cosim.network.holds import with_holds
from acdc_cosim.network.model import Cell
from acdc_cosim.runtime.commands import Command
from acdc_cosim.runtime.step_record import step_columns

RANGES = {
    "converter.p_set_mw": (-70, 70),
    "converter.p_dc_set_mw": (-60, 60),
    "converter.q_set_mvar": (-60, 60),
    "converter.vm_set_pu": (0.95, 1.06),
    "converter.v_dc_set_pu": (0.97, 1.04),
    "converter.modulation_set": (0.93, 1.07),
    "converter.shift_set_deg": (-3, 3),
    "converter.b_set_mvar": (-30, 30),
    "converter.in_service": (0, 0),
    "dc_line.in_service": (0, 0),
    "dc_bus.load_mw": (-30, 30),
    "branch.in_service": (0, 0),
    "tap_changer.ratio_set": (0.95, 1.05),
    "tap_changer.q_set_mvar": (-30, 30),
    "phase_shifter.p_set_mw": (-40, 90),
    "phase_shifter.shift_set_deg": (-6, 6),
    "svc.vm_set_pu": (0.94, 1.06),
    "svc.b_set_mvar": (-10, 20),
    "statcom.vm_set_pu": (0.94, 1.06),
    "statcom.q_set_mvar": (-50, 50),
    "statcom.p_set_mw": (-20, 20),
    "wind.available_mw": (0, 30),
}
# Changes to facts.toml. The last three are the FUBM's ways to run a DC grid.
CONTROLS = {
    "backup": "",
    "droop": """
        converter.1 = {active_control = "droop", droop_pu_per_mw = 0.001, dead_band_pu = 0.02}
        converter.2 = {backup = -1, priority = "q", ec_min_pu = 0.97, qc_max_mvar = 25}
    """,
    "dead_bands": """
        converter.1 = {active_control = "droop", droop_pu_per_mw = 0.001, dead_band_pu = 0.02}
        [changes.converter.2]
        active_control = "droop"
        backup = -1
        droop_pu_per_mw = 0.0005
        dead_band_pu = 0.005
    """,
    "angles": """
        converter.1 = {active_control = "angle", reactive_control = "modulation"}
        converter.3.active_control = "angle"
    """,
    "p_dc_and_v_dc": """
        converter.1 = {active_control = "angle", reactive_control = "b"}
        converter.2 = {active_control = "p_dc_and_v_dc", p_dc_set_mw = 15}
    """,
    "droop_and_b": """
        converter.1.active_control = "angle"
        [changes.converter.2]
        active_control = "droop_and_b"
        reactive_control = "modulation"
        backup = -1
        droop_pu_per_mw = 0.01
    """,
}


def random_hold(random, network):
    key = random.choice(list(RANGES))
    kind, quantity = key.split(".")
    return {
        f"{kind}.{random.choice(network.table(kind).ids)}.{quantity}": random.uniform(*RANGES[key])
    }


def random_walk(folder, controls, seed, steps=30):
    random = np.random.default_rng(seed)
    body = (
        "[dispatch]\nperiod_s = 1500\nloading_margin = 0.05\n" * (seed % 2)
        + "[changes]\n"
        + CONTROLS[controls]
    )
    path = write_scenario(folder, body, case=DATA / "facts.toml", steps=steps)
    federated, whole = Stepper(path), Stepper(path, monolithic=True)
    for _ in range(steps):
        holds = random_hold(random, whole.scenario.network)
        release = [n for n in whole.orders.holds if random.random() < 0.35 and n not in holds]
        with suppress(Error):
            command = whole.rules.checked(Command(holds, release), whole.orders)
            federated.orders = whole.orders = whole.orders.after(command)
        yield federated, federated.step(), whole, whole.step()


def check_step(federated, ours, whole, reference):
    assert (federated.failure, whole.failure).count(None) != 1, (federated.failure, whole.failure)
    if whole.failure:
        return
    for key in "bus.vm_pu", "dc_bus.v_pu", "tap_changer.ratio", "converter.control":
        assert ours[key] == pytest.approx(reference[key], abs=1e-6), key
    network = step_columns(whole.scenario.network, federated.reports)[0]
    network = with_holds(network, {Cell.find(network, n): v for n, v in whole.orders.holds.items()})
    assert_balanced(network, ours)
    assert_controlled(network, ours)


@pytest.mark.parametrize("seed", [0, *thorough(1)])
@pytest.mark.parametrize("controls", CONTROLS)
def test_federates_agree_with_the_monolith_and_with_each_law(tmp_path, controls, seed):
    seen = Counter()
    for step in random_walk(tmp_path, controls, seed):
        check_step(*step)
        if not step[2].failure:
            seen.update(solved=1, limited=sum(v.any() for k, v in step[1].items() if "limit" in k))
    assert seen["solved"] >= 25
    assert seen["limited"] > 0
