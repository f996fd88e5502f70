"""A solved operating point, in the users' units and signs. De-energised elements read zero."""

from dataclasses import dataclass, replace
from enum import IntEnum
from math import nan

from .elements import ActiveControl, HpfcMode
from .table import NONE, Columns, Floats, Ints, Table, column


class ConverterLimit(IntEnum):
    """Which power a limit cuts back."""

    NONE = 0
    Q = 1
    P = 2
    P_AND_Q = 3


class LimitCause(IntEnum):
    """Which limit does so; that of the active power if both are cut back."""

    NONE = 0
    CURRENT = 1
    MVA = 2
    VOLTAGE = 3
    MODULATION = 4
    POWER = 5
    SUSCEPTANCE = 6
    OUTRANKED = 7  # no limit: something else holds its bus at another voltage


class Saturation(IntEnum):
    """Why a regulator misses its set-point. BLOCKED: it cannot move that, or another holds it."""

    NONE = 0
    MIN = 1
    MAX = 2
    BLOCKED = 3


class HpfcLimit(IntEnum):
    """What keeps an HPFC from its set-points."""

    NONE = 0
    SERIES_VOLTAGE = 1
    CURRENT = 2
    SHUNT = 3
    NETWORK = 4  # which has no solution in a better mode
    ONLY_PATH = 5
    DWELL = 6
    OUTRANKED = 7  # something else holds a terminal at another voltage


class HpfcStage(IntEnum):
    """Of its start-up, numbered as in Tamimi's thesis. OFF: the converters are bypassed."""

    OFF = 0
    DIODES = 1
    CHARGING = 2
    WAITING = 3
    RUNNING = 4


@dataclass(frozen=True, eq=False)
class BusState(Table):
    kind = "bus"
    id: Ints = column(int)
    vm_pu: Floats = column(float)
    va_deg: Floats = column(float)
    price_per_mwh: Floats = column(float, nan)


@dataclass(frozen=True, eq=False)
class InjectionState(Table):
    bus: Ints = column(int)
    p_mw: Floats = column(float)
    q_mvar: Floats = column(float)


class LoadState(InjectionState):
    kind = "load"


class GeneratorState(InjectionState):
    kind = "generator"


@dataclass(frozen=True, eq=False)
class WindState(InjectionState):
    kind = "wind"
    dc_bus: Ints = column(int, NONE)


@dataclass(frozen=True, eq=False)
class DcLineState(Table):
    kind = "dc_line"
    from_bus: Ints = column(int)
    to_bus: Ints = column(int)
    p_from_mw: Floats = column(float)
    p_to_mw: Floats = column(float)
    loading_pct: Floats = column(float)


@dataclass(frozen=True, eq=False)
class BranchState(Table):
    kind = "branch"
    from_bus: Ints = column(int)
    to_bus: Ints = column(int)
    p_from_mw: Floats = column(float)
    q_from_mvar: Floats = column(float)
    p_to_mw: Floats = column(float)
    q_to_mvar: Floats = column(float)
    loading_pct: Floats = column(float)


@dataclass(frozen=True, eq=False)
class DcBusState(Table):
    kind = "dc_bus"
    id: Ints = column(int)
    v_pu: Floats = column(float)
    price_per_mwh: Floats = column(float, nan)


@dataclass(frozen=True, eq=False)
class ConverterState(InjectionState):
    kind = "converter"
    dc_bus: Ints = column(int)
    p_dc_mw: Floats = column(float)
    loss_mw: Floats = column(float)
    pc_mw: Floats = column(float)
    qc_mvar: Floats = column(float)
    ec_pu: Floats = column(float)
    ec_deg: Floats = column(float)
    modulation: Floats = column(float)
    shift_deg: Floats = column(float)
    b_mvar: Floats = column(float)
    loading_pct: Floats = column(float)
    control: Ints = column(ActiveControl)
    limit: Ints = column(ConverterLimit, ConverterLimit.NONE)
    limited_by: Ints = column(LimitCause, LimitCause.NONE)


@dataclass(frozen=True, eq=False)
class HpfcState(Table):
    kind = "hpfc"
    mode: Ints = column(HpfcMode)
    p_mw: Floats = column(float)
    q1_mvar: Floats = column(float)
    q2_mvar: Floats = column(float)
    v1_pu: Floats = column(float)
    v2_pu: Floats = column(float)
    share_pct: Floats = column(float)
    b_mvar: Floats = column(float)
    bank_step: Ints = column(int)
    v_shunt_pu: Floats = column(float)
    v_shunt_deg: Floats = column(float)
    vx_pu: Floats = column(float)
    vx_deg: Floats = column(float)
    vy_pu: Floats = column(float)
    vy_deg: Floats = column(float)
    is_pu: Floats = column(float)
    ir_pu: Floats = column(float)
    p_link_mw: Floats = column(float)
    loading_pct: Floats = column(float)
    limit: Ints = column(HpfcLimit, HpfcLimit.NONE)


@dataclass(frozen=True, eq=False)
class TapChangerState(Table):
    kind = "tap_changer"
    branch: Ints = column(int)
    ratio: Floats = column(float)
    limit: Ints = column(Saturation, Saturation.NONE)


@dataclass(frozen=True, eq=False)
class PhaseShifterState(Table):
    kind = "phase_shifter"
    branch: Ints = column(int)
    shift_deg: Floats = column(float)
    limit: Ints = column(Saturation, Saturation.NONE)


@dataclass(frozen=True, eq=False)
class SvcState(Table):
    kind = "svc"
    bus: Ints = column(int)
    q_mvar: Floats = column(float)
    b_mvar: Floats = column(float)
    limit: Ints = column(Saturation, Saturation.NONE)


@dataclass(frozen=True, eq=False)
class StatcomState(InjectionState):
    kind = "statcom"
    pc_mw: Floats = column(float)
    qc_mvar: Floats = column(float)
    ec_pu: Floats = column(float)
    loading_pct: Floats = column(float)
    limit: Ints = column(Saturation, Saturation.NONE)


@dataclass(frozen=True, eq=False)
class State:
    """One table per kind of element, with numpy arrays in file order.

    `losses_mw` is what branches, DC lines, converter stations and STATCOMs lose.
    """

    buses: BusState
    loads: LoadState
    generators: GeneratorState
    wind_farms: WindState
    branches: BranchState
    dc_buses: DcBusState
    dc_lines: DcLineState
    converters: ConverterState
    hpfcs: HpfcState
    tap_changers: TapChangerState
    phase_shifters: PhaseShifterState
    svcs: SvcState
    statcoms: StatcomState
    losses_mw: float
    objective: float | None = None

    def tables(self) -> dict[str, Table]:
        return {name: value for name, value in vars(self).items() if isinstance(value, Table)}

    def columns(self) -> Columns:
        return columns_of(*self.tables().values())


def without_prices(state: State) -> State:
    buses, dc_buses = state.buses, state.dc_buses
    return replace(
        state, buses=buses.changed(price_per_mwh=nan), dc_buses=dc_buses.changed(price_per_mwh=nan)
    )


def columns_of(*tables: Table) -> Columns:
    columns: Columns = {}
    for table in tables:
        columns |= table.columns()
    return columns


def ac_losses_mw(branches: BranchState, statcoms: StatcomState) -> float:
    return float(_line_losses_mw(branches) + (statcoms.pc_mw - statcoms.p_mw).sum())


def dc_losses_mw(lines: DcLineState, converters: ConverterState) -> float:
    return float(_line_losses_mw(lines) + converters.loss_mw.sum())


def _line_losses_mw(lines: BranchState | DcLineState) -> float:
    return float((lines.p_from_mw + lines.p_to_mw).sum())
