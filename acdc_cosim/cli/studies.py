"""`pf` and `opf`."""

from argparse import Namespace
from collections.abc import Mapping

from ..errors import InputError
from ..formats.cases import read_case
from ..formats.locate import locate
from ..formats.placing import require_room
from ..network.edits import with_changes
from ..network.model import Network, with_columns
from ..network.state import State
from ..report.console import json_text
from ..report.operating_point import print_state, state_document
from .values import assignments


def power_flow(arguments: Namespace) -> bool:
    from ..studies.power_flow import PowerFlow

    network = _network(arguments)
    flow = PowerFlow(network, limits=arguments.limits, shared_slack=arguments.shared_slack)
    return _show(arguments, network, flow.solve(), None, {})


def optimal_power_flow(arguments: Namespace) -> bool:
    from ..studies.optimal_power_flow import OptimalPowerFlow

    if arguments.export and arguments.method != "ac-equivalent":
        raise InputError("--export writes the AC-only equivalent; add --method ac-equivalent")
    network = _network(arguments)
    if arguments.export:  # before a solve that may be long
        sources = [locate("case", name) for name in (arguments.case, arguments.dc) if name]
        require_room(arguments.export, sources, arguments.overwrite)
    options = {"set_points": arguments.set_points, "method": arguments.method}
    study = OptimalPowerFlow(network, arguments.objective, **options)
    optimum = study.solve()
    about: dict[str, object] = {}
    if study.outer_iterations is not None:
        about["outer_iterations"] = study.outer_iterations
    if arguments.export:
        study.write_equivalent(arguments.export, overwrite=arguments.overwrite)
        about["exported"] = str(arguments.export)
    return _show(arguments, network, optimum, arguments.objective, about)


def _network(arguments: Namespace) -> Network:
    network = read_case(arguments.case, dc=arguments.dc, fubm_loss=arguments.fubm_loss)
    if arguments.branch_limit:
        by_current = arguments.branch_limit == "current"
        network = with_columns(network, {"branch.rated_by_current": by_current})
    return with_changes(network, assignments(arguments.set)) if arguments.set else network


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
