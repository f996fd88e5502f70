"""The loss of one element, and what goes with it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..errors import InputError, unknown
from .groups import among
from .model import Cell, Network, stands_in, with_cells, with_columns
from .table import Bools
from .topology import Islands, energise

KINDS = ("branch", "generator", "converter", "dc_line", "hpfc")


class Outage(NamedTuple):
    kind: str
    id: int

    def __str__(self) -> str:
        return f"{self.kind}.{self.id}"


def find_outages(network: Network, names: Iterable[str] | None = None) -> list[Outage]:
    """A name is an element, as in `branch.3`, or a kind, for all of it that is in service."""
    names = KINDS if names is None else [names] if isinstance(names, str) else names
    return list(dict.fromkeys(each for name in names for each in _named(network, str(name))))


def _named(network: Network, name: str) -> list[Outage]:
    kind, dot, number = name.partition(".")
    if kind not in KINDS:
        raise InputError(f"outage {name}: {unknown('kind', kind, KINDS)}")
    table = network.table(kind)
    if not dot or number == "*":
        ids = table.ids[table["in_service"] & ~stands_in(table)]
        return [Outage(kind, each) for each in ids.tolist()]
    if "." in number:
        raise InputError(f"outage {name}: expected kind.id, as in branch.3")
    try:
        cell = Cell.find(network, f"{name}.in_service")
    except InputError as error:
        raise InputError(f"outage {str(error).replace('.in_service', '')}") from None
    if not network.table(cell.kind)["in_service"][cell.row]:
        raise InputError(f"outage {name}: it is out of service already")
    return [Outage(cell.kind, cell.row + 1)]


def with_outage(network: Network, outage: Outage) -> Network:
    """A generator that the outage cuts off from all demand trips too."""
    network = with_cells(network, {Cell(outage.kind, outage.id - 1, "in_service"): False})
    islands, _, running = energise(network, network.converters.regulates_dc)
    needed = network.generators.in_service & ~cut_off_from_demand(network, islands, running)
    return with_columns(network, {"generator.in_service": needed})


def cut_off_from_demand(network: Network, islands: Islands, running: Bools) -> Bools:
    """The generators whose island has neither a load nor one of the `running` converters."""
    loads, rows_of = network.loads, network.buses.rows_of
    takers = rows_of(np.concatenate([loads.bus[loads.in_service], network.converters.bus[running]]))
    return ~among(islands.label[rows_of(network.generators.bus)], islands.label[takers])
