"""Buses, and what is connected to only one of them."""

from math import acos, copysign, inf, tan

from ...network.elements import ReactiveControl, SvcControl
from .draft import Draft, Row
from .layout import BLOCKS
from .record import Record

LOAD_BUS, GENERATOR_BUS, SWING_BUS, ISOLATED_BUS = 1, 2, 3, 4
_LIMITS_BY_POWER_FACTOR, _FIXED_POWER_FACTOR, _INFEED = 2, 3, 4  # WMOD
_LAST_VOLTAGE_MODE = 2  # of MODSW; the higher ones follow another device


def add_bus(draft: Draft, record: Record) -> None:
    record.positive("I")
    number = record.integer("I")
    kind = record.choice("IDE", (LOAD_BUS, GENERATOR_BUS, SWING_BUS, ISOLATED_BUS))
    if number in draft.buses:
        raise record.error("this number is used twice")
    if kind == LOAD_BUS:
        draft.load_buses.add(number)
    draft.add(
        "bus",
        record,
        id=number,
        slack=kind == SWING_BUS,
        base_kv=record.number("BASKV"),
        area=record.integer("AREA"),
        zone=record.integer("ZONE"),
        g_mw=0.0,
        b_mvar=0.0,
        vm_pu=record.number("VM") or 1.0,
        va_deg=record.number("VA"),
        vm_min_pu=record.number("NVLO"),
        vm_max_pu=record.limit("NVHI"),
        in_service=kind != ISOLATED_BUS,
    )


def add_load(draft: Draft, record: Record) -> None:
    bus, in_service = draft.bus(record, "I"), record.flag("STATUS")
    current_mva = record.pair("IP", "IQ")
    power_mva = record.pair("PL", "QL") + current_mva * bus["vm_pu"]
    if record.flag("DGENF"):
        power_mva -= record.pair("DGENP", "DGENQ")
    if in_service:
        _add_shunt(bus, record.pair("YP", "YQ"))
    if in_service and current_mva:
        draft.warn(record, "its constant-current part is replaced by its power at the file's VM")
    draft.add(
        "load",
        record,
        bus=bus["id"],
        p_set_mw=power_mva.real,
        q_set_mvar=power_mva.imag,
        in_service=in_service,
    )


def add_fixed_shunt(draft: Draft, record: Record) -> None:
    _add_shunt(draft.bus(record, "I"), record.pair("GL", "BL") * record.flag("STATUS"))


def _add_shunt(bus: Row, admittance_mva: complex) -> None:
    bus["g_mw"] += admittance_mva.real
    bus["b_mvar"] += admittance_mva.imag


def add_generator(draft: Draft, record: Record) -> None:
    bus, in_service = draft.bus(record, "I"), record.flag("STAT")
    if in_service and bus["id"] in draft.load_buses:
        cause = "its bus has type 1, so it is out of service; give the bus type 2 to run it"
        draft.warn(record, cause)
        in_service = False
    q_min_mvar, q_max_mvar = _reactive_range_mvar(draft, record)
    fixed = q_min_mvar == q_max_mvar and not bus["slack"]
    vm_set_pu = record.number("VS")
    if in_service and not fixed and not bus["slack"]:
        vm_set_pu = draft.local_voltage_pu(record, bus, "VS", "IREG")
    draft.add(
        "generator",
        record,
        bus=bus["id"],
        p_set_mw=record.number("PG"),
        q_set_mvar=q_max_mvar if fixed else record.number("QG"),
        vm_set_pu=vm_set_pu,
        reactive_control=ReactiveControl.Q if fixed else ReactiveControl.V,
        p_min_mw=record.limit("PB"),
        p_max_mw=record.limit("PT"),
        q_min_mvar=q_min_mvar,
        q_max_mvar=q_max_mvar,
        in_service=in_service,
    )


def _reactive_range_mvar(draft: Draft, record: Record) -> tuple[float, float]:
    mode = record.choice("WMOD", range(_INFEED + 1))
    if mode == _INFEED:
        draft.warn(record, "this infeed machine is replaced by a fixed injection of PG and QG")
        return record.number("QG"), record.number("QG")
    if mode < _LIMITS_BY_POWER_FACTOR:
        return record.limit("QB"), record.limit("QT")
    q_mvar = record.number("PG") * mvar_per_mw(record, "WPF")
    return (q_mvar, q_mvar) if mode == _FIXED_POWER_FACTOR else (-abs(q_mvar), abs(q_mvar))


def mvar_per_mw(record: Record, field: str) -> float:
    """A negative power factor gives the two powers opposite signs."""
    factor = record.number(field)
    if not 0 < abs(factor) <= 1:
        raise record.error(f"{field} is {factor:g}, which is no power factor")
    return copysign(tan(acos(abs(factor))), factor)


def add_switched_shunt(draft: Draft, record: Record) -> None:
    bus, b_mvar = draft.bus(record, "I"), record.number("BINIT")
    blocks_mvar = []
    for block in BLOCKS:
        steps, step_mvar = record.integer(f"N{block}"), record.limit(f"B{block}")
        if not steps or not step_mvar:
            break
        if record.flag(f"S{block}"):
            blocks_mvar.append(steps * step_mvar)
    control: Row = {}
    if record.choice("MODSW", range(7)) <= _LAST_VOLTAGE_MODE:
        control["vm_set_pu"] = (record.number("VSWHI") + record.number("VSWLO")) / 2 or 1.0
        control["regulated_bus"] = draft.regulated_bus(record, "SWREG", bus["id"])
    draft.add(
        "svc",
        record,
        bus=bus["id"],
        control=SvcControl.B,
        pinned=True,
        b_set_mvar=b_mvar,
        b_min_mvar=min(b_mvar, sum(b for b in blocks_mvar if b < 0)),
        b_max_mvar=max(b_mvar, sum(b for b in blocks_mvar if b > 0)),
        in_service=record.flag("STAT"),
        **control,
    )


def add_facts_device(draft: Draft, record: Record) -> None:
    in_service = record.choice("MODE", range(9)) != 0
    if record.integer("J"):
        if in_service:
            raise record.unsupported("series FACTS devices", "MODE")
        return
    bus, rating_mva = draft.bus(record, "I"), record.limit("SHMX")
    draft.add(
        "statcom",
        record,
        bus=bus["id"],
        regulated_bus=draft.regulated_bus(record, "FCREG", bus["id"]),
        vm_set_pu=record.number("VSET"),
        i_max_pu=rating_mva / draft.base_mva or inf,
        in_service=in_service and rating_mva != 0,
    )
