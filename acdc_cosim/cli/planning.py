"""`plan` and `sweep`."""

from argparse import Namespace
from typing import Any
from warnings import warn

from ..errors import InputError, InputWarning
from ..network.model import Network
from ..report.console import json_text, progress_bar
from ..report.dc_voltage import print_sweep, sweep_document
from ..report.dc_voltage_plot import sweep_page
from ..report.designs import plan_document, print_plan
from ..report.designs_plot import plan_page
from ..report.page import require_page, write_page
from ..studies.planning.dc_voltage import sweep_dc_voltage
from ..studies.planning.designs import compare_designs
from .case import study_case, study_workers


def plan(arguments: Namespace) -> bool:
    if arguments.plot:
        require_page(arguments.plot, arguments.overwrite)
    networks = [_design(arguments, case) for case in (arguments.case, *arguments.others)]
    options = _given(
        congestion_price=arguments.congestion_price,
        price_per_mw=arguments.converter_price,
        converter_mw=arguments.converter_mw,
        opex_share=arguments.opex_share,
        discount_rate=arguments.discount_rate,
        years=arguments.years,
        points=arguments.points,
        set_points=arguments.set_points,
    )
    with study_workers(arguments) as workers, progress_bar() as progress:
        found = compare_designs(networks, workers=workers, progress=progress, **options)
    if arguments.plot:
        write_page(arguments.plot, plan_page(found), arguments.overwrite)
    if arguments.json:
        print(json_text(plan_document(found)), flush=True)
    else:
        print_plan(found)
    for text in found.warnings:
        warn(text, InputWarning, 1)
    return found.best is not None


def sweep(arguments: Namespace) -> bool:
    if arguments.plot:
        require_page(arguments.plot, arguments.overwrite)
    network = study_case(arguments)
    options = _given(
        voltages_pu=arguments.voltages,
        converters=arguments.converter,
        bands_pu=arguments.band,
        objective=arguments.objective,
    )
    with study_workers(arguments) as workers, progress_bar() as progress:
        found = sweep_dc_voltage(network, workers=workers, progress=progress, **options)
    if arguments.plot:
        write_page(arguments.plot, sweep_page(network, found), arguments.overwrite)
    if arguments.json:
        print(json_text(sweep_document(found)), flush=True)
    else:
        print_sweep(network, found)
    return found.best is not None


def _design(arguments: Namespace, case: str) -> Network:
    """An error names its design, as a `--set` may fit only some."""
    try:
        return study_case(Namespace(**vars(arguments) | {"case": case}))
    except InputError as error:
        raise InputError(str(error) if case in str(error) else f"{case}: {error}") from None


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}
