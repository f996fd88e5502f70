"""Reading a scenario file, with its case and profiles."""

from pathlib import Path

import numpy as np

from ..errors import InputError
from ..network.dynamic_data import LONGEST_STEP_S, require_dynamic_data
from ..network.faults import Fault
from ..network.model import TABLE_TYPES, Network, with_columns
from ..network.topology import require_dc_regulation, require_source
from . import limits
from .cases import load_case, with_island_references
from .keys import read_keys
from .locate import locate
from .own_case import edited
from .scenario import Scenario
from .scenario_keys import VERSION, Settings
from .scenario_profiles import Profiles
from .schemes import SchemesFile, checked_schemes
from .toml_file import Place, TomlFile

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
    limits.STEPS.check(steps, file.where(("duration_s",)) if steps == own_steps else path)
    named = _schemes_file(file, settings, within)
    network = _network(file, settings, named, within)
    schemes = checked_schemes(network, file, settings.scheme)
    places = [(file, index) for index in range(len(schemes))]
    if named:
        schemes += checked_schemes(network, named.source, named.keys.scheme, schemes)
        places += [(named.source, index) for index in range(len(named.keys.scheme))]
    profiles = Profiles(file, settings, (steps - 1) * settings.step_s, within)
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
    steps = round(min(span_s / step_s, 2**62))
    if abs(steps * step_s - span_s) > 1e-9 * span_s:
        raise file.error(place, f"{span_s:g} s is not a whole number of steps of {step_s:g} s")
    return steps


def _network(
    file: TomlFile, settings: Settings, named: SchemesFile | None, within: Path | None
) -> Network:
    with file.blame("case"):
        network = load_case(locate("case", settings.case, file.path.parent, within), within)
    network = with_island_references(edited(network, file, settings.add, ("add",)))
    limits.ELEMENTS.check(sum(len(network.table(kind)) for kind in TABLE_TYPES), file.path)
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
