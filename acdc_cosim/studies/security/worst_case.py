"""One schedule from which each of several wind and demand scenarios can be met securely."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...errors import InputError
from ...network.model import Cell, Network
from ...network.scaling import Scaling
from ...network.state import without_prices
from ..batch.workers import Workers, using
from ..progress import Progress, quietly
from .balancing import spare_balancing_units
from .controls import unpinned
from .moves import NO_MOVES, USUAL_MOVES, Moves
from .origin import Origin
from .response import Response
from .results import SecureDispatch
from .rounds import secure_states
from .study import checked_rules
from .task import Intact, Rules

# Of a state that does not count. With none at all, its dispatch would be left to chance.
_LEAST_WEIGHT = 1e-4


@dataclass(frozen=True, eq=False)
class WorstCase:
    """`schedule` is for the case as it is, and `dispatches` are for the `scenarios`."""

    schedule: SecureDispatch
    scenarios: Sequence[Scaling]
    dispatches: Sequence[SecureDispatch]

    @property
    def objective(self) -> float:
        """The scenarios' weighted mean."""
        return self._mean([each.objective for each in self.dispatches])

    @property
    def opf_objective(self) -> float:
        """The same with no outage in mind."""
        return self._mean([each.opf_objective for each in self.dispatches])

    @property
    def secure(self) -> bool:
        return all(each.secure for each in (self.schedule, *self.dispatches))

    def _mean(self, values: Sequence[float]) -> float:
        return float(np.average(values, weights=[each.weight for each in self.scenarios]))


def worst_case_dispatch(
    network: Network,
    scenarios: Sequence[Scaling],
    outages: Iterable[str] | None = None,
    *,
    mode: str = "preventive",
    moves: Moves = USUAL_MOVES,
    droop_range: Sequence[float] | None = None,
    objective: str = "cost",
    shared_slack: bool = False,
    workers: Workers | None = None,
    progress: Progress = quietly,
) -> WorstCase:
    """Like `secure_dispatch`, for the least weighted mean over the scenarios.

    In either mode, each scenario's dispatch is within the `moves` of one schedule.
    """
    rules = checked_rules(network, outages, mode, moves, droop_range, objective, shared_slack)
    with using(workers) as pool:
        return secure_scenarios(network, scenarios, rules, moves, pool, progress)


def secure_scenarios(
    network: Network,
    scenarios: Sequence[Scaling],
    rules: Rules,
    moves: Moves,
    workers: Workers,
    progress: Progress,
) -> WorstCase:
    if not (total := sum(each.weight for each in scenarios)):
        raise InputError("at least one scenario needs a weight above 0")
    # Other holds reach the scenarios through their links to the schedule.
    caps = [cell for cell in rules.held if cell.kind == "wind"]
    states = [Intact(network, "in the schedule", _LEAST_WEIGHT)]
    for each in scenarios:
        weight, scaled = max(each.weight / total, _LEAST_WEIGHT), each.applied_to(network)
        states.append(Intact(unpinned(scaled), f"in scenario {each.name}", weight, True, caps))
    couple = partial(_follow_schedule, moves, rules.shared_slack)
    found = secure_states(states, rules, couple, workers, progress)
    schedule, *dispatches = (
        each if state.weight > _LEAST_WEIGHT else replace(each, state=without_prices(each.state))
        for state, each in zip(states, found, strict=True)
    )
    return WorstCase(schedule, list(scenarios), dispatches)


def _follow_schedule(moves: Moves, shared_slack: bool, origins: Sequence[Origin]) -> None:
    table = origins[0].model.network.converters
    pinned = [
        Cell("converter", int(row), quantity)
        for quantity, pins in (("p_set_mw", table.pin_active), ("q_set_mvar", table.pin_reactive))
        for row in np.flatnonzero(pins)
    ]
    schedule = replace(origins[0], held=[*origins[0].held, *pinned])
    for each in origins[1:]:
        response = Response(schedule, each.model, each.block, moves, shared_slack=shared_slack)
        if moves != NO_MOVES:
            spare_balancing_units(response)
