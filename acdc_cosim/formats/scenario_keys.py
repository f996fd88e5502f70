"""The keys of a scenario file. docs/scenarios.md explains them."""

from datetime import date, datetime, time
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from ..network.objective import Objective
from .toml_file import flattened

VERSION = 1

Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, lt=1)]


def _at_midnight(value: object) -> object:
    if isinstance(value, str):
        return datetime.fromisoformat(value)
    return datetime.combine(value, time()) if type(value) is date else value


def _flat(value: object) -> object:
    return flattened(value) if isinstance(value, dict) else value


def _as_text(value: object) -> object:
    return str(value) if type(value) is int else value


class Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


class Profile(Keys):
    """A column of a file, or points in the scenario itself."""

    file: str | None = None
    column: Annotated[str | None, BeforeValidator(_as_text)] = None
    times_s: list[float] | None = None
    values: list[float] | None = None
    repeat_s: Positive | None = None
    interpolation: Literal["linear", "hold"] = "linear"
    full_scale: Positive | Literal["peak"] | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.file is None) != (self.column is None):
            raise ValueError("file and column go together")
        if len(self.times_s or ()) != len(self.values or ()) or self.values == []:
            raise ValueError("times_s and values must have the same length, of one or more")
        if self.file is not None and (self.values or self.repeat_s):
            raise ValueError("a profile from a file takes no values and no repeat_s")
        if any(later <= earlier for earlier, later in pairwise(self.times_s or ())):
            raise ValueError("times_s must rise")
        return self

    @property
    def is_given(self) -> bool:
        return self.file is not None or self.values is not None


class LoadProfile(Profile):
    """A factor on the case's loads: on all of them, an area's, a bus's or a DC bus's."""

    area: int | None = None
    bus: int | None = None
    dc_bus: int | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if not self.is_given:
            raise ValueError("give file and column, or times_s and values")
        if [self.area, self.bus, self.dc_bus].count(None) < 2:
            raise ValueError("give only one of area, bus and dc_bus")
        return self


class WindProfile(Profile):
    farm: int
    quantity: Literal["power", "speed"] = "power"
    seed: Annotated[int, Field(ge=0)] | None = None
    mean_speed_m_s: Positive = 10.0
    correlation_s: Positive = 12 * 3600.0
    cut_in_m_s: NotNegative = 3.0
    rated_m_s: Positive = 12.0
    cut_out_m_s: Positive = 25.0
    curve_m_s: list[NotNegative] | None = None
    curve_share: list[Annotated[float, Field(ge=0, le=1)]] | None = None
    forecast: Literal["persistence", "simulated"] = "persistence"
    forecast_lead_s: Positive = 900.0
    forecast_error: NotNegative = 0.05

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if not self.is_given and self.seed is None:
            raise ValueError("give file and column, or times_s and values, or a seed")
        if self.full_scale is not None and self.is_speed:
            raise ValueError("full_scale is for power profiles")
        top_m_s = self.cut_out_m_s if self.curve_m_s else self.rated_m_s
        if not self.cut_in_m_s < top_m_s <= self.cut_out_m_s:
            raise ValueError("cut_in_m_s, rated_m_s and cut_out_m_s must rise in that order")
        speeds = self.curve_m_s or []
        if len(speeds) != len(self.curve_share or ()) or (np.diff(speeds) <= 0).any():
            raise ValueError("curve_m_s must rise, and be as long as curve_share")
        return self

    @property
    def is_speed(self) -> bool:
        return self.quantity == "speed" or not self.is_given


class Dispatch(Keys):
    period_s: Positive
    objective: Objective = "cost"
    voltage_margin_pu: Annotated[float, Field(ge=0, le=0.1)] = 0.0
    loading_margin: Share = 0.0
    hpfc_margin: Share = 0.25


class Event(Keys):
    time_s: NotNegative
    set: Annotated[dict[str, Any], BeforeValidator(_flat)] = {}
    release: list[str] = []
    objective: Objective | None = None
    dispatch: bool = False


class Settings(Keys):
    scenario_version: int
    case: str
    start: Annotated[datetime | None, BeforeValidator(_at_midnight)] = None
    step_s: Annotated[float, Field(ge=0.001)]
    duration_s: Annotated[float, Field(gt=0, le=1e9)]
    step_timeout_s: Positive = 600.0
    limits: bool = True
    changes: dict[str, Any] = {}
    add: dict[str, Any] = {}
    dispatch: Dispatch | None = None
    load: list[LoadProfile] = []
    wind: list[WindProfile] = []
    event: list[Event] = []


SECTIONS: dict[str, type[Keys]] = {
    "dispatch": Dispatch,
    "load": LoadProfile,
    "wind": WindProfile,
    "event": Event,
}
