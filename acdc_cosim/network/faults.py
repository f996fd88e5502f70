"""A three-phase fault, and the switching that clears it."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isfinite
from numbers import Integral, Real

import numpy as np

from ..errors import InputError, listing
from .model import Cell, Network, stands_in, with_cells
from .outages import Outage, find_outages


@dataclass(frozen=True)
class Fault:
    """It begins at time 0 and is cleared at `clear_s`, when the elements in `trip` go out too.

    Each of those is a branch by its buses, as in "26-29", or any element, as in "branch.3". The
    fault is solid unless it has an impedance, per unit on the case's base.
    """

    bus: int
    clear_s: float
    trip: Sequence[str] = ()
    r_pu: float = 0.0
    x_pu: float = 0.0

    def __post_init__(self) -> None:
        trip = (self.trip,) if isinstance(self.trip, str) else tuple(map(str, self.trip))
        object.__setattr__(self, "trip", trip)
        if not isinstance(self.bus, Integral):
            raise InputError(f"a fault's bus must be a bus number, not {self.bus!r}")
        for name in "clear_s", "r_pu", "x_pu":
            value = getattr(self, name)
            if not (isinstance(value, Real) and isfinite(value) and float(value) >= 0):
                raise InputError(f"a fault's {name} must be 0 or more, not {value!r}")

    def __str__(self) -> str:
        through = f" through {self.r_pu:g} + j{self.x_pu:g} p.u." * bool(self.r_pu or self.x_pu)
        tripped = f" by tripping {listing(self.trip)}" if self.trip else ""
        return f"the fault at bus {self.bus}{through}, cleared at {self.clear_s:g} s{tripped}"

    def during(self, network: Network) -> Network:
        try:
            row = Cell.find(network, f"bus.{self.bus}.faulted").row
        except InputError as error:
            raise InputError(f"fault at bus {self.bus}:{str(error).split(':', 1)[1]}") from None
        values = {"faulted": True, "fault_r_pu": self.r_pu, "fault_x_pu": self.x_pu}
        return with_cells(network, {Cell("bus", row, name): v for name, v in values.items()})

    def after(self, network: Network) -> Network:
        return with_cells(network, dict.fromkeys(self.switches(network), False))

    def switches(self, network: Network) -> list[Cell]:
        """Those that clear it."""
        tripped = (_tripped(network, name) for name in self.trip)
        return [Cell(each.kind, each.id - 1, "in_service") for each in tripped]


def _tripped(network: Network, name: str) -> Outage:
    if "." in name and not name.endswith("*"):
        try:
            return find_outages(network, [name])[0]
        except InputError as error:
            raise InputError(f"trip {str(error).removeprefix('outage ')}") from None
    ends, branches = name.split("-"), network.branches
    if len(ends) != 2 or not all(end.isascii() and end.isdigit() for end in ends):
        raise InputError(f"trip {name}: expected two buses, as in 26-29, or as in branch.3")
    low, high = sorted(int(end[:18]) for end in ends)
    joining = np.minimum(branches.from_bus, branches.to_bus) == low
    joining &= np.maximum(branches.from_bus, branches.to_bus) == high
    found = [f"branch.{each}" for each in branches.ids[joining & branches.in_service]]
    found += [f"branch.{each}" for each in branches.ids[joining & stands_in(branches)]]
    if not found:
        raise InputError(f"trip {name}: no branch in service joins buses {low} and {high}")
    if len(found) > 1:
        raise InputError(f"trip {name}: several branches join these buses; name {listing(found)}")
    return _tripped(network, found[0])
