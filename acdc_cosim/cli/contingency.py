"""`contingency`."""

from argparse import Namespace

from ..errors import InputError
from ..formats.scalings import read_scalings
from ..report.console import json_text, progress_bar
from ..report.contingency import contingency_document, print_contingencies
from ..studies.contingency import analyse_contingencies
from .case import study_case, study_workers


def contingency(arguments: Namespace) -> bool:
    if arguments.objective and arguments.dispatch != "opf":
        raise InputError("--objective is that of the optimal dispatch; add --dispatch opf")
    network = study_case(arguments)
    scenarios = read_scalings(arguments.scenarios, network) if arguments.scenarios else None
    with study_workers(arguments) as workers, progress_bar() as progress:
        found = analyse_contingencies(
            network,
            arguments.outage,
            scenarios=scenarios,
            dispatch=arguments.dispatch,
            objective=arguments.objective or "cost",
            shared_slack=arguments.shared_slack,
            workers=workers,
            progress=progress,
        )
    if arguments.json:
        print(json_text(contingency_document(found)))
    else:
        print_contingencies(network, found, everything=arguments.all)
    return True
