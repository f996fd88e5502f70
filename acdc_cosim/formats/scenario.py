"""A scenario with every file that it names read in, so that it can be stored and sent."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import ceil
from typing import Any, Self

import numpy as np

from ..errors import InputError
from ..network.model import Network
from ..network.table import Bools, Columns
from . import own_case
from .scenario_keys import FASTEST, SLOWEST, LoadProfile, Profile, Realtime, Settings
from .toml_file import Place, TomlFile


class Series:
    """A profile's value at any time. It stays at its first and last value outside its points."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._times_s, self._values = np.array(profile.times_s), np.array(profile.values)
        if profile.repeat_s and np.ptp(self._times_s) < profile.repeat_s:  # lead back to the first
            self._times_s = np.append(self._times_s, self._times_s[0] + profile.repeat_s)
            self._values = np.append(self._values, self._values[0])

    def at(self, time_s: float) -> float:
        if self._profile.repeat_s:
            time_s = self._times_s[0] + (time_s - self._times_s[0]) % self._profile.repeat_s
        if self._profile.interpolation == "linear":
            return float(np.interp(time_s, self._times_s, self._values))
        return float(self._values[max(int(np.searchsorted(self._times_s, time_s, "right")) - 1, 0)])


@dataclass(frozen=True, eq=False)
class Scenario:
    """`network` has the changes applied. Profiles in `settings` are points, scaled for use."""

    name: str
    steps: int
    settings: Settings
    network: Network
    source: TomlFile | None = field(default=None, repr=False)
    # The file of each scheme, and its place among that file's.
    scheme_sources: Sequence[tuple[TomlFile, int]] = field(default=(), repr=False)

    def without_schemes(self) -> Self:
        return replace(self, settings=self.settings.model_copy(update={"arm_schemes": False}))

    def paced(self, speed: float | None = None) -> Self:
        """In real time, or at `speed` times that."""
        keys = self.settings.realtime or Realtime()
        if speed is not None:
            if not SLOWEST <= speed <= FASTEST:
                raise InputError(
                    f"the speed must be from {SLOWEST:g} to {FASTEST:g}, not {speed:g}"
                )
            keys = keys.model_copy(update={"speed": speed})
        return replace(self, settings=self.settings.model_copy(update={"realtime": keys}))

    def error(self, place: Place, cause: str) -> InputError:
        """An error that names the place in the scenario's file, if it came from one."""
        return self.source.error(place, cause) if self.source else InputError(cause)

    def time_s(self, step: int) -> float:
        return round(step * self.settings.step_s, 9)

    def first_step_at(self, time_s: float) -> int:
        return ceil(round(time_s / self.settings.step_s, 6))

    def horizon_steps(self, step: int, horizon_s: float) -> list[int]:
        """Where each period of a horizon begins, and where the last ends.

        All but the first begin with a regular dispatch. The horizon ends with the scenario; a run
        that is cut short looks beyond its end as far as its profiles were read.
        """
        settings, steps = self.settings, self.first_step_at
        assert settings.dispatch
        period = steps(settings.dispatch.period_s)
        known = min(steps(settings.duration_s), self.steps + steps(settings.longest_horizon_s))
        begun = step - step % period
        end = min(begun + steps(horizon_s), max(self.steps, known))
        return [step, *range(begun + period, end, period), end]

    def loads_at(self, time_s: float) -> Columns:
        loads, dc_buses = self.network.loads, self.network.dc_buses
        factor = np.ones(len(loads) + len(dc_buses))
        for chosen, series in self._load_profiles:
            factor[chosen] = series.at(time_s)
        return {
            "load.p_set_mw": loads.p_set_mw * factor[: len(loads)],
            "load.q_set_mvar": loads.q_set_mvar * factor[: len(loads)],
            "dc_bus.load_mw": dc_buses.load_mw * factor[len(loads) :],
        }

    @cached_property
    def _load_profiles(self) -> list[tuple[Bools, Series]]:
        return [(loads_under(self.network, each), Series(each)) for each in self.settings.load]

    def to_document(self) -> dict[str, Any]:
        settings = self.settings.model_dump(mode="json", exclude={"changes", "add"})
        case = own_case.to_document(self.network)
        return {"name": self.name, "steps": self.steps, "settings": settings, "case": case}

    @classmethod
    def from_document(cls, document: Mapping[str, Any]) -> Self:
        settings = Settings.model_validate(document["settings"])
        network = own_case.from_document(document["case"])
        return cls(document["name"], document["steps"], settings, network)


def loads_under(network: Network, profile: LoadProfile) -> Bools:
    """The AC loads, and then the DC buses. "All loads" leaves out the DC sources."""
    at, dc_buses = network.loads.bus, network.dc_buses
    on_ac, on_dc = np.zeros(len(at), bool), np.zeros(len(dc_buses), bool)
    if profile.area is not None:
        on_ac = network.buses.area[network.buses.rows_of(at)] == profile.area
    elif profile.zone is not None:
        on_ac = network.buses.zone[network.buses.rows_of(at)] == profile.zone
    elif profile.bus is not None:
        on_ac = at == profile.bus
    elif profile.dc_bus is not None:
        on_dc = (dc_buses.id == profile.dc_bus) & (dc_buses.load_mw != 0)
    else:
        on_ac, on_dc = ~on_ac, dc_buses.load_mw > 0
    return np.concatenate([on_ac, on_dc])
