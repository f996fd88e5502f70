"""The signals of one run: a name, `kind.id.quantity`, for each place in a step's values."""

from collections.abc import Iterable, Mapping, Sequence
from fnmatch import filter as matching

import numpy as np

from ..errors import InputError, suggestion, unknown
from ..formats.scenario import Scenario
from ..network.table import Columns, Floats
from .quantities import QUANTITIES, Quantity, Role, quantities_of

# What other tools call them; spelling alone would lead to the wrong hint.
_OTHER_WORDS = {"line": "branch", "trafo": "branch", "transformer": "branch", "vsc": "converter"}
_OTHER_WORDS |= {"gen": "generator", "status": "in_service"}


def federates_of(scenario: Scenario) -> list[str]:
    """A federate with nothing to own is not started."""
    network = scenario.network
    owns = {
        "ac": True,
        "mtdc": len(network.dc_buses),
        "hpfc": len(network.hpfcs),
        "wind": len(network.wind_farms),
        "dispatcher": scenario.settings.dispatch,
    }
    return [name for name, something in owns.items() if something]


class Signals:
    def __init__(self, scenario: Scenario, only: str | None = None) -> None:
        """With `only`, those that this federate knows by itself."""
        members = federates_of(scenario)
        owners = [*([only] if only else members), "supervisor"]
        self.names: list[str] = []
        self._places: dict[str, slice] = {}
        for quantity in quantities_of(scenario):
            kind, first = quantity.kind, len(self.names)
            if quantity.owner in owners and not (only and quantity.helper in members):
                ids = [1] if kind == "system" else scenario.network.table(kind).ids.tolist()
                self.names += [f"{kind}.{number}.{quantity.name}" for number in ids]
                if ids:
                    self._places[quantity.key] = slice(first, len(self.names))
        self.positions = {name: position for position, name in enumerate(self.names)}

    def require_writable(self, name: str) -> None:
        if name in self.positions and quantity_of(name).writable:
            return
        if set(name) & set("*?["):
            raise InputError(f"'{name}': signals are set and released by name, not by pattern")
        writable = [other for other in self.names if quantity_of(other).writable]
        if name not in self.positions:
            raise InputError(unknown_signal(name, writable))
        element = name.rsplit(".", 1)[0]
        hint = suggestion(name, matching(writable, f"{element}.*"))
        raise InputError(f"{name} is a result, and cannot be set{hint}")

    def pack(self, columns: Columns, *, solved: bool) -> Floats:
        """One step's values. Nothing of a failed power flow gets in."""
        values = np.full(len(self.names), np.nan)
        for key, place in self._places.items():
            if solved or QUANTITIES[key].role is not Role.SOLVED:
                values[place] = columns[key]
        return values

    def unpack(self, values: Floats) -> Columns:
        return {key: values[place] for key, place in self._places.items()}


def quantity_of(name: str) -> Quantity:
    kind, _, quantity = name.split(".")
    return QUANTITIES[f"{kind}.{quantity}"]


def select(positions: Mapping[str, int], patterns: Iterable[str]) -> list[str]:
    """The signals that the names and wildcard patterns mean, in their order; all for none."""
    chosen: dict[str, None] = {}
    for pattern in patterns:
        found = [pattern] if pattern in positions else matching(positions, pattern)
        if not found:
            raise InputError(unknown_signal(pattern, list(positions)))
        chosen |= dict.fromkeys(found)
    return list(chosen or positions)


def unknown_signal(name: str, names: Sequence[str]) -> str:
    parts = name.split(".")
    if len(parts) != 3:
        return f"{unknown('signal', name, names[:2000])} Names have the form kind.id.quantity."
    kind, number, quantity = parts
    alike, known = matching(names, f"{kind}.*.{quantity}"), QUANTITIES.get(f"{kind}.{quantity}")
    if known and known.in_time and "system.1.frequency_hz" not in names:
        return f"unknown signal '{name}': only a scenario with a [dynamics] section has it"
    if known and known.paced and "system.1.overrun" not in names:
        return f"unknown signal '{name}': only a run in real time has it"
    if alike and number != "*":
        ids = [int(other.split(".")[1]) for other in alike]
        return f"unknown signal '{name}': {kind} ids run from {min(ids)} to {max(ids)}"
    # Compare with one name per quantity: a large grid has too many to try them all.
    keys = {(other.split(".", 1)[0], other.rsplit(".", 1)[1]) for other in names}
    meant = ".".join(_OTHER_WORDS.get(part.lower(), part) for part in parts)
    hint = suggestion(meant, sorted(f"{k}.{number}.{q}" for k, q in keys))
    return f"unknown signal '{name}'{hint}"
