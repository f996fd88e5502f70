"""The settled equivalent as a MATPOWER case, with the coupling as its user constraints."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.sparse import coo_array

from ...errors import InputError, InputWarning
from ...formats.matlab.output import Fields
from ...formats.matpower.writing.case import matpower_files
from ...formats.placing import placed
from ...network.model import Network
from .frozen import at_current_limit, departures, frozen_network
from .iteration import Settled

# Below this, an entry is what rounding has left of terms that cancel.
_NO_SLOPE = 1e-12


def write_equivalent(settled: Settled, path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in (".m", ".mat"):
        raise InputError(f"{path}: the name must end in .m or .mat")
    try:
        network = frozen_network(settled)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    notes = list(departures(settled))
    fields, names = _constraints(settled, network)
    header = [line.rstrip() for line in _header(settled, notes, names)]
    if path.suffix.lower() == ".mat":
        content = matpower_files(network, path, "matpower", fields | {"comment": "\n".join(header)})
    else:
        content = matpower_files(network, path, "matpower", fields)
        comment = "".join(f"% {line}".rstrip() + "\n" for line in header)
        content[path] = content[path].replace(b"\n", f"\n{comment}".encode(), 1)
    with placed(content, overwrite):
        for note in notes:
            warnings.warn(f"{path}: {note}", InputWarning, stacklevel=3)


def _constraints(settled: Settled, network: Network) -> tuple[Fields, list[str]]:
    """`A`, `l` and `u`, and what each row is."""
    circuit, coupling, found = settled.circuit, settled.coupling, settled.ac_state
    if not coupling.names:
        return {}, []
    buses, units = len(network.buses), len(network.generators)
    vm, p, q = buses, 2 * buses, 2 * buses + units
    farms, entries = units - len(found.generators), coupling.matrix
    rows, slopes = entries.row, entries.data
    columns = np.where(entries.col < q - farms, entries.col, entries.col + farms)

    # An MVA rating hides that a higher voltage carries more power. The limit's tangent shows it.
    full = at_current_limit(settled)[circuit.ac_loss]
    unit, added = circuit.ac_unit[full], len(coupling.names) + np.arange(full.sum())
    angle = np.arctan2(found.generators.q_mvar[unit], found.generators.p_mw[unit])
    i_max_pu = circuit.stations.table.i_max_pu[full]
    rows = np.concatenate([rows, added, added, added])
    columns = np.concatenate([columns, p + unit, q + unit, vm + circuit.ac_source[full]])
    slopes = np.concatenate([slopes, np.cos(angle), np.sin(angle), -i_max_pu])
    limits = [f"the current limit of converter {number}" for number in circuit.stations.ids[full]]

    names = coupling.names + limits
    matrix = coo_array((slopes, (rows, columns)), shape=(len(names), q + units)).tocsc()
    matrix.data[abs(matrix.data) < _NO_SLOPE] = 0
    matrix.eliminate_zeros()
    lower, upper = np.full(len(added), -np.inf), np.zeros(len(added))
    ends = {"l": np.append(coupling.lower, lower), "u": np.append(coupling.upper, upper)}
    return {"A": matrix} | ends, names


def _header(settled: Settled, notes: list[str], row_names: list[str]) -> Iterator[str]:
    circuit, network = settled.circuit, settled.circuit.stations.network
    unit = "MW of losses" if settled.objective == "losses" else "$/h"
    yield f"The AC-only equivalent of the AC/DC optimal power flow of {network.name!a}."
    yield f"It stands at the optimum, {settled.state.objective:.10g} {unit}, and is exact there."
    yield "Each DC grid is an island of resistors. Each converter is two generators, joined by"
    yield "l <= A * [Va; Vm; Pg; Qg] <= u, in radians and per unit. A tool must not ignore that."
    yield "Current limits are written as the MVA that they allow at the optimum's voltages."
    yield "Start from the point in this file: in MATPOWER, with mpoption('opf.start', 2)."
    yield ""
    yield from notes
    for (kind, number), origin in sorted(circuit.origins.items()):
        yield f"{kind} {number}: {origin}"
    for number in network.wind_farms.ids:
        yield f"generator {len(circuit.network.generators) + number}: wind farm {number}"
    for row, name in enumerate(row_names, 1):
        yield f"row {row} of A: {name}"
