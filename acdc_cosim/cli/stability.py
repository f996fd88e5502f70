"""`stability`."""

from argparse import Namespace

from ..errors import InputError
from ..formats.placing import placed, require_room
from ..network.dynamic_data import has_machine, require_dynamic_data
from ..report.console import json_text, progress_bar
from ..report.page import require_page, write_page
from ..report.stability import print_stability, stability_csv, stability_document
from ..studies.batch.workers import Workers
from ..studies.stability.study import assess_stability
from ..studies.stability.swing import require_fault
from .arguments.faults import given_faults
from .case import case_files, study_case


def stability(arguments: Namespace) -> bool:
    faults, network = given_faults(arguments), study_case(arguments)
    _require_outputs(arguments)
    if not has_machine(network).any():  # before an optimum that may take long
        require_dynamic_data(network)
    for fault in faults:
        require_fault(network, fault, arguments.duration, arguments.step)
    with Workers(arguments.workers) as workers, progress_bar() as progress:
        optimum = None
        if arguments.opf:
            from ..studies.optimal_power_flow import OptimalPowerFlow

            progress("optimal power flow", None)
            optimum = OptimalPowerFlow(network).solve()
        found = [
            assess_stability(
                network,
                fault,
                optimum=optimum,
                limits=arguments.limits,
                duration_s=arguments.duration,
                step_s=arguments.step,
                cct=not arguments.no_cct,
                workers=workers,
                progress=progress,
            )
            for fault in faults
        ]
    if arguments.csv:
        with placed({arguments.csv: stability_csv(found).encode()}, arguments.overwrite):
            pass
    if arguments.plot:
        from ..report.stability_plot import stability_page

        write_page(arguments.plot, stability_page(network, found), arguments.overwrite)
    if arguments.json:
        print(json_text(stability_document(found)))
    else:
        print_stability(network, found)
    return True


def _require_outputs(arguments: Namespace) -> None:
    if arguments.plot:
        require_page(arguments.plot, arguments.overwrite)
    if arguments.csv:
        require_room(arguments.csv, case_files(arguments), arguments.overwrite)
        if arguments.plot and arguments.csv.resolve() == arguments.plot.resolve():
            raise InputError(f"{arguments.csv}: --csv and --plot need a file each")
