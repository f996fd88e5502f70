"""Trying outages on a dispatch. The power flow, with its limits, is the judge."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf, nan

import numpy as np

from ...errors import NoSolutionError
from ...network.elements import ReactiveControl
from ...network.limits import Violation, violations
from ...network.model import Cell, Network, with_cells
from ...network.outages import Outage, with_outage
from ...network.severity import severity_index
from ...network.state import State
from ...network.table import Floats
from ..power_flow import WholeFlow
from .aftermath import is_lost_load
from .correction import smallest_action
from .task import Contingency, Rules

_SAG_PU, _AT_LIMIT_MVAR = 1e-5, 1e-3
# How much of its own size a limit is broken by, per unit of the signal.
_WEIGHT_BY_UNIT = {"pu": 10.0, "modulation": 10.0, "ratio": 10.0, "pct": 0.02, "deg": 0.03}


@dataclass(frozen=True, eq=False)
class Replay:
    """`strain` is how badly another dispatch is needed, and `worst` the signal to blame most."""

    action: Mapping[str, float]
    strain: float
    worst: str = ""
    violations: list[Violation] = field(default_factory=list)
    failure: str | None = None
    severity_index: float = nan
    loading_pct: float = nan


def after_outage(dispatched: Network, outage: Outage, action: Mapping[str, float]) -> Network:
    cells = {Cell.find(dispatched, name): value for name, value in action.items()}
    return with_cells(with_outage(dispatched, outage), cells)


def screen(
    networks: Sequence[Network],
    x: Sequence[Floats],
    rules: Rules,
    item: tuple[Contingency, Mapping[str, float] | None],
) -> Replay:
    """With the first action that will do, or else the best: none, the smallest, the given one."""
    (state, outage), given = item

    def actions() -> Iterator[Mapping[str, float] | None]:
        yield {}
        if given is not None:
            yield smallest_action(networks[state], x[state], outage, rules) or None
            yield given or None

    replays = []
    for action in (each for each in actions() if each is not None):
        replays.append(_replay(after_outage(networks[state], outage, action), action, rules))
        if not replays[-1].strain:
            break
    return min(replays, key=lambda each: each.strain)


def _replay(network: Network, action: Mapping[str, float], rules: Rules) -> Replay:
    flow = WholeFlow(network, limits=True, shared_slack=rules.shared_slack)
    try:
        flow.solve(network)
    except NoSolutionError as error:
        return Replay(action, inf, failure=str(error))
    state = flow.state()
    broken = violations(network, state.columns())
    strains = {v.signal: _size(v, network) for v in broken if not is_lost_load(v)}
    if not rules.corrective:
        strains |= _sags(network, state)
    loadings = [
        each["loading_pct"] for each in state.tables().values() if "loading_pct" in vars(each)
    ]
    return Replay(
        action,
        strain=sum(strains.values()),
        worst=max(strains, key=strains.__getitem__, default=""),
        violations=broken,
        severity_index=severity_index(network, state),
        loading_pct=float(np.concatenate(loadings).max(initial=0)),
    )


def _size(violation: Violation, network: Network) -> float:
    unit = violation.signal.replace(".", "_").rsplit("_")[-1]
    return abs(violation.value - violation.limit) * _WEIGHT_BY_UNIT.get(unit, 1 / network.base_mva)


def _sags(network: Network, state: State) -> dict[str, float]:
    """The generators that a reactive limit has taken off their voltage."""
    units, q_mvar = network.generators, state.generators.q_mvar
    vm_pu = state.buses.vm_pu[network.buses.rows_of(units.bus)]
    room_mvar = np.minimum(units.q_max_mvar - q_mvar, q_mvar - units.q_min_mvar)
    stopped = (room_mvar < _AT_LIMIT_MVAR) & (units.q_min_mvar < units.q_max_mvar)
    holding = units.in_service & (vm_pu > 0) & (units.reactive_control == ReactiveControl.V)
    sag_pu = abs(vm_pu - units.vm_set_pu) * (holding & stopped)
    return {
        f"generator.{row + 1}.q_mvar": float(sag_pu[row]) * _WEIGHT_BY_UNIT["pu"]
        for row in np.flatnonzero(sag_pu > _SAG_PU)
    }
