"""Which limits of a network a solved operating point breaks, and which devices give way."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from .elements import ActiveControl, HpfcMode
from .elements.dc import HOLDING_V_DC
from .model import Cell, Network, with_cells
from .state import ConverterLimit, HpfcLimit, LimitCause, Saturation, State
from .table import Columns, Ints, one_of

# Less than this beyond a limit is what solvers leave, not a violation.
_TOLERANCE_BY_UNIT = {
    **dict.fromkeys(["pu", "modulation", "ratio"], 1e-5),
    **dict.fromkeys(["mw", "mvar", "pct", "deg"], 1e-3),
}

# Quantity, then its lower and upper limit: a column of the same element, or a number.
_LIMITS: list[tuple[str, str | float, str | float]] = [
    ("bus.vm_pu", "vm_min_pu", "vm_max_pu"),
    ("generator.p_mw", "p_min_mw", "p_max_mw"),
    ("generator.q_mvar", "q_min_mvar", "q_max_mvar"),
    ("branch.loading_pct", 0, 100),
    ("branch.angle_deg", "angle_min_deg", "angle_max_deg"),
    ("dc_bus.v_pu", "v_min_pu", "v_max_pu"),
    ("dc_line.loading_pct", 0, 100),
    ("converter.loading_pct", 0, 100),
    ("converter.ec_pu", "ec_min_pu", "ec_max_pu"),
    ("converter.modulation", "modulation_min", "modulation_max"),
    ("converter.shift_deg", "shift_min_deg", "shift_max_deg"),
    ("converter.b_mvar", "b_min_mvar", "b_max_mvar"),
    ("converter.pc_mw", "pc_min_mw", "pc_max_mw"),
    ("converter.qc_mvar", "qc_min_mvar", "qc_max_mvar"),
    ("hpfc.loading_pct", 0, 100),
    ("hpfc.b_mvar", "b_min_mvar", "b_max_mvar"),
    ("hpfc.vx_pu", 0, "v_series_max_pu"),
    ("hpfc.vy_pu", 0, "v_series_max_pu"),
    ("tap_changer.ratio", "ratio_min", "ratio_max"),
    ("phase_shifter.shift_deg", "shift_min_deg", "shift_max_deg"),
    ("svc.b_mvar", "b_min_mvar", "b_max_mvar"),
    ("statcom.loading_pct", 0, 100),
    ("statcom.ec_pu", "ec_min_pu", "ec_max_pu"),
]
_CHECKS = [
    (key, kind, quantity, lower, upper, _TOLERANCE_BY_UNIT[quantity.rsplit("_")[-1]])
    for key, lower, upper in _LIMITS
    for kind, quantity in [key.split(".")]
]
# What a loading is a percentage of.
RATINGS = [
    ("branch", "rating_mva"),
    ("dc_line", "rating_mw"),
    *(("converter", name) for name in ("i_max_pu", "rating_mva", "sc_max_mva")),
    ("hpfc", "i_max_pu"),
    ("statcom", "i_max_pu"),
]
_CUT_BACK = {ConverterLimit.Q: "Q", ConverterLimit.P: "P", ConverterLimit.P_AND_Q: "P and Q"}
_STOPPED = {
    Saturation.MIN: "is at its lower limit",
    Saturation.MAX: "is at its upper limit",
    Saturation.BLOCKED: "cannot act on its set-point",
}
_HPFC_CAUSES = {
    HpfcLimit.SERIES_VOLTAGE: "its converters' voltage holds it back",
    HpfcLimit.CURRENT: "its converters' current holds it back",
    HpfcLimit.SHUNT: "its shunt's range or steps hold it back",
    HpfcLimit.NETWORK: "the network has no solution with its set-points",
    HpfcLimit.ONLY_PATH: "it is the only path between its buses that is free to take any power",
    HpfcLimit.DWELL: "it waits for its dwell time to end",
    HpfcLimit.OUTRANKED: "something else holds the voltage of a terminal",
}


@dataclass(frozen=True)
class Violation:
    signal: str
    value: float
    limit: float

    @property
    def is_lost_load(self) -> bool:
        return self.value == 0 and self.signal.startswith(("load.", "dc_bus."))

    def __str__(self) -> str:
        side = "above" if self.value > self.limit else "below"
        return f"{self.signal} is {self.value:.6g}, {side} {self.limit:.6g}"


def violations(network: Network, results: Columns) -> list[Violation]:
    """Broken limits of running elements, and loads that get no supply."""
    return Limits(network).violations(results)


def curtailed_mw(network: Network, state: State) -> float:
    """The available wind that farms in service leave unused, also if they are cut off."""
    farms = network.wind_farms
    return max(float((farms.usable_mw - state.wind_farms.p_mw)[farms.in_service].sum()), 0)


def drawn_in(network: Network, excesses: Mapping[str, float]) -> Network:
    """With the limit of each signal tighter by its excess: the upper one if that is positive."""
    bounds, values = {key: ends for key, *ends in _LIMITS}, {}
    for signal, excess in excesses.items():
        kind, number, quantity = signal.split(".")
        table = network.table(kind)
        row, (low, high) = int(table.rows_of(int(number))), bounds[f"{kind}.{quantity}"]
        if quantity == "loading_pct":
            for name in (name for its_kind, name in RATINGS if its_kind == kind):
                values[Cell(kind, row, name)] = table[name][row] / (1 + excess / 100)
        else:
            name, ends = str(high if excess > 0 else low), (low, high)
            least, most = (table[end][row] if isinstance(end, str) else end for end in ends)
            half = (most - least) / 2
            values[Cell(kind, row, name)] = table[name][row] - np.clip(excess, -half, half)
    return with_cells(network, values)


def saturations(network: Network, results: Columns) -> list[str]:
    """In words: the devices that do not follow their own control, and why."""
    notes = list(_converter_notes(network, results)) if len(network.converters) else []
    if len(network.hpfcs):
        modes, limits = results["hpfc.mode"], results["hpfc.limit"]
        # In PVV a limit is met by an optimum or is broken, and the set-points are held either way.
        missing = (limits > 0) & (modes != HpfcMode.PVV) | (limits == HpfcLimit.OUTRANKED)
        for row in np.flatnonzero(missing):
            mode = HpfcMode(int(modes[row])).name
            notes.append(f"hpfc {row + 1} is in mode {mode}: {_HPFC_CAUSES[limits[row]]}")
    for kind in "tap_changer", "phase_shifter", "svc", "statcom":
        limits = results[f"{kind}.limit"]
        notes += [f"{kind} {row + 1} {_STOPPED[limits[row]]}" for row in limits.nonzero()[0]]
    return notes


def _converter_notes(network: Network, results: Columns) -> Iterator[str]:
    limits, causes = results["converter.limit"], results["converter.limited_by"]
    for row in np.flatnonzero(limits):
        cause = LimitCause(int(causes[row])).name.lower().replace("mva", "MVA")
        yield f"converter {row + 1} cuts back {_CUT_BACK[limits[row]]} at its {cause} limit"
    for row in np.flatnonzero(causes == LimitCause.OUTRANKED):
        yield f"converter {row + 1} follows its Q, as something else holds its bus's voltage"
    holding = results["converter.control"] == ActiveControl.V_DC
    for row in np.flatnonzero(holding & ~one_of(network.converters.active_control, HOLDING_V_DC)):
        yield f"converter {row + 1} has taken over the DC voltage"


class Limits:
    """Those of one network, looked up once for any number of results."""

    def __init__(self, network: Network) -> None:
        self._network, self._checks = network, []
        self._bus_rows: dict[tuple[str, str], Ints] = {}
        for key, kind, quantity, lower, upper, tolerance in _CHECKS:
            if len(table := network.table(kind)):
                low = table[lower] if isinstance(lower, str) else lower
                high = table[upper] if isinstance(upper, str) else upper
                bounds = low, high, low - tolerance, high + tolerance
                self._checks.append((key, kind, quantity, bounds))

    def violations(self, results: Columns) -> list[Violation]:
        va_deg = results["bus.va_deg"]
        across_deg = va_deg[self._at("branch", "from_bus")] - va_deg[self._at("branch", "to_bus")]
        angles = {"branch.angle_deg": across_deg - 360 * np.rint(across_deg / 360)}
        return [*self._broken(results | angles), *self._unserved_loads(results)]

    def _broken(self, results: Columns) -> Iterator[Violation]:
        for key, kind, quantity, (low, high, least, most) in self._checks:
            values = results[key]
            if np.count_nonzero(broken := (values < least) | (values > most)):
                rows = (broken & self._running(kind, results)).nonzero()[0]
                ids = self._network.table(kind).ids[rows].tolist()
                nearest = np.minimum(np.maximum(values, low), high)[rows]
                names = (f"{kind}.{number}.{quantity}" for number in ids)
                yield from map(Violation, names, values[rows].tolist(), nearest.tolist())

    def _running(self, kind: str, results: Columns) -> np.ndarray:
        table = self._network.table(kind)
        match kind:
            case "generator" | "svc" | "branch":
                at = self._at(kind, "from_bus" if kind == "branch" else "bus")
                return table["in_service"] & (results["bus.vm_pu"][at] > 0)
            case "converter" | "statcom":
                return results[f"{kind}.ec_pu"] > 0
            case "tap_changer" | "phase_shifter":
                return self._running("branch", results)[table["branch"] - 1]
            case "hpfc":
                return results["hpfc.mode"] > 0
            case "bus":
                return table["in_service"] & (results["bus.vm_pu"] > 0)
            case "dc_bus":
                return results["dc_bus.v_pu"] > 0
        return table["in_service"]

    def _unserved_loads(self, results: Columns) -> Iterator[Violation]:
        network, vm_pu = self._network, results["bus.vm_pu"]
        if not vm_pu.all():
            loads, at = network.loads, self._at("load", "bus")
            wanted = loads.in_service & network.buses.in_service[at] & (loads.p_set_mw > 0)
            for row in np.flatnonzero(wanted & (vm_pu[at] == 0)):
                yield Violation(f"load.{row + 1}.p_mw", 0.0, float(loads.p_set_mw[row]))
        if len(buses := network.dc_buses):
            for row in np.flatnonzero((buses.load_mw > 0) & (results["dc_bus.v_pu"] == 0)):
                yield Violation(f"dc_bus.{buses.id[row]}.v_pu", 0.0, float(buses.v_min_pu[row]))

    def _at(self, kind: str, column: str) -> Ints:
        if (key := (kind, column)) not in self._bus_rows:
            self._bus_rows[key] = self._network.buses.rows_of(self._network.table(kind)[column])
        return self._bus_rows[key]
