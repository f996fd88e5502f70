"""The tables of a network. docs/cases.md explains each column.

A column's name is also its key in case files and, for a set-point, its signal's quantity.
Impedances and currents are per unit on the network's `base_mva`.
"""

from dataclasses import dataclass
from enum import IntEnum
from math import inf, nan

import numpy as np

from .table import Bools, Floats, Ints, Table, column


class ActiveControl(IntEnum):
    P = 1
    V_DC = 2
    DROOP = 3
    DROOP_AC = 4
    GRID_FORMING = 5


class ReactiveControl(IntEnum):
    Q = 1
    V = 2


class HpfcMode(IntEnum):
    """Numbered as in Tamimi's thesis, where 2 is PQQ."""

    OFF = 0
    PVV = 1
    V = 3
    Z = 4


@dataclass(frozen=True, eq=False)
class Buses(Table):
    kind = "bus"
    id: Ints = column(int)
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
    vm_set_pu: Floats = column(float, 1.0)
    reactive_control: Ints = column(ReactiveControl, ReactiveControl.V)
    p_min_mw: Floats = column(float, 0.0)
    p_max_mw: Floats = column(float, inf)
    q_min_mvar: Floats = column(float, -inf)
    q_max_mvar: Floats = column(float, inf)
    participation: Floats = column(float, nan)
    cost_per_h: Floats = column(float, 0.0)
    cost_per_mwh: Floats = column(float, nan)
    cost_per_mw2h: Floats = column(float, 0.0)
    in_service: Bools = column(bool, True)


@dataclass(frozen=True, eq=False)
class Machines(Table):
    """Classical-machine data of generators, per unit on `rating_mva`."""

    kind = "machine"
    generator: Ints = column(int, refers_to="generator")
    rating_mva: Floats = column(float)
    inertia_s: Floats = column(float)
    xd_transient_pu: Floats = column(float)
    damping_pu: Floats = column(float, 0.0)


@dataclass(frozen=True, eq=False)
class WindFarms(Table):
    kind = "wind"
    bus: Ints = column(int, refers_to="bus")
    rating_mw: Floats = column(float)
    available_mw: Floats = column(float, inf)
    p_set_mw: Floats = column(float, inf)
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
    kind = "branch"
    from_bus: Ints = column(int, refers_to="bus")
    to_bus: Ints = column(int, refers_to="bus")
    r_pu: Floats = column(float, 0.0)
    x_pu: Floats = column(float)
    b_pu: Floats = column(float, 0.0)
    ratio: Floats = column(float, 1.0)
    shift_deg: Floats = column(float, 0.0)
    rating_mva: Floats = column(float, inf)
    angle_min_deg: Floats = column(float, -inf)
    angle_max_deg: Floats = column(float, inf)
    in_service: Bools = column(bool, True)


@dataclass(frozen=True, eq=False)
class DcBuses(Table):
    kind = "dc_bus"
    id: Ints = column(int)
    base_kv: Floats = column(float, 0.0)
    load_mw: Floats = column(float, 0.0)
    v_pu: Floats = column(float, 1.0)
    v_min_pu: Floats = column(float, 0.9)
    v_max_pu: Floats = column(float, 1.1)


@dataclass(frozen=True, eq=False)
class DcLines(Table):
    kind = "dc_line"
    from_bus: Ints = column(int, refers_to="dc_bus")
    to_bus: Ints = column(int, refers_to="dc_bus")
    r_pu: Floats = column(float)
    poles: Ints = column(int, 2)
    rating_mw: Floats = column(float, inf)
    in_service: Bools = column(bool, True)


@dataclass(frozen=True, eq=False)
class Converters(Table):
    kind = "converter"
    bus: Ints = column(int, refers_to="bus")
    dc_bus: Ints = column(int, refers_to="dc_bus")
    active_control: Ints = column(ActiveControl, ActiveControl.P)
    reactive_control: Ints = column(ReactiveControl, ReactiveControl.Q)
    p_set_mw: Floats = column(float, 0.0)
    q_set_mvar: Floats = column(float, 0.0)
    vm_set_pu: Floats = column(float, 1.0)
    p_dc_set_mw: Floats = column(float, 0.0)
    v_dc_set_pu: Floats = column(float, 1.0)
    droop_pu_per_mw: Floats = column(float, 0.0)
    dead_band_pu: Floats = column(float, 0.0)
    transformer_r_pu: Floats = column(float, 0.0)
    transformer_x_pu: Floats = column(float, 0.0)
    transformer_ratio: Floats = column(float, 1.0)
    filter_b_pu: Floats = column(float, 0.0)
    reactor_r_pu: Floats = column(float, 0.0)
    reactor_x_pu: Floats = column(float, 0.0)
    loss_a_mw: Floats = column(float, 0.0)
    loss_b_pu: Floats = column(float, 0.0)
    loss_c_rectifying_pu: Floats = column(float, 0.0)
    loss_c_inverting_pu: Floats = column(float, 0.0)
    i_max_pu: Floats = column(float, inf)
    ec_min_pu: Floats = column(float, 0.0)
    ec_max_pu: Floats = column(float, inf)
    modulation_max: Floats = column(float, inf)
    pc_min_mw: Floats = column(float, -inf)
    pc_max_mw: Floats = column(float, inf)
    qc_min_mvar: Floats = column(float, -inf)
    qc_max_mvar: Floats = column(float, inf)
    in_service: Bools = column(bool, True)

    @property
    def forms_grid(self) -> Bools:
        return self.active_control == ActiveControl.GRID_FORMING

    @property
    def droops(self) -> Bools:
        control = self.active_control
        return (control == ActiveControl.DROOP) | (control == ActiveControl.DROOP_AC)

    @property
    def regulates_dc(self) -> Bools:
        return self.droops | (self.active_control == ActiveControl.V_DC)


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
