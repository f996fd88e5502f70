"""The federates against the monolithic solve, under random commands."""

from collections import Counter
from contextlib import suppress

import numpy as np
import pytest
from support.physics import assert_balanced
from support.stepping import Stepper, write_scenario
from support.thorough import thorough

from acdc_cosim import CommandError
from acdc_cosim.network.model import with_columns
from acdc_cosim.runtime.commands import Command
from acdc_cosim.runtime.quantities import QUANTITIES

PROFILES = """
[[load]]
times_s = [0, 6000, 12000]
values = [0.75, 1.0, 0.7]
[[wind]]
farm = 1
seed = {seed}
[[wind]]
farm = 2
seed = 99
"""


def random_hold(random):
    onshore, pick = random.integers(1, 4), random.integers
    choices = [
        (f"converter.{onshore}.p_set_mw", random.uniform(-450, 450)),
        (f"converter.{onshore}.q_set_mvar", random.uniform(-350, 350)),
        (f"converter.{onshore}.vm_set_pu", random.uniform(0.95, 1.1)),
        (f"converter.{pick(1, 6)}.in_service", 0),
        (f"dc_line.{pick(1, 6)}.in_service", 0),
        (f"branch.{pick(1, 15)}.in_service", 0),
        (f"generator.{pick(1, 5)}.in_service", 0),
        (f"generator.{pick(1, 5)}.vm_set_pu", random.uniform(0.96, 1.06)),
        (f"generator.{pick(1, 5)}.p_set_mw", random.uniform(300, 700)),
        ("hpfc.1.p_set_mw", random.uniform(50, 200)),
        ("hpfc.1.mode_set", random.choice([0, 3, 4])),
        ("wind.1.p_set_mw", random.uniform(0, 400)),
    ]
    name, value = choices[pick(len(choices))]
    return {name: float(value)}


def random_walk(folder, seed, steps=40):
    """Yields both sides' steppers and results at each step."""
    random = np.random.default_rng(seed)
    dispatch = "[dispatch]\nperiod_s = 900\nloading_margin = 0.1\n" * (seed % 2)
    path = write_scenario(folder, dispatch + PROFILES.format(seed=seed), steps=steps)
    federated, whole = Stepper(path), Stepper(path, monolithic=True)
    for _ in range(steps):
        held = list(whole.orders.holds)
        holds = random_hold(random)
        release = [name for name in held if random.random() < 0.45 and name not in holds]
        with suppress(CommandError):
            command = whole.rules.checked(Command(holds, release), whole.orders)
            federated.orders = whole.orders = whole.orders.after(command)
        yield federated, federated.step(), whole, whole.step()


@pytest.mark.parametrize("seed", [0, 2, 3, 4, *thorough(1, 5)])
def test_federates_agree_with_the_monolith_and_with_physics(tmp_path, seed):
    seen = Counter()
    for federated, ours, whole, reference in random_walk(tmp_path, seed):
        assert (federated.failure is None) == (whole.failure is None), whole.orders
        if whole.failure:
            continue
        for key in "bus.vm_pu", "dc_bus.v_pu", "hpfc.mode", "converter.limit":
            assert ours[key] == pytest.approx(reference[key], abs=1e-6), (key, whole.orders)
        settings = {key: values for key, values in ours.items() if QUANTITIES[key].writable}
        assert_balanced(with_columns(whole.scenario.network, settings), ours)
        seen.update(solved=1, bypassed=int(ours["hpfc.mode"][0] != 1))
    assert seen["solved"] >= 25
    assert seen["bypassed"] > 0
