"""Which value lies at which address."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, get_args

from ...errors import InputError
from ...formats.modbus_keys import ADDRESSES, BitKeys, ModbusKeys, RegisterKeys
from ...formats.scenario import Scenario
from ...formats.toml_file import Place
from ...network.model import Cell
from ...runtime.signals import Signals, unknown_signal
from .encoding import Encoding
from .refusal import Code, Refusal

Table = Literal["input_register", "holding_register", "discrete_input", "coil"]
Kind = Literal["signal", "status", "enable"]

_WRITABLE_TABLES = "holding_register", "coil"
# Only these are always 0 or 1. A bit could not say that a result is NaN.
_SWITCHES = ".in_service", ".faulted", ".overrun"


@dataclass(frozen=True)
class Point:
    """One entry of the map. `name` is that of a status, or of the signal shown or enabled."""

    address: int
    kind: Kind
    name: str
    encoding: Encoding
    writable: bool

    @property
    def end(self) -> int:
        return self.address + self.encoding.width

    def __str__(self) -> str:
        what = self.name if self.kind == "signal" else f"the {self.kind} '{self.name}'"
        last = f" to {self.end - 1}" if self.encoding.width > 1 else ""
        return f"{what} at {self.address}{last}"


class RegisterMap:
    def __init__(self, scenario: Scenario, signals: Signals, keys: ModbusKeys) -> None:
        self._scenario, self._signals, self._keys = scenario, signals, keys
        # By unit id, which is None for any, and then by table and address.
        self._units: dict[int | None, dict[tuple[Table, int], Point]] = {}
        self._writable: dict[tuple[Kind, str], Point] = {}
        self.gated: set[str] = set()  # the signals that have an enable
        # An enable needs its signal to be in the map.
        for place, table, entry in sorted(self._entries(), key=lambda e: e[2].enable is not None):
            try:
                self._add(table, entry)
            except InputError as error:
                raise scenario.error(place, str(error)) from None

    def points(self, unit_id: int, table: Table, address: int, count: int) -> list[Point]:
        """Those in a range, which may have gaps but must not cut through a value."""
        unit = self._units.get(unit_id) or self._units.get(None)
        if unit is None:
            raise Refusal(Code.NO_SUCH_UNIT, f"the map has no unit {unit_id}")
        end = address + count
        found = {unit[table, at].address: at for at in range(address, end) if (table, at) in unit}
        points = [unit[table, at] for at in found.values()]
        if not points or end > ADDRESSES:
            raise Refusal(Code.ILLEGAL_ADDRESS, "the map has nothing there")
        for point in points[0], points[-1]:
            if point.address < address or point.end > end:
                raise Refusal(Code.ILLEGAL_ADDRESS, f"that is only a part of {point}")
        return points

    def _entries(self) -> Iterator[tuple[Place, Table, BitKeys]]:
        for table in get_args(Table):
            for index, entry in enumerate(getattr(self._keys, table)):
                yield ("modbus", table, index), table, entry

    def _add(self, table: Table, entry: BitKeys) -> None:
        point = self._point(entry)
        if point.end > ADDRESSES:
            raise InputError(f"{point} goes beyond the last address, {ADDRESSES - 1}")
        if point.writable:
            if table not in _WRITABLE_TABLES:
                raise InputError("Modbus can write only to a holding_register or a coil")
            if (other := self._writable.setdefault((point.kind, point.name), point)) is not point:
                raise InputError(f"{other} is writable already")
        if point.kind == "enable":
            if ("signal", point.name) not in self._writable:
                raise InputError(f"there is nothing to enable: {point.name} is nowhere writable")
            self.gated.add(point.name)
        unit_id = self._keys.unit_id if entry.unit_id is None else entry.unit_id
        unit = self._units.setdefault(unit_id, {})
        for address in range(point.address, point.end):
            if (other := unit.setdefault((table, address), point)) is not point:
                raise InputError(f"{point} overlaps {other}")

    def _point(self, entry: BitKeys) -> Point:
        kind: Kind = "status" if entry.status else "signal" if entry.enable is None else "enable"
        name, writable = getattr(entry, kind), entry.writable or kind == "enable"
        if set(name) & set("*?["):
            raise InputError(f"'{name}' is a pattern, but each signal needs an entry of its own")
        if writable:
            self._signals.require_writable(name)
            # Holds go by the name of the DC element that a branch stands in for.
            name = Cell.find(self._scenario.network, name).name(self._scenario.network)
        elif kind == "signal" and name not in self._signals.positions:
            raise InputError(unknown_signal(name, self._signals.names))
        if isinstance(entry, RegisterKeys):
            low_first = (entry.word_order or self._keys.word_order) == "low_first"
            encoding = Encoding(entry.type, entry.scale, low_first)
        elif kind == "enable" or name == "valid" or name.endswith(_SWITCHES):
            encoding = Encoding()
        else:
            raise InputError(f"{name} is no switch, so it needs a register and not a bit")
        return Point(entry.address, kind, name, encoding, writable)
