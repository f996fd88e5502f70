"""`convert`."""

from argparse import Namespace

from ..formats.cases import read_case
from ..formats.locate import locate
from ..formats.saving import save_case


def convert(arguments: Namespace) -> bool:
    network = read_case(arguments.case, dc=arguments.dc, fubm_loss=arguments.fubm_loss)
    dialect, files = save_case(
        network,
        arguments.out,
        dialect=arguments.dialect,
        lossy=arguments.lossy,
        overwrite=arguments.overwrite,
        sources=[locate("case", name) for name in (arguments.case, arguments.dc) if name],
    )
    print(f"Wrote {' and '.join(map(str, files))} as {dialect}.")
    return True
