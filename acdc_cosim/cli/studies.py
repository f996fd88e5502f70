"""`pf` and `opf`."""

from argparse import Namespace
from collections.abc import Mapping

from ..errors import InputError
from ..formats.placing import require_room
from ..network.model import Network
from ..network.state import State
from ..report.console import json_text
from ..report.operating_point import print_state, state_document
from .case import case_files, study_case


def power_flow(arguments: Namespace) -> bool:
    from ..studies.power_flow import PowerFlow

    network = study_case(arguments)
    flow = PowerFlow(network, limits=arguments.limits, shared_slack=arguments.shared_slack)
    return _show(arguments, network, flow.solve(flat_start=arguments.flat_start), None, {})


def optimal_power_flow(arguments: Namespace) -> bool:
    from ..studies.optimal_power_flow import OptimalPowerFlow

    if arguments.export and arguments.method != "ac-equivalent":
        raise InputError("--export writes the AC-only equivalent; add --method ac-equivalent")
    network = study_case(arguments)
    if arguments.export:  # before a solve that may be long
        require_room(arguments.export, case_files(arguments), arguments.overwrite)
    options = {"set_points": arguments.set_points, "method": arguments.method}
    options |= {"starts": arguments.starts} if arguments.starts else {}
    study = OptimalPowerFlow(network, arguments.objective, **options)
    optimum = study.solve()
    about: dict[str, object] = {}
    if study.outer_iterations is not None:
        about["outer_iterations"] = study.outer_iterations
    if study.newton_iterations is not None:
        about["newton_iterations"] = study.newton_iterations
    if arguments.export:
        study.write_equivalent(arguments.export, overwrite=arguments.overwrite)
        about["exported"] = str(arguments.export)
    return _show(arguments, network, optimum, arguments.objective, about)


def _show(
    arguments: Namespace,
    network: Network,
    state: State,
    objective: str | None,
    about: Mapping[str, object],
) -> bool:
    if arguments.json:
        print(json_text({**state_document(network, state), **about}))
    else:
        print_state(network, state, objective, about, everything=arguments.all)
    return True
