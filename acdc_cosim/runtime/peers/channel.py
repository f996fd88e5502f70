"""One HELICS value, and the signals that it carries."""

import cmath
from collections.abc import Sequence
from dataclasses import dataclass
from math import isfinite, radians

from ...errors import InputError
from ...formats.peer_keys import ValueKeys, ValueType
from ...formats.scenario import Scenario
from ..signals import Signals, quantity_of, select
from .units import factors

_NO_VALUE = -1e48  # HELICS reads -1e49 where it has no number


@dataclass(frozen=True)
class Channel:
    """`gain` multiplies a value on its way, whichever way that is."""

    key: str
    type: ValueType
    signals: tuple[str, ...]
    units: tuple[str, ...]
    factors: tuple[float, ...]
    gain: float
    period_steps: int
    is_polar: bool

    def is_due(self, step: int) -> bool:
        return step % self.period_steps == 0

    def encode(self, values: Sequence[float]) -> list[float]:
        """For a complex value, its real and imaginary parts."""
        numbers = [value * factor for value, factor in zip(values, self.factors, strict=True)]
        if self.is_polar:
            phasor = cmath.rect(numbers[0], radians(numbers[1]))
            numbers = [phasor.real, phasor.imag]
        return [self.gain * number for number in numbers]

    def decode(self, numbers: Sequence[float]) -> dict[str, float]:
        if any(number <= _NO_VALUE for number in numbers):
            raise InputError("it holds HELICS's mark for no value")
        if len(numbers) != len(self.signals):
            raise InputError(f"its length is {len(numbers)}, not {len(self.signals)}")
        if bad := [number for number in numbers if not isfinite(number)]:
            raise InputError(f"it holds {bad[0]}")
        parts = zip(self.signals, numbers, self.factors, strict=True)
        return {name: self.gain * number / factor + 0.0 for name, number, factor in parts}


def make_channel(
    scenario: Scenario, signals: Signals, keys: ValueKeys, period_s: float | None
) -> Channel:
    """`period_s` is for a value that has none of its own."""
    # One by one: were a repeated signal dropped, all after it would change places.
    names = [name for each in keys.signal for name in select(signals.positions, [each])]
    kind = keys.type or ("double" if len(names) == 1 else "vector")
    if (count := {"double": 1, "complex": 2}.get(kind, len(names))) != len(names):
        raise InputError(
            f"a {kind} value takes {count} signal{'s' * (count > 1)}, not {len(names)}"
        )
    own = [quantity_of(name).unit for name in names]
    is_polar = kind == "complex" and own[1] == "deg"
    if kind == "complex" and not (own == ["MW", "Mvar"] or own == ["p.u.", "deg"]):
        raise InputError(
            "a complex value takes an active and a reactive power, or a voltage and an angle, "
            "in that order"
        )
    units = keys.unit or own
    if is_polar and keys.unit:
        if len(units) > 1:
            raise InputError("a complex voltage has one unit")
        units = [*units, "deg"]
    units = units * len(names) if len(units) == 1 else units
    if len(units) != len(names):
        raise InputError(f"give one unit, or one for each of the {len(names)} signals")
    return Channel(
        keys.key,
        kind,
        tuple(names),
        tuple(units),
        tuple(factors(scenario.network, names, units)),
        keys.sign * keys.scale,
        period_steps(scenario, keys.period_s or period_s),
        is_polar,
    )


def period_steps(scenario: Scenario, period_s: float | None) -> int:
    step_s = scenario.settings.step_s
    steps = round((period_s or step_s) / step_s, 6)
    if not (steps.is_integer() and steps):
        raise InputError(f"{period_s:g} s is not a whole number of steps of {step_s:g} s")
    return int(steps)
