"""A TOML file, and errors that point into it."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from ..errors import InputError, printable
from . import limits
from .text import read_text

# Keys and list positions from the top of the document down to a value.
Place = tuple[str | int, ...]
_KINDS = {"case": "a case", "scenario": "a scenario", "schemes": "a file of schemes"}
# tomllib takes quadratic time over the parts of a key, so this is looked for first.
_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\."""
_DEEP_KEY = re.compile(rf"\.(?:{_PART}){{{limits.NESTING.most}}}")
# What TOML forbids and people write, by the look of the line.
_SLIPS = {
    r"=\s*+[-+]?\d++,\d": "a number takes a decimal point",
    r"=\s*+(?!true|false)(?i:true|false)\b": "write true and false in lower case",
    r'"[^"]*\\': "write a path with / or between single quotes",
    r"[\u2018\u2019\u201c\u201d]": "use straight quotes",
    r"=\s*+\d++[./]\d++[./]\d": "write a date like 2020-01-31, or between quotes",
    r"=\s*+[\d-]{10}[ T]\d\d:\d\d(?!:)": "give the seconds too, or put the time between quotes",
    r"=\s*+(?!true|false|inf|nan)[A-Za-z]": "put text between quotes",
    r"^[^=\[]*$": "a title or a note must start with #",
}


@dataclass(frozen=True)
class TomlFile:
    path: Path
    text: str
    data: dict[str, Any]

    @classmethod
    def read(cls, path: Path) -> Self:
        text = read_text(path, remedy="save it as UTF-8")
        limits.VALUES.check(sum(map(text.count, "=,.[{")), path)
        if deep := _DEEP_KEY.search(text):
            line = text.count("\n", 0, deep.start()) + 1
            raise InputError(f"{path}, line {line}: {limits.NESTING.cause}")
        try:
            written = cls(path, text, tomllib.loads(text))
        except RecursionError:
            raise InputError(f"{path}: {limits.NESTING.cause}") from None
        except ValueError as error:
            cause = f"{error}{_advice(text, str(error))}"
            raise InputError(f"{path}: this is not valid TOML: {cause}") from None
        return cls(path, text, written._checked(written.data, ()))

    def _checked(self, value: Any, place: Place) -> Any:
        """With keys in lower case, which all of ours are."""
        if len(place) > limits.NESTING.most:
            raise self.error(place[:1], limits.NESTING.cause)
        if isinstance(value, dict):
            table = {}
            for key, item in value.items():
                if key.lower() in table:
                    raise self.error((*place, key), "this key is there twice, in other letter case")
                table[key.lower()] = self._checked(item, (*place, key))
            return table
        if isinstance(value, list):
            return [self._checked(item, (*place, at)) for at, item in enumerate(value)]
        if isinstance(value, str) and printable(value) != value:
            cause = (
                f"'{value:.60}' has a control character; write a path with / or in single quotes"
            )
            raise self.error(place, cause)
        if isinstance(value, int) and value.bit_length() > 1000:  # beyond any float
            raise self.error(place, "this number is too large")
        return value

    def require_version(self, kind: str, newest: int) -> None:
        key, needed = f"{kind}_version", _KINDS[kind]
        if key not in self.data:
            for other, found in _KINDS.items():
                if f"{other}_version" in self.data:
                    raise InputError(f"{self.path}: this is {found}, but {needed} is needed here")
            raise InputError(f"{self.path}: {needed} must start with '{key} = {newest}'")
        version = self.data[key]
        if type(version) is not int:
            raise self.error((key,), f"expected a whole number, not {version!r}")
        if not 1 <= version <= newest:
            raise self.error((key,), f"this release reads up to version {newest}, not {version!r}")

    def error(self, place: Place, cause: str) -> InputError:
        return InputError(f"{self.where(place)}: {cause}")

    def where(self, place: Place) -> str:
        name = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in place).lstrip(".")
        line = self._line(place)
        return f"{self.path}{f', line {line}' if line else ''}{f', {name}' if name else ''}"

    @contextmanager
    def blame(self, *place: str | int) -> Iterator[None]:
        """Give errors from inside the block this place."""
        try:
            yield
        except InputError as error:
            raise self.error(place, str(error)) from None

    def _line(self, place: Place) -> int | None:
        """tomllib keeps no positions, so follow the place's keys down through the text."""
        text = re.sub(r"(?m)^[ \t]*#.*$", "", self.text)
        at, found_any, keys = 0, False, []
        for part in place:
            keys += [re.escape(part[:200])] if isinstance(part, str) else []
            dotted = r"\.".join(keys)
            if isinstance(part, str):
                header = rf"^[ \t]*\[+{dotted}[\].]"
                assigned = rf"(?:^|[{{,.])[ \t]*[\"']?{keys[-1]}[\"']?[ \t]*[=.]"
                # A table's header is a surer sign than a key of the same name.
                found = re.compile(f"(?mi){header}").search(text, at)
                found = found or re.compile(f"(?mi){assigned}").search(text, at)
            else:
                opens_table = text[at:].lstrip().startswith("[[")
                item = rf"(?mi)^[ \t]*\[\[{dotted}\]\]" if opens_table else r"\{"
                items = list(re.compile(item).finditer(text, at))
                found = items[part] if part < len(items) else None
            if found is None:
                break
            at, found_any = found.start(), True
        return text.count("\n", 0, at) + 1 if found_any else None


def _advice(text: str, error: str) -> str:
    if not (at := re.search(r"at line (\d+)", error)):
        return ""
    line = text.split("\n")[int(at[1]) - 1][:200]
    return next((f"; {advice}" for slip, advice in _SLIPS.items() if re.search(slip, line)), "")


def flattened(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """TOML reads `bus.7.vm_pu = 1` as nested tables, and as one key in quotes. Take both."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= (
            flattened(value, f"{prefix}{key}.")
            if isinstance(value, dict)
            else {prefix + key: value}
        )
    return flat
