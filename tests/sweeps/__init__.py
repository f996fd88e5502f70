"""Whole libraries of public cases against their references. `make sweep` runs them."""

from typing import NamedTuple


class Outcome(NamedTuple):
    passed: bool
    detail: str
