"""Reading a scenario file, with its case and profiles."""

from datetime import datetime
from pathlib import Path
from typing import TypeVar

import numpy as np

from ..errors import InputError, listing
from ..network.dynamic_data import LONGEST_STEP_S, require_dynamic_data
from ..network.faults import Fault
from ..network.model import Network, id_range, with_columns
from ..network.scaling import why_no_zone
from ..network.topology import require_dc_regulation, require_source
from .cases import load_case, with_island_references
from .keys import read_keys
from .locate import locate
from .own_case import edited
from .profile import ProfileFile
from .scenario import Scenario, loads_under
from .scenario_keys import VERSION, Profile, Settings, WindProfile
from .schemes import SchemesFile, checked_schemes
from .toml_file import Place, TomlFile

P = TypeVar("P", bound=Profile)

# A load factor beyond this is a column in MW that was not scaled.
_LARGEST_LOAD_FACTOR = 10
_HIGHEST_SPEED_M_S = 100
# A new dispatch in mid-swing can throw the machines out of step.
_SWINGING_S = 10.0


def read_scenario(
    name: str | Path, steps: int | None = None, within: Path | None = None
) -> Scenario:
    """`steps` replaces the duration. With `within`, files are looked for there and only there."""
    path = locate("scenario", name, within or Path(), within)
    if path.suffix.lower() in (".m", ".mat", ".raw"):
        raise InputError(f"{path}: this is a case; a scenario is a .toml file that names its case")
    file = TomlFile.read(path)
    file.require_version("scenario", VERSION)
    settings = read_keys(file, Settings)
    if settings.dynamics and settings.step_s > LONGEST_STEP_S:
        cause = (
            f"a dynamic run takes steps of at most {LONGEST_STEP_S:g} s, not {settings.step_s:g} s"
        )
        raise file.error(("step_s",), cause)
    if (
        settings.dynamics
        and settings.dispatch
        and "delay_s" not in settings.dispatch.model_fields_set
    ):
        waiting = settings.dispatch.model_copy(update={"delay_s": _SWINGING_S})
        settings = settings.model_copy(update={"dispatch": waiting})
    own_steps = _whole_steps(file, ("duration_s",), settings.duration_s, settings.step_s)
    if settings.dispatch:
        _whole_steps(file, ("dispatch", "period_s"), settings.dispatch.period_s, settings.step_s)
    for index, event in enumerate(settings.event):
        if event.time_s > (last_s := (own_steps - 1) * settings.step_s) * (1 + 1e-12):
            raise file.error(("event", index, "time_s"), f"the last step is at {last_s:g} s")
    steps = steps or own_steps
    named = _schemes_file(file, settings, within)
    network = _network(file, settings, named, within)
    schemes = checked_schemes(network, file, settings.scheme)
    places = [(file, index) for index in range(len(schemes))]
    if named:
        schemes += checked_schemes(network, named.source, named.keys.scheme, schemes)
        places += [(named.source, index) for index in range(len(named.keys.scheme))]
    profiles = _Profiles(file, settings, (steps - 1) * settings.step_s, within)
    resolved = {"load": profiles.loads(network), "wind": profiles.wind(network)}
    settings = settings.model_copy(update={**resolved, "scheme": schemes, "schemes_file": None})
    return Scenario(path.stem, steps, settings, network, file, places)


def _schemes_file(file: TomlFile, settings: Settings, within: Path | None) -> SchemesFile | None:
    if settings.schemes_file is None:
        return None
    with file.blame("schemes_file"):
        named = SchemesFile.read(settings.schemes_file, file.path.parent, within)
        if named.keys.set_points and settings.dispatch:
            raise InputError(
                "these schemes hold only for the set-points in their file, which a dispatcher "
                'would replace; with mode = "corrective" it computes its own'
            )
    if named.keys.set_points and (settings.load or settings.wind):
        named.warn_stale("profiles move the loads or the wind that they were computed for")
    return named


def _whole_steps(file: TomlFile, place: Place, span_s: float, step_s: float) -> int:
    steps = round(span_s / step_s)
    if abs(steps * step_s - span_s) > 1e-9 * span_s:
        raise file.error(place, f"{span_s:g} s is not a whole number of steps of {step_s:g} s")
    return steps


def _network(
    file: TomlFile, settings: Settings, named: SchemesFile | None, within: Path | None
) -> Network:
    with file.blame("case"):
        network = load_case(locate("case", settings.case, file.path.parent, within), within)
    network = with_island_references(edited(network, file, settings.add, ("add",)))
    if named:
        network = named.at_its_dispatch(network)
    with file.blame("case"):
        require_source(network)
        require_dc_regulation(network)
        faults = settings.dispatch.faults if settings.dispatch else []
        if settings.dynamics or faults:
            require_dynamic_data(network)
    for index, keys in enumerate(faults):
        with file.blame("dispatch", "faults", index):
            fault = Fault(**vars(keys))
            fault.after(fault.during(network))
    farms = network.wind_farms
    capped = {
        "wind.available_mw": farms.usable_mw,
        "wind.p_set_mw": np.minimum(farms.p_set_mw, farms.rating_mw),
    }
    return with_columns(network, capped)


class _Profiles:
    """Turns each profile into points, in the unit that its federate uses."""

    def __init__(self, file: TomlFile, settings: Settings, last_s: float, within: Path | None):
        self._file, self._settings, self._last_s, self._within = file, settings, last_s, within
        self._start: datetime | None = settings.start
        self._opened: dict[Path, ProfileFile] = {}

    def loads(self, network: Network) -> list[Profile]:
        profiles: list[Profile] = []
        for index, profile in enumerate(self._settings.load):
            with self._file.blame("load", index):
                if profile.dc_bus is not None and not loads_under(network, profile).any():
                    raise InputError(f"the case has no DC bus {profile.dc_bus} with a load_mw")
                if profile.zone is not None and not loads_under(network, profile).any():
                    raise InputError(why_no_zone(network, profile.zone) or "no AC load is there")
                if not loads_under(network, profile).any():
                    areas = np.unique(network.buses.area[network.buses.rows_of(network.loads.bus)])
                    raise InputError(
                        f"no load is there; the case has loads in areas {listing(areas)}, "
                        f"at buses {listing(np.unique(network.loads.bus))}"
                    )
                profiles.append(factors := self._points(profile, 1, 0))
                if (largest := max(map(abs, factors.values or ()))) > _LARGEST_LOAD_FACTOR:
                    raise InputError(
                        f"this multiplies the case's loads by up to {largest:g}; set full_scale to "
                        "the value that stands for the case's load, or to 'peak'"
                    )
        return profiles

    def wind(self, network: Network) -> list[Profile]:
        farms, profiles = network.wind_farms, list[Profile]()
        for index, profile in enumerate(self._settings.wind):
            with self._file.blame("wind", index):
                if profile.farm not in farms.ids:
                    hint = id_range(farms) or "; add one with [[add.wind]]"
                    raise InputError(f"the case has no wind farm {profile.farm}{hint}")
                if any(other.farm == profile.farm for other in self._settings.wind[:index]):
                    raise InputError(f"wind farm {profile.farm} has a profile already")
                rating_mw = float(farms.rating_mw[profile.farm - 1])
                lookahead_s = profile.forecast_lead_s * (profile.forecast == "simulated")
                profiles.append(points := self._points(profile, rating_mw, lookahead_s))
                _check_wind(profile, max(points.values or [0]), rating_mw)
        return profiles

    def _points(self, profile: P, full_value: float, lookahead_s: float) -> P:
        if profile.file is not None and profile.column is not None:
            source = self._open(profile.file)
            column = source.column(profile.column)
            left_s = self._settings.duration_s - self._settings.step_s - self._last_s
            lookahead_s = max(lookahead_s, min(self._settings.longest_horizon_s, left_s))
            times_s, values = source.window(column, self._start, self._last_s, lookahead_s)
        elif profile.values:
            column = values = np.array(profile.values)
            times_s = np.array(profile.times_s)
        else:
            return profile
        if profile.full_scale is not None:
            scale = np.nanmax(column) if profile.full_scale == "peak" else profile.full_scale
            if scale <= 0:
                raise InputError("the profile has no positive peak to scale by")
            values = values * full_value / scale
        points = {"times_s": times_s.tolist(), "values": values.tolist()}
        return profile.model_copy(update=points | dict.fromkeys(["file", "column", "full_scale"]))

    def _open(self, name: str) -> ProfileFile:
        path = locate("profile", name, self._file.path.parent, self._within)
        if path not in self._opened:
            self._opened[path] = ProfileFile(path)
        if self._start is None and (dates := self._opened[path].dates):
            self._start = dates[0]
        return self._opened[path]


def _check_wind(profile: WindProfile, highest: float, rating_mw: float) -> None:
    """Catch a column of the wrong quantity or unit."""
    if profile.is_speed and highest > _HIGHEST_SPEED_M_S:
        raise InputError(f"this reaches {highest:g}, which is no wind speed in m/s")
    if "quantity" not in profile.model_fields_set and "speed" in (profile.column or "").lower():
        raise InputError(f"'{profile.column}' would be read as MW; set quantity = \"speed\"")
    if not profile.is_speed and highest > 1.1 * rating_mw:
        raise InputError(
            f"this reaches {highest:g} MW, on a farm of {rating_mw:g} MW; "
            "set full_scale to the value that stands for the rating, or to 'peak'"
        )
