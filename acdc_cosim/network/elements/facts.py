"""Devices that steer the AC network. An optimal power flow leaves a `pinned` one its control."""

from dataclasses import dataclass
from enum import IntEnum
from math import inf, nan

import numpy as np

from ..table import NONE, Bools, Floats, Ints, Table, column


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
    """Numbered as in Tamimi's thesis, where 2 is PQQ."""

    OFF = 0
    PVV = 1
    V = 3
    Z = 4


@dataclass(frozen=True, eq=False)
class TapChangers(Table):
    """Moves a branch's ratio, to hold the voltage at one `end` or the Mvar into that end."""

    kind = "tap_changer"
    branch: Ints = column(int, refers_to="branch")
    control: Ints = column(TapControl, TapControl.V)
    end: Ints = column(End, End.TO, structural=True)
    regulated_bus: Ints = column(int, NONE, refers_to="bus")
    pinned: Bools = column(bool, False)
    vm_set_pu: Floats = column(float, 1.0)
    q_set_mvar: Floats = column(float, 0.0)
    ratio_set: Floats = column(float, nan)
    ratio_min: Floats = column(float, 0.9)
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
    vm_set_pu: Floats = column(float, 1.0)
    b_set_mvar: Floats = column(float, 0.0)
    droop_pu_per_mvar: Floats = column(float, 0.0)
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
    vm_set_pu: Floats = column(float, 1.0)
    q_set_mvar: Floats = column(float, 0.0)
    p_set_mw: Floats = column(float, 0.0)
    droop_pu_per_mvar: Floats = column(float, 0.0)
    r_pu: Floats = column(float, 0.0)
    x_pu: Floats = column(float, 0.0)
    i_max_pu: Floats = column(float, inf)
    ec_min_pu: Floats = column(float, 0.0)
    ec_max_pu: Floats = column(float, inf)
    capacity_mwh: Floats = column(float, 0.0)
    energy_mwh: Floats = column(float, 0.0)
    efficiency: Floats = column(float, 1.0)
    discharge_max_mw: Floats = column(float, inf)
    charge_max_mw: Floats = column(float, inf)
    in_service: Bools = column(bool, True)

    @property
    def scheduled_mw(self) -> Floats:
        """What each store gives: its set-point, unless it is too weak, empty or full."""
        most_mw = np.where(self.energy_mwh > 0, self.discharge_max_mw, 0)
        least_mw = np.where(self.energy_mwh < self.capacity_mwh, -self.charge_max_mw, 0)
        return self.p_set_mw.clip(least_mw, most_mw)


@dataclass(frozen=True, eq=False)
class Hpfcs(Table):
    """Terminal 1 is at `from_bus`, terminal 2 at `to_bus`."""

    kind = "hpfc"
    from_bus: Ints = column(int, refers_to="bus")
    to_bus: Ints = column(int, refers_to="bus")
    mode_set: Ints = column(HpfcMode, HpfcMode.PVV)
    p_set_mw: Floats = column(float, 0.0)
    v1_set_pu: Floats = column(float, 1.0)
    v2_set_pu: Floats = column(float, 1.0)
    q1_set_mvar: Floats = column(float, 0.0)
    q2_set_mvar: Floats = column(float, 0.0)
    b_min_mvar: Floats = column(float, 0.0)
    b_max_mvar: Floats = column(float)
    i_max_pu: Floats = column(float)
    v_series_max_pu: Floats = column(float)
    in_service: Bools = column(bool, True)

    @property
    def first_mode(self) -> Ints:
        """The mode that each device tries before its limits push it to another."""
        return np.where(self.in_service, self.mode_set, HpfcMode.OFF)
