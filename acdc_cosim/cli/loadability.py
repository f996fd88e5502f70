"""`loadability`."""

from argparse import Namespace
from functools import partial
from math import inf
from warnings import warn

from ..errors import InputError, InputWarning, NoSolutionError
from ..network.model import with_columns
from ..report.console import json_text, progress_bar
from ..report.loadability import loadability_document, print_loadability
from ..report.page import require_page, write_page
from ..studies.loadability.study import find_loadability
from .case import study_case, without_hpfcs


def loadability(arguments: Namespace) -> bool:
    if arguments.plot:
        require_page(arguments.plot, arguments.overwrite)
    if arguments.generator is not None and arguments.method == "opf":
        warn("--generator has no effect, as --method opf dispatches all of them", InputWarning, 1)
    network, bare = study_case(arguments), None
    if arguments.no_q_limits:
        network = with_columns(network, {"generator.q_min_mvar": -inf, "generator.q_max_mvar": inf})
    with progress_bar() as progress:
        study = partial(
            find_loadability,
            bus=arguments.bus,
            generator=arguments.generator,
            method=arguments.method,
            step_mw=arguments.step,
            mvar_per_mw=arguments.mvar_per_mw,
            progress=progress,
        )
        found = study(network)
        if arguments.plot and network.hpfcs.first_mode.any():
            try:
                bare = study(without_hpfcs(network))
            except (InputError, NoSolutionError) as error:
                warn(f"the plot has no curve without HPFCs: {error}", InputWarning, 1)
    if arguments.plot:
        from ..report.loadability_plot import loadability_page

        write_page(arguments.plot, loadability_page(network, found, bare), arguments.overwrite)
    if arguments.json:
        print(json_text(loadability_document(network, found)), flush=True)
    else:
        print_loadability(network, found, everything=arguments.all)
    for text in found.warnings:
        warn(text, InputWarning, 1)
    return True
