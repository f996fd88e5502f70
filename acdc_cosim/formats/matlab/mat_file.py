"""The matrices in a binary MAT-file."""

from functools import partial
from pathlib import Path

import numpy as np

from ...errors import InputError, listing
from ...network.table import Floats
from ..text import read_bytes
from .mat_elements import BYTE_ORDERS, DAMAGE, HEADER_BYTES, Value, mat_values
from .variable import Variable

_SIGNS_OF_A_CASE = {"bus", "busdc"}


def read_mat_variables(path: Path) -> dict[str, Variable]:
    """The fields of the case's struct or, without one, the plain variables."""
    values = _load(path)
    structs = {name: value for name, value in values.items() if isinstance(value, dict)}
    cases = [name for name, fields in structs.items() if _SIGNS_OF_A_CASE & fields.keys()]
    if "mpc" in structs:
        values = structs["mpc"]
    elif cases and not _SIGNS_OF_A_CASE & values.keys():
        if len(cases) > 1:
            raise InputError(f"{path}: this has the cases {listing(cases)}; name one of them mpc")
        values = structs[cases[0]]
    return {
        name: Variable(path, name, None, partial(_numbers, path, name, value))
        for name, value in values.items()
    }


@np.errstate(invalid="ignore")  # of a cast to characters
def _load(path: Path) -> dict[str, Value]:
    data = read_bytes(path)
    if not (order := BYTE_ORDERS.get(data[HEADER_BYTES - 4 : HEADER_BYTES])):
        known = {b"MATLAB 7.3": "of version 7.3", b"# Created by Octave": "Octave's text format"}
        what = next((name for start, name in known.items() if data.startswith(start)), None)
        cause = (
            f"this is {what}, which cannot be read" if what else "this is no MAT-file of level 5"
        )
        raise InputError(f"{path}: {cause}; save it with the option -v7")
    try:
        return mat_values(path, data, order)
    except DAMAGE:
        raise InputError(f"{path}: this MAT-file is damaged or cut short") from None


def _numbers(path: Path, name: str, value: Value) -> Floats:
    if name == "version" and isinstance(value, str) and value.isdecimal():
        value = np.array([[float(value)]])
    if not isinstance(value, np.ndarray) or value.ndim != 2:
        raise InputError(f"{path}: {name} is not a full matrix of real numbers")
    return value.astype(float)
