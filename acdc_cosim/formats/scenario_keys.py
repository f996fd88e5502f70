"""The keys of a scenario file. docs/scenarios.md explains them."""

from contextlib import suppress
from datetime import date, datetime, time
from itertools import pairwise
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from ..network.objective import Objective
from . import limits
from .dates import orders_that_fit, parse_date
from .federation_keys import FederationKeys
from .keys import Keys, Lowered, NotNegative, Positive, Share, Span, as_list, as_text
from .modbus_keys import ModbusKeys
from .peer_keys import PeerKeys, PeersKeys
from .table_keys import TableKeys, ZoneName
from .toml_file import flattened
from .units import POWERS_MW, Unit

VERSION = 1
SLOWEST, FASTEST = 1e-6, 1e9  # times the wall clock

Mode = Literal["opf", "preventive", "corrective", "worst_case", "stable"]
MODES: tuple[Mode, ...] = get_args(Mode)
# How far set-points may move after an outage, unless the scenario says otherwise.
MOVES = {
    "generator_pct": 10.0,
    "converter_pct": 25.0,
    "hpfc_pct": 25.0,
    "wind_pct": 0.0,
    "voltage_pu": 0.0,
}


def _at_midnight(value: object) -> object:
    if isinstance(value, str):
        return _spelt_start(value)
    return datetime.combine(value, time()) if type(value) is date else value


def _spelt_start(text: str) -> datetime:
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    order, *rivals = orders_that_fit([text])
    with suppress(ValueError, OverflowError):
        if not rivals:
            return parse_date(text, order)
    doubt = ", which leaves no doubt about day and month" * bool(rivals)
    raise ValueError(f"'{text}' is not a time like 2020-01-31 13:00{doubt}")


def _flat(value: object) -> object:
    return flattened(value) if isinstance(value, dict) else value


class Profile(TableKeys):
    """A column of a file, or points in the scenario itself."""

    file: str | None = None
    column: Annotated[str | None, BeforeValidator(as_text)] = None
    times_s: list[float] | None = None
    values: list[float] | None = None
    repeat_s: Positive | None = None
    interpolation: Literal["linear", "hold"] = "linear"
    full_scale: Positive | Literal["peak"] | None = None
    max_gap_s: Positive | None = Field(default=None, exclude=True)

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.file is None) != (self.column is None):
            raise ValueError("file and column go together")
        if len(self.times_s or ()) != len(self.values or ()) or self.values == []:
            raise ValueError("times_s and values must have the same length, of one or more")
        if self.file is not None and (self.values or self.repeat_s):
            raise ValueError("a profile from a file takes no values and no repeat_s")
        unused = self.model_fields_set & {"max_gap_s", *TableKeys.model_fields}
        if self.file is None and unused:
            raise ValueError(f"{min(unused)} goes with a file")
        if any(later <= earlier for earlier, later in pairwise(self.times_s or ())):
            raise ValueError("times_s must rise")
        return self

    @property
    def is_given(self) -> bool:
        return self.file is not None or self.values is not None


class LoadProfile(Profile):
    """A factor on the case's loads: on all of them, or those of an area, zone, bus or DC bus."""

    area: int | None = None
    zone: int | None = None
    bus: int | None = None
    dc_bus: int | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if not self.is_given:
            raise ValueError("give file and column, or times_s and values")
        if [self.area, self.zone, self.bus, self.dc_bus].count(None) < 3:
            raise ValueError("give only one of area, zone, bus and dc_bus")
        return self


class WindProfile(Profile):
    farm: int
    quantity: Literal["power", "speed"] = "power"
    unit: Unit | None = Field(default=None, exclude=True)
    seed: Annotated[int, Field(ge=0)] | None = None
    mean_speed_m_s: Positive = 10.0
    correlation_s: Positive = 12 * 3600.0
    cut_in_m_s: NotNegative = 3.0
    rated_m_s: Positive = 12.0
    cut_out_m_s: Positive = 25.0
    curve_m_s: list[NotNegative] | None = None
    curve_share: list[Annotated[float, Field(ge=0, le=1)]] | None = None
    forecast: Literal["persistence", "simulated"] = "persistence"
    forecast_lead_s: Annotated[float, Field(gt=0, le=limits.LEAD_S.most)] = 900.0
    forecast_error: NotNegative = 0.05

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if not self.is_given and self.seed is None:
            raise ValueError("give file and column, or times_s and values, or a seed")
        if self.full_scale is not None and self.is_speed:
            raise ValueError("full_scale is for power profiles")
        if self.unit and (not self.is_given or (self.unit in POWERS_MW) == self.is_speed):
            raise ValueError(f"{self.unit} is not a unit of this profile; check quantity")
        top_m_s = self.cut_out_m_s if self.curve_m_s else self.rated_m_s
        if not self.cut_in_m_s < top_m_s <= self.cut_out_m_s:
            raise ValueError("cut_in_m_s, rated_m_s and cut_out_m_s must rise in that order")
        speeds = self.curve_m_s or []
        if len(speeds) != len(self.curve_share or ()) or any(b <= a for a, b in pairwise(speeds)):
            raise ValueError("curve_m_s must rise, and be as long as curve_share")
        return self

    @property
    def is_speed(self) -> bool:
        return self.quantity == "speed" or not self.is_given


class Deviation(Keys):
    """Factors on the present wind and demand."""

    wind: NotNegative = 1.0
    demand: NotNegative = 1.0
    weight: NotNegative = 1.0


class FaultKeys(Keys):
    """A fault that a dispatch must survive."""

    bus: int
    clear_s: Annotated[float, Field(gt=0, le=2)]
    trip: Annotated[list[Lowered], BeforeValidator(as_list)] = []
    r_pu: NotNegative = 0.0
    x_pu: NotNegative = 0.0


class Dispatch(Keys):
    period_s: Positive
    objective: Objective = "cost"
    voltage_margin_pu: Annotated[float, Field(ge=0, le=0.1)] = 0.0
    loading_margin: Share = 0.0
    hpfc_margin: Share = 0.25
    delay_s: Span = 0.0
    mode: Mode = "opf"
    outages: Annotated[list[Lowered], Field(min_length=1)] | None = None
    moves: dict[str, float] = {}
    droop_range: Annotated[list[Positive], Field(min_length=2, max_length=2)] | None = None
    scheme_delay_s: Span = 0.0
    scenarios: list[Deviation] = []
    faults: list[FaultKeys] = []
    horizon_s: Span = 0.0
    ramp_pct_per_h: Positive | None = None
    final_energy_pct: Annotated[float, Field(ge=0, le=100)] | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.droop_range and self.droop_range[0] > self.droop_range[1]:
            raise ValueError("droop_range must give the lower factor first")
        if self.scenarios and not any(each.weight for each in self.scenarios):
            raise ValueError("at least one of the scenarios needs a weight above 0")
        return self


class Dynamics(Keys):
    exchanges: Annotated[int, Field(ge=1, le=20)] = 2


class Realtime(Keys):
    speed: Annotated[float, Field(ge=SLOWEST, le=FASTEST)] = 1.0
    on_overrun: Literal["catch_up", "slip", "stop"] = "catch_up"


class Event(Keys):
    time_s: NotNegative
    set: Annotated[dict[str, Any], BeforeValidator(_flat)] = {}
    release: list[Lowered] = []
    objective: Objective | None = None
    dispatch: bool = False
    mode: Mode | None = None
    outages: Annotated[list[Lowered], Field(min_length=1)] | None = None
    moves: dict[str, float] = {}
    horizon_s: Span | None = None


class Scheme(Keys):
    """A trigger, a delay and an action."""

    name: Annotated[str, Field(min_length=1)]
    outage: Lowered | None = None
    signal: Lowered | None = None
    above: float | None = None
    below: float | None = None
    delay_s: Span = 0.0
    duration_s: Annotated[float, Field(gt=0, le=1e9)] | None = None
    set: Annotated[dict[str, Any], BeforeValidator(_flat)] = {}
    move: Annotated[dict[str, float], BeforeValidator(_flat)] = {}
    redispatch: Annotated[dict[str, float], BeforeValidator(_flat)] = {}

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.outage is None) == (self.signal is None):
            raise ValueError("give one trigger: outage, or signal with above or below")
        if (self.signal is None) != (self.above is None and self.below is None):
            raise ValueError("signal goes with above or below")
        if self.above is not None and self.below is not None and self.below >= self.above:
            raise ValueError("below must be less than above, or every value would trigger")
        if bool(self.set or self.move) == bool(self.redispatch):
            raise ValueError("give one action: set and move, or redispatch")
        return self

    @property
    def trigger(self) -> str:
        limits = {"above": self.above, "below": self.below}
        sides = (f"{side} {limit:g}" for side, limit in limits.items() if limit is not None)
        return (
            f"the outage of {self.outage}" if self.outage else f"{self.signal} {' or '.join(sides)}"
        )

    def is_passed_by(self, value: float) -> bool:
        too_high = self.above is not None and value > self.above
        return too_high or (self.below is not None and value < self.below)


class Settings(Keys):
    scenario_version: int
    case: str
    start: Annotated[datetime | None, BeforeValidator(_at_midnight)] = None
    time_zone: ZoneName | None = Field(default=None, exclude=True)
    step_s: Annotated[float, Field(ge=0.001)]
    duration_s: Annotated[float, Field(gt=0, le=1e9)]
    step_timeout_s: Positive = 600.0
    on_failed_step: Literal["go_on", "stop"] = "go_on"
    limits: bool = True
    changes: dict[str, Any] = {}
    add: dict[str, Any] = {}
    dynamics: Dynamics | None = None
    dispatch: Dispatch | None = None
    load: list[LoadProfile] = []
    wind: list[WindProfile] = []
    event: list[Event] = []
    scheme: list[Scheme] = []
    schemes_file: str | None = None
    arm_schemes: bool = True
    realtime: Realtime | None = None
    federation: FederationKeys | None = None
    peers: PeersKeys | None = None
    peer: list[PeerKeys] = []
    modbus: ModbusKeys | None = None

    @property
    def longest_horizon_s(self) -> float:
        return max([0, *(each.horizon_s or 0 for each in (self.dispatch, *self.event) if each)])


class SchemesKeys(Keys):
    """A file of schemes."""

    schemes_version: int
    case_digest: str | None = None
    set_points: Annotated[dict[str, Any], BeforeValidator(_flat)] = {}
    scheme: list[Scheme] = []
