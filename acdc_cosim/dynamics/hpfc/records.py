"""One device's state and settings by name: as numbers, or inside a sub-step as expressions.

All is per unit on the case's base, unless it says otherwise.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from functools import cache
from typing import Any, Self

from ...solvers.kernel import Scalar


class Record:
    """Goes into a vector and back. A phasor takes two places."""

    PHASORS: frozenset[str]

    @classmethod
    @cache
    def layout(cls) -> list[tuple[str, bool]]:
        return [(each.name, each.name in cls.PHASORS) for each in fields(cls)]  # type: ignore[arg-type]

    @classmethod
    def size(cls) -> int:
        return len(cls.layout()) + len(cls.PHASORS)

    @classmethod
    def taken(cls, values: Iterable[Any], phasor: Callable[[Any, Any], Any] = complex) -> Self:
        """From the next places of `values`."""
        rest = iter(values)
        return cls(
            *[phasor(next(rest), next(rest)) if two else next(rest) for _, two in cls.layout()]
        )

    def flat(self) -> list[Any]:
        values: list[Any] = []
        for name, two in self.layout():
            value = getattr(self, name)
            values += (value.real, value.imag) if two else (value,)
        return values


@dataclass
class State(Record):
    PHASORS = frozenset(
        {"source_1", "source_2", "v1", "v2", "v1_sensed", "v2_sensed", "through", "v_shunt"}
    )

    # Its Norton equivalent: two currents, and susceptances across it and at terminal 1.
    source_1: Scalar = 0j
    source_2: Scalar = 0j
    b_across: Scalar = 0
    b_beside: Scalar = 0

    v1: Scalar = 0j
    v2: Scalar = 0j
    v1_sensed: Scalar = 0j
    v2_sensed: Scalar = 0j
    through: Scalar = 0j  # the mean of Is and Ir
    v_shunt: Scalar = 0j
    b: Scalar = 0
    b_wanted: Scalar = 0
    p_ref: Scalar = 0
    q1_ref: Scalar = 0
    q2_ref: Scalar = 0
    limit: Scalar = 0

    # The DC link, per unit of its own voltage and of a converter's rating.
    v_dc: Scalar = 0
    dc_integral: Scalar = 0
    charging: Scalar = 0

    stage: Scalar = 0
    stage_s: Scalar = 0
    tripped: Scalar = False  # bypassed by its protection
    bank_wish: Scalar = 0  # the last `bank_step_set`
    bank_off_s: Scalar = 0  # for how long another step has been better
    bank_dwell_s: Scalar = 0  # what is left of its dwell time


@dataclass(frozen=True)
class Settings(Record):
    PHASORS = frozenset({"filter", "leak", "offset_at_rest"})

    mode: Scalar
    cause: Scalar  # why that is not its `mode_set`
    connected: Scalar  # whether both its buses are in service
    holds_share: Scalar
    holds_voltages: Scalar
    p: Scalar
    share: Scalar
    v1: Scalar
    v2: Scalar
    q1: Scalar
    q2: Scalar

    b_low: Scalar
    b_high: Scalar
    b_fixed: Scalar  # in mode Z
    b_step: Scalar  # 0 for a continuous shunt
    bank_wish: Scalar
    dwell_s: Scalar

    i_max: Scalar
    v_max: Scalar
    i_bypass: Scalar
    v_switched_max: Scalar  # on the switches' side of the filter, at the link's nominal voltage
    opens: Scalar  # whether a converter can stand the whole terminal voltage
    filter: Scalar
    inductance_s: Scalar
    current_time_s: Scalar
    voltage_time_s: Scalar
    dc_time_s: Scalar
    dc_energy_s: Scalar

    # These keep it at rest where a solver left it.
    leak: Scalar = 0j  # an admittance for the shunt current that B does not explain
    offset_at_rest: Scalar = 0j  # of Vm from the terminals' mean, in the frame of that mean
    b_bias: Scalar = 0  # of B from the one that spares the converters most

    @property
    def rating(self) -> Scalar:
        return self.v_max * self.i_max
