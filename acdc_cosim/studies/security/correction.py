"""The smallest action that mends one outage, with the dispatch before it as it is."""

import numpy as np

from ...errors import NoSolutionError
from ...network.model import Network
from ...network.outages import Outage
from ...network.table import Floats, Ints
from ...solvers.ipopt import Optimum, attempt, try_briefly
from ...solvers.search import on_steps
from ...solvers.stack import Stack
from ...solvers.system import OBJECTIVE
from ..state_model import StateModel
from .aftermath import EDGES_PU, Aftermath, Give, has_dead_bands, started_model
from .origin import Origin
from .response import LEAST_MOVE_PU, Response
from .task import Rules
from .view import View

# Against a move of 1 p.u. of power: breaking a limit by its own size, and 1 p.u. of voltage.
_VIOLATION_PRICE, _VOLTAGE_PRICE = 1e4, 10
_CRUMB_PU = 1e-4


def smallest_action(
    dispatched: Network, x: Floats, outage: Outage, view: View, rules: Rules
) -> tuple[dict[str, float] | None, bool]:
    """The action, and whether it keeps every limit; if not, it breaks them least.

    `x` is the dispatch's optimum.
    """
    before = started_model(dispatched, "losses", None)
    before.system.x[:] = x
    for give in Give.NOTHING, Give.LIMITS:
        after = Aftermath(dispatched, outage, view, x, give)
        if (action := _action(before, after, rules)) is not None:
            return action, not after.is_strained
    return None, False


def _action(before: StateModel, after: Aftermath, rules: Rules) -> dict[str, float] | None:
    optimum, action = None, None
    for edge_pu in EDGES_PU if has_dead_bands(before.network) else EDGES_PU[:1]:
        stack = Stack()
        gains = stack.new_variables(len(before.network.converters), 1)
        origin = Origin(
            stack, before, stack.place_frozen(before.system), gains, edge_pu, rules.held
        )
        response = after.place(origin, "", _VIOLATION_PRICE, rules)
        moves = _priced_moves(response)
        stack.merge_terms()
        try:
            if not (relaxed := attempt(stack, optimum) if optimum else try_briefly(stack)):
                break
            optimum = on_steps(stack, relaxed, response.block.steps(after.model.hpfcs.steps()))
        except NoSolutionError:
            break
        x = _without_crumbs(stack, optimum, moves) if after.give else optimum.x
        action, after.model.system.x[:] = response.action(x), response.block.of_variables(x)
    return action


def _without_crumbs(stack: Stack, optimum: Optimum, moves: Ints) -> Floats:
    """Beside the price of violations, Ipopt leaves a little of each move that is not needed."""
    sizes = abs(optimum.x[moves])
    if not (crumbs := (sizes > LEAST_MOVE_PU) & (sizes < _CRUMB_PU)).any():
        return optimum.x
    stack.fix(moves[crumbs | (sizes <= LEAST_MOVE_PU)], 0)
    return (attempt(stack, optimum) or optimum).x


def _priced_moves(response: Response) -> Ints:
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
    return moves[free]
