"""A RAW file, cut into sections and those into the lines of each element."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

from ...errors import InputError
from .. import limits
from .layout import VERSIONS, Layout, layout, sections
from .record import Record, as_number, is_number, read_lines, split_fields

_NAMES = {
    "bus": "bus {I}",
    "load": "load '{ID}' at bus {I}",
    "fixed shunt": "fixed shunt '{ID}' at bus {I}",
    "generator": "generator '{ID}' at bus {I}",
    "branch": "branch {I}-{J} '{CKT}'",
    "system switching device": "switching device {I}-{J} '{CKT}'",
    "transformer": "transformer {I}-{J}-{K} '{CKT}'",
    "two-terminal DC": "two-terminal DC line '{NAME}'",
    "VSC DC line": "VSC DC line '{NAME}'",
    "multi-terminal DC": "multi-terminal DC line '{NAME}'",
    "FACTS device": "FACTS device '{NAME}'",
    "switched shunt": "switched shunt '{ID}' at bus {I}",
}
_PLACEHOLDER = re.compile(r"\{(\w+)\}")
_NUMBER_FIRST = re.compile(r"\s*+[-+]?[0-9.]++\s*+(?:[,/0-9]|$)")
_HEADER = re.compile(r"\s*+[01][\s,]++[0-9.]++[\s,]++3[2-5]\b")
_MOST_TITLE_LINES = 5
_ADVICE = "check the version in the header, and the 0 that ends each section"
_MAY_BE_ABSENT = ("GNE device", "induction machine", "substation")


class RawFile:
    """`elements[section]` holds the lines of each element, for the sections that bear on flows."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.elements: dict[str, list[list[Record]]] = defaultdict(list)
        self.tie_below_pu = 1e-4
        lines = read_lines(path)
        self._lines: Iterator[tuple[int, str]] = (
            (n, text) for n, text in enumerate(lines, 1) if not text.lstrip().startswith("@!")
        )
        self._line, self._text, self._values = 0, "", 0
        self._section = "header"
        self._read_header()
        self._read_sections()

    def records(self, section: str) -> Iterator[Record]:
        """The first line of each element."""
        return (lines[0] for lines in self.elements[section])

    def _read_header(self) -> None:
        filled = (line for line in self._lines if line[1].strip(" \t,"))
        self._line, self._text = next(filled, (1, ""))
        if not _NUMBER_FIRST.match(self._text):  # perhaps a title
            below = islice(filled, _MOST_TITLE_LINES)
            found = next((line for line in below if _HEADER.match(line[1])), None)
            self._line, self._text = found or (self._line, "")
        if not (fields := self._split()) or not is_number(fields[0]):
            raise self._error("this is no RAW file: it must start with IC, SBASE, REV")
        self.header = self._record(fields, layout("header", VERSIONS[0]), "header")
        if not self.header.given("REV"):
            raise self.header.error("REV, the version, is missing; versions 32 to 35 are read")
        self.version = self.header.integer("REV")
        if self.version not in VERSIONS:
            raise self.header.error(f"this is version {self.version}; versions 32 to 35 are read")
        for _ in range(2):  # the titles are free text
            self._advance()

    def _read_sections(self) -> None:
        # Version 32 ends earlier, so whatever follows there is read as in the next one.
        for section in sections(max(self.version, 33)):
            self._section = section
            if section == "system switching device" and "BEGIN TRANSF" in self._text.upper():
                continue  # not every program writes this section
            while (fields := self._next_filled()) and not _ends_section(fields):
                if fields[0].upper() == "Q" and len(fields) == 1:
                    return
                if section == "system-wide" and is_number(fields[0]):
                    self._lines = chain([(self._line, self._text)], self._lines)
                    break  # nor this one
                self._read_element(fields)
                if section == "substation":
                    return
            if not fields and section not in _MAY_BE_ABSENT:
                raise self._cut_short()

    def _read_element(self, fields: list[str]) -> None:
        section = self._section
        if section in _NAMES:
            first = self._named(fields)
            self.elements[section].append([first, *self._further_lines(first)])
        elif section == "impedance correction":
            self.elements[section].append([self._correction_table(fields)])
        elif section == "GNE device":
            self.elements[section].append([self._gne_device(fields)])
        elif section == "induction machine":
            fields_used = Layout({"I": 0, "ID": 1, "STAT": 2}, {"ID": "1", "STAT": "1"})
            record = self._record(fields, fields_used, "")
            record.element = f"induction machine '{record.text('ID')}' at bus {record.text('I')}"
            self.elements[section].append([record])
        elif section == "substation":
            self.elements[section].append([self._numbered(fields, f"substation {fields[0]}")])
        elif section == "system-wide":
            if found := re.search(r"THRSHZ\s*=\s*([^\s,/]*)", self._text, re.IGNORECASE):
                setting = self._record([found[1]], Layout({"THRSHZ": 0}, {}), "system-wide data")
                self.tie_below_pu = setting.number("THRSHZ")
        else:  # of no use to us, but an element that has strayed here must not be lost
            self._laid_out(fields, section, f"{section} data")

    def _further_lines(self, first: Record) -> list[Record]:
        kinds = []
        if self._section == "transformer":
            kinds = ["impedances", *["winding"] * (3 if first.integer("K") else 2)]
        elif self._section == "two-terminal DC":
            kinds = ["bridge"] * 2
        elif self._section == "VSC DC line":
            kinds = ["converter"] * 2
        elif self._section == "multi-terminal DC":
            self._skip(sum(first.integer(count) for count in ("NCONV", "NDCBS", "NDCLN")))
        return [self._laid_out(self._next(), kind, first.element) for kind in kinds]

    def _correction_table(self, fields: list[str]) -> Record:
        """From version 34 on, a table runs over lines of six points until a point of zeros."""
        line, more = self._line, fields[1:]
        while self.version >= 34 and len(more) == 18 and any(map(as_number, more[-3:])):
            more = self._next()
            fields += more
        record = self._numbered(fields, f"impedance correction table {fields[0]}")
        record.line = line
        return record

    def _gne_device(self, fields: list[str]) -> Record:
        """Its status line, under its name."""
        first = self._numbered(fields, f"GNE device {fields[0]}")
        terminals = first.integer("field 3")
        counts = [first.integer(f"field {terminals + place}") for place in (4, 5, 6)]
        status = self._record(self._next(), Layout({"STAT": 0}, {"STAT": "1"}), first.element)
        self._skip(sum(-(-count // 10) for count in counts))  # ten values to a line
        return status

    def _named(self, fields: list[str]) -> Record:
        record = self._laid_out(fields, self._section, f"{self._section} data")
        name = _PLACEHOLDER.sub(lambda found: record.text(found[1]), _NAMES[self._section])
        record.element = name.replace("-0 '", " '").replace("--", "-")
        return record

    def _laid_out(self, fields: list[str], kind: str, element: str) -> Record:
        # Version 33 only appended fields, and some programs write them under version 32.
        record = self._record(fields, layout(kind, max(self.version, 33)), element)
        if len(fields) > (most := len(record.layout.places)):
            cause = f"this line has {len(fields)} fields, and version {self.version} has {most}"
            raise record.error(f"{cause}; {_ADVICE}")
        for name, text in zip(record.layout.places, fields, strict=False):
            if text[:1] in ("'", '"') and is_number(record.layout.defaults[name]):
                raise record.error(f"{name} must be a number, not {text[:40]}; {_ADVICE}")
        return record

    def _numbered(self, fields: list[str], element: str) -> Record:
        places = {f"field {place + 1}": place for place in range(len(fields))}
        return self._record(fields, Layout(places, {}), element)

    def _record(self, fields: list[str], fields_used: Layout, element: str) -> Record:
        return Record(self.path, self._line, fields, fields_used, element)

    def _advance(self) -> bool:
        following = next(self._lines, None)
        if following:
            self._line, self._text = following
        return following is not None

    def _split(self) -> list[str]:
        try:
            fields = split_fields(self._text)
        except InputError as error:
            raise self._error(str(error)) from None
        self._values += len(fields)
        limits.VALUES.check(self._values, self.path)
        return fields

    def _next_filled(self) -> list[str]:
        """The fields of the next line that has any; none at the end of the file."""
        while self._advance():
            if fields := self._split():
                return fields
        return []

    def _next(self) -> list[str]:
        """Within an element, an empty line stands for its defaults."""
        if not self._advance():
            raise self._cut_short()
        return self._split()

    def _skip(self, count: int) -> None:
        for _ in range(count):
            self._next()

    def _cut_short(self) -> InputError:
        cause = f"the file ends within the {self._section} data"
        return self._error(f"{cause}; if nothing is missing, end it with a line that says Q")

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self._line}: {cause}")


def _ends_section(fields: list[str]) -> bool:
    return as_number(fields[0]) == 0 and not any(map(is_number, fields[1:]))
