"""The smallest action that mends one outage, with the dispatch before it as it is."""

import numpy as np

from ...errors import NoSolutionError
from ...network.model import Network
from ...network.outages import Outage
from ...network.table import Floats
from ...solvers.ipopt import attempt, try_briefly
from ...solvers.search import on_steps
from ...solvers.stack import Stack
from ...solvers.system import OBJECTIVE
from ..state_model import StateModel
from .aftermath import Aftermath, Give, edges_pu, started_model
from .origin import Origin
from .response import Response
from .task import Rules
from .view import View

# Against a move of 1 p.u. of power: breaking a limit by its own size, and 1 p.u. of voltage.
_VIOLATION_PRICE, _VOLTAGE_PRICE = 1e4, 10
# Ipopt leaves up to this much of moves that are not needed, but some that are needed are less.
_CRUMB_PU = 1e-4


def smallest_actions(
    dispatched: Network, x: Floats, outage: Outage, view: View, rules: Rules
) -> tuple[list[dict[str, float]], bool]:
    """The action without its crumbs and then with them, and whether it keeps every limit.

    If it does not, it breaks them least. `x` is the dispatch's optimum.
    """
    before = started_model(dispatched, "losses", None)
    before.system.x[:] = x
    for give in Give.NOTHING, Give.LIMITS:
        after = Aftermath(dispatched, outage, view, x, give)
        if actions := _actions(before, after, rules):
            return actions, not after.is_strained
    return [], False


def _actions(before: StateModel, after: Aftermath, rules: Rules) -> list[dict[str, float]]:
    optimum, actions = None, []
    for edge_pu in edges_pu(before.network, rules):
        stack = Stack()
        gains = stack.new_variables(len(before.network.converters), 1)
        block = stack.place_frozen(before.system)
        origin = Origin(stack, before, block, gains, edge_pu, rules.held)
        response = after.place(origin, "", _VIOLATION_PRICE, rules)
        _price_moves(response)
        stack.merge_terms()
        try:
            if not (relaxed := attempt(stack, optimum) if optimum else try_briefly(stack)):
                break
            optimum = on_steps(stack, relaxed, response.block.steps(after.model.hpfcs.steps()))
        except NoSolutionError:
            break
        after.model.system.x[:] = response.block.of_variables(optimum.x)
        actions = [response.action(optimum.x, _CRUMB_PU), response.action(optimum.x)]
    return actions


def _price_moves(response: Response) -> None:
    """By their sum, and not their squares, so that few set-points move."""
    stack, links = response.stack, response.links
    moves = np.concatenate([link.moves for link in links])
    prices = [[_VOLTAGE_PRICE if link.unit == 1 else 1] * len(link.moves) for link in links]
    free = ~stack.fixed[moves]
    rows = stack.new_equations("move {}", np.flatnonzero(free))
    stack.add_multiples(rows, moves[free], 1)
    for sign in 1, -1:
        parts = stack.new_unknowns(len(rows), lower=0)
        stack.add_multiples(rows, parts, sign)
        stack.add_multiples(OBJECTIVE, parts, np.concatenate(prices)[free])
