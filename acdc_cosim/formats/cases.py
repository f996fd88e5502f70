"""Reading and writing a case, whatever its format."""

import warnings
from pathlib import Path

import numpy as np

from ..errors import InputError, InputWarning, listing
from ..network.model import Network
from ..network.topology import with_grid_formers
from . import own_case
from .locate import locate
from .matpower.fubm import FubmLoss
from .matpower.reader import read_matpower
from .toml_file import TomlFile


def read_case(case: str | Path, *, fubm_loss: FubmLoss = "squared") -> Network:
    """Read a MATPOWER `.m` file, a `.toml` file in our format, or a bundled case by name."""
    return with_island_references(load_case(locate("case", case), fubm_loss=fubm_loss))


def write_case(network: Network, path: str | Path) -> None:
    """Write a case in our format. The file must not exist yet."""
    try:
        with Path(path).open("x", encoding="utf-8") as file:
            file.write(own_case.own_case_text(network))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def load_case(
    path: Path,
    within: Path | None = None,
    extenders: tuple[Path, ...] = (),
    fubm_loss: FubmLoss = "squared",
) -> Network:
    if path.suffix.lower() == ".m":
        return read_matpower(path, fubm_loss)
    if path.suffix.lower() != ".toml":
        raise InputError(f"{path}: a case must be a MATPOWER .m file or a .toml file")
    file = TomlFile.read(path)
    file.require_version("case", own_case.VERSION)
    extended = None
    if "extends" in file.data:
        with file.blame("extends"):
            if path.resolve() in extenders:
                raise InputError("the case extends itself")
            parent = locate("case", str(file.data["extends"]), path.parent, within)
            extended = load_case(parent, within, (*extenders, path.resolve()))
    return own_case.read_own_case(file, extended)


def with_island_references(network: Network) -> Network:
    formed = with_grid_formers(network)
    changed = np.flatnonzero(formed.converters.forms_grid & ~network.converters.forms_grid)
    if len(changed):
        message = (
            f"{network.name}: converter {listing(changed + 1)} feeds an AC island with no slack, "
            "so it holds voltage and angle there instead of its power set-points"
        )
        warnings.warn(message, InputWarning, stacklevel=3)
    return formed
