"""Named matrices as a MATLAB function or a MAT-file."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ...network.table import Floats


@dataclass(frozen=True, eq=False)
class Matrix:
    columns: str
    values: Floats
    marker: str = "%"  # what opens the comment that names the columns

    @classmethod
    def of(cls, count: int, columns: str, given: Mapping[str, ArrayLike]) -> Self:
        """Those of the `given` that are among the columns, and zeros in the others."""
        values = np.zeros((count, len(names := columns.split())))
        for position, name in enumerate(names):
            values[:, position] = given.get(name, 0)
        return cls(columns, values)


# Each is a string, a number, a `Matrix`, or a dense or sparse array.
Fields = dict[str, Any]


def matlab_bytes(path: Path, fields: Fields, *, struct: str | None) -> bytes:
    """As the fields of a `struct`, or as separate variables, in the form that the suffix names."""
    if path.suffix.lower() == ".mat":
        return _mat_file(fields, struct)
    name = re.sub(r"\W", "_", path.stem, flags=re.ASCII)
    name = name if name[0].isalpha() else f"case_{name}"
    prefix = f"{struct}." if struct else ""
    header = f"function {struct or '[' + ', '.join(fields) + ']'} = {name}"
    statements = (_assignment(prefix + key, value) for key, value in fields.items())
    return ("\n".join([header, *statements]) + "\n").encode()


def _mat_file(fields: Fields, struct: str | None) -> bytes:
    from scipy.io import savemat  # slow to import, and seldom needed

    plain = {key: v.values if isinstance(v, Matrix) else v for key, v in fields.items()}
    file = BytesIO()
    savemat(file, {struct: plain} if struct else plain, do_compression=True, oned_as="column")
    return file.getvalue()


def _assignment(name: str, value: Any) -> str:
    if isinstance(value, str):
        return f"{name} = '{value}';"
    if hasattr(value, "tocoo"):
        cells = value.tocoo()
        lists = (f"[{_row(each, ' ')}]" for each in (cells.row + 1, cells.col + 1, cells.data))
        return f"\n{name} = sparse({', '.join(lists)}, {_row(cells.shape, ', ')});"
    heading = ""
    if isinstance(value, Matrix):
        heading, value = "\t".join([value.marker, *value.columns.split()]) + "\n", value.values
    if np.ndim(value) == 0:
        return f"{name} = {_row([value])};"
    rows = "".join(f"\t{_row(row)};\n" for row in value)
    return f"\n{heading}{name} = [\n{rows}];"


def _row(values: ArrayLike, separator: str = "\t") -> str:
    """The shortest text that gives each number back. Adding zero drops the sign of -0.0."""
    numbers = (np.ravel(values) + 0.0).tolist()
    return separator.join(repr(n).removesuffix(".0") for n in numbers).replace("inf", "Inf")
