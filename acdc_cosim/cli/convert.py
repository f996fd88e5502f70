"""`convert`."""

from argparse import Namespace

from ..formats.saving import save_case
from .case import case_files, given_case


def convert(arguments: Namespace) -> bool:
    network = given_case(arguments)
    dialect, files = save_case(
        network,
        arguments.out,
        dialect=arguments.dialect,
        lossy=arguments.lossy,
        overwrite=arguments.overwrite,
        sources=case_files(arguments),
    )
    print(f"Wrote {' and '.join(map(str, files))} as {dialect}.")
    return True
