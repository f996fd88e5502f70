"""Remedial action schemes, each tried by power flow without and with its action."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import nan
from pathlib import Path

import numpy as np

from ..errors import InputError, NoSolutionError, unknown
from ..formats.placing import placed
from ..formats.scenario_keys import Scheme
from ..formats.schemes import SchemesFile, checked_schemes, schemes_text
from ..network.holds import with_holds
from ..network.limits import Violation, violations
from ..network.model import TABLE_TYPES, Cell, Network, with_cells, with_columns
from ..network.moved import after_moves
from ..network.outages import Outage, find_outages, with_outage
from ..network.settable import is_settable
from ..network.severity import severity_index
from ..network.state import State
from ..network.table import Floats
from .batch.workers import Workers
from .optimal_power_flow import OptimalPowerFlow
from .power_flow import PowerFlow
from .progress import Progress, quietly
from .security.moves import Moves
from .security.study import secure_dispatch
from .set_points import set_points

_LOADED = ("branch", "dc_line", "converter", "hpfc")


@dataclass(frozen=True)
class Outcome:
    """A power flow in a few figures. They are NaN if there is a `failure`."""

    failure: str | None = None
    most_loaded: str | None = None
    loading_pct: float = nan
    vm_min_pu: float = nan
    vm_max_pu: float = nan
    v_dc_min_pu: float = nan
    v_dc_max_pu: float = nan
    severity_index: float = nan
    violations: Sequence[Violation] = ()

    @property
    def is_clear(self) -> bool:
        return self.failure is None and not self.violations


@dataclass(frozen=True)
class Check:
    """`outage` is None for a threshold that the intact grid passes."""

    scheme: str | None  # None where no action was found for an outage that needs one
    outage: str | None
    action: Mapping[str, float]
    without_action: Outcome
    with_action: Outcome


@dataclass(frozen=True, eq=False)
class SchemeChecks:
    """`set_points` says whose `network` has: of the "case", "file", "opf" or "scopf"."""

    network: Network
    set_points: str
    intact: Outcome
    checks: Sequence[Check]
    _schemes: Sequence[Scheme]

    @property
    def cleared(self) -> bool:
        """Whether no action leaves a limit broken, and none stays broken in the intact grid."""
        intact = self.intact.is_clear or any(check.outage is None for check in self.checks)
        return intact and all(check.with_action.is_clear for check in self.checks)

    @property
    def never_triggered(self) -> list[str]:
        triggered = {check.scheme for check in self.checks}
        return [scheme.name for scheme in self._schemes if scheme.name not in triggered]

    def write(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Save the schemes together with the set-points that they were checked at."""
        uncleared = [c.outage or "no outage" for c in self.checks if not c.with_action.is_clear]
        text = schemes_text(self._schemes, self.network, uncleared)
        with placed({Path(path): text.encode()}, overwrite):
            pass


def check_schemes(
    network: Network,
    schemes: str | Path | None = None,
    *,
    opf: bool = False,
    outages: Iterable[str] | None = None,
    moves: Moves | None = None,
    objective: str = "cost",
    workers: Workers | None = None,
    progress: Progress = quietly,
) -> SchemeChecks:
    """Check the `schemes` of a file, from the case's set-points or those of its `opf`.

    Thresholds are tried in the intact grid and after each of the `outages`. Without a file,
    corrective SCOPF computes a scheme for each of the `outages` that needs one, within the `moves`.
    """
    if schemes is None:
        if opf:
            raise InputError("computed schemes bring their own dispatch, so opf needs a file")
        return _computed(network, outages, moves or Moves(), objective, workers, progress)
    if moves:
        raise InputError(f"{schemes}: moves are for schemes that are computed, not read")
    file = SchemesFile.read(schemes)
    network, origin = file.at_its_dispatch(network), "file" if file.keys.set_points else "case"
    written = checked_schemes(network, file.source, file.keys.scheme)
    candidates = find_outages(network, outages)
    if opf and file.keys.set_points:
        raise InputError(f"{schemes}: these schemes hold for their own set-points, not an OPF's")
    if opf:
        progress("dispatch", None)
        optimum = OptimalPowerFlow(network, objective).solve()
        network, origin = with_columns(network, set_points(network, optimum)), "opf"
    bench = _Bench(network)
    for index, scheme in enumerate(written):
        if scheme.signal is not None:
            with file.source.blame("scheme", index, "signal"):
                _reading(network, bench.intact, scheme.signal)
    checks = bench.check(written, candidates, progress)
    return SchemeChecks(network, origin, _outcome(network, bench.intact), checks, written)


def _computed(
    network: Network,
    outages: Iterable[str] | None,
    moves: Moves,
    objective: str,
    workers: Workers | None,
    progress: Progress,
) -> SchemeChecks:
    found = secure_dispatch(
        network,
        outages,
        mode="corrective",
        moves=moves,
        objective=objective,
        shared_slack=True,
        workers=workers,
        progress=progress,
    )
    schemes = [
        Scheme(name=str(each.outage), outage=str(each.outage), redispatch=dict(each.action))
        for each in found.outages
        if each.action
    ]
    bench = _Bench(found.network)
    checks = bench.check(schemes, [], progress)
    for outage in (each.outage for each in found.outages if not (each.secure or each.action)):
        outcome = _outcome(*bench.after(outage))
        checks.append(Check(None, str(outage), {}, outcome, outcome))
    intact = _outcome(found.network, bench.intact)
    return SchemeChecks(found.network, "scopf", intact, checks, schemes)


_Solved = State | NoSolutionError


class _Bench:
    """Solves as a run does: within the devices' limits, with a shared slack, and in its order."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._flow = PowerFlow(network, limits=True, shared_slack=True)
        self.intact = self._flow.solve()

    def after(self, outage: Outage | None) -> tuple[Network, _Solved]:
        self._flow.solve()
        network = with_outage(self._network, outage) if outage else self._network
        return network, self._solve(network)

    def check(
        self, schemes: Sequence[Scheme], candidates: Sequence[Outage], progress: Progress
    ) -> list[Check]:
        named = find_outages(self._network, [each.outage for each in schemes if each.outage])
        measured = [None, *candidates] if any(each.signal for each in schemes) else []
        outages, checks = list(dict.fromkeys([*measured, *named])), []
        for done, outage in enumerate(outages):
            progress(f"power flow without {outage}" if outage else "intact", done / len(outages))
            network, solved = self.after(outage)
            for scheme in schemes:
                if scheme.signal is None:
                    triggered = scheme.outage == str(outage)
                else:
                    triggered = isinstance(solved, State) and scheme.is_passed_by(
                        _reading(network, solved, scheme.signal)
                    )
                if triggered:
                    checks.append(self._fire(scheme, outage, network, solved))
        order = [scheme.name for scheme in schemes]
        return sorted(checks, key=lambda check: order.index(str(check.scheme)))

    def _fire(self, scheme: Scheme, outage: Outage | None, network: Network, was: _Solved) -> Check:
        # Without a delay, an action lands with its outage, and so starts from the intact grid.
        seen = was if isinstance(was, State) and (scheme.delay_s or scheme.signal) else self.intact
        holds = scheme.set | after_moves(network, seen.columns(), scheme.move)
        acted = with_cells(network, _cells(network, scheme.redispatch))
        acted = with_holds(acted, _cells(network, holds))
        outcomes = _outcome(network, was), _outcome(acted, self._solve(acted))
        return Check(scheme.name, outage and str(outage), holds | scheme.redispatch, *outcomes)

    def _solve(self, network: Network) -> _Solved:
        try:
            return self._flow.solve(network)
        except NoSolutionError as error:
            return error


def _cells(network: Network, values: Mapping[str, float]) -> dict[Cell, float]:
    return {Cell.find(network, name): value for name, value in values.items()}


def _reading(network: Network, state: State, signal: str) -> float:
    """A result of the power flow, or a setting of the network."""
    kind, number, quantity = (*signal.split(".", 2), "", "")[:3]
    if kind not in TABLE_TYPES:
        raise InputError(f"a power flow has no signal {signal}")
    table = network.table(kind)
    settings = {f"{kind}.{name}": table[name] for name in table.schema()}
    columns = {key: v for key, v in settings.items() if is_settable(key)} | state.columns()
    if (key := f"{kind}.{quantity}") not in columns:
        known = (each.replace(".", f".{number}.") for each in columns if each.startswith(kind))
        raise InputError(unknown("signal of a power flow", signal, known))
    if number not in map(str, table.ids):
        raise InputError(f"{signal}: the case has no {kind} {number}")
    return float(columns[key][table.rows_of(int(number))])


def _outcome(network: Network, solved: _Solved) -> Outcome:
    if not isinstance(solved, State):
        return Outcome(str(solved))
    columns = solved.columns()
    loadings = {
        f"{kind}.{row + 1}": pct
        for kind in _LOADED
        for row, pct in enumerate(columns[f"{kind}.loading_pct"].tolist())
    }
    worst = max(loadings, key=loadings.__getitem__, default=None)
    return Outcome(
        None,
        worst,
        loadings[worst] if worst else nan,
        *_span(solved.buses.vm_pu[network.buses.in_service]),
        *_span(solved.dc_buses.v_pu),
        severity_index(network, solved),
        violations(network, columns),
    )


def _span(voltages_pu: Floats) -> tuple[float, float]:
    live = voltages_pu[voltages_pu > 0]
    return (float(np.min(live)), float(np.max(live))) if len(live) else (nan, nan)
