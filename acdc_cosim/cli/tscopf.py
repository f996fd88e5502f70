"""`tscopf`."""

from argparse import Namespace
from dataclasses import replace

from ..errors import InputError
from ..formats.placing import require_room
from ..formats.saving import write_case
from ..report.console import json_text, progress_bar
from ..report.page import require_page, write_page
from ..report.tscopf import print_stable_dispatch, stable_dispatch_document
from ..studies.tscopf.study import stable_dispatch
from .arguments.faults import given_faults
from .case import case_files, study_case


def tscopf(arguments: Namespace) -> bool:
    faults, network, overwrite = given_faults(arguments), study_case(arguments), arguments.overwrite
    if arguments.out:  # before a solve that may be long
        if arguments.out.suffix.lower() != ".toml":
            raise InputError(f"{arguments.out}: only a .toml case holds every set-point")
        require_room(arguments.out, case_files(arguments), overwrite)
    if arguments.plot:
        require_page(arguments.plot, overwrite)
    options = {"method": arguments.method, "objective": arguments.objective}
    with progress_bar() as progress:
        found = stable_dispatch(
            network, faults, **options, cct=not arguments.no_cct, progress=progress
        )
        if arguments.plot:
            from ..report.tscopf_plot import stable_dispatch_page

            progress("drawing", None)
            write_page(arguments.plot, stable_dispatch_page(found, arguments.objective), overwrite)
    if arguments.out:
        name = network.name + ", NOT STABLE" * (not found.stable)
        write_case(replace(found.network, name=name), arguments.out, overwrite=overwrite)
    about = {"saved": str(arguments.out)} if arguments.out else {}
    if arguments.json:
        print(json_text(stable_dispatch_document(found) | about))
    else:
        print_stable_dispatch(found, arguments.objective, about, everything=arguments.all)
    return found.stable
