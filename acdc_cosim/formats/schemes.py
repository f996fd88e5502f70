"""Remedial action schemes: checking them against a case, and their own file."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self
from warnings import warn

import numpy as np
import tomli_w

from ..errors import InputError, InputWarning
from ..network.edits import with_changes
from ..network.holds import first_refusal
from ..network.model import TABLE_TYPES, Cell, Network, with_columns
from ..network.moved import after_moves
from ..network.outages import find_outages
from ..network.settable import is_dispatched, settable_cell, settable_value
from .keys import read_keys
from .locate import locate
from .own_case import own_case_text
from .scenario_keys import Scheme, SchemesKeys
from .toml_file import TomlFile

VERSION = 1


@dataclass(frozen=True)
class SchemesFile:
    """Computed schemes come with the `set_points` of the dispatch that they belong to."""

    source: TomlFile
    keys: SchemesKeys

    @classmethod
    def read(cls, name: str | Path, folder: Path = Path(), within: Path | None = None) -> Self:
        source = TomlFile.read(locate("schemes", name, folder, within))
        source.require_version("schemes", VERSION)
        return cls(source, read_keys(source, SchemesKeys))

    def at_its_dispatch(self, network: Network) -> Network:
        if not (set_points := self.keys.set_points):
            return network
        for name in set_points:
            with self.source.blame("set_points", name):
                _dispatched_cell(network, name)
        with self.source.blame("set_points"):
            network = with_changes(network, set_points)
        if self.keys.case_digest not in (None, _digest(network)):
            self.warn_stale("the case is not the one that they were computed for")
        return network

    def warn_stale(self, cause: str) -> None:
        warn(f"{self.source.path}: these schemes may not hold, as {cause}", InputWarning, 1)


def schemes_text(schemes: Sequence[Scheme], dispatched: Network, uncleared: Sequence[str]) -> str:
    """A file of schemes that were computed for the set-points of `dispatched`."""
    set_points = {
        Cell(kind, row, quantity).name(dispatched): value
        for kind, table in TABLE_TYPES.items()
        for quantity in table.schema()
        if is_dispatched(f"{kind}.{quantity}")
        for row, value in enumerate(dispatched.table(kind)[quantity].tolist())
        if np.isfinite(value)
    }
    document = {
        "schemes_version": VERSION,
        "case_digest": _digest(dispatched),
        "scheme": [scheme.model_dump(exclude_defaults=True) for scheme in schemes],
        "set_points": set_points,
    }
    notes = ["These schemes are for the dispatch under [set_points], and for no other."]
    notes += [f"NOT SECURE: limits stay broken after {outage}" for outage in uncleared]
    return "".join(f"# {note}\n" for note in notes) + tomli_w.dumps(document)


def _digest(network: Network) -> str:
    """Without the name, which comes from the file's, and the voltages that solvers start from."""
    starts = dict.fromkeys(("bus.vm_pu", "bus.va_deg", "dc_bus.v_pu"), 1)
    text = own_case_text(replace(with_columns(network, starts), name=""))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def checked_schemes(
    network: Network, file: TomlFile, schemes: Sequence[Scheme], others: Sequence[Scheme] = ()
) -> list[Scheme]:
    """The schemes of a file, with each element under its own name and each value as a number."""
    checked: list[Scheme] = []
    names = {other.name for other in others}
    for index, scheme in enumerate(schemes):
        if scheme.name in names:
            raise file.error(("scheme", index, "name"), f"'{scheme.name}' names another scheme too")
        names.add(scheme.name)
        checked.append(_checked(network, file, index, scheme))
    return checked


def _checked(network: Network, file: TomlFile, index: int, scheme: Scheme) -> Scheme:
    outage = None
    if scheme.outage is not None:
        with file.blame("scheme", index, "outage"):
            if not scheme.outage.partition(".")[2].strip("*"):
                raise InputError(f"expected one element, as in branch.3, not '{scheme.outage}'")
            outage = str(find_outages(network, [scheme.outage])[0])
    action: dict[str, dict[str, float]] = {}
    for key, check in ("set", _set), ("move", _move), ("redispatch", _redispatch):
        action[key] = {}
        for name, value in getattr(scheme, key).items():
            with file.blame("scheme", index, key, name):
                cell, number = check(network, name, value)
                if any(cell.name(network) in part for part in action.values()):
                    raise InputError(f"the action has {cell.name(network)} twice")
            action[key][cell.name(network)] = number
    with file.blame("scheme", index):
        with_changes(network, action["redispatch"])
        holds = action["set"] | after_moves(network, None, action["move"])
        tripped = {f"{outage}.in_service": 0.0} if outage else {}
        if tripped.keys() & holds.keys():
            raise InputError(f"the action cannot switch {outage}, whose outage is its trigger")
        if refusal := first_refusal(network, tripped | holds, holds):
            raise InputError(refusal)
    return scheme.model_copy(update={"outage": outage, **action})


def _set(network: Network, name: str, value: object) -> tuple[Cell, float]:
    return settable_cell(network, name), settable_value(network, name, value)


def _move(network: Network, name: str, amount: float) -> tuple[Cell, float]:
    cell = settable_cell(network, name)
    if network.table(cell.kind).schema()[cell.quantity].value_type is not float:
        raise InputError(f"{name} takes one of a few values, so it can be set but not moved")
    return cell, amount


def _redispatch(network: Network, name: str, value: float) -> tuple[Cell, float]:
    return _dispatched_cell(network, name), value


def _dispatched_cell(network: Network, name: str) -> Cell:
    cell = settable_cell(network, name)
    if not is_dispatched(cell.column):
        raise InputError(f"{name} is no set-point of a dispatch")
    return cell
