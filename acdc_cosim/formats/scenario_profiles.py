"""A scenario's profiles as points, in the unit that their federate uses."""

from collections import Counter
from datetime import datetime
from pathlib import Path
from typing import TypeVar
from warnings import warn

import numpy as np

from ..errors import InputError, InputWarning, listing
from ..network.model import Network, id_range
from ..network.scaling import why_no_zone
from ..network.table import Floats
from . import limits
from .clocks import in_zone, zone_named
from .locate import locate
from .profile import ProfileFile
from .scenario import loads_under
from .scenario_keys import LoadProfile, Profile, Settings, WindProfile
from .table_keys import TableKeys
from .toml_file import TomlFile
from .units import POWERS_MW, SPEEDS_M_S, unit_in

P = TypeVar("P", bound=Profile)

# A load factor beyond this is a column in MW that was not scaled.
_LARGEST_LOAD_FACTOR = 10
_HIGHEST_SPEED_M_S = 100
_SCALE_LOAD = "set full_scale to the value that stands for the case's load, or to 'peak'"


class Profiles:
    def __init__(self, file: TomlFile, settings: Settings, last_s: float, within: Path | None):
        self._file, self._settings, self._last_s, self._within = file, settings, last_s, within
        self._start = _start(file, settings)
        self._counts = Counter[limits.Limit]()
        self._opened: dict[tuple[Path, TableKeys], ProfileFile] = {}

    def loads(self, network: Network) -> list[Profile]:
        profiles: list[Profile] = []
        for index, profile in enumerate(self._settings.load):
            with self._file.blame("load", index):
                _require_loads(network, profile)
                profiles.append(factors := self._points(profile, 1, 0))
                if (largest := max(map(abs, factors.values or ()))) > _LARGEST_LOAD_FACTOR:
                    cause = f"this multiplies the case's loads by up to {largest:g}"
                    raise InputError(f"{cause}; {_SCALE_LOAD}")
                if profile.full_scale is None and (unit := unit_in(self._name(profile), POWERS_MW)):
                    cause = f"'{profile.column}' is in {unit}, but a load profile is a factor"
                    raise InputError(f"{cause}; {_SCALE_LOAD}")
        return profiles

    def wind(self, network: Network) -> list[Profile]:
        farms, profiles = network.wind_farms, dict[int, Profile]()
        for index, profile in enumerate(self._settings.wind):
            with self._file.blame("wind", index):
                if profile.farm not in farms.ids:
                    hint = id_range(farms) or "; add one with [[add.wind]]"
                    raise InputError(f"the case has no wind farm {profile.farm}{hint}")
                if profile.farm in profiles:
                    raise InputError(f"wind farm {profile.farm} has a profile already")
                profiles[profile.farm] = self._wind(profile, farms.rating_mw[profile.farm - 1])
        return list(profiles.values())

    def _wind(self, profile: WindProfile, rating_mw: float) -> WindProfile:
        """Catches a column of the wrong quantity or unit."""
        name, units = self._name(profile), SPEEDS_M_S if profile.is_speed else POWERS_MW
        unit = profile.unit or unit_in(name, units)
        seems_speed = "speed" in name or unit_in(name, SPEEDS_M_S)
        if seems_speed and "quantity" not in profile.model_fields_set and not profile.unit:
            raise InputError(f"'{profile.column}' would be read as MW; set quantity = \"speed\"")
        lookahead_s = profile.forecast_lead_s * (profile.forecast == "simulated")
        points = self._points(profile, rating_mw, lookahead_s, units[unit] if unit else 1)
        highest = max(points.values or [0])
        if profile.is_speed and highest > _HIGHEST_SPEED_M_S:
            raise InputError(f"this reaches {highest:g}, which is no wind speed in m/s; check unit")
        if not profile.is_speed and highest > 1.1 * rating_mw:
            raise InputError(
                f"this reaches {highest:g} MW, on a farm of {rating_mw:g} MW; "
                + ("check unit, or " if unit else 'if it is in kW, set unit = "kW", or else ')
                + "set full_scale to the value that stands for the rating, or to 'peak'"
            )
        is_bare = profile.column and not (unit or profile.full_scale or profile.is_speed)
        if is_bare and 0 < np.nanmax(self._column(profile)) <= 1 < rating_mw / 10:
            cause = (
                f"'{profile.column}' never passes 1, and is read as MW on a farm of {rating_mw:g}"
            )
            advice = 'set full_scale = 1 for shares of the rating, or else unit = "MW"'
            warn(f"{self._open(profile).path}: {cause}; {advice}", InputWarning, 2)
        return points

    @np.errstate(over="ignore")
    def _points(self, profile: P, full_value: float, lookahead_s: float, factor: float = 1) -> P:
        """`factor` turns the profile's unit into ours, unless it has a full scale."""
        if profile.file is not None:
            source, column = self._open(profile), self._column(profile)
            left_s = self._settings.duration_s - self._settings.step_s - self._last_s
            lookahead_s = max(lookahead_s, min(self._settings.longest_horizon_s, left_s))
            times_s, values = source.window(
                column, self._start, self._last_s, lookahead_s, profile.max_gap_s
            )
        elif profile.values:
            column = values = np.array(profile.values)
            times_s = np.array(profile.times_s)
        else:
            return profile
        for limit, counted in (limits.POINTS, values), (limits.COLUMN_VALUES, column):
            self._counts[limit] += len(counted)
            if self._counts[limit] > limit.most:
                raise InputError(limit.cause)
        if profile.full_scale is None:
            values = values * factor
        else:
            scale = np.nanmax(column) if profile.full_scale == "peak" else profile.full_scale
            if scale <= 0:
                raise InputError("the profile has no positive peak to scale by")
            values = values * full_value / scale
        if not np.isfinite(values).all():
            raise InputError("a value is out of range")
        points = {"times_s": times_s.tolist(), "values": values.tolist()}
        return profile.model_copy(update=points | dict.fromkeys(["file", "column", "full_scale"]))

    def _name(self, profile: Profile) -> str:
        """Of its column, with what further rows of the header say."""
        return "" if profile.column is None else self._open(profile).full_name(profile.column)

    def _column(self, profile: Profile) -> Floats:
        return self._open(profile).column(profile.column or "")

    def _open(self, profile: Profile) -> ProfileFile:
        path = locate("profile", profile.file or "", self._file.path.parent, self._within)
        given = {key: getattr(profile, key) for key in TableKeys.model_fields}
        given["time_zone"] = profile.time_zone or self._settings.time_zone
        keys = TableKeys(**given)
        if (path, keys) not in self._opened:
            self._opened[path, keys] = ProfileFile(path, keys)
        if self._start is None and (dates := self._opened[path, keys].dates):
            self._start = dates[0]
        return self._opened[path, keys]


def _start(file: TomlFile, settings: Settings) -> datetime | None:
    start, zone = settings.start, settings.time_zone
    if not start or start.tzinfo or not zone:
        return start
    if not (zoned := in_zone(start, zone_named(zone))):
        raise file.error(("start",), f"the clock of {zone} skips this time")
    return zoned


def _require_loads(network: Network, profile: LoadProfile) -> None:
    if loads_under(network, profile).any():
        return
    if profile.dc_bus is not None:
        raise InputError(f"the case has no DC bus {profile.dc_bus} with a load_mw")
    if profile.zone is not None:
        raise InputError(why_no_zone(network, profile.zone) or "no AC load is there")
    areas = np.unique(network.buses.area[network.buses.rows_of(network.loads.bus)])
    raise InputError(
        f"no load is there; the case has loads in areas {listing(areas)}, "
        f"at buses {listing(np.unique(network.loads.bus))}"
    )
