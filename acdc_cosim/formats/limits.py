"""How much a user's file may ask for. docs/limits.md compares each limit with real use."""

from typing import NamedTuple

from ..errors import InputError


class Limit(NamedTuple):
    most: int
    what: str

    @property
    def cause(self) -> str:
        return f"this exceeds the limit of {self.most:,} {self.what}"

    def check(self, count: float, where: object) -> None:
        if count > self.most:
            raise InputError(f"{where}: {self.cause}")


FILE_BYTES = Limit(200_000_000, "bytes in a file")
UNPACKED_BYTES = Limit(200_000_000, "bytes unpacked from a file")
LINES = Limit(3_000_000, "lines in a file")
VALUES = Limit(30_000_000, "values in a file")
NESTING = Limit(32, "levels of nesting")
ELEMENTS = Limit(2_000_000, "elements in a case")

STATEMENTS = Limit(20_000, "statements in a MATLAB file")
VARIABLES = Limit(500, "variables in a MATLAB file")
COMPUTED = Limit(50_000_000, "numbers computed in a MATLAB file")
CHARACTERS = Limit(10_000, "characters in a MATLAB statement or a PSS/E line")

COLUMNS = Limit(20_000, "columns in a table")
SHEET_TAGS = Limit(10_000_000, "XML tags in a workbook's sheets")
OTHER_TAGS = Limit(1_000_000, "XML tags in a workbook's other parts")

STEPS = Limit(50_000_000, "steps in a run")
ENTRIES = Limit(100_000, "entries in one list")
POINTS = Limit(20_000_000, "profile points in a run")
COLUMN_VALUES = Limit(100_000_000, "values in the columns that a run reads")
LEAD_S = Limit(31_622_400, "seconds of forecast lead")
