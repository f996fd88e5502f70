"""Reading a case, whatever its format."""

import warnings
from pathlib import Path
from typing import cast, get_args

import numpy as np

from ..errors import InputError, InputWarning, listing, unknown
from ..network.model import TABLE_TYPES, Network
from ..network.topology import with_grid_formers
from . import limits, own_case
from .dialects import DIALECTS
from .locate import locate
from .matpower.columns import FubmLoss
from .matpower.reading.case import read_matpower
from .psse import read_raw
from .toml_file import TomlFile


def read_case(
    case: str | Path,
    *,
    dc: str | Path | None = None,
    dyr: str | Path | None = None,
    fubm_loss: FubmLoss = "squared",
) -> Network:
    """Read a MATPOWER `.m` or `.mat` file, a PSS/E `.raw`, our `.toml`, or a bundled case by name.

    `dc` is MatACDC's DC file for a MATPOWER case, and `dyr` has the machines of a `.raw` case.
    `fubm_loss` says whether ALPHA2 of a MATPOWER-FUBM case multiplies the `"squared"` current, as
    in that program, or is `"linear"`.
    """
    path, dc_path = locate("case", case), None if dc is None else locate("DC", dc)
    dyr_path = None if dyr is None else locate("DYR", dyr)
    network = load_case(path, dc=dc_path, dyr=dyr_path, fubm_loss=_loss_model(fubm_loss))
    return with_island_references(network)


def load_case(
    path: Path,
    within: Path | None = None,
    extenders: tuple[Path, ...] = (),
    *,
    dc: Path | None = None,
    dyr: Path | None = None,
    fubm_loss: FubmLoss = "squared",
) -> Network:
    suffix = path.suffix.lower()
    if suffix == ".dyr":
        raise InputError(f"{path}: this is no case; name its .raw file, and give this one as dyr")
    if suffix not in DIALECTS:
        raise InputError(f"{path}: a case must be a file that ends in one of {listing(DIALECTS)}")
    if dyr and suffix != ".raw":
        raise InputError(
            f"{path}: a DYR file goes only with a .raw case, which has its machines' ids, bases "
            "and impedances. In a .toml case, put dyr beside the extends that names the .raw "
            "file, or give [[machine]] rows"
        )
    if suffix in (".m", ".mat"):
        network = read_matpower(path, dc, fubm_loss, within)
    elif dc or fubm_loss != "squared":
        raise InputError(f"{path}: a DC file or a FUBM loss goes only with a .m or .mat case")
    elif suffix == ".raw":
        network = read_raw(path, dyr)
    else:
        file = TomlFile.read(path)
        file.require_version("case", own_case.VERSION)
        network = own_case.read_own_case(file, _extended(file, within, extenders))
    limits.ELEMENTS.check(sum(len(network.table(kind)) for kind in TABLE_TYPES), path)
    return network


def _extended(file: TomlFile, within: Path | None, extenders: tuple[Path, ...]) -> Network | None:
    data, folder, here = file.data, file.path.parent, file.path.resolve()
    if "extends" not in data:
        for key in sorted({"dc", "dyr", "fubm_loss"} & data.keys()):
            raise file.error(
                (key,), "this says how to read the case in 'extends', which is missing"
            )
        return None
    with file.blame("dc"):
        dc = locate("DC", str(data["dc"]), folder, within) if "dc" in data else None
    with file.blame("dyr"):
        dyr = locate("DYR", str(data["dyr"]), folder, within) if "dyr" in data else None
    with file.blame("fubm_loss"):
        fubm_loss = _loss_model(data.get("fubm_loss", "squared"))
    with file.blame("extends"):
        if here in extenders:
            raise InputError("the case extends itself")
        limits.NESTING.check(len(extenders) + 1, file.path)
        parent = locate("case", str(data["extends"]), folder, within)
        return load_case(parent, within, (*extenders, here), dc=dc, dyr=dyr, fubm_loss=fubm_loss)


def _loss_model(name: object) -> FubmLoss:
    if str(name).lower() not in get_args(FubmLoss):
        raise InputError(unknown("FUBM loss", str(name), get_args(FubmLoss)))
    return cast(FubmLoss, str(name).lower())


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
