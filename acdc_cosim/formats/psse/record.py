"""One record of a RAW or DYR file: its fields by name, and errors that say where it is."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache
from math import copysign, inf
from pathlib import Path

from ...errors import InputError, listing
from .. import limits
from ..text import read_text
from .layout import NO_LIMIT, Layout

# A quote closes only before a separator, since names hold apostrophes.
_FIELD = re.compile(r"""((['"]).*?\2(?=[\s,/]|$)|[^\s,/'"][^\s,/]*)\s*,?|(,)|/.*|(['"])""")
_NUMBER = re.compile(r"[-+]?([0-9]++\.?[0-9]*|\.[0-9]+)([eEdD][-+]?[0-9]+)?")
_LARGEST = 1e38  # PSS/E works in single precision
_CURLY_QUOTES = str.maketrans("\u2018\u2019\u201c\u201d", "''\"\"")
# A spreadsheet in a language with decimal commas writes semicolons from the first number on.
_FIRST_NUMBER = re.compile(r"""(?m)^[ \t]*+[0-9]++[ \t]*+([;,'"0-9A-Z])""")
_QUOTED_OR_MARK = re.compile(r"""'[^']*'|"[^"]*"|[;,]""")


def read_lines(path: Path) -> list[str]:
    text = read_text(path).translate(_CURLY_QUOTES).rstrip()
    lines = text.split("\n")
    longest = max(lines, key=len)
    limits.CHARACTERS.check(len(longest), f"{path}, line {lines.index(longest) + 1}")
    if (first := _FIRST_NUMBER.search(text)) and first[1] == ";":
        marks = {";": ",", ",": "."}
        return [_QUOTED_OR_MARK.sub(lambda m: marks.get(m[0], m[0]), line) for line in lines]
    return lines


def before_slash(text: str) -> tuple[str, bool]:
    """A line without its comment, and whether it has the slash that starts one."""
    for found in _FIELD.finditer(text):
        if found[4]:
            raise InputError("a quote is not closed")
        if found[0].startswith("/"):
            return text[: found.start()], True
    return text, False


def split_fields(text: str) -> list[str]:
    """Commas or blanks separate, a slash starts a comment, and an omitted field is empty."""
    fields = []
    for value, _, comma, open_quote in _FIELD.findall(text):
        if open_quote:
            raise InputError("a quote is not closed")
        if value or comma:
            fields.append(value)
    while fields and not fields[-1]:
        fields.pop()
    return fields


def unquoted(field: str) -> str:
    return field.strip("'\"").strip()


@lru_cache(maxsize=4096)  # most fields of a large file repeat a few values
def as_number(text: str) -> float | None:
    return float(text.lower().replace("d", "e")) if _NUMBER.fullmatch(text) else None


def is_number(text: str) -> bool:
    return as_number(text) is not None


@dataclass(slots=True)
class Record:
    path: Path
    line: int
    fields: list[str]
    layout: Layout
    element: str

    @property
    def where(self) -> str:
        return f"{self.path}, line {self.line}: {self.element}"

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.where}: {cause}")

    def unsupported(self, kind: str, status: str) -> InputError:
        advice = f"set its {status} to 0, and enter what it exchanges with the grid as loads"
        return self.error(f"{kind} are not supported; {advice}")

    def given(self, name: str) -> str:
        place = self.layout.places.get(name, len(self.fields))
        return self.fields[place] if place < len(self.fields) else ""

    def text(self, name: str) -> str:
        return unquoted(self.given(name) or self.layout.defaults.get(name, ""))

    def number(self, name: str, default: float | None = None) -> float:
        text = self.given(name)
        if not text and default is not None:
            return default
        text = text or self.layout.defaults.get(name, "")
        if not text:
            raise self.error(f"{name} is missing")
        if (value := as_number(text)) is None:
            raise self.error(f"{name} must be a number, not {text[:40]}")
        if abs(value) > _LARGEST:
            raise self.error(f"{name} is {text[:40]}, which is out of range")
        return value

    def positive(self, name: str, default: float | None = None) -> float:
        if (value := self.number(name, default)) <= 0:
            raise self.error(f"{name} must be positive, not {value:g}")
        return value

    def limit(self, name: str) -> float:
        value = self.number(name)
        return copysign(inf, value) if abs(value) == NO_LIMIT else value

    def pair(self, real: str, imaginary: str) -> complex:
        return complex(self.number(real), self.number(imaginary))

    def integer(self, name: str) -> int:
        value = self.number(name)
        if not value.is_integer() or abs(value) >= 2**31:
            raise self.error(f"{name} must be a whole number of up to 9 digits, not {value:g}")
        return int(value)

    def choice(self, name: str, choices: Collection[int]) -> int:
        if (value := self.integer(name)) not in choices:
            raise self.error(f"{name} is {value}, but must be one of {listing(choices, most=12)}")
        return value

    def flag(self, name: str) -> bool:
        return self.choice(name, (0, 1)) == 1
