"""The cells of a sheet in an .xlsx workbook."""

import warnings
from contextlib import redirect_stdout
from datetime import datetime, time, timedelta
from io import BytesIO, StringIO
from pathlib import Path
from threading import Lock
from typing import Any
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile

from ..errors import InputError, InputWarning, listing, unknown
from . import limits
from .csv_rows import Row
from .number_cells import Stored, is_number
from .text import read_bytes

SUFFIXES = ".xlsx", ".xlsm"
_MOST_PARTS = 10_000
_LARGE_PARTS = "xl/worksheets/", "xl/sharedStrings", "xl/calcChain"  # never held as trees
_SILENCING = Lock()  # two threads would each restore what the other has set
_OLD_OR_LOCKED = b"\xd0\xcf\x11\xe0"


def sheet_rows(path: Path, sheet: str | None, remedy: str) -> list[Row]:
    """Without a `sheet`, the first that is visible and has rows of numbers."""
    data = read_bytes(path)
    if data.startswith(_OLD_OR_LOCKED):
        raise InputError(f"{path}: this is in the old format or has a password; save it as .xlsx")
    try:
        # openpyxl prints some of its complaints.
        with _SILENCING, warnings.catch_warnings(), redirect_stdout(StringIO()):
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles and the like
            sheets = _candidates(path, _sheets(_unpacked(path, data)), sheet)
            title, rows = _first_table(path, sheets)
    except (InputError, MemoryError):
        raise
    except Exception:  # zipfile, the XML parser and openpyxl each have many of their own
        raise InputError(f"{path}: this is no .xlsx workbook, or it is damaged") from None
    if not rows:
        raise InputError(f"{path}: there are no values in {f'sheet {sheet!r}' if sheet else 'it'}")
    if others := [each.title for each in sheets if each.title != title]:
        cause = f"the sheet '{title}' is read, and not {listing(others)}"
        warnings.warn(f"{path}: {cause}; for another, {remedy}", InputWarning, 2)
    return rows


def _sheets(file: BytesIO) -> list[Any]:
    from openpyxl.reader.excel import ExcelReader

    reader = ExcelReader(file, read_only=True, data_only=True, keep_links=False)
    reader.read_manifest()
    reader.read_workbook()
    parts = [link.target for _, link in reader.parser.find_sheets()]
    if len({*parts}) < len(parts):  # one large part would be read for each of them
        raise ValueError(parts)
    reader.read()
    return reader.wb.worksheets


def _unpacked(path: Path, data: bytes) -> BytesIO:
    """A copy without compression. openpyxl would unpack a part whole, whatever size it claims."""
    copy, tags = BytesIO(), {limits.SHEET_TAGS: 0, limits.OTHER_TAGS: 0}
    with ZipFile(BytesIO(data)) as packed, ZipFile(copy, "w") as plain:
        parts = {part.filename: part for part in packed.infolist()}
        limits.UNPACKED_BYTES.check(sum(part.file_size for part in parts.values()), path)
        for name, part in parts.items():
            if part.compress_type not in (ZIP_STORED, ZIP_DEFLATED) or len(parts) > _MOST_PARTS:
                raise ValueError(name)
            with packed.open(part) as file:
                content = file.read(part.file_size)
            limit = limits.SHEET_TAGS if name.startswith(_LARGE_PARTS) else limits.OTHER_TAGS
            tags[limit] += content.count(b"<")
            limit.check(tags[limit], path)
            plain.writestr(name, content)
    return copy


def _candidates(path: Path, sheets: list[Any], name: str | None) -> list[Any]:
    if name is None:
        return [each for each in sheets if each.sheet_state == "visible"]
    if not (named := [each for each in sheets if each.title.lower() == name.lower()]):
        raise InputError(f"{path}: {unknown('sheet', name, (each.title for each in sheets))}")
    return named[:1]


def _first_table(path: Path, sheets: list[Any]) -> tuple[str, list[Row]]:
    """Or else the first sheet with any value, so that an error can point into that."""
    lines, values, filled = 0, 0, []
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs write wrong ones
        rows = []
        for line, cells in enumerate(sheet.iter_rows(), 1):
            limits.LINES.check(lines := lines + 1, path)
            limits.VALUES.check(values := values + len(cells), path)
            if any(cell.value is not None for cell in cells):
                rows.append((line, [_text(cell) for cell in cells]))
        if sum(any(map(is_number, cells)) for _, cells in rows[:200]) > 1:
            return sheet.title, rows
        filled += [(sheet.title, rows)] if rows else []
    return filled[0] if filled else ("", [])


def _text(cell: Any) -> str:
    value = cell.value
    if type(value) in (int, float):
        return Stored(repr(float(value)).removesuffix(".0"))
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min
    # Times that were filled down a column drift by milliseconds.
    digits = 3 if isinstance(value, datetime | timedelta) and ".0" in cell.number_format else 0
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), digits), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, datetime):
        fraction_s = round(value.microsecond / 1e6, digits)
        whole = value.replace(microsecond=0) + timedelta(seconds=fraction_s)
        return str(whole).removesuffix(" 00:00:00")
    return "" if value is None else " ".join(str(value).split())
