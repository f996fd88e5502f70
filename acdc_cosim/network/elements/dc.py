"""DC grids and their converters."""

from dataclasses import dataclass
from enum import IntEnum
from math import inf, nan

import numpy as np

from ..table import NONE, NOT_NEGATIVE, POSITIVE, Bools, Floats, Ints, Table, column, one_of
from .ac import Power


class ActiveControl(IntEnum):
    """The last two set the level of a DC voltage whose power ANGLE converters balance."""

    P = 1
    V_DC = 2
    DROOP = 3
    DROOP_AC = 4
    GRID_FORMING = 5
    P_DC = 6
    ANGLE = 7
    P_DC_AND_V_DC = 8
    DROOP_AND_B = 9


class ConverterReactiveControl(IntEnum):
    Q = 1
    V = 2
    V_DROOP = 3
    MODULATION = 4
    B = 5


@dataclass(frozen=True, eq=False)
class DcBuses(Table):
    kind = "dc_bus"
    id: Ints = column(int, structural=True, sign=NOT_NEGATIVE)
    base_kv: Floats = column(float, 0.0)
    load_mw: Floats = column(float, 0.0)
    v_pu: Floats = column(float, 1.0)
    v_min_pu: Floats = column(float, 0.9)
    v_max_pu: Floats = column(float, 1.1)
    stored_energy_mj: Floats = column(float, nan, sign=POSITIVE)
    chopper_max_mw: Floats = column(float, inf, sign=NOT_NEGATIVE)
    run_back: Bools = column(bool, True)


@dataclass(frozen=True, eq=False)
class DcLines(Table):
    kind = "dc_line"
    from_bus: Ints = column(int, refers_to="dc_bus")
    to_bus: Ints = column(int, refers_to="dc_bus")
    r_pu: Floats = column(float)
    poles: Ints = column(int, 2)
    rating_mw: Floats = column(float, inf, sign=POSITIVE)
    l_over_r_s: Floats = column(float, 0.0, structural=True, sign=NOT_NEGATIVE)
    in_service: Bools = column(bool, True)


@dataclass(frozen=True, eq=False)
class Converters(Table):
    """The station, the compound-transformer VSC and the FUBM's VSC, which are one circuit.

    `modulation` is the converter's own voltage over the DC voltage, `shift` is the DC grid's
    common angle less that voltage's angle, and `b` is its reactive power over that voltage
    squared, or with `b_at_dc` over the DC voltage squared.
    """

    kind = "converter"
    bus: Ints = column(int, refers_to="bus")
    dc_bus: Ints = column(int, refers_to="dc_bus")
    active_control: Ints = column(ActiveControl, ActiveControl.P)
    reactive_control: Ints = column(ConverterReactiveControl, ConverterReactiveControl.Q)
    pin_active: Bools = column(bool, False)
    pin_reactive: Bools = column(bool, False)
    backup: Ints = column(int, NONE, refers_to="converter")
    priority: Ints = column(Power, Power.P)
    p_set_mw: Floats = column(float, 0.0)
    q_set_mvar: Floats = column(float, 0.0)
    vm_set_pu: Floats = column(float, 1.0, sign=POSITIVE)
    p_dc_set_mw: Floats = column(float, 0.0)
    v_dc_set_pu: Floats = column(float, 1.0, sign=POSITIVE)
    modulation_set: Floats = column(float, 1.0, sign=POSITIVE)
    shift_set_deg: Floats = column(float, 0.0)
    b_set_mvar: Floats = column(float, 0.0)
    b_at_dc: Bools = column(bool, False)
    droop_pu_per_mw: Floats = column(float, 0.0)
    dead_band_pu: Floats = column(float, 0.0, sign=NOT_NEGATIVE)
    droop_pu_per_mvar: Floats = column(float, 0.0)
    ac_dead_band_pu: Floats = column(float, 0.0, sign=NOT_NEGATIVE)
    transformer_r_pu: Floats = column(float, 0.0)
    transformer_x_pu: Floats = column(float, 0.0)
    transformer_ratio: Floats = column(float, 1.0, sign=POSITIVE)
    filter_b_pu: Floats = column(float, 0.0)
    reactor_r_pu: Floats = column(float, 0.0)
    reactor_x_pu: Floats = column(float, 0.0)
    loss_a_mw: Floats = column(float, 0.0)
    loss_b_pu: Floats = column(float, 0.0)
    loss_c_rectifying_pu: Floats = column(float, 0.0)
    loss_c_inverting_pu: Floats = column(float, 0.0)
    loss_g_pu: Floats = column(float, 0.0, sign=NOT_NEGATIVE)
    loss_dc_pu: Floats = column(float, 0.0, sign=NOT_NEGATIVE)
    i_max_pu: Floats = column(float, inf, sign=POSITIVE)
    rating_mva: Floats = column(float, inf, sign=POSITIVE)
    sc_max_mva: Floats = column(float, inf, sign=POSITIVE)
    ec_min_pu: Floats = column(float, 0.0, sign=NOT_NEGATIVE)
    ec_max_pu: Floats = column(float, inf)
    modulation_min: Floats = column(float, 0.0, sign=NOT_NEGATIVE)
    modulation_max: Floats = column(float, inf, sign=POSITIVE)
    shift_min_deg: Floats = column(float, -inf)
    shift_max_deg: Floats = column(float, inf)
    b_min_mvar: Floats = column(float, -inf)
    b_max_mvar: Floats = column(float, inf)
    pc_min_mw: Floats = column(float, -inf)
    pc_max_mw: Floats = column(float, inf)
    qc_min_mvar: Floats = column(float, -inf)
    qc_max_mvar: Floats = column(float, inf)
    current_time_s: Floats = column(float, 0.005, sign=POSITIVE)
    control_time_s: Floats = column(float, 0.05, sign=POSITIVE)
    fault_support_gain: Floats = column(float, 2.0, sign=NOT_NEGATIVE)
    in_service: Bools = column(bool, True)

    @property
    def forms_grid(self) -> Bools:
        return self.active_control == ActiveControl.GRID_FORMING

    @property
    def droops(self) -> Bools:
        return one_of(self.active_control, DROOPING)

    @property
    def has_impedance(self) -> Bools:
        parts = self.transformer_r_pu, self.transformer_x_pu, self.reactor_r_pu, self.reactor_x_pu
        return np.any(parts, axis=0)

    @property
    def optimised_shift_deg(self) -> Floats:
        """The shift that a tie keeps in an optimum: within its limits, unless it is pinned."""
        allowed_deg = self.shift_set_deg.clip(self.shift_min_deg, self.shift_max_deg)
        return np.where(self.pin_active, self.shift_set_deg, allowed_deg)

    @property
    def is_backup(self) -> Bools:
        return one_of(self.ids, self.backup[self.backup != NONE].tolist())

    @property
    def regulates_dc(self) -> Bools:
        """Those that hold their DC grid's voltage, or would if no other did."""
        able = (*DROOPING, *HOLDING_V_DC, ActiveControl.ANGLE)
        return one_of(self.active_control, able) | (self.is_backup & ~self.forms_grid)


DROOPING = (ActiveControl.DROOP, ActiveControl.DROOP_AC, ActiveControl.DROOP_AND_B)
HOLDING_V_DC = (ActiveControl.V_DC, ActiveControl.P_DC_AND_V_DC)
