"""Writing a case in any format. Each file is read back, to find what it would lose."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..errors import InputError, InputWarning, listing, unknown
from ..network.elements import ActiveControl
from ..network.model import Network, with_tables
from ..network.regulated import branches_at, tap_positions
from ..network.topology import with_grid_formers
from .cases import load_case
from .dialects import DIALECTS
from .losses import compare
from .matpower.writing.case import matpower_files, nearest_dialect
from .own_case import own_case_text
from .placing import placed
from .psse import raw_text


def write_case(
    network: Network,
    path: str | Path,
    *,
    dialect: str | None = None,
    lossy: bool = False,
    overwrite: bool = False,
) -> None:
    """Write a case in the format that the suffix names: `.toml`, `.m`, `.mat` or `.raw`.

    Raises `InputError` if the file exists, unless `overwrite`, or if it cannot hold all of the
    network, unless `lossy`, which warns of each loss.
    """
    save_case(network, Path(path), dialect=dialect, lossy=lossy, overwrite=overwrite)


def save_case(
    network: Network,
    path: Path,
    *,
    dialect: str | None = None,
    lossy: bool = False,
    overwrite: bool = False,
    sources: Sequence[Path] = (),
) -> tuple[str, list[Path]]:
    """Returns the dialect and the files.

    `sources` are never replaced, since they hold names and comments that the network does not.
    """
    dialect = _dialect(network, path, dialect)
    try:
        files = _contents(network, path, dialect)
    except InputError as error:
        raise InputError(f"{path}: the case cannot be written as {dialect}: {error}") from None
    with placed(files, overwrite, sources) as drafts:
        if dialect != "toml":
            _check(network, path, drafts, dialect, lossy)
    return dialect, list(files)


def _dialect(network: Network, path: Path, asked: str | None) -> str:
    if not (known := DIALECTS.get(path.suffix.lower())):
        raise InputError(f"{path}: the name must end in one of {listing(DIALECTS)}")
    if asked is None:
        return nearest_dialect(network) if "matpower" in known else known[0]
    if asked not in known:
        raise InputError(f"{path}: {unknown(f'{path.suffix} dialect', asked, known)}")
    return asked


def _contents(network: Network, path: Path, dialect: str) -> dict[Path, bytes]:
    if dialect == "toml":
        return {path: own_case_text(network).encode()}
    network = _in_common_terms(network)
    if dialect.startswith("raw"):
        return {path: raw_text(network, int(dialect.removeprefix("raw"))).encode()}
    return matpower_files(network, path, dialect, extra={})


def _in_common_terms(network: Network) -> Network:
    """Other formats keep a tap's position in its branch, and have no word for a grid former."""
    converters, positions = network.converters, tap_positions(network)
    branches = branches_at(
        network, positions["tap_changer.ratio_set"], positions["phase_shifter.shift_set_deg"]
    )
    # Reading finds the islands that need one.
    control = np.where(converters.forms_grid, ActiveControl.P, converters.active_control)
    return with_tables(network, branches, converters.changed(active_control=control))


def _check(network: Network, path: Path, drafts: list[Path], dialect: str, lossy: bool) -> None:
    is_linear = dialect == "fubm" and network.converters.loss_b_pu.any()
    try:
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            dc = drafts[1] if len(drafts) > 1 else None
            copy = load_case(drafts[0], dc=dc, fubm_loss="linear" if is_linear else "squared")
    except InputError as error:
        cause = str(error).split(": ", 1)[-1]  # without the place in a file that will not exist
        raise InputError(f"{path}: the case cannot be written as {dialect}: {cause}") from None
    losses, renumbered = compare(with_grid_formers(network), with_grid_formers(copy))
    if losses and not lossy:
        raise InputError(
            f"{path}: {dialect} cannot hold all of the case. A .toml file can, "
            "and --lossy accepts these changes:" + "".join(f"\n  {loss}" for loss in losses)
        )
    notes = losses + [f"each {kind} is kept, but some get other ids" for kind in renumbered]
    if is_linear:
        notes.append("read it with --fubm-loss linear; MATPOWER-FUBM takes ALPHA2 as quadratic")
    for note in notes:
        warnings.warn(f"{path}: {note}", InputWarning, stacklevel=4)
