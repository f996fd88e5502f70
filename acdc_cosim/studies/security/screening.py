"""Trying outages on a dispatch. The power flow, with its limits, is the judge."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf, nan
from typing import NamedTuple

import numpy as np

from ...errors import NoSolutionError
from ...network.limits import Violation, violations
from ...network.model import Cell, Network, with_cells
from ...network.outages import Outage, with_outage
from ...network.severity import severity_index
from ...network.state import State
from ...network.table import Floats
from ..contingency.nearby import NearbyFlow, nearby_flow
from ..power_flow import WholeFlow
from .correction import smallest_actions
from .given_way import GivenWay, given_way, last_resort, sags_pu
from .task import Contingency, Rules
from .view import View

# How much of its own size a limit is broken by, per unit of the signal.
_WEIGHT_BY_UNIT = {"pu": 10.0, "modulation": 10.0, "ratio": 10.0, "pct": 0.02, "deg": 0.03}


@dataclass(frozen=True, eq=False)
class Replay:
    """`strain` is how badly another dispatch is needed, and `worst` the signal to blame most."""

    action: Mapping[str, float]
    given_way: GivenWay
    strain: float
    worst: str = ""
    violations: list[Violation] = field(default_factory=list)
    failure: str | None = None
    severity_index: float = nan
    loading_pct: float = nan

    @property
    def is_mendable(self) -> bool:
        """Whether it has a fault that another dispatch might not have."""
        return bool(self.failure) or not all(each.is_lost_load for each in self.violations)

    def revise(self, view: View, *, blamed: bool) -> View | None:
        return view.revised(
            self.given_way, None if self.failure else self.violations, blamed=blamed
        )


def after_outage(dispatched: Network, outage: Outage, action: Mapping[str, float]) -> Network:
    cells = {Cell.find(dispatched, name): value for name, value in action.items()}
    return with_cells(with_outage(dispatched, outage), cells)


class Trial(NamedTuple):
    """What to try after no action at all: the smallest if `search`, and then the `given` one."""

    contingency: Contingency
    search: bool = False
    given: Mapping[str, float] | None = None


class Screening:
    """The job, for intact states with these dispatches and optima."""

    def __init__(self, networks: Sequence[Network], x: Sequence[Floats], rules: Rules) -> None:
        self._networks, self._x, self._rules = networks, x, rules
        self._latest: dict[int, NearbyFlow | None] = {}

    def __call__(self, trial: Trial) -> Replay:
        """With the first action that will do, or else the first that is about the best."""
        replays = []
        for replay in self._tried(trial):
            if not replay.strain:
                return replay
            replays.append(replay)
        least = min(each.strain for each in replays)
        return next(each for each in replays if each.strain <= least * 1.01)

    def _tried(self, trial: Trial) -> Iterator[Replay]:
        contingency, search, given = trial
        state, outage = contingency
        yield (last := self._replayed(contingency, {}))
        view = View.first(last.given_way) if search else None
        while view:
            network, x = self._networks[state], self._x[state]
            actions, enough = smallest_actions(network, x, outage, view, self._rules)
            for action in actions:
                if action and action != last.action:
                    yield (last := self._replayed(contingency, action))
            view = last.revise(view, blamed=not enough)
        if given:
            yield self._replayed(contingency, given)

    def _replayed(self, contingency: Contingency, action: Mapping[str, float]) -> Replay:
        state, outage = contingency
        network = after_outage(self._networks[state], outage, action)
        if outage.kind == "branch" and not action and (nearby := self._nearby(state)):
            for near in nearby.solve([outage.id - 1]):
                return _judged(network, near.solution.state, action, self._rules)
        flow = self._new_flow(network)
        try:
            flow.solve(network)
        except NoSolutionError as error:
            return Replay(action, last_resort(network), inf, failure=str(error))
        return _judged(network, flow.state(), action, self._rules)

    def _nearby(self, state: int) -> NearbyFlow | None:
        if state not in self._latest:
            network = self._networks[state]
            self._latest = {state: nearby_flow(network, self._new_flow(network))}
        return self._latest[state]

    def _new_flow(self, network: Network) -> WholeFlow:
        return WholeFlow(network, limits=True, shared_slack=self._rules.shared_slack)


def _judged(network: Network, state: State, action: Mapping[str, float], rules: Rules) -> Replay:
    broken = violations(network, state.columns())
    strains = {v.signal: _size(v, network) for v in broken if not v.is_lost_load}
    if not rules.corrective:
        sags = sags_pu(network, state) * _WEIGHT_BY_UNIT["pu"]
        strains |= {f"generator.{row + 1}.q_mvar": float(sags[row]) for row in np.flatnonzero(sags)}
    loadings = [
        each["loading_pct"] for each in state.tables().values() if "loading_pct" in vars(each)
    ]
    return Replay(
        action,
        given_way(network, state),
        strain=sum(strains.values()),
        worst=max(strains, key=strains.__getitem__, default=""),
        violations=broken,
        severity_index=severity_index(network, state),
        loading_pct=float(np.concatenate(loadings).max(initial=0)),
    )


def _size(violation: Violation, network: Network) -> float:
    unit = violation.signal.replace(".", "_").rsplit("_")[-1]
    return abs(violation.value - violation.limit) * _WEIGHT_BY_UNIT.get(unit, 1 / network.base_mva)
