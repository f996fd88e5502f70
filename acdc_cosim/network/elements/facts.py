"""Devices that steer the AC network. An optimal power flow leaves a `pinned` one its control."""

from dataclasses import dataclass
from enum import IntEnum
from math import inf, nan

import numpy as np

from ..table import NONE, NOT_NEGATIVE, POSITIVE, Bools, Floats, Ints, Table, column


class End(IntEnum):
    FROM = 1
    TO = 2


class TapControl(IntEnum):
    FIXED = 0
    Q = 1
    V = 2


class ShiftControl(IntEnum):
    FIXED = 0
    P = 1


class SvcControl(IntEnum):
    B = 0
    V = 2


class StatcomControl(IntEnum):
    Q = 1
    V = 2
    QC = 3


class HpfcMode(IntEnum):
    """Numbered as in Tamimi's thesis."""

    OFF = 0
    PVV = 1
    PQQ = 2
    V = 3
    Z = 4


class HpfcActiveControl(IntEnum):
    P = 1
    SHARE = 2


# The modes in which an HPFC's converters are not bypassed.
CONVERTING = (HpfcMode.PVV, HpfcMode.PQQ)


@dataclass(frozen=True, eq=False)
class TapChangers(Table):
    """Moves a branch's ratio, to hold the voltage at one `end` or the Mvar into that end."""

    kind = "tap_changer"
    branch: Ints = column(int, refers_to="branch")
    control: Ints = column(TapControl, TapControl.V)
    end: Ints = column(End, End.TO, structural=True)
    regulated_bus: Ints = column(int, NONE, refers_to="bus")
    pinned: Bools = column(bool, False)
    vm_set_pu: Floats = column(float, 1.0, sign=POSITIVE)
    q_set_mvar: Floats = column(float, 0.0)
    ratio_set: Floats = column(float, nan, sign=POSITIVE)
    ratio_min: Floats = column(float, 0.9, sign=POSITIVE)
    ratio_max: Floats = column(float, 1.1)


@dataclass(frozen=True, eq=False)
class PhaseShifters(Table):
    """Moves a branch's shift, to hold the MW into one `end`."""

    kind = "phase_shifter"
    branch: Ints = column(int, refers_to="branch")
    control: Ints = column(ShiftControl, ShiftControl.P)
    end: Ints = column(End, End.FROM)
    pinned: Bools = column(bool, False)
    p_set_mw: Floats = column(float, 0.0)
    shift_set_deg: Floats = column(float, nan)
    shift_min_deg: Floats = column(float, -30.0)
    shift_max_deg: Floats = column(float, 30.0)


@dataclass(frozen=True, eq=False)
class Svcs(Table):
    kind = "svc"
    bus: Ints = column(int, refers_to="bus")
    control: Ints = column(SvcControl, SvcControl.V)
    regulated_bus: Ints = column(int, NONE, refers_to="bus")
    pinned: Bools = column(bool, False)
    vm_set_pu: Floats = column(float, 1.0, sign=POSITIVE)
    b_set_mvar: Floats = column(float, 0.0)
    droop_pu_per_mvar: Floats = column(float, 0.0, sign=NOT_NEGATIVE)
    b_min_mvar: Floats = column(float, -inf)
    b_max_mvar: Floats = column(float, inf)
    in_service: Bools = column(bool, True)


@dataclass(frozen=True, eq=False)
class Statcoms(Table):
    """A voltage source behind an impedance. With a `capacity_mwh` it has storage."""

    kind = "statcom"
    bus: Ints = column(int, refers_to="bus")
    control: Ints = column(StatcomControl, StatcomControl.V)
    regulated_bus: Ints = column(int, NONE, refers_to="bus")
    pinned: Bools = column(bool, False)
    vm_set_pu: Floats = column(float, 1.0, sign=POSITIVE)
    q_set_mvar: Floats = column(float, 0.0)
    p_set_mw: Floats = column(float, 0.0)
    droop_pu_per_mvar: Floats = column(float, 0.0, sign=NOT_NEGATIVE)
    r_pu: Floats = column(float, 0.0)
    x_pu: Floats = column(float, 0.0)
    i_max_pu: Floats = column(float, inf, sign=POSITIVE)
    ec_min_pu: Floats = column(float, 0.0, sign=NOT_NEGATIVE)
    ec_max_pu: Floats = column(float, inf)
    capacity_mwh: Floats = column(float, 0.0, sign=NOT_NEGATIVE)
    energy_mwh: Floats = column(float, 0.0, sign=NOT_NEGATIVE)
    efficiency: Floats = column(float, 1.0, sign=POSITIVE)
    discharge_max_mw: Floats = column(float, inf, sign=NOT_NEGATIVE)
    charge_max_mw: Floats = column(float, inf, sign=NOT_NEGATIVE)
    in_service: Bools = column(bool, True)

    @property
    def scheduled_mw(self) -> Floats:
        """What each store gives: its set-point, unless it is too weak, empty or full."""
        most_mw = np.where(self.energy_mwh > 0, self.discharge_max_mw, 0)
        least_mw = np.where(self.energy_mwh < self.capacity_mwh, -self.charge_max_mw, 0)
        return self.p_set_mw.clip(least_mw, most_mw)


@dataclass(frozen=True, eq=False)
class Hpfcs(Table):
    """Terminal 1 is at `from_bus`, terminal 2 at `to_bus`.

    A bank has `bank_steps` equal steps from `b_min_mvar`, which is step 0, to `b_max_mvar`. With no
    steps the shunt is continuous. The filter and the DC link's energy are per unit of a converter's
    own ratings, `v_series_max_pu` and `i_max_pu`.
    """

    kind = "hpfc"
    from_bus: Ints = column(int, refers_to="bus")
    to_bus: Ints = column(int, refers_to="bus")
    mode_set: Ints = column(HpfcMode, HpfcMode.PVV)
    active_control: Ints = column(HpfcActiveControl, HpfcActiveControl.P)
    p_set_mw: Floats = column(float, 0.0)
    share_set_pct: Floats = column(float, 50.0)
    v1_set_pu: Floats = column(float, 1.0)
    v2_set_pu: Floats = column(float, 1.0)
    q1_set_mvar: Floats = column(float, 0.0)
    q2_set_mvar: Floats = column(float, 0.0)
    b_min_mvar: Floats = column(float, 0.0, sign=NOT_NEGATIVE)
    b_max_mvar: Floats = column(float)
    bank_steps: Ints = column(int, 0, sign=NOT_NEGATIVE)
    bank_step_set: Ints = column(int, NONE)
    bank_step_locked: Ints = column(int, NONE)
    i_max_pu: Floats = column(float)
    v_series_max_pu: Floats = column(float)
    v_series_gap_pu: Floats = column(float, 0.001, sign=POSITIVE)
    dwell_s: Floats = column(float, 600.0, sign=NOT_NEGATIVE)
    filter_r_pu: Floats = column(float, 0.024, sign=NOT_NEGATIVE)
    filter_x_pu: Floats = column(float, 0.06, sign=POSITIVE)
    current_time_s: Floats = column(float, 0.0005, sign=POSITIVE)
    voltage_time_s: Floats = column(float, 0.02, sign=POSITIVE)
    dc_time_s: Floats = column(float, 0.02, sign=POSITIVE)
    dc_energy_s: Floats = column(float, 0.065, sign=POSITIVE)
    bypass_current_pct: Floats = column(float, 150.0, sign=POSITIVE)
    in_service: Bools = column(bool, True)

    @property
    def first_mode(self) -> Ints:
        """The mode that each device tries before its limits push it to another."""
        return np.where(self.in_service, self.mode_set, HpfcMode.OFF)

    @property
    def v_bypass_set_pu(self) -> Floats:
        """The voltage that each holds in mode V."""
        return (self.v1_set_pu + self.v2_set_pu) / 2

    @property
    def step_mvar(self) -> Floats:
        """The size of a bank's steps, and the whole range of a continuous shunt."""
        return (self.b_max_mvar - self.b_min_mvar) / self.bank_steps.clip(1)

    @property
    def b_range_mvar(self) -> tuple[Floats, Floats]:
        """What is open to each shunt: a locked bank has one value."""
        locked = (self.bank_steps > 0) & (self.bank_step_locked != NONE)
        at_mvar = self.b_min_mvar + self.bank_step_locked * self.step_mvar
        return np.where(locked, at_mvar, self.b_min_mvar), np.where(
            locked, at_mvar, self.b_max_mvar
        )

    def nearest_step(self, b_mvar: Floats) -> Ints:
        """NONE for a continuous shunt."""
        steps = np.rint((b_mvar - self.b_min_mvar) / np.where(self.step_mvar, self.step_mvar, 1))
        return np.where(self.bank_steps > 0, steps.clip(0, self.bank_steps), NONE).astype(int)


@dataclass(frozen=True, eq=False)
class Corridors(Table):
    """The branches whose flow an HPFC takes a share of, each measured into one `end`.

    The device's part is what its `own` branches carry, or without any, what it passes itself.
    """

    kind = "corridor"
    hpfc: Ints = column(int, refers_to="hpfc")
    branch: Ints = column(int, refers_to="branch")
    end: Ints = column(End, End.FROM, structural=True)
    own: Bools = column(bool, False, structural=True)
