"""`ras`."""

from argparse import Namespace

from ..errors import InputError
from ..formats.placing import require_room
from ..report.console import json_text, progress_bar
from ..report.remedial import checks_document, print_checks
from ..studies.remedial import check_schemes
from ..studies.security.moves import Moves
from .arguments.common import given_moves
from .case import case_files, study_case, study_workers


def ras(arguments: Namespace) -> bool:
    if out := arguments.out:
        if arguments.schemes:
            raise InputError("--out saves computed schemes, so it does not go with --schemes")
        if out.exists() and any(map(out.samefile, case_files(arguments))):
            raise InputError(f"{out}: this is the case; give the schemes another name")
        require_room(out, (), arguments.overwrite)
    network, moves = study_case(arguments), given_moves(arguments)
    with progress_bar() as progress, study_workers(arguments) as workers:
        found = check_schemes(
            network,
            arguments.schemes,
            opf=arguments.opf,
            outages=arguments.outage,
            moves=Moves(**moves) if moves else None,
            objective=arguments.objective,
            workers=workers,
            progress=progress,
        )
    if out:
        found.write(out, overwrite=arguments.overwrite)
    if arguments.json:
        print(json_text(checks_document(found)))
    else:
        print_checks(found)
    return True
