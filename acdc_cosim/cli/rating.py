"""`rating`."""

from argparse import Namespace
from warnings import warn

from ..errors import InputWarning
from ..report.console import json_text, progress_bar
from ..report.page import require_page, write_page
from ..report.rating import print_rating, rating_document
from ..studies.rating import rate_hpfc
from .case import study_case


def rating(arguments: Namespace) -> bool:
    if arguments.plot:
        require_page(arguments.plot, arguments.overwrite)
    network = study_case(arguments)
    options = {
        "hpfc": arguments.hpfc,
        "sizes_pu": arguments.sizes,
        "peak_mw": arguments.peak,
        "step_mw": arguments.step,
        "mvar_per_mw": arguments.mvar_per_mw,
        "duration": arguments.duration,
        "columns": arguments.column,
        "price_per_mva": arguments.converter_price,
        "price_per_mvar": arguments.shunt_price,
        "installation_factor": arguments.installation_factor,
        "years": arguments.years,
    }
    given = {name: value for name, value in options.items() if value is not None}
    with progress_bar() as progress:
        found = rate_hpfc(network, arguments.bus, progress=progress, **given)
    if arguments.plot:
        from ..report.rating_plot import rating_page

        write_page(arguments.plot, rating_page(network, found), arguments.overwrite)
    if arguments.json:
        print(json_text(rating_document(found)), flush=True)
    else:
        print_rating(network, found)
    for text in found.warnings:
        warn(text, InputWarning, 1)
    return found.best is not None
