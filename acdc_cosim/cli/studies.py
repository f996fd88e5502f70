"""`pf` and `opf`."""

from argparse import Namespace

from ..formats.cases import read_case
from ..network.model import Network
from ..network.state import State
from ..report.console import json_text
from ..report.operating_point import print_state, state_document


def power_flow(arguments: Namespace) -> bool:
    from ..studies.power_flow import PowerFlow

    network = read_case(arguments.case, dc=arguments.dc, fubm_loss=arguments.fubm_loss)
    flow = PowerFlow(network, limits=arguments.limits, shared_slack=arguments.shared_slack)
    return _show(arguments, network, flow.solve(), None)


def optimal_power_flow(arguments: Namespace) -> bool:
    from ..studies.optimal_power_flow import OptimalPowerFlow

    network = read_case(arguments.case, dc=arguments.dc, fubm_loss=arguments.fubm_loss)
    optimum = OptimalPowerFlow(network, arguments.objective).solve()
    return _show(arguments, network, optimum, arguments.objective)


def _show(arguments: Namespace, network: Network, state: State, objective: str | None) -> bool:
    if arguments.json:
        print(json_text(state_document(network, state)))
    else:
        print_state(network, state, objective, everything=arguments.all)
    return True
