"""A TOML file, and errors that point into it."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from ..errors import InputError
from .text import read_text

# Keys and list positions from the top of the document down to a value.
Place = tuple[str | int, ...]
_KINDS = {"case": "a case", "scenario": "a scenario", "schemes": "a file of schemes"}


@dataclass(frozen=True)
class TomlFile:
    path: Path
    text: str
    data: dict[str, Any]

    @classmethod
    def read(cls, path: Path) -> Self:
        text = read_text(path)
        try:
            return cls(path, text, tomllib.loads(text))
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path}: this is not valid TOML: {error}") from None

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
        text = re.sub(r"(?m)^\s*?#.*$", lambda m: "\n" * m[0].count("\n"), self.text)
        at, found_any, keys = 0, False, []
        for part in place:
            keys += [re.escape(part)] if isinstance(part, str) else []
            dotted = r"\.".join(keys)
            if isinstance(part, str):
                header = rf"^[ \t]*\[+{dotted}[\].]"
                assigned = rf"(?:^|[{{,.])[ \t]*[\"']?{keys[-1]}[\"']?[ \t]*[=.]"
                # A table's header is a surer sign than a key of the same name.
                found = re.compile(f"(?m){header}").search(text, at)
                found = found or re.compile(f"(?m){assigned}").search(text, at)
            else:
                opens_table = text[at:].lstrip().startswith("[[")
                item = rf"(?m)^[ \t]*\[\[{dotted}\]\]" if opens_table else r"\{"
                items = list(re.compile(item).finditer(text, at))
                found = items[part] if part < len(items) else None
            if found is None:
                break
            at, found_any = found.start(), True
        return text.count("\n", 0, at) + 1 if found_any else None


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
