"""The keys that settle what a table's file leaves open. docs/profiles.md explains them."""

import codecs
from contextlib import suppress
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from .clocks import zone_named
from .dates import DateOrder
from .keys import Keys, as_text

_CHARACTER_SETS = ("cp", "iso8859", "mac", "koi8", "gb", "big5", "shift_jis", "euc", "utf-8")


def _encoding(name: str) -> str:
    with suppress(LookupError, ValueError):
        # Python's own codecs, such as unicode_escape, are no character sets.
        if codecs.lookup(name).name.startswith(_CHARACTER_SETS):
            return name
    raise ValueError(f"unknown encoding '{name}'; give one like 'cp1250'")


def _zone(name: str) -> str:
    zone_named(name)
    return name


ZoneName = Annotated[str, AfterValidator(_zone)]


class TableKeys(Keys):
    """They are spent once the file is read, so a stored scenario has none of them."""

    encoding: Annotated[str, AfterValidator(_encoding)] | None = Field(default=None, exclude=True)
    sheet: Annotated[str | None, BeforeValidator(as_text)] = Field(default=None, exclude=True)
    decimal: Literal[".", ","] | None = Field(default=None, exclude=True)
    date_order: DateOrder | None = Field(default=None, exclude=True)
    time_zone: ZoneName | None = Field(default=None, exclude=True)
