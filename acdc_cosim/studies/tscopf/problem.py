"""The optimal power flow with angle limits, as one nonlinear programme."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...dynamics.ac.machines import ANGLE
from ...dynamics.simulation import Simulation
from ...network.model import Cell, Network
from ...network.table import Bools, Floats, Ints
from ...solvers.elastic import binding_limits, steepest_slope
from ...solvers.ipopt import Optimum, attempt, minimise
from ...solvers.search import on_steps
from ...solvers.stack import Block, Stack
from ...solvers.system import OBJECTIVE
from ..dispatch_problem import DispatchProblem
from .equations import SwingEquations
from .limits import AngleLimit
from .motion import Reduction, recorded
from .points import Answer, Point

# A bound that cannot be met gives way. This much of that costs as 1 p.u. of the dearest power.
_GIVE_RAD = 0.01
_MET_RAD = 1e-5
_NEAR_RAD = np.radians(60)


@dataclass(frozen=True)
class LimitedProblem:
    """The fields after the first are what `DispatchProblem.solve` takes."""

    plain: DispatchProblem
    network: Network
    objective: str
    held: Collection[Cell] = ()
    dc_feeders: Bools | None = None

    def unlimited(self, *, afresh: bool) -> Answer:
        plain = self.plain
        state = plain.solve(self.network, self.objective, self.held, self.dc_feeders, afresh=afresh)
        assert plain.last_optimum is not None
        return Answer(state, plain.last_optimum)

    def solve(self, limits: Sequence[AngleLimit], near: Point) -> Answer:
        """Its swing equations are exact at the point `near`, from which it starts."""
        model, system = self.plain.model, self.plain.system
        model.load(self.network, self.objective, self.held, self.dc_feeders)
        for _ in model.pins.stages():
            system.x[:] = near.answer.optimum.x
            stack = Stack()
            block = stack.place(system, "", 1)
            angles = self._swings(stack, block, limits, near)
            slope = steepest_slope(system)
            rows, gives = zip(
                *(
                    _impose(stack, limit, each, slope)
                    for limit, each in zip(limits, angles, strict=True)
                ),
                strict=True,
            )
            found = attempt(stack, _extended(near.answer.optimum, stack, block)) or minimise(stack)
            if len((steps := model.hpfcs.steps()).variables):
                found = on_steps(stack, found, block.steps(steps))
            system.x[:] = block.of_variables(found.x)
        own = Optimum(
            system.x.copy(),
            block.of_rows(found.multipliers),
            block.of_variables(found.lower_multipliers),
            block.of_variables(found.upper_multipliers),
        )
        given_rad = found.x[np.concatenate(gives)] * _GIVE_RAD
        unmet = frozenset(
            each.fault for each, rad in zip(limits, given_rad, strict=True) if rad > _MET_RAD
        )
        return Answer(
            model.optimum(own.multipliers),
            own,
            [
                replace(limit, bound_rad=limit.bound_rad + rad) if rad > _MET_RAD else limit
                for limit, rad in zip(limits, given_rad, strict=True)
            ],
            [found.multipliers[each].sum() for each in rows],
            unmet,
            binding_limits(system, own) if unmet else "",
        )

    def _swings(
        self, stack: Stack, block: Block, limits: Sequence[AngleLimit], near: Point
    ) -> list[Ints]:
        """For each limit, the variables of the angles that it covers."""
        network, flow = near.network, near.flow
        at_rest = Simulation(network, flow.columns()).leader.moment.machines
        equations = SwingEquations(
            stack, block, self.plain.model, Reduction(network, flow), at_rest
        )
        paths = {}
        for fault in dict.fromkeys(limit.fault for limit in limits):
            paths[fault] = np.zeros(1), equations.first[[ANGLE]]
            if any(ends_s := [limit.until_s for limit in limits if limit.fault == fault]):
                motion = recorded(network, flow, fault, ends_s)
                paths[fault] = motion.time_s, equations.through(fault, motion)
        equations.close()
        return [paths[each.fault][1][each.covers(paths[each.fault][0])] for each in limits]


def _impose(stack: Stack, limit: AngleLimit, angles: Ints, slope: float) -> tuple[Ints, Ints]:
    """Gives its rows, and the variable by which they give way."""
    present: Floats = stack.x[angles] @ limit.weights.T
    # The others would only slow Ipopt down. Should one be broken after all, the next round has it.
    instants, kinds = np.nonzero(present > min(limit.bound_rad, present.max()) - _NEAR_RAD)
    rows = stack.new_rows("an angle limit", range(len(instants)))
    stack.limit(rows, -np.inf, limit.bound_rad, where=True)
    weights = limit.weights[kinds]
    stack.add_multiples(rows.repeat(weights.shape[1]), angles[instants].ravel(), weights.ravel())
    give = stack.new_unknowns(1, (present.max() - limit.bound_rad) / _GIVE_RAD, lower=0)
    stack.add_multiples(rows, give.repeat(len(rows)), -_GIVE_RAD)
    stack.add_multiples(OBJECTIVE, give, slope)
    return rows, give


def _extended(own: Optimum, stack: Stack, block: Block) -> Optimum:
    multipliers, bounds = np.zeros(len(stack.row_lower)), np.zeros((2, len(stack.x)))
    block.of_rows(multipliers)[:] = own.multipliers
    bounds[:, : len(own.x)] = np.nan_to_num([own.lower_multipliers, own.upper_multipliers])
    return Optimum(stack.x.copy(), multipliers, *bounds)
