"""Every quantity that a run records, who owns it, and whether it can be set."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from functools import cached_property

from ..formats.scenario import Scenario
from ..network.elements import ActiveControl, HpfcMode
from ..network.model import Network
from ..network.state import ConverterLimit, HpfcLimit, HpfcStage, LimitCause, Saturation
from ..network.table import Columns

_UNITS = {
    "_pu_per_mw": "p.u./MW",
    "_per_mwh": "$/MWh",
    "_per_h": "$/h",
    "_m_s": "m/s",
    "_mwh": "MWh",
    "_mw": "MW",
    "_mvar": "Mvar",
    "_pu": "p.u.",
    "_deg": "deg",
    "_pct": "%",
    "_hz": "Hz",
    "_s": "s",
}


class Role(Enum):
    SOLVED = auto()  # a result of the step's power flow, and NaN when that fails
    GIVEN = auto()  # known without the power flow
    SET_POINT = auto()  # can be held; otherwise the dispatcher's or the case's
    INPUT = auto()  # can be held, and is announced to the dispatcher
    ANNOUNCED = auto()  # likewise announced, but follows from earlier steps


@dataclass(frozen=True)
class Quantity:
    key: str  # kind.quantity
    owner: str
    role: Role
    description: str
    choices: type[IntEnum] | None = None
    helper: str | None = None  # a federate whose part is added to the owner's
    in_time: bool = False  # only a dynamic run has it
    paced: bool = False  # only a run in real time has it

    @property
    def kind(self) -> str:
        return self.key.split(".")[0]

    @property
    def name(self) -> str:
        return self.key.split(".")[1]

    @cached_property
    def unit(self) -> str:
        return next((unit for ending, unit in _UNITS.items() if self.key.endswith(ending)), "")

    @property
    def writable(self) -> bool:
        return self.role in (Role.SET_POINT, Role.INPUT)

    def count(self, network: Network) -> int:
        return 1 if self.kind == "system" else len(network.table(self.kind))


_SOLVED, _GIVEN, _SET_POINT, _INPUT, _ANNOUNCED = Role
_SWITCH = "1 in service, 0 out"
_SATURATION = "why it misses its set-point"

_BY_OWNER: dict[str, list[tuple[str, Role, str]]] = {
    "ac": [
        ("bus.vm_pu", _SOLVED, "voltage magnitude; 0 when de-energised"),
        ("bus.va_deg", _SOLVED, "voltage angle"),
        ("load.p_mw", _SOLVED, "active power consumed"),
        ("load.q_mvar", _SOLVED, "reactive power consumed"),
        ("load.p_set_mw", _INPUT, "active demand"),
        ("load.q_set_mvar", _INPUT, "reactive demand"),
        ("load.in_service", _INPUT, _SWITCH),
        ("generator.p_mw", _SOLVED, "active power into the bus"),
        ("generator.q_mvar", _SOLVED, "reactive power into the bus"),
        ("generator.p_set_mw", _SET_POINT, "scheduled power; a held unit shares no imbalance"),
        ("generator.q_set_mvar", _SET_POINT, "reactive power; holding it ends voltage control"),
        ("generator.vm_set_pu", _SET_POINT, "bus voltage; holding it starts voltage control"),
        ("generator.in_service", _INPUT, _SWITCH),
        ("branch.p_from_mw", _SOLVED, "active power into the from end"),
        ("branch.q_from_mvar", _SOLVED, "reactive power into the from end"),
        ("branch.p_to_mw", _SOLVED, "active power into the to end"),
        ("branch.q_to_mvar", _SOLVED, "reactive power into the to end"),
        ("branch.loading_pct", _SOLVED, "of the rating; 0 without one"),
        ("branch.in_service", _INPUT, _SWITCH),
        ("wind.p_mw", _SOLVED, "active power into the bus"),
        ("wind.q_mvar", _SOLVED, "reactive power into the bus"),
        (
            "wind.p_set_mw",
            _SET_POINT,
            "cap on the active power; a held farm is not curtailed further",
        ),
        ("wind.q_set_mvar", _INPUT, "reactive power"),
        ("wind.in_service", _INPUT, _SWITCH),
        ("tap_changer.ratio", _SOLVED, "its branch's ratio"),
        ("tap_changer.limit", _SOLVED, _SATURATION),
        ("tap_changer.ratio_set", _SET_POINT, "ratio; holding it ends any control"),
        ("tap_changer.vm_set_pu", _SET_POINT, "voltage; holding it starts voltage control"),
        ("tap_changer.q_set_mvar", _SET_POINT, "flow into its end; holding it starts that control"),
        ("phase_shifter.shift_deg", _SOLVED, "its branch's shift"),
        ("phase_shifter.limit", _SOLVED, _SATURATION),
        ("phase_shifter.shift_set_deg", _SET_POINT, "shift; holding it ends flow control"),
        ("phase_shifter.p_set_mw", _SET_POINT, "flow into its end; holding it starts that control"),
        ("svc.q_mvar", _SOLVED, "reactive power into the bus"),
        ("svc.b_mvar", _SOLVED, "susceptance, as its power at 1 p.u."),
        ("svc.limit", _SOLVED, _SATURATION),
        ("svc.b_set_mvar", _SET_POINT, "susceptance; holding it ends voltage control"),
        ("svc.vm_set_pu", _SET_POINT, "voltage; holding it starts voltage control"),
        ("svc.in_service", _INPUT, _SWITCH),
        ("statcom.p_mw", _SOLVED, "active power into the bus"),
        ("statcom.q_mvar", _SOLVED, "reactive power into the bus"),
        ("statcom.pc_mw", _SOLVED, "active power out of the store"),
        ("statcom.qc_mvar", _SOLVED, "reactive power behind the impedance"),
        ("statcom.ec_pu", _SOLVED, "voltage behind the impedance; 0 when blocked"),
        ("statcom.loading_pct", _SOLVED, "of the current limit"),
        ("statcom.limit", _SOLVED, _SATURATION),
        ("statcom.energy_mwh", _ANNOUNCED, "in the store at the start of the step"),
        ("statcom.discharge_max_mw", _ANNOUNCED, "the most that the store can give for this step"),
        ("statcom.charge_max_mw", _ANNOUNCED, "the most that it can take"),
        ("statcom.p_set_mw", _INPUT, "active power out of the store"),
        ("statcom.q_set_mvar", _SET_POINT, "reactive power; holding it ends voltage control"),
        ("statcom.vm_set_pu", _SET_POINT, "voltage; holding it starts voltage control"),
        ("statcom.in_service", _INPUT, _SWITCH),
        ("system.load_mw", _SOLVED, "AC load served"),
        ("system.ac_losses_mw", _SOLVED, "lost in AC branches and STATCOMs"),
        ("system.cost_per_h", _SOLVED, "cost of the power generated; NaN without cost data"),
    ],
    "mtdc": [
        ("dc_bus.v_pu", _SOLVED, "voltage; 0 when de-energised"),
        ("dc_bus.load_mw", _INPUT, "demand; a source is negative"),
        ("dc_line.p_from_mw", _SOLVED, "power into the from end"),
        ("dc_line.p_to_mw", _SOLVED, "power into the to end"),
        ("dc_line.loading_pct", _SOLVED, "of the rating; 0 without one"),
        ("dc_line.in_service", _INPUT, _SWITCH),
        ("converter.p_mw", _SOLVED, "active power into the AC bus"),
        ("converter.q_mvar", _SOLVED, "reactive power into the AC bus"),
        ("converter.p_dc_mw", _SOLVED, "power drawn from the DC bus"),
        ("converter.loss_mw", _SOLVED, "lost in the whole station"),
        ("converter.pc_mw", _SOLVED, "active power behind the reactor"),
        ("converter.qc_mvar", _SOLVED, "reactive power behind the reactor"),
        ("converter.ec_pu", _SOLVED, "voltage behind the reactor; 0 when blocked"),
        ("converter.ec_deg", _SOLVED, "angle of that voltage"),
        ("converter.modulation", _SOLVED, "that voltage over the DC voltage"),
        ("converter.shift_deg", _SOLVED, "the DC grid's common angle less `ec_deg`"),
        ("converter.b_mvar", _SOLVED, "equivalent susceptance, as its power at 1 p.u."),
        ("converter.loading_pct", _SOLVED, "of the tightest of its current and MVA limits"),
        ("converter.control", _SOLVED, "the active control in force"),
        ("converter.limit", _SOLVED, "which power a limit cuts back"),
        ("converter.limited_by", _SOLVED, "which limit does so"),
        ("converter.p_set_mw", _SET_POINT, "active power; holding it starts power control"),
        ("converter.q_set_mvar", _SET_POINT, "reactive power; holding it ends voltage control"),
        ("converter.vm_set_pu", _SET_POINT, "AC voltage; holding it starts voltage control"),
        ("converter.p_dc_set_mw", _SET_POINT, "DC power, or the droop's origin"),
        ("converter.v_dc_set_pu", _SET_POINT, "DC voltage, or the droop's origin"),
        ("converter.modulation_set", _SET_POINT, "modulation; holding it starts that control"),
        ("converter.shift_set_deg", _SET_POINT, "shift, under angle control"),
        ("converter.b_set_mvar", _SET_POINT, "susceptance; holding it starts that control"),
        ("converter.active_control", _SET_POINT, "the active control that it is set to"),
        ("converter.droop_pu_per_mw", _SET_POINT, "the slope of its DC-voltage droop"),
        ("converter.in_service", _INPUT, _SWITCH),
        ("system.dc_losses_mw", _SOLVED, "lost in DC lines and converter stations"),
    ],
    "hpfc": [
        ("hpfc.mode", _SOLVED, "the mode that it is in"),
        ("hpfc.limit", _SOLVED, "what keeps it from its set-points"),
        ("hpfc.p_mw", _SOLVED, "active power from terminal 1 to terminal 2"),
        ("hpfc.q1_mvar", _SOLVED, "reactive power into terminal 1"),
        ("hpfc.q2_mvar", _SOLVED, "reactive power out of terminal 2"),
        ("hpfc.v1_pu", _SOLVED, "voltage of terminal 1"),
        ("hpfc.v2_pu", _SOLVED, "voltage of terminal 2"),
        ("hpfc.share_pct", _SOLVED, "of its corridor's flow; 0 without a corridor"),
        ("hpfc.b_mvar", _SOLVED, "shunt susceptance, as its power at 1 p.u."),
        ("hpfc.bank_step", _SOLVED, "the bank's step, from 0; -1 for a continuous shunt"),
        ("hpfc.v_shunt_pu", _SOLVED, "voltage across the shunt"),
        ("hpfc.v_shunt_deg", _SOLVED, "angle of that voltage"),
        ("hpfc.vx_pu", _SOLVED, "series voltage of converter 1"),
        ("hpfc.vx_deg", _SOLVED, "angle of that voltage"),
        ("hpfc.vy_pu", _SOLVED, "series voltage of converter 2"),
        ("hpfc.vy_deg", _SOLVED, "angle of that voltage"),
        ("hpfc.is_pu", _SOLVED, "current into terminal 1"),
        ("hpfc.ir_pu", _SOLVED, "current out of terminal 2"),
        ("hpfc.p_link_mw", _SOLVED, "power through the DC link, from converter 1 to 2"),
        ("hpfc.loading_pct", _SOLVED, "of the converters' current limit; 0 when bypassed"),
        ("hpfc.bank_step_locked", _ANNOUNCED, "the step that the bank must keep; -1 if it is free"),
        ("hpfc.p_set_mw", _SET_POINT, "active power; holding it ends share control"),
        ("hpfc.share_set_pct", _SET_POINT, "share of its corridor; holding it starts that control"),
        ("hpfc.v1_set_pu", _SET_POINT, "voltage of terminal 1"),
        ("hpfc.v2_set_pu", _SET_POINT, "voltage of terminal 2"),
        ("hpfc.q1_set_mvar", _SET_POINT, "reactive power into terminal 1, when set to PQQ"),
        ("hpfc.q2_set_mvar", _SET_POINT, "reactive power out of terminal 2, when set to PQQ"),
        ("hpfc.bank_step_set", _SET_POINT, "the step to prefer; holding it locks the bank there"),
        ("hpfc.mode_set", _INPUT, "the mode that it tries first"),
        ("hpfc.in_service", _INPUT, "1 in service, 0 bypassed without its shunt"),
    ],
    "wind": [
        ("wind.available_mw", _INPUT, "what the wind could give"),
        ("wind.forecast_mw", _GIVEN, "what it is expected to give one forecast lead ahead"),
        ("wind.speed_m_s", _GIVEN, "wind speed; NaN unless the profile is one of speed"),
    ],
    "dispatcher": [
        ("bus.price_per_mwh", _GIVEN, "nodal price at the last dispatch, if that minimised cost"),
        ("dc_bus.price_per_mwh", _GIVEN, "the same for a DC bus"),
    ],
}
_IN_TIME: dict[str, list[tuple[str, Role, str]]] = {
    "ac": [
        ("bus.frequency_hz", _SOLVED, "frequency; 0 when de-energised"),
        ("bus.faulted", _INPUT, "1 while it has a three-phase fault"),
        ("bus.fault_r_pu", _INPUT, "resistance of that fault"),
        ("bus.fault_x_pu", _INPUT, "reactance of that fault"),
        ("generator.angle_deg", _SOLVED, "rotor angle against its island's centre of inertia"),
        ("generator.frequency_hz", _SOLVED, "rotor speed, as a frequency"),
        ("generator.p_mechanical_mw", _SOLVED, "power from the turbine"),
        ("generator.emf_pu", _SOLVED, "voltage behind the transient reactance"),
        ("system.frequency_hz", _SOLVED, "of the centre of inertia of all machines"),
        ("system.angle_spread_deg", _SOLVED, "widest angle between two rotors of one island"),
        ("system.mismatch_pu", _SOLVED, "how far the voltages that devices stepped with were off"),
    ],
    "mtdc": [
        ("dc_bus.chopper_mw", _SOLVED, "power burnt in its chopper"),
        ("converter.frequency_hz", _SOLVED, "frequency of its phase-locked loop"),
    ],
    "hpfc": [
        ("hpfc.v_dc_pu", _SOLVED, "voltage of its DC link"),
        ("hpfc.stage", _SOLVED, "how far it is in its start-up"),
    ],
}
_PACED: dict[str, list[tuple[str, Role, str]]] = {
    "supervisor": [
        ("system.lateness_s", _GIVEN, "wall time from when the step was due until it began"),
        ("system.response_s", _GIVEN, "wall time from when it was due until it was solved"),
        ("system.overrun", _GIVEN, "1 if the next step was due by then"),
    ],
    "dispatcher": [
        ("system.dispatched_from", _GIVEN, "the step that the last dispatch to land started from"),
    ],
}
_CHOICES: dict[str, type[IntEnum]] = {
    "converter.limit": ConverterLimit,
    "converter.limited_by": LimitCause,
    "converter.control": ActiveControl,
    "converter.active_control": ActiveControl,
    **{f"{kind}.limit": Saturation for kind in ("tap_changer", "phase_shifter", "svc", "statcom")},
    "hpfc.mode": HpfcMode,
    "hpfc.limit": HpfcLimit,
    "hpfc.mode_set": HpfcMode,
    "hpfc.stage": HpfcStage,
}
# Wind at DC buses and the costs of converters are on the DC side.
_HELPERS = {"wind.p_mw": "mtdc", "system.cost_per_h": "mtdc"}

QUANTITIES = {
    key: Quantity(key, owner, role, description, _CHOICES.get(key), _HELPERS.get(key), **only)
    for by_owner, only in (
        (_BY_OWNER, {}),
        (_IN_TIME, {"in_time": True}),
        (_PACED, {"paced": True}),
    )
    for owner, rows in by_owner.items()
    for key, role, description in rows
}


def quantities_of(scenario: Scenario) -> list[Quantity]:
    dynamics, realtime = scenario.settings.dynamics, scenario.settings.realtime
    return [
        each
        for each in QUANTITIES.values()
        if (dynamics or not each.in_time) and (realtime or not each.paced)
    ]


def merged(parts: Iterable[Columns]) -> Columns:
    """The columns of several federates as one."""
    whole: Columns = {}
    for part in parts:
        whole |= part | {
            key: whole[key] + part[key] for key in _HELPERS if key in whole and key in part
        }
    return whole
