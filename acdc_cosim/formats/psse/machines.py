"""Classical machines, from a DYR file's records and the RAW file's generators."""

import warnings
from collections import Counter, defaultdict
from math import inf

from ...errors import InputError, InputWarning, listing
from .draft import Draft, Row
from .dyr_file import CLASSICAL, DyrFile
from .record import Record

_STIFF_PU = 1e-6


def add_machines(draft: Draft, file: DyrFile) -> None:
    """In the order of their generators."""
    units, matched = draft.sources["generator"], _matched(draft, file)
    reduced: Counter[str] = Counter()
    for row, (model, record) in sorted(matched.items()):
        try:
            machine = _machine(draft, model, record, units[row])
        except InputError:
            if draft.rows["generator"][row]["in_service"]:
                raise
            draft.warn(record, "it is out of service and its data are unusable, so it is left out")
            continue
        draft.add("machine", record, generator=row + 1, **machine)
        if model != CLASSICAL:
            reduced[model] += 1
    for counts, fate in (
        (reduced, "machines are reduced to classical ones, with their H, D and X'd"),
        (file.others, "records are left out, as only synchronous machines are read"),
    ):
        if counts:
            message = f"{file.path}: these {fate}: {_counted(counts)}"
            warnings.warn(message, InputWarning, stacklevel=3)


def _matched(draft: Draft, file: DyrFile) -> dict[int, tuple[str, Record]]:
    """By the row of the generator."""
    if not file.machines:
        found = f", only {_counted(file.others)}" if file.others else ""
        raise InputError(f"{file.path}: it has no machine such as GENCLS or GENROU{found}")
    rows = defaultdict(list)
    for row, unit in enumerate(draft.sources["generator"]):
        rows[_name(unit, "I")].append(row)
    matched: dict[int, tuple[str, Record]] = {}
    for model, record in file.machines:
        own = rows[_name(record, "IBUS")]
        if not own:
            draft.warn(record, f"{draft.file.path.name} has no such generator, so it is left out")
        elif own[0] in matched:
            draft.warn(record, "it replaces an earlier record of the same machine")
        matched |= dict.fromkeys(own, (model, record))
    if not matched:
        cause = f"{draft.file.path} has no generator with this bus and id, nor with any other here"
        raise file.machines[0][1].error(cause)
    return matched


def _name(record: Record, bus: str) -> tuple[int, str]:
    return abs(record.integer(bus)), record.text("ID").upper()


def _machine(draft: Draft, model: str, record: Record, unit: Record) -> Row:
    is_infinite = model == CLASSICAL and record.number("H") == 0
    x_pu = unit.number("ZX") if model == CLASSICAL else record.positive("X'd")
    impedance_pu = complex(unit.number("ZR"), x_pu)
    if unit.number("XT"):  # a step-up transformer, with its tap at the bus
        impedance_pu = (impedance_pu + unit.pair("RT", "XT")) * unit.positive("GTAP") ** 2
    if is_infinite and impedance_pu.imag == 0:
        draft.warn(unit, f"this infinite bus has a ZX of 0, and gets {_STIFF_PU:g} p.u.")
        impedance_pu += 1j * _STIFF_PU
    if impedance_pu.imag <= 0 or impedance_pu.real < 0:
        raise unit.error(
            f"ZR, ZX, RT and XT give its {model} an impedance of {impedance_pu:g} p.u., "
            "but the reactance must be positive and the resistance not negative"
        )
    return {
        "rating_mva": unit.positive("MBASE", draft.base_mva),
        "inertia_s": inf if is_infinite else record.positive("H"),
        "damping_pu": record.number("D"),
        "r_pu": impedance_pu.real,
        "xd_transient_pu": impedance_pu.imag,
    }


def _counted(models: Counter[str]) -> str:
    return listing((f"{count} {model[:16]}" for model, count in models.most_common()), most=100)
