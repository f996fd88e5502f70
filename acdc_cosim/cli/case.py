"""The case that a study's options describe."""

from argparse import Namespace
from pathlib import Path

from ..formats.cases import read_case
from ..formats.locate import locate
from ..network.edits import with_changes
from ..network.model import Network, with_columns
from ..studies.batch.workers import Workers
from .values import assignments


def given_case(arguments: Namespace) -> Network:
    return read_case(
        arguments.case, dc=arguments.dc, dyr=arguments.dyr, fubm_loss=arguments.fubm_loss
    )


def study_case(arguments: Namespace) -> Network:
    network = given_case(arguments)
    if arguments.branch_limit:
        by_current = arguments.branch_limit == "current"
        network = with_columns(network, {"branch.rated_by_current": by_current})
    if arguments.set:
        network = with_changes(network, assignments(arguments.set))
    return without_hpfcs(network) if getattr(arguments, "without", None) else network


def without_hpfcs(network: Network) -> Network:
    return with_columns(network, {"hpfc.in_service": False})


def case_files(arguments: Namespace) -> list[Path]:
    names = arguments.case, arguments.dc, arguments.dyr
    return [locate("case", name) for name in names if name]


def study_workers(arguments: Namespace) -> Workers:
    return Workers(arguments.workers, dask=arguments.dask, checkpoint=arguments.checkpoint)
