"""Scenarios or periods in a CSV file or a workbook: a row of factors for each."""

import re
from difflib import get_close_matches
from os import PathLike
from pathlib import Path

import numpy as np

from ..errors import InputError, unknown
from ..network.model import Network
from ..network.scaling import Scaling, why_no_zone
from . import limits
from .csv_rows import Row
from .number_cells import is_number
from .table_file import TableFile

_FACTORS = ("demand", "wind", "weight")
_ZONE = re.compile(r"zone\.([0-9]{1,18})")


def read_scalings(path: str | PathLike[str], network: Network) -> list[Scaling]:
    """Rows that the file does not name are numbered from 1."""
    table = _ScalingsFile(Path(path))
    zones = table.zones(network)
    if not zones and not {*table.names} & {*_FACTORS}:
        raise table.header_error("no column holds factors; add demand, wind or zone.N")
    plain = {name: table.factors(name) for name in _FACTORS if name in table.names}
    zonal = {zone: table.factors(name) for zone, name in zones.items()}
    if not any(plain.get("weight", [1])):
        raise InputError(f"{path}: every weight is 0")
    return [
        Scaling(
            name,
            zones={zone: values[row] for zone, values in zonal.items()},
            **{key: values[row] for key, values in plain.items()},
        )
        for row, name in enumerate(table.row_names())
    ]


class _ScalingsFile(TableFile):
    _has_thousands = False

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        limits.ENTRIES.check(len(self._rows), path)
        for at, name in enumerate(self.names):
            if name and not _is_known(name) and not self._holds_notes(at):
                raise self.header_error(unknown("column", name, ["name", *_FACTORS, "zone.N"]))
            if not name and any(any(cells[at : at + 1]) for _, cells in self._rows):
                raise self.header_error(f"column {at + 1} has values, but no name")
        self._warn_of_blank_lines()

    def _holds_notes(self, at: int) -> bool:
        """Words beside the names. Without names, they may be those, under a wrong heading."""
        cells = [cells[at] for _, cells in self._rows]
        is_near = get_close_matches(self.names[at], _FACTORS, cutoff=0.7)
        return (
            "name" in self.names
            and not is_near
            and not any(c[:1].isdigit() or is_number(c) for c in cells)
        )

    def zones(self, network: Network) -> dict[int, str]:
        """The name of each zone's column."""
        columns: dict[int, str] = {}
        for match in filter(None, map(_ZONE.fullmatch, self.names)):
            zone = int(match[1])
            repeated = f"zone {zone} has a column already" if zone in columns else None
            if cause := repeated or why_no_zone(network, zone):
                raise self.header_error(f"column '{match[0]}': {cause}")
            columns[zone] = match[0]
        return columns

    def factors(self, name: str) -> list[float]:
        values = self.column(name)
        for row, value in enumerate(values):
            if np.isnan(value):
                raise self.error(row, f"the value in column '{name}' is missing")
            if value < 0:
                raise self.error(row, f"{value:g} in column '{name}' is negative")
        return values.tolist()

    def row_names(self) -> list[str]:
        if "name" not in self.names:
            return [str(number) for number in range(1, len(self._rows) + 1)]
        position, lines = self._position("name"), dict[str, int]()
        for row, (line, cells) in enumerate(self._rows):
            name = cells[position]
            if not name:
                raise self.error(row, "the value in column 'name' is missing")
            if name in lines:
                raise self.error(row, f"'{name}' in column 'name' is on line {lines[name]} too")
            if lines and name.lower() in ("total", "sum"):
                raise self.error(row, f"'{name}' looks like a row of sums; remove or rename it")
            lines[name] = line
        return list(lines)

    def header_error(self, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self._header_line}: {cause}")

    def _find_header(self, rows: list[Row]) -> tuple[list[str], list[Row]]:
        """It is the last row with a known name before any number; titles may stand above it."""
        headers: list[tuple[bool, int]] = []
        for at, (_, cells) in enumerate(rows):
            known = any(_is_known(cell.lower()) for cell in cells)
            numbers = any(map(is_number, cells))
            if numbers and (headers or not known):
                break
            headers.append((known, at))
        if not headers:
            raise InputError(f"{self.path}: there is no header, such as name,demand,wind")
        _, at = max(headers)
        self._header_line, cells = rows[at]
        names = [cell.lower() for cell in cells]
        if not names[0] and "name" not in names:  # an index, as pandas writes it
            names[0] = "name"
        return names, rows[at + 1 :]


def _is_known(name: str) -> bool:
    return name in ("name", *_FACTORS) or bool(_ZONE.fullmatch(name))
