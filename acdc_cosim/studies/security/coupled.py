"""One optimisation over the intact states and some outages, each with all its equations."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from ...errors import NoSolutionError
from ...network.limits import Violation
from ...network.model import Network
from ...network.state import State
from ...network.table import Floats, Ints
from ...solvers.elastic import least_violation, soften, steepest_slope
from ...solvers.ipopt import Optimum, attempt, minimise, try_briefly
from ...solvers.kernel import KernelTerm, Scalar
from ...solvers.search import Steps, on_steps
from ...solvers.stack import Block, Stack
from ...solvers.system import OBJECTIVE
from ..dispatch_problem import DispatchProblem
from ..state_model import StateModel
from .aftermath import Aftermath, Give, edges_pu, started_model
from .origin import Origin
from .response import Response
from .task import Contingency, Coupling, Intact, Rules, uncoupled
from .view import View

# Prices, over the objective's steepest slope: of breaking a limit by its own size; of changing a
# droop's gain, which only keeps those that gain nothing as they are; and the least that binds.
_VIOLATION_PRICE, _GAIN_PRICE, _BINDING_PRICE = 1e3, 1e-5, 1e-4


@dataclass(frozen=True, eq=False)
class Solution:
    """`states` and `x` are those of the intact states. `gains` are factors on the case's."""

    states: list[State]
    x: list[Floats]
    gains: Floats
    actions: dict[Contingency, dict[str, float]]
    violations: dict[Contingency, list[Violation]]
    strained: list[Contingency]
    binding: set[Contingency]


def gain_change(factor: Scalar, *, price: Scalar) -> dict[str, Scalar]:
    return {"cost": price * (factor + 1 / factor - 2)}


class CoupledProblem:
    def __init__(self, states: Sequence[Intact], rules: Rules, couple: Coupling) -> None:
        self._states, self._rules, self._couple = states, rules, couple
        self._starts: list[Floats | None] = [None] * len(states)
        self._elastic = False
        self.views: dict[Contingency, View] = {}

    def solve_intact(self) -> Solution:
        """With no outage. Raises `NoSolutionError`, naming the limits that conflict."""
        if len(self._states) == 1 and self._couple is uncoupled:
            state, x = self._own_optimum(self._states[0].network)
            return Solution([state], [x], np.ones(len(state.converters)), {}, {}, [], set())
        for index, each in enumerate(self._states):
            if len(each.network.hpfcs):  # they bring local optima, which several starts avoid
                with suppress(NoSolutionError):
                    self._starts[index] = self._own_optimum(each.network)[1]
        if any(each.elastic for each in self._states):
            if solution := self.solve((), {}):
                return solution
            self._elastic = True
        return self._solve((), {}, _explained)

    def solve(
        self,
        firm: Collection[Contingency],
        elastic: Mapping[Contingency, float],
        *,
        patient: bool = False,
    ) -> Solution | None:
        """The `elastic` ones break their limits as little as they can, by their weights.

        None if it finds no optimum. Unless it is `patient`, it gives up early.
        """
        try:
            return self._solve(firm, elastic, minimise if patient else _briefly)
        except NoSolutionError:
            return None

    def start_from(self, solution: Solution) -> None:
        self._starts = list(solution.x)

    def _own_optimum(self, network: Network) -> tuple[State, Floats]:
        problem, rules = DispatchProblem(network), self._rules
        state = problem.solve(network, rules.objective, rules.held, network.converters.regulates_dc)
        return state, problem.system.x

    def _solve(
        self,
        firm: Collection[Contingency],
        elastic: Mapping[Contingency, float],
        cold: Callable[[Stack], Optimum],
    ) -> Solution:
        self._models = models = [self._model(*each) for each in enumerate(self._starts)]
        self._slope = max(
            steepest_slope(model.system) * each.weight
            for model, each in zip(models, self._states, strict=True)
        )
        for model, each in zip(models, self._states, strict=True):
            if each.elastic and self._elastic:
                soften(model.system, _VIOLATION_PRICE * self._slope / each.weight)
        # An outage that is tried alone must show whether it has a solution at all.
        alone = len({each.outage for each in [*firm, *elastic]}) == 1
        give = Give.LIMITS if alone and not firm else Give.BALANCES
        self._after = {
            each: Aftermath(
                self._states[each.state].network,
                each.outage,
                self.views[each],
                models[each.state].system.x,
                give if each in elastic else Give.NOTHING,
            )
            for each in [*firm, *elastic]
        }
        optimum = None
        for edge_pu, optional in self._stages():
            stack = self._assemble(edge_pu, elastic)
            found = attempt(stack, optimum) if optimum else None
            if found is None and optional:
                break
            steps = Steps.join([block.steps(model.hpfcs.steps()) for model, block in self._parts()])
            optimum = on_steps(stack, found or cold(stack), steps)
            for model, block in self._parts():
                model.system.x[:] = block.of_variables(optimum.x)
        assert optimum
        return self._solution(optimum, elastic)

    def _model(self, index: int, start: Floats | None) -> StateModel:
        state, rules = self._states[index], self._rules
        held = rules.held if state.held is None else state.held
        return started_model(state.network, rules.objective, start, held)

    def _stages(self) -> Iterator[tuple[float, bool]]:
        """The width of corners, and whether a failure leaves the stage before as the answer."""
        widest, *finer = edges_pu(self._states[0].network, self._rules)
        for _ in zip_longest(*(model.pins.stages() for model in self._models)):
            yield widest, False
        if len(self._models) > 1 or self._after:
            yield from ((each, True) for each in finer)

    def _assemble(self, edge_pu: float, elastic: Mapping[Contingency, float]) -> Stack:
        stack, rules = Stack(), self._rules
        self._gains = gains = self._new_gains(stack)
        self._origins = [
            Origin(
                stack, model, stack.place(model.system, name, weight), gains, edge_pu, rules.held
            )
            for model, (_, name, weight, *_) in zip(self._models, self._states, strict=True)
        ]
        self._couple(self._origins)
        self._responses: dict[Contingency, Response] = {
            each: after.place(
                self._origins[each.state],
                self._states[each.state].name,
                _VIOLATION_PRICE * self._slope * elastic.get(each, 1),
                rules,
            )
            for each, after in self._after.items()
        }
        stack.merge_terms()
        return stack

    def _new_gains(self, stack: Stack) -> Ints:
        table = self._states[0].network.converters
        held = [cell.row for cell in self._rules.held if cell.column == "converter.droop_pu_per_mw"]
        chosen = table.droops & ~table.pin_active & ~np.isin(table.ids - 1, held)
        flattest, steepest = self._rules.droop_range or (1, 1)
        low, high = (np.where(chosen, 1 / slope, 1) for slope in (steepest, flattest))
        gains = stack.new_unknowns(len(table), 1, low, high)
        term = KernelTerm(gain_change, [gains], cost=np.full(len(table), OBJECTIVE))
        stack.add(term).set(price=_GAIN_PRICE * self._slope)
        return gains

    def _parts(self) -> list[tuple[StateModel, Block]]:
        parts: list[Origin | Response] = [*self._origins, *self._responses.values()]
        return [(each.model, each.block) for each in parts]

    def _solution(self, optimum: Optimum, elastic: Mapping[Contingency, float]) -> Solution:
        def binds(response: Response) -> bool:
            prices = response.block.of_rows(optimum.multipliers)[response.model.balances]
            return bool((abs(prices) > _BINDING_PRICE * self._slope).any())

        strained = [each for each in elastic if self._after[each].is_strained]
        # A load is in each state that follows from its own. A price for violations is no price.
        prices = [origin.block.of_rows(optimum.multipliers).copy() for origin in self._origins]
        for (state, _), response in self._responses.items():
            rows, own = response.model.balances, response.block.of_rows(optimum.multipliers)
            prices[state][rows] += np.nan_to_num(own[rows])
        states, x = [], []
        for index, (origin, each) in enumerate(zip(self._origins, self._states, strict=True)):
            model = self._model(index, origin.model.system.x)  # as it was before it was linked
            weight = np.nan if strained or self._elastic else each.weight
            states.append(model.optimum(prices[index] / weight))
            x.append(model.system.x)
        return Solution(
            states,
            x,
            optimum.x[self._gains],
            {each: response.action(optimum.x) for each, response in self._responses.items()},
            {each: self._after[each].violations() for each in elastic},
            strained,
            {each for each, response in self._responses.items() if binds(response)},
        )


def _briefly(stack: Stack) -> Optimum:
    if optimum := try_briefly(stack):
        return optimum
    raise NoSolutionError("no optimum was found")


def _explained(stack: Stack) -> Optimum:
    """Names what conflicts. If nothing does, the search for it has found a start."""
    try:
        return minimise(stack)
    except NoSolutionError as error:
        try:
            nearest = least_violation(stack, [], np.zeros(0, int), pin_weight=1)
        except NoSolutionError:
            raise error from None
    if nearest.broken:
        binding = f". Also binding: {nearest.binding}" if nearest.binding else ""
        raise NoSolutionError(
            f"no point meets every limit; broken at the nearest: {nearest.broken}{binding}"
        )
    stack.x[~stack.fixed] = nearest.x[~stack.fixed]
    return minimise(stack)
