"""The checks of a command."""

import random

from support.stepping import write_scenario

from acdc_cosim.errors import CommandError
from acdc_cosim.formats.scenario_file import read_scenario
from acdc_cosim.network.holds import first_refusal
from acdc_cosim.runtime.commands import Command, Rules
from acdc_cosim.runtime.signals import Signals

VALUES = {
    "p_set_mw": [-50, 0, 20],
    "q_set_mvar": [0, 10],
    "vm_set_pu": [1, 1.02],
    "v_dc_set_pu": [1, 1.02],
    "in_service": [0, 1],
    "active_control": [1, 2],
}


def test_what_has_passed_before_never_changes_a_verdict(tmp_path):
    scenario = read_scenario(write_scenario(tmp_path, case="stagg5-mtdc"))
    rules, draw = Rules(scenario, Signals(scenario)), random.Random(1)
    orders, refusals = rules.first_orders, 0
    for _ in range(200):
        names = [(draw.randint(1, 3), quantity) for quantity in draw.sample(list(VALUES), 3)]
        for _ in range(6):
            *others, (new, value) = [
                (f"converter.{number}.{quantity}", draw.choice(VALUES[quantity]))
                for number, quantity in names
            ]
            before, command = orders.after(Command(dict(others))), Command({new: value})
            refusal = None
            try:
                rules.checked(command, before)
            except CommandError as error:
                refusal, refusals = str(error), refusals + 1
            assert refusal == first_refusal(scenario.network, before.after(command).holds, [new])
    assert 100 < refusals < 1100
