"""The network while it is being read: rows that remember their line, and what to warn of."""

import warnings
from collections import defaultdict
from typing import Any

from ...errors import InputError, InputWarning, listing
from ...network.model import FREQUENCY_HZ, TABLE_TYPES, Network, empty_network, with_tables
from ...network.table import NONE, Table
from ...network.validation import ElementError, validate
from .raw_file import RawFile
from .record import Record

Row = dict[str, Any]


class Draft:
    def __init__(self, file: RawFile) -> None:
        self.file = file
        self.base_mva = file.header.positive("SBASE")
        self.buses: dict[int, Row] = {}
        self.load_buses: set[int] = set()
        self.rows: dict[str, list[Row]] = defaultdict(list)
        self.sources: dict[str, list[Record]] = defaultdict(list)
        self._doubts: dict[str, list[Record]] = defaultdict(list)

    def add(self, kind: str, source: Record, /, **row: Any) -> int:
        """Append a row, and give its count from 1."""
        self.rows[kind].append(row)
        self.sources[kind].append(source)
        if kind == "bus":
            self.buses[row["id"]] = row
        return len(self.rows[kind])

    def bus(self, record: Record, field: str) -> Row:
        """A minus sign only marks the metered end, or the side of a regulated bus."""
        number = abs(record.integer(field))
        if number not in self.buses:
            raise record.error(f"{field} is {number}, but the file has no such bus")
        return self.buses[number]

    def regulated_bus(self, record: Record, field: str, own: int = 0) -> int:
        """NONE where the field names no bus, or the device's own."""
        number = abs(record.integer(field))
        if number and number not in self.buses:
            self.warn(record, f"{field} names a bus that the file lacks, so it is ignored")
        return number if number in self.buses and number != own else NONE

    def local_voltage_pu(self, record: Record, bus: Row, set_point: str, remote: str) -> float:
        """For a device that can only hold its own bus. This keeps a solved file's state."""
        if self.regulated_bus(record, remote, bus["id"]) == NONE:
            return record.number(set_point)
        self.warn(record, "it regulates a remote bus, and instead holds its own at the file's VM")
        return bus["vm_pu"]

    def warn(self, record: Record, cause: str) -> None:
        self._doubts[cause].append(record)

    def network(self) -> Network:
        header = self.file.header
        hertz = header.positive("BASFRQ") if header.number("BASFRQ") else FREQUENCY_HZ
        empty = empty_network(self.file.path.stem, self.base_mva, hertz)
        network = with_tables(empty, *(_table(kind, rows) for kind, rows in self.rows.items()))
        try:
            validate(network)
        except ElementError as error:
            cause = str(error).partition(": ")[2]
            raise self.sources[error.kind][error.row].error(cause) from None
        except InputError as error:
            raise InputError(f"{self.file.path}: {error}") from None
        return network

    def issue_warnings(self) -> None:
        """One for each cause, since a large case can have thousands of elements with the same."""
        for cause, (first, *others) in self._doubts.items():
            more = listing((f"{other.element} (line {other.line})" for other in others), most=3)
            message = f"{first.where}: {cause}" + (f"; likewise {more}" if others else "")
            warnings.warn(message, InputWarning, stacklevel=3)


def _table(kind: str, rows: list[Row]) -> Table:
    schema = TABLE_TYPES[kind].schema()
    names = set().union(*rows)
    columns = {name: [row.get(name, schema[name].default) for row in rows] for name in names}
    return TABLE_TYPES[kind].build(len(rows), **columns)
