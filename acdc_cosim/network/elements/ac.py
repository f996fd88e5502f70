"""The AC network, with what it serves and what feeds it."""

from dataclasses import dataclass
from enum import IntEnum
from math import inf, nan

import numpy as np

from ..table import NONE, NOT_NEGATIVE, POSITIVE, Bools, Floats, Ints, Table, column


class Power(IntEnum):
    P = 1
    Q = 2


class ReactiveControl(IntEnum):
    Q = 1
    V = 2


@dataclass(frozen=True, eq=False)
class Buses(Table):
    """A row that names a `dc_bus` only stands in for it; see `stand_ins`."""

    kind = "bus"
    id: Ints = column(int, structural=True, sign=NOT_NEGATIVE)
    slack: Bools = column(bool, False)
    base_kv: Floats = column(float, 0.0)
    area: Ints = column(int, 1)
    zone: Ints = column(int, 1)
    g_mw: Floats = column(float, 0.0)
    b_mvar: Floats = column(float, 0.0)
    vm_pu: Floats = column(float, 1.0)
    va_deg: Floats = column(float, 0.0)
    vm_min_pu: Floats = column(float, 0.9)
    vm_max_pu: Floats = column(float, 1.1)
    dc_bus: Ints = column(int, NONE, refers_to="dc_bus")
    faulted: Bools = column(bool, False)
    fault_r_pu: Floats = column(float, 0.0, sign=NOT_NEGATIVE)
    fault_x_pu: Floats = column(float, 0.0, sign=NOT_NEGATIVE)
    in_service: Bools = column(bool, True)


@dataclass(frozen=True, eq=False)
class Loads(Table):
    kind = "load"
    bus: Ints = column(int, refers_to="bus")
    p_set_mw: Floats = column(float)
    q_set_mvar: Floats = column(float, 0.0)
    in_service: Bools = column(bool, True)


@dataclass(frozen=True, eq=False)
class Generators(Table):
    kind = "generator"
    bus: Ints = column(int, refers_to="bus")
    p_set_mw: Floats = column(float, 0.0)
    q_set_mvar: Floats = column(float, 0.0)
    vm_set_pu: Floats = column(float, 1.0, sign=POSITIVE)
    reactive_control: Ints = column(ReactiveControl, ReactiveControl.V)
    p_min_mw: Floats = column(float, 0.0)
    p_max_mw: Floats = column(float, inf)
    q_min_mvar: Floats = column(float, -inf)
    q_max_mvar: Floats = column(float, inf)
    ramp_mw_per_h: Floats = column(float, inf, sign=POSITIVE)
    participation: Floats = column(float, nan, sign=NOT_NEGATIVE)
    cost_per_h: Floats = column(float, 0.0)
    cost_per_mwh: Floats = column(float, nan)
    cost_per_mw2h: Floats = column(float, 0.0)
    in_service: Bools = column(bool, True)

    @property
    def weights(self) -> Floats:
        """In sharing an imbalance: `participation`, or without one the unit's size."""
        size_mw = np.where(np.isfinite(self.p_max_mw), self.p_max_mw, abs(self.p_set_mw))
        return np.where(np.isnan(self.participation), size_mw, self.participation).clip(0)


@dataclass(frozen=True, eq=False)
class Machines(Table):
    """Classical machines, per unit on `rating_mva`. A droop or a gain of 0 is no controller."""

    kind = "machine"
    generator: Ints = column(int, refers_to="generator")
    rating_mva: Floats = column(float, sign=POSITIVE)
    inertia_s: Floats = column(float, sign=POSITIVE)
    xd_transient_pu: Floats = column(float, sign=POSITIVE)
    r_pu: Floats = column(float, 0.0, sign=NOT_NEGATIVE)
    damping_pu: Floats = column(float, 0.0)
    governor_droop_pu: Floats = column(float, 0.0, sign=NOT_NEGATIVE)
    governor_time_s: Floats = column(float, 0.5, sign=POSITIVE)
    exciter_gain: Floats = column(float, 0.0, sign=NOT_NEGATIVE)
    exciter_time_s: Floats = column(float, 5.0, sign=POSITIVE)
    emf_min_pu: Floats = column(float, 0.0, sign=NOT_NEGATIVE)
    emf_max_pu: Floats = column(float, 2.0, sign=POSITIVE)


@dataclass(frozen=True, eq=False)
class WindFarms(Table):
    """Each is at either an AC `bus` or a `dc_bus`."""

    kind = "wind"
    bus: Ints = column(int, NONE, refers_to="bus")
    dc_bus: Ints = column(int, NONE, refers_to="dc_bus")
    rating_mw: Floats = column(float, sign=POSITIVE)
    available_mw: Floats = column(float, inf, sign=NOT_NEGATIVE)
    p_set_mw: Floats = column(float, inf, sign=NOT_NEGATIVE)
    q_set_mvar: Floats = column(float, 0.0)
    cost_per_mwh: Floats = column(float, 0.0)
    in_service: Bools = column(bool, True)

    @property
    def usable_mw(self) -> Floats:
        return np.minimum(self.available_mw, self.rating_mw)

    @property
    def scheduled_mw(self) -> Floats:
        """What each gives while it runs: the usable wind, up to its cap."""
        return np.minimum(self.usable_mw, self.p_set_mw)


@dataclass(frozen=True, eq=False)
class Branches(Table):
    """A row that names a `converter` or a `dc_line` only stands in for it; see `stand_ins`."""

    kind = "branch"
    from_bus: Ints = column(int, refers_to="bus")
    to_bus: Ints = column(int, refers_to="bus")
    r_pu: Floats = column(float, 0.0)
    x_pu: Floats = column(float)
    b_pu: Floats = column(float, 0.0)
    ratio: Floats = column(float, 1.0, sign=POSITIVE)
    shift_deg: Floats = column(float, 0.0)
    g_from_pu: Floats = column(float, 0.0)
    b_from_pu: Floats = column(float, 0.0)
    g_to_pu: Floats = column(float, 0.0)
    b_to_pu: Floats = column(float, 0.0)
    b_eq_pu: Floats = column(float, 0.0)
    rating_mva: Floats = column(float, inf, sign=POSITIVE)
    rated_by_current: Bools = column(bool, False)
    angle_min_deg: Floats = column(float, -inf)
    angle_max_deg: Floats = column(float, inf)
    converter: Ints = column(int, NONE, refers_to="converter")
    dc_line: Ints = column(int, NONE, refers_to="dc_line")
    in_service: Bools = column(bool, True)
