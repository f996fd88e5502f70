"""From a RAW file to a network."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from ...network.elements import ReactiveControl
from ...network.groups import first_in_group
from ...network.model import Network
from ...network.topology import ac_components
from . import branches, injections
from .draft import Draft
from .lcc import add_lcc_line
from .raw_file import RawFile
from .start import fit_angles_to_shifts
from .transformers import Transformers
from .vsc import add_vsc_line

_READERS: dict[str, Callable[..., None]] = {
    "load": injections.add_load,
    "fixed shunt": injections.add_fixed_shunt,
    "generator": injections.add_generator,
    "branch": branches.add_line,
    "system switching device": branches.add_switching_device,
    "two-terminal DC": add_lcc_line,
    "VSC DC line": add_vsc_line,
    "FACTS device": injections.add_facts_device,
    "switched shunt": injections.add_switched_shunt,
}
# Each with the field that is 0 when it is out of service.
_REFUSED = {
    "multi-terminal DC": ("line-commutated multi-terminal lines", "MDC"),
    "GNE device": ("GNE devices", "STAT"),
    "induction machine": ("induction machines", "STAT"),
}


def read_raw(path: Path) -> Network:
    """Raises `InputError` for what cannot be read, and warns of what is replaced."""
    draft = Draft(RawFile(path))
    for section, (kind, status) in _REFUSED.items():
        for record in draft.file.records(section):
            if record.integer(status):
                raise record.unsupported(kind, status)
    _read(draft, "bus", partial(injections.add_bus, draft))
    for section, add in _READERS.items():
        _read(draft, section, partial(add, draft))
    transformers = Transformers(draft)
    _read(draft, "transformer", transformers.add)
    transformers.add_star_buses()
    fit_angles_to_shifts(draft)
    for record in draft.file.records("substation"):
        draft.warn(record, "node-breaker data is not read, so open switches split no bus")
    network = draft.network()
    _warn_of_rival_controls(draft, network)
    draft.issue_warnings()
    return network


def _read(draft: Draft, section: str, add: Callable[..., None]) -> None:
    seen = set()
    for head, *more in draft.file.elements[section]:
        if head.element in seen:
            draft.warn(head, "an earlier record has the same name, and both are kept")
        seen.add(head.element)
        try:
            add(head, *more)
        except (ArithmeticError, ValueError):
            raise head.error("its values are outside any physical range") from None


def _warn_of_rival_controls(draft: Draft, network: Network) -> None:
    buses, generators = network.buses, network.generators
    at = buses.rows_of(generators.bus)
    swinging = generators.in_service & buses.slack[at]
    leading = at[first_in_group(ac_components(network)[at], swinging)]
    for row in np.setdiff1d(at[swinging], leading):
        cause = "its island has another swing bus, so its generators keep to their PG"
        draft.warn(draft.sources["bus"][row], cause)
    holding = generators.in_service & (generators.reactive_control == ReactiveControl.V)
    first = first_in_group(at, holding)
    held_pu = np.zeros(len(buses))
    held_pu[at[first]] = generators.vm_set_pu[first]
    for row in np.flatnonzero(holding & (generators.vm_set_pu != held_pu[at])):
        cause = "the first generator at its bus holds another voltage, and that one counts"
        draft.warn(draft.sources["generator"][row], cause)
