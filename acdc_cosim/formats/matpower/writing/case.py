"""The files of a MATPOWER case in one of its dialects."""

from pathlib import Path

import numpy as np

from ....network.elements import ShiftControl, TapControl
from ....network.model import Network, stands_in
from ...dialects import dc_file_beside
from ...matlab.output import Fields, Matrix, matlab_bytes
from .. import columns
from .ac import branch_values, bus_values, gen_values
from .costs import gencost
from .dc_tables import matacdc_fields, power_models_acdc_fields
from .dcline import dcline_fields, link_ends
from .fubm import fubm_fields


def nearest_dialect(network: Network) -> str:
    taps, shifters = network.tap_changers, network.phase_shifters
    as_in_fubm = [
        *(taps.pinned & (taps.control != TapControl.FIXED)),
        *(shifters.pinned & (shifters.control != ShiftControl.FIXED)),
    ]
    if stands_in(network.buses).any() or (any(as_in_fubm) and not len(network.dc_buses)):
        return "fubm"
    only_links = len(link_ends(network)) == len(network.dc_buses)
    is_plain = only_links and not network.converters.has_impedance.any()
    return "matpower" if is_plain else "powermodelsacdc"


def matpower_files(network: Network, path: Path, dialect: str, extra: Fields) -> dict[Path, bytes]:
    """The case, with the `extra` fields, and after it MatACDC's DC file."""
    fields = _ac_fields(network, version=1 if dialect == "matpower1" else 2)
    if dialect == "matpower1":
        if costs := gencost(network):  # the function returns these by position
            fields |= {"areas": np.zeros((0, 2))} | costs
        return {path: matlab_bytes(path, fields | extra, struct=None)}
    fields = {"version": "2"} | fields | gencost(network)
    if dialect in _DC_FIELDS:
        fields |= _DC_FIELDS[dialect](network)
    files = {path: matlab_bytes(path, fields | extra, struct="mpc")}
    if dialect == "matacdc":
        dc = dc_file_beside(path)
        files[dc] = matlab_bytes(dc, matacdc_fields(network), struct=None)
    return files


_DC_FIELDS = {
    "matpower": dcline_fields,
    "powermodelsacdc": power_models_acdc_fields,
    "fubm": fubm_fields,
}


def _ac_fields(network: Network, version: int) -> Fields:
    """Without the rows that stand in for DC elements."""
    buses, branches = network.buses, network.branches
    branches = branches.take(~stands_in(branches))
    bus = Matrix.of(len(buses), columns.BUS, bus_values(network))
    gen_columns, branch_columns = columns.GEN, columns.BRANCH
    if version == 2:
        gen_columns += f" {columns.GEN_MORE}"
        branch_columns += f" {columns.BRANCH_MORE}"
    return {
        "baseMVA": network.base_mva,
        "bus": Matrix(bus.columns, bus.values[~stands_in(buses)]),
        "gen": Matrix.of(len(network.generators), gen_columns, gen_values(network)),
        "branch": Matrix.of(len(branches), branch_columns, branch_values(branches)),
    }
