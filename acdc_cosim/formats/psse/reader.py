"""From a RAW file, and a DYR file if it has one, to a network."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from ...network.model import Network
from ..rivals import held_voltages_pu, surplus_slacks
from . import branches, injections
from .draft import Draft
from .dyr_file import DyrFile
from .lcc import add_lcc_line
from .machines import add_machines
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


def read_raw(path: Path, dyr: Path | None = None) -> Network:
    """Raises `InputError` for what cannot be read, and warns of what is replaced."""
    draft = Draft(RawFile(path))
    for section, (kind, status) in _REFUSED.items():
        for record in draft.file.records(section):
            if record.integer(status):
                raise record.unsupported(kind, status)
    _read(draft, "bus", partial(injections.add_bus, draft))
    _check_change_case(draft)
    for section, add in _READERS.items():
        _read(draft, section, partial(add, draft))
    transformers = Transformers(draft)
    _read(draft, "transformer", transformers.add)
    transformers.add_star_buses()
    fit_angles_to_shifts(draft)
    for record in draft.file.records("substation"):
        draft.warn(record, "node-breaker data is not read, so open switches split no bus")
    if dyr:
        add_machines(draft, DyrFile(dyr))
    network = draft.network()
    _warn_of_controls(draft, network)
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


def _check_change_case(draft: Draft) -> None:
    """PSS/E also saves whole cases with this mark, to be added to another."""
    header = draft.file.header
    if not header.flag("IC"):
        return
    if not any(bus["slack"] for bus in draft.buses.values()):
        raise header.error("IC is 1 and no bus is a swing bus, so this only changes another case")
    draft.warn(header, "IC is 1, which marks changes to another case; it is read as a whole case")


def _warn_of_controls(draft: Draft, network: Network) -> None:
    units, buses = network.generators, network.buses
    for row in np.flatnonzero(surplus_slacks(network)):
        cause = "its island has another swing bus, so its generators keep to their PG"
        draft.warn(draft.sources["bus"][row], cause)
    for row in np.flatnonzero(units.vm_set_pu != held_voltages_pu(units)):
        cause = "the first generator at its bus holds another voltage, and that one counts"
        draft.warn(draft.sources["generator"][row], cause)
    beyond = (units.q_set_mvar < units.q_min_mvar) | (units.q_set_mvar > units.q_max_mvar)
    for row in np.flatnonzero(beyond & units.in_service & buses.slack[buses.rows_of(units.bus)]):
        cause = (
            "QG is outside QB to QT, which PSS/E ignores at a swing bus; --limits and opf do not"
        )
        draft.warn(draft.sources["generator"][row], cause)
