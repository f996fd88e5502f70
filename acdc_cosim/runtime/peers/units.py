"""The units that a peer may use for a signal. HELICS itself converts only doubles."""

from collections.abc import Sequence
from math import pi, sqrt

from ...errors import InputError, listing
from ...network.model import Network
from ...network.regulated import regulated_rows
from ..signals import quantity_of

_PREFIXES = {"M": 1.0, "k": 1e3, "": 1e6}


def _prefixed(*units: str) -> dict[str, float]:
    return {prefix + unit: count for unit in units for prefix, count in _PREFIXES.items()}


# How many of each make one of the signal's own unit.
_UNITS: dict[str, dict[str, float]] = {
    "MW": _prefixed("W"),
    "Mvar": _prefixed("var", "VAr", "VAR"),
    "MWh": _prefixed("Wh"),
    "deg": {"deg": 1, "rad": pi / 180},
    "Hz": {"Hz": 1, "rad/s": 2 * pi},
    "%": {"%": 1, "pu": 0.01},
    "p.u.": {"pu": 1, "p.u.": 1},
    "$/MWh": {"$/MWh": 1, "$/kWh": 1e-3},
}
_APPARENT = _prefixed("VA")
_PER_KV = {"kV": 1, "V": 1e3}
_PER_AC_KV = _PER_KV | {f"{unit}_ln": count / sqrt(3) for unit, count in _PER_KV.items()}

# The column that names the bus whose base a voltage is on.
_BUS_OF = {
    "bus.vm_pu": "id",
    "dc_bus.v_pu": "id",
    "generator.vm_set_pu": "bus",
    "converter.vm_set_pu": "bus",
    "converter.v_dc_set_pu": "dc_bus",
    "hpfc.v1_pu": "from_bus",
    "hpfc.v1_set_pu": "from_bus",
    "hpfc.v2_pu": "to_bus",
    "hpfc.v2_set_pu": "to_bus",
    "tap_changer.vm_set_pu": "regulated_bus",
    "svc.vm_set_pu": "regulated_bus",
    "statcom.vm_set_pu": "regulated_bus",
}


def factors(network: Network, signals: Sequence[str], units: Sequence[str]) -> list[float]:
    """What each signal is multiplied by to be in its unit."""
    has_both_powers = {"MW", "Mvar"} <= {quantity_of(name).unit for name in signals}
    return [
        _factor(network, name, unit, has_both_powers)
        for name, unit in zip(signals, units, strict=True)
    ]


def contradicts(ours: str, theirs: str) -> bool:
    """Whether a peer declares a unit that we know to be of another size than the scenario's."""
    powers = _UNITS["MW"] | _UNITS["Mvar"] | _APPARENT
    ours = ours.removesuffix("_ln")
    alike = [powers, _PER_KV | {"pu": 0, "p.u.": 0}, *_UNITS.values()]
    return any(sizes[ours] != sizes[theirs] for sizes in alike if {ours, theirs} <= sizes.keys())


def _factor(network: Network, name: str, unit: str, has_both_powers: bool) -> float:
    quantity = quantity_of(name)
    known = _UNITS.get(quantity.unit, {quantity.unit: 1})
    if has_both_powers and quantity.unit in ("MW", "Mvar"):
        known = _APPARENT | known
    if quantity.key in _BUS_OF:
        kind, number, base_kv = _base(network, name)
        per_kv = _PER_AC_KV if kind == "bus" else _PER_KV
        if unit in per_kv and not base_kv > 0:
            raise InputError(
                f"{name} cannot be in {unit}, as the case has no base_kv for {kind} {number}; "
                f'give "{kind}.{number}.base_kv" under [changes]'
            )
        known = known | {each: count * base_kv for each, count in per_kv.items()}
    if unit in known:
        return known[unit]
    if not quantity.unit:
        raise InputError(f"{name} has no unit, so it cannot be in '{unit}'")
    raise InputError(f"{name} cannot be in '{unit}'; it takes {listing(known, most=12)}")


def _base(network: Network, name: str) -> tuple[str, int, float]:
    """The kind, id and base voltage in kV of the bus that a voltage is at."""
    quantity = quantity_of(name)
    table, column = network.table(quantity.kind), _BUS_OF[quantity.key]
    row = table.rows_of(int(name.split(".")[1]))
    buses = network.dc_buses if "dc_bus" in (quantity.kind, column) else network.buses
    if column == "regulated_bus":
        at = regulated_rows(network, quantity.kind)[row]
    else:
        at = buses.rows_of(table[column][row])
    return buses.kind, int(buses.id[at]), float(buses.base_kv[at])
