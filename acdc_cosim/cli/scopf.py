"""`scopf`."""

from argparse import Namespace
from dataclasses import replace
from typing import Any
from warnings import warn

from ..errors import InputError, InputWarning
from ..formats.placing import require_room
from ..formats.saving import write_case
from ..formats.scalings import read_scalings
from ..network.model import Network
from ..report.console import json_text, progress_bar
from ..report.scopf import dispatch_document, print_dispatch
from ..report.worst_case import print_worst_case, worst_case_document
from ..studies.security.moves import Moves
from ..studies.security.study import secure_dispatch
from ..studies.security.worst_case import worst_case_dispatch
from .arguments.common import given_moves
from .case import case_files, study_case, study_workers


def scopf(arguments: Namespace) -> bool:
    network, keywords = study_case(arguments), security_keywords(arguments)
    scenarios = read_scalings(arguments.scenarios, network) if arguments.scenarios else None
    if arguments.out:  # before a solve that may be long
        if arguments.out.suffix.lower() != ".toml":
            raise InputError(f"{arguments.out}: only a .toml case holds every set-point")
        require_room(arguments.out, case_files(arguments), arguments.overwrite)
    worst = None
    with study_workers(arguments) as workers, progress_bar() as progress:
        keywords |= {"outages": arguments.outage, "workers": workers, "progress": progress}
        if scenarios is None:
            found = secure_dispatch(network, **keywords)
        else:
            worst = worst_case_dispatch(network, scenarios, **keywords)
            found = worst.schedule
    secure = (worst or found).secure
    if not found.outages:
        warn("no such element is in service, so no outage was tried", InputWarning, 1)
    if arguments.out:
        write_case(
            found.network if secure else _marked(found.network),
            arguments.out,
            overwrite=arguments.overwrite,
        )
    about = {"mode": arguments.mode} | ({"saved": str(arguments.out)} if arguments.out else {})
    if arguments.json:
        document = worst_case_document(worst) if worst else dispatch_document(found)
        print(json_text(document | about))
    elif worst:
        print_worst_case(worst, arguments.objective, about, everything=arguments.all)
    else:
        print_dispatch(found, arguments.objective, about, everything=arguments.all)
    return secure


def _marked(network: Network) -> Network:
    return replace(network, name=f"{network.name}, NOT SECURE")


def security_keywords(arguments: Namespace) -> dict[str, Any]:
    """For `secure_dispatch`, from `security_options` and `--shared-slack`."""
    given = given_moves(arguments)
    moves = Moves(**given)
    needed = arguments.mode == "corrective" or getattr(arguments, "scenarios", None)
    if not needed and given:
        warn("the moves have no effect without --mode corrective", InputWarning, 1)
    names = "mode", "droop_range", "objective", "shared_slack"
    return {"moves": moves} | {name: getattr(arguments, name) for name in names}
