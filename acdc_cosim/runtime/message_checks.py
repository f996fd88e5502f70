"""What a message of an outside federate must hold before any of it is used."""

import json
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cache
from math import inf
from typing import Any

import numpy as np

from ..errors import unknown
from ..formats.scenario import Scenario
from ..network.model import TABLE_TYPES
from ..network.table import Columns, Floats, Table, prefixed, under
from ..network.terminals import Conditions, Measurements, Sensitivities
from .commands import Orders
from .federate import FORECAST, Action, Reply, Request
from .messages import Message
from .quantities import Quantity, Role, quantities_of

NORTONS = "nortons", "switched"
_SETTINGS = Role.INPUT, Role.ANNOUNCED, Role.SET_POINT
_IN_TIME = Action.START, Action.ADVANCE, Action.READ
# Results that may be unknown in a step that has a solution.
_OPTIONAL = {"system.cost_per_h", "wind.speed_m_s", "bus.price_per_mwh", "dc_bus.price_per_mwh"}
_OPTIONAL |= {f"generator.{n}" for n in ("angle_deg", "frequency_hz", "p_mechanical_mw", "emf_pu")}


def _is_text(value: Any) -> bool:
    return isinstance(value, str)


def _is_event(value: Any) -> bool:
    return isinstance(value, list) and len(value) == 2 and all(map(_is_text, value))


def _is_object_of(test: Callable[[Any], bool]) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, dict) and all(map(test, value.values()))


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e300


def _is_switching(value: Any) -> bool:
    is_pair = isinstance(value, list) and len(value) == 2
    return is_pair and _is_number(value[0]) and _are_numbers(value[1])


_are_numbers = _is_object_of(_is_number)
_are_schemes = _is_object_of(_are_numbers)
_FLAG = "true or false", lambda value: isinstance(value, bool)
_FIELDS: dict[str, tuple[str, Callable[[Any], bool]]] = {
    "failure": ("null or a text", lambda v: v is None or (_is_text(v) and bool(v))),
    "unsettled": _FLAG,
    "can_fall_back": _FLAG,
    "actions": ("an object of texts", _is_object_of(_is_text)),
    "exchanges": ("a count", lambda v: type(v) is int and 0 <= v < 2**31),
    "events": ("a list of [kind, text]", lambda v: isinstance(v, list) and all(map(_is_event, v))),
    "schemes": ("null or an object of objects of numbers", lambda v: v is None or _are_schemes(v)),
    "holds": ("an object of numbers", _are_numbers),
    "between": (
        "a list of [time, holds]",
        lambda v: type(v) is list and all(map(_is_switching, v)),
    ),
    "horizon_s": ("a number", _is_number),
}


@dataclass(frozen=True)
class _Due:
    """A column. `blank` is what it may hold besides finite numbers: NaN, or infinity."""

    length: int
    blank: float = 0.0
    whole: bool = False
    choices: Collection[int] = ()
    required: bool = True

    def require(self, key: str, values: Floats) -> None:
        if len(values) != self.length:
            raise ValueError(f"'{key}' has {len(values)} values, not {self.length}")
        if not len(values):
            return
        # The usual cases first, as this comes some hundred times in a step.
        if self.choices and {*values.tolist()} <= {*self.choices}:
            return
        if not (self.choices or self.whole) and np.isfinite(values).all():
            return
        good, due = np.isfinite(values), "a number"
        if self.choices:
            good, due = np.isin(values, list(self.choices)), "one of its choices"
        elif self.whole:
            good, due = (abs(values) < 2**53) & (values == values.round()), "a whole number"
        good |= (
            np.isnan(values) if np.isnan(self.blank) else np.isinf(values) & (values == self.blank)
        )
        if not good.all():
            at = int(good.argmin())
            found = "NaN" if np.isnan(values[at]) else f"{values[at]:g}"
            raise ValueError(f"value {at + 1} of '{key}' is {found} where {due} is due")


_Dues = dict[str, _Due]


class Checks:
    """For one reader. What is due depends on `orders`, and what it last `asked` or `replied`."""

    def __init__(self, scenario: Scenario, reader: str) -> None:
        self._scenario, self._reader, self._network = scenario, reader, scenario.network
        self._quantities = quantities_of(scenario)
        self._terminals = {
            "mtdc": len(self._network.converters),
            "hpfc": 2 * len(self._network.hpfcs),
        }
        self._due = cache(self._due_of)
        self.orders = Orders(0, {}, "")
        self.asked: Mapping[str, Request] = {}
        self.replied, self._has_started = Reply(), False

    def __call__(self, key: str, message: Message) -> Message:
        sender, what = key.split("/")
        dues: _Dues = getattr(self, f"_{what}")(sender, message)
        columns, saved = message.columns, Columns()
        if what == "request":  # the rest is for another device
            columns = prefixed(self._reader, under(self._reader, columns))
        elif what == "report":  # what it saves is its own affair
            saved = prefixed("saved", under("saved", columns))
            columns = {key: values for key, values in columns.items() if key not in saved}
        if what == "reply" and message.fields.get("failure"):
            return replace(message, columns={})
        message = replace(message, columns=_checked(columns, dues) | saved)
        if what == "reply" and "condition.bus" in dues:
            _require_pairs(message.columns["condition.series"])
        return message

    def _holds(self, sender: str, message: Message) -> _Dues:
        names = "holds", "between", "horizon_s"
        _require_fields(message, *names, needed=names)
        return {}

    def _inputs(self, sender: str, message: Message) -> _Dues:
        _require_fields(message)
        dues = self._settings(sender, Role.INPUT, Role.ANNOUNCED)
        if sender == "wind" and (orders := self.orders).horizon_s:
            periods = len(self._scenario.horizon_steps(orders.step, orders.horizon_s)) - 2
            dues[FORECAST] = _Due(periods * len(self._network.wind_farms), inf)
        return dues

    def _set_points(self, sender: str, message: Message) -> _Dues:
        _require_fields(message)
        return {
            q.key: replace(self._due(q), required=False)
            for q in self._quantities
            if q.role is Role.SET_POINT or q.key == "statcom.p_set_mw"
        }

    def _report(self, sender: str, message: Message) -> _Dues:
        _require_fields(message, "failure", "events", "exchanges", "schemes")
        dues, has_failed = self._settings(sender, *_SETTINGS), message.fields.get("failure")
        for each in self._quantities:
            if each.role not in _SETTINGS and sender in (each.owner, each.helper):
                dues[each.key] = due = self._due(each)
                if has_failed and each.role is Role.SOLVED:
                    dues[each.key] = _Due(due.length, np.nan, required=False)
        return {f"signals/{key}": due for key, due in dues.items()}

    def _reply(self, sender: str, message: Message) -> _Dues:
        _require_fields(message, "unsettled", "can_fall_back", "failure")
        count, asked = self._terminals[sender], self.asked.get(sender)
        if asked and asked.action in _IN_TIME:
            parts = NORTONS[: 1 if asked.action is Action.START else 2]
            nortons = {"phasors": _Due(6 * count), "forms": _Due(count, choices=(0, 1))}
            return {f"{part}/{key}": due for part in parts for key, due in nortons.items()}
        buses = _Due(count, choices=self._network.buses.id.tolist())
        return _table(Conditions, count) | {"condition.bus": buses}

    def _request(self, sender: str, message: Message) -> _Dues:
        _require_fields(message, "actions", "failure", needed=["actions"])
        name, fields, is_dynamic = self._reader, message.fields, self._scenario.settings.dynamics
        if (action := fields["actions"].get(name)) is None:
            if "failure" not in fields or (is_dynamic and not fields["failure"]):
                raise ValueError(f"it has no action for '{name}'")
            return {}
        if action not in (known := [a.value for a in Action if is_dynamic or a not in _IN_TIME]):
            raise ValueError(unknown("action", action, known))
        self._has_started |= action == Action.START
        if action in _IN_TIME and not self._has_started:
            raise ValueError(f"the action '{action}' comes before 'start'")
        count, dues = self._terminals[name], _Dues()
        seen = {"phasors": _Due(2 * count * (count + 1)), "numbers": _Due(4 * count)}
        if action == Action.MEASURE:
            dues = _table(Measurements, count)
        elif action == Action.ADJUST:
            dues = _table(Sensitivities, 2 * int(self.replied.conditions.sensed.sum()) ** 2)
        elif action == Action.ADVANCE:
            dues = {f"{end}/{key}": due for end in ("first", "last") for key, due in seen.items()}
            dues["times_s"] = _Due(2)
            self._require_span(message.columns.get(f"{name}/times_s", np.zeros(0)).tolist())
        elif action in _IN_TIME:
            dues = seen
        return {f"{name}/{key}": due for key, due in dues.items()}

    def _require_span(self, times_s: list[float]) -> None:
        ends_s = [*(at for at, _ in self.orders.between), self._scenario.time_s(self.orders.step)]
        if len(times_s) == 2 and not (times_s[0] < times_s[1] and times_s[1] in ends_s):
            raise ValueError(f"the span {times_s} does not lead to one of the times {ends_s}")

    def _settings(self, owner: str, *roles: Role) -> _Dues:
        return {
            q.key: self._due(q) for q in self._quantities if q.owner == owner and q.role in roles
        }

    def _due_of(self, quantity: Quantity) -> _Due:
        count = quantity.count(self._network)
        if quantity.role in _SETTINGS:
            return _column(TABLE_TYPES[quantity.kind], quantity.name, count)
        choices = [int(each) for each in quantity.choices or ()]
        return _Due(count, np.nan if quantity.key in _OPTIONAL else 0, choices=choices)


def _table(table: type[Table], count: int) -> _Dues:
    return {f"{table.kind}.{name}": _column(table, name, count) for name in table.schema()}


def _column(table: type[Table], name: str, count: int) -> _Due:
    spec = table.schema()[name]
    if issubclass(spec.value_type, IntEnum):
        return _Due(count, choices=[int(each) for each in spec.value_type])
    if spec.value_type is bool:
        return _Due(count, choices=(0, 1))
    return _Due(count, spec.default or 0, whole=spec.value_type is int)


def _checked(columns: Columns, dues: _Dues) -> Columns:
    """With the empty columns that may be left out."""
    for key, values in columns.items():
        if key not in dues:
            raise ValueError(unknown("column", key, dues))
        dues[key].require(key, values)
    missing = [key for key, due in dues.items() if due.required and key not in columns]
    if lacking := [key for key in missing if dues[key].length]:
        raise ValueError(f"it lacks the column '{lacking[0]}'")
    return columns | {key: np.zeros(0) for key in missing}


def _require_pairs(series: Floats) -> None:
    if (series * np.append(series[1:], 1)).any():
        raise ValueError("'condition.series' marks a terminal that has no second one after it")


def _require_fields(message: Message, *known: str, needed: Collection[str] = ()) -> None:
    if lacking := [name for name in needed if name not in message.fields]:
        raise ValueError(f"it lacks the field '{lacking[0]}'")
    for name, value in message.fields.items():
        if name not in known:
            raise ValueError(unknown("field", name, known))
        due, is_good = _FIELDS[name]
        if not is_good(value):
            raise ValueError(f"the field '{name}' is {json.dumps(value):.60} where {due} is due")
