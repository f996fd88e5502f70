"""`schedule`."""

from argparse import Namespace
from warnings import warn

from ..errors import InputWarning
from ..formats.scalings import read_scalings
from ..report.console import json_text, progress_bar
from ..report.page import require_page, write_page
from ..report.schedule import print_schedule, schedule_document
from ..studies.schedule.study import schedule_dispatch
from .case import study_case, study_workers
from .scopf import security_keywords


def schedule(arguments: Namespace) -> bool:
    if arguments.plot:
        require_page(arguments.plot, arguments.overwrite)
    network, keywords = study_case(arguments), security_keywords(arguments)
    periods = read_scalings(arguments.periods, network)
    if arguments.mode == "corrective" and not arguments.outage:
        warn("the mode has no effect without --outage", InputWarning, 1)
    with study_workers(arguments) as workers, progress_bar() as progress:
        found = schedule_dispatch(
            network,
            periods,
            arguments.outage or (),
            period_s=arguments.period_length,
            ramp_pct_per_h=arguments.ramp,
            start_mw=network.generators.p_set_mw if arguments.start == "case" else arguments.start,
            final_energy_pct=arguments.final_energy,
            workers=workers,
            progress=progress,
            **keywords,
        )
    if arguments.plot:
        from ..report.schedule_plot import schedule_page

        page = schedule_page(found, arguments.objective, arguments.mode)
        write_page(arguments.plot, page, arguments.overwrite)
    if arguments.json:
        print(json_text(schedule_document(found, arguments.mode)))
    else:
        print_schedule(found, arguments.objective, arguments.mode, everything=arguments.all)
    return found.secure
