"""Reading a MATPOWER case in any of its dialects."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from ....errors import InputError, InputWarning
from ....network.model import Network, empty_network
from ...dialects import dc_file_beside
from ...locate import locate
from ...matlab.mat_file import read_mat_variables
from ...matlab.script import read_variables
from ...matlab.table import MatlabTable
from ...matlab.variable import Variable
from .. import columns
from . import ac, matacdc
from .costs import read_gencost
from .dcline import read_dclines
from .fubm import read_fubm
from .ignored import warn_of_ignored, warn_of_slacks
from .parts import Part, joined, validate_in_file
from .power_models_acdc import read_power_models_acdc

# MATPOWER's own results end at column 21. A table that gets as far as the losses is meant as FUBM.
_LEAST_FUBM_COLUMNS = 34
_NAMES = "version baseMVA bus gen branch gencost dcline dclinecost dcpol dcbus dcconv dcbranch"
_SPELLINGS = {name.lower(): name for name in (*_NAMES.split(), *matacdc.VARIABLES)}


@np.errstate(all="ignore")  # what comes of an infinite value is refused by `validate`
def read_matpower(
    path: Path, dc: Path | None, fubm_loss: columns.FubmLoss, within: Path | None = None
) -> Network:
    found = _variables(path)
    if "bus" not in found and "baseMVAac" in found:
        raise InputError(f"{path}: this is a DC file of MatACDC; give it as --dc, with its AC case")
    _require(found, ("baseMVA", "bus", "gen", "branch"), path, "MATPOWER case", "mpc.")
    base_mva = found["baseMVA"].positive()
    bus, gen, branch = _ac_tables(found)
    if branch.values.shape[1] >= _LEAST_FUBM_COLUMNS:
        branch = MatlabTable(found["branch"], columns.FUBM_BRANCH)
        parts = read_fubm(bus, gen, branch, base_mva, fubm_loss)
    elif fubm_loss == "linear":
        raise InputError(f"{path}: the linear FUBM loss was asked for, but this is no FUBM case")
    else:
        buses, branches = ac.read_buses(bus), ac.read_branches(branch)
        parts = [Part(buses, bus), ac.read_loads(bus), Part(branches, branch)]
    generators, costs = ac.read_generators(gen, bus), list[Part]()
    if "gencost" in found:
        generators, costs = read_gencost(found["gencost"], generators)
    parts += [Part(generators, gen), *costs, *_dc_grids(found, path, dc, bus, base_mva)]
    empty = empty_network(path.stem, base_mva)
    if "dcline" in found:
        parts += read_dclines(found, joined(empty, parts))
    network = joined(empty, parts)
    validate_in_file(network, parts)
    warn_of_ignored(found, gen)
    warn_of_slacks(network, bus)
    if not dc and not len(network.dc_buses):
        _warn_of_unread_dc_file(path, within)
    return network


def _variables(path: Path) -> dict[str, Variable]:
    """Also under the usual spelling of their names, where the file lacks that."""
    found = read_mat_variables(path) if path.suffix.lower() == ".mat" else read_variables(path)
    return {_SPELLINGS.get(name.lower(), name): each for name, each in found.items()} | found


def _warn_of_unread_dc_file(path: Path, within: Path | None) -> None:
    """Nothing in an AC file says that it is half of a pair."""
    with suppress(InputError):
        if "baseMVAac" in _variables(dc := locate("DC", dc_file_beside(path), within=within)):
            message = f"{path}: the DC grids in {dc} are left out; --dc adds them"
            warnings.warn(message, InputWarning, stacklevel=2)


def _require(
    found: Mapping[str, Variable], names: tuple[str, ...], path: Path, what: str, prefix: str = ""
) -> None:
    for name in names:
        if name not in found:
            raise InputError(f"{path}: this is no {what}: it assigns no {prefix}{name}")


def _ac_tables(found: Mapping[str, Variable]) -> tuple[MatlabTable, MatlabTable, MatlabTable]:
    """A solved case of version 1 has results where version 2 has more data."""
    if "version" in found:
        if (version := found["version"].number()) not in (1, 2):
            raise found["version"].error(f"versions 1 and 2 can be read, not {version:g}")
    else:
        gen_width, branch_width = (found[name].numbers().shape[1] for name in ("gen", "branch"))
        version = 1 if gen_width in (10, 14) and branch_width in (15, 17) else 2
    return (
        MatlabTable(found["bus"], columns.BUS),
        MatlabTable(found["gen"], columns.GEN, columns.GEN_MORE if version == 2 else ""),
        MatlabTable(found["branch"], columns.BRANCH, columns.BRANCH_MORE if version == 2 else ""),
    )


def _dc_grids(
    found: Mapping[str, Variable], path: Path, dc: Path | None, bus: MatlabTable, base_mva: float
) -> list[Part]:
    if dc:
        if dc.suffix.lower() not in (".m", ".mat"):
            raise InputError(f"{dc}: a DC file of MatACDC must end in .m or .mat")
        if own := found.get("busdc") or found.get("dcbus"):
            raise own.error(f"the case has DC tables of its own, so it cannot take those of {dc}")
        found, path = _variables(dc), dc
    elif "baseMVAac" not in found:
        return list(read_power_models_acdc(found, base_mva))
    _require(found, matacdc.VARIABLES, path, "DC file of MatACDC")
    return matacdc.read_matacdc(found, bus, base_mva)
