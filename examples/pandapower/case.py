"""The AC grid of a step, as columns named `kind.key`: from `setup`, the others and the orders."""

import numpy as np

# The keys that are used here, with their defaults from docs/cases.md.
KEYS = {
    "bus": {"id": 0, "slack": False, "area": 1, "zone": 1, "g_mw": 0.0, "b_mvar": 0.0}
    | {"va_deg": 0.0},
    "load": {"bus": 0, "p_set_mw": 0.0, "q_set_mvar": 0.0},
    "wind": {"bus": -1, "available_mw": np.inf, "p_set_mw": np.inf, "q_set_mvar": 0.0},
    "branch": {"from_bus": 0, "to_bus": 0, "r_pu": 0.0, "x_pu": 0.0, "b_pu": 0.0}
    | {"ratio": 1.0, "shift_deg": 0.0, "rating_mva": np.inf},
    "generator": {"bus": 0, "p_set_mw": 0.0, "q_set_mvar": 0.0, "vm_set_pu": 1.0}
    | {"p_min_mw": 0.0, "p_max_mw": np.inf, "q_min_mvar": -np.inf, "q_max_mvar": np.inf}
    | {"reactive_control": "v", "participation": np.nan},
}
NOT_MODELLED = {"g_from_pu", "b_from_pu", "g_to_pu", "b_to_pu", "b_eq_pu"}


class NoSolutionError(Exception):
    """Fails the step. The run goes on."""


def read_case(setup):
    case = setup["case"]
    refused = {"hpfc", "tap_changer", "phase_shifter", "svc", "statcom"} & {*case}
    refused |= NOT_MODELLED & {key for row in case.get("branch", []) for key in row}
    refused |= {"angle control" for row in case.get("converter", []) if "angle" in row.values()}
    refused |= {"dynamics"} if setup["settings"]["dynamics"] else set()
    refused |= set() if "converter" in case else {"a grid without converters"}
    if refused:
        raise NotImplementedError(f"this example does not model {', '.join(sorted(refused))}")
    return {
        f"{kind}.{key}": np.array([row.get(key, usual) for row in case.get(kind, [])], type(usual))
        for kind, keys in KEYS.items()
        for key, usual in (keys | {"in_service": True}).items()
    }


def bus_rows(grid, ids):
    row_of = {number: row for row, number in enumerate(grid["bus.id"])}
    return np.array([row_of[number] for number in ids], int)


def loads_at(case, profiles, time_s):
    at, factor = bus_rows(case, case["load.bus"]), np.ones(len(case["load.bus"]))
    places = {"bus": case["load.bus"], "area": case["bus.area"][at], "zone": case["bus.zone"][at]}
    for profile in (each for each in profiles if each["dc_bus"] is None):
        times_s, values, now_s = profile["times_s"], profile["values"], time_s
        if period_s := profile["repeat_s"]:
            now_s = times_s[0] + (time_s - times_s[0]) % period_s
            if times_s[-1] < times_s[0] + period_s:
                times_s, values = [*times_s, times_s[0] + period_s], [*values, values[0]]
        if profile["interpolation"] == "hold":
            now_s = max((each for each in times_s if each <= now_s), default=now_s)
        chosen = [
            place == profile[key] for key, place in places.items() if profile[key] is not None
        ]
        factor[chosen[0] if chosen else ...] = np.interp(now_s, times_s, values)
    return {key: case[key] * factor for key in ("load.p_set_mw", "load.q_set_mvar")}


def with_values(grid, values, *, held=False):
    """With these signals set. A held set-point also decides what its generator controls."""
    grid = {key: column.copy() for key, column in grid.items()}
    for name, value in values.items():
        kind, number, quantity = name.split(".")
        key, row = f"{kind}.{quantity}", int(number) - 1
        if key not in grid:  # another federate's
            continue
        grid[key][row] = value
        if held and key == "generator.p_set_mw":
            grid["generator.participation"][row] = 0
        if held and key == "generator.q_set_mvar":
            grid["generator.reactive_control"][row] = "q"
        if held and key == "generator.vm_set_pu":
            grid["generator.reactive_control"][row] = "v"
            grid[key][grid["generator.bus"] == grid["generator.bus"][row]] = value
    return grid
