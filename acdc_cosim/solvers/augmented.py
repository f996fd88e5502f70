"""Newton's method on the augmented Lagrangian, as in Kazemtabrizi's thesis, with safeguards.

Equations have multipliers among Newton's unknowns. A limit adds `u e + k e² / 2` for its excess
`e`, as long as its force `u + k e` is positive. Whenever Newton has all but converged, `u` becomes
that force, and the penalty `k` may rise. docs/optimisers.md says where this leaves the thesis.
"""

import numpy as np

from ..errors import NoSolutionError
from .callbacks import rows_in_force
from .ipopt import Optimum
from .kkt import SLOPE, TOLERANCE, Kkt, KktCache, Multipliers, Point, Step
from .system import Floats, System

_MOST_ITERATIONS = 1000
_SOFT_PENALTY, _HARD_PENALTY, _MOST_PENALTY = 1e3, 1e5, 1e9
_PROGRESS = 0.01  # the penalty rises unless an update leaves only this much of the violation
_MEMORY = 0.1  # a limit that lets go keeps this much of its stiffness, which stops zigzags
_MOST_DAMPING = _MOST_MULTIPLIER = 1e12
_HALVINGS = 30


class AugmentedNewton:
    """Stands in for the functions of `ipopt`, and counts the `iterations` of all of them."""

    def __init__(self) -> None:
        self._kkt = KktCache()
        self.iterations = 0

    def minimise(self, system: System) -> Optimum:
        if system.fixed.all():
            raise NoSolutionError("there is nothing to optimise")
        kkt = self._kkt(system)
        if found := self._run(kkt, None, _SOFT_PENALTY):
            return found
        # A penalised bound can be crossed, say to the negative root of a square. Mirror that.
        within = kkt.point.x.clip(system.lower, system.upper)
        mirrored = np.nan_to_num(2 * within - kkt.point.x)
        again = Optimum(mirrored, np.zeros(len(system.row_lower)), *np.zeros((2, len(within))))
        where = _worst(system, kkt.point.x)
        if found := self._run(kkt, again, _SOFT_PENALTY):
            return found
        failure = f"Newton's method found no optimum in {self.iterations} iterations"
        raise NoSolutionError(failure + where)

    def resume(self, system: System, near: Optimum | None) -> Optimum | None:
        if near is None or not near.fits(~system.fixed, rows_in_force(system)):
            return None
        return self._run(self._kkt(system), near, _HARD_PENALTY)

    def attempt(self, system: System, near: Optimum) -> Optimum | None:
        return self._run(self._kkt(system), near, _SOFT_PENALTY)

    @np.errstate(all="ignore")
    def _run(self, kkt: Kkt, near: Optimum | None, penalty: float) -> Optimum | None:
        run = _Run(kkt, kkt.begin(near), penalty)
        saddle = np.inf  # the scaled objective at the last one
        for _ in range(_MOST_ITERATIONS):
            self.iterations += 1
            if not run.advance():
                break
            if kkt.holds(run.multipliers):
                # Where constraints depend on each other, a minimum can look like a saddle. But
                # only a minimum draws the iterations back.
                height = kkt.scale * kkt.point.objective
                if kkt.is_minimum(run.multipliers) or abs(height - saddle) < SLOPE * TOLERANCE:
                    return kkt.accept(run.multipliers)
                saddle = height
                run.leave_saddle()
            elif not run.update_limits():
                break
        return None


class _Run:
    def __init__(self, kkt: Kkt, multipliers: Multipliers, penalty: float) -> None:
        self._kkt, self.multipliers, self._penalty = kkt, multipliers, penalty
        self._held = multipliers.limits  # the thesis's u
        self._stiffness = np.zeros(len(self._held))
        self._damping, self._tolerance, self._violation = 1.0, SLOPE / 10, np.inf
        self._mismatch_penalty = SLOPE

    def advance(self) -> bool:
        """One iteration of the inner loop, unless there is no way on."""
        kkt, (prices, estimates) = self._kkt, self.multipliers
        forces, springs = self._forces(kkt.point), self._springs()
        active = forces > 0
        self._stiffness = np.maximum(springs * active, _MEMORY * self._stiffness)
        kkt.curve(self.multipliers)
        while not kkt.factor(self._stiffness, self._damping):
            self._damping = max(8 * self._damping, 1e-6)
            if self._damping > _MOST_DAMPING:
                return False
        gradient = kkt.gradient(Multipliers(prices, forces * active))
        step = kkt.step(gradient, kkt.point.mismatch)
        share = self._search(step, gradient, forces)
        # The forces that the step aimed for are free of its second-order error times the penalty.
        estimates = active * (estimates + share * (forces + springs * step.excess - estimates))
        self.multipliers = Multipliers(prices + share * step.multipliers, estimates.clip(min=0))
        return bool(abs(np.concatenate(self.multipliers)).max(initial=0) < _MOST_MULTIPLIER)

    def update_limits(self) -> bool:
        """The outer loop's turn, if the inner one has converged for now. False if it is stuck."""
        kkt, estimates = self._kkt, self.multipliers.limits
        off_equations = kkt.point.mismatch / kkt.equation_slopes
        off_limits = (self._forces(kkt.point).clip(min=0) - estimates) / self._penalty
        off = SLOPE * abs(np.append(off_equations, off_limits)).max(initial=0)
        if max(off, kkt.unsteadiness(self.multipliers)) > self._tolerance:
            return True
        violation = abs((estimates - self._held) / self._springs()).max(initial=0)
        if self._penalty == _MOST_PENALTY and violation > max(0.9 * self._violation, 1e-4):
            return False
        if violation > _PROGRESS * self._violation:
            self._penalty = min(10 * self._penalty, _MOST_PENALTY)
        self._held, self._violation = estimates, violation
        self._tolerance = max(self._tolerance / 10, 10 * TOLERANCE)
        return True

    def leave_saddle(self) -> None:
        """Damped steps lead away from one, but not from its very top."""
        kkt = self._kkt
        kkt.go_to(kkt.beyond(kkt.point, 1e-3 * np.cos(kkt.unknowns)))

    def _springs(self) -> Floats:
        return self._penalty / self._kkt.limit_slopes

    def _forces(self, point: Point) -> Floats:
        """Negative for a limit that does not act."""
        return self._held + self._springs() * point.excess

    def _search(self, step: Step, gradient: Floats, forces: Floats) -> float:
        """Go along the step until the merit falls, and give the share of it that was taken."""
        kkt, start = self._kkt, self._kkt.point
        prices = self.multipliers.equations + step.multipliers
        slope = float(gradient @ step.x - step.multipliers @ start.mismatch)
        squares = float(start.mismatch @ (start.mismatch / kkt.equation_slopes))
        downhill = 2 * slope / squares if squares > 1e-24 else 0
        self._mismatch_penalty = max(SLOPE, self._mismatch_penalty / 4, downhill)
        slope -= self._mismatch_penalty * squares
        size = abs(kkt.scale * start.objective) + abs(prices) @ kkt.equation_slopes
        noise = 1e-13 * (size + forces.clip(min=0) @ kkt.limit_slopes)
        before = self._merit(start, prices) + noise

        best = _best_share(slope, forces, self._springs(), step.excess)
        share = min(best, 1 / max(1, (abs(step.x) / kkt.system.max_step[kkt.unknowns]).max()))
        for _ in range(_HALVINGS):
            trial, enough = kkt.beyond(start, share * step.x), before + 1e-4 * share * slope
            if self._merit(trial, prices) <= enough:
                break
            trial = self._corrected(trial, share, step, forces)
            if self._merit(trial, prices) <= enough:
                break
            share /= 2
        else:
            trial, share = start, 0
        kkt.go_to(trial)
        if share < min(best, 0.3):
            self._damping = max(4 * self._damping, 1e-4)
        elif share >= min(best, 0.9):
            self._damping /= 5
        return share

    def _corrected(self, trial: Point, share: float, step: Step, forces: Floats) -> Point:
        """Back onto the curved constraints that a straight step has left."""
        kkt, start = self._kkt, self._kkt.point
        bend = self._springs() * (forces > 0) * (trial.excess - start.excess - share * step.excess)
        pushed = kkt.gradient(Multipliers(np.zeros(len(start.mismatch)), bend), of_objective=0)
        return kkt.beyond(trial, kkt.step(pushed, trial.mismatch - (1 - share) * start.mismatch).x)

    def _merit(self, point: Point, prices: Floats) -> float:
        """The augmented Lagrangian, with a penalty on the equations too."""
        kkt, forces = self._kkt, self._forces(point).clip(min=0)
        penalties = self._mismatch_penalty / 2 * point.mismatch / kkt.equation_slopes
        of_limits = (forces - self._held) @ ((forces + self._held) / self._springs()) / 2
        return kkt.scale * point.objective + (prices + penalties) @ point.mismatch + of_limits


def _best_share(slope: float, forces: Floats, springs: Floats, moves: Floats) -> float:
    """Where the merit's model is least along a step, with the limits that catch or let go on it."""
    flips = (forces > 0) != (forces + springs * moves > 0)
    forces, changes, moves = forces[flips], (springs * moves)[flips], moves[flips]

    def rises(share: float) -> bool:
        moved = forces + share * changes
        return bool(slope * (1 - share) + moves @ (moved.clip(min=0) - moved * (forces > 0)) > 0)

    low, high = 0.0, 1.0
    if slope < 0 and rises(high):
        for _ in range(40):
            middle = (low + high) / 2
            low, high = (low, middle) if rises(middle) else (middle, high)
    return high


def _worst(system: System, x: Floats) -> str:
    values = system.values(x)
    gaps = np.nan_to_num(abs(values - values.clip(system.row_lower, system.row_upper)))
    worst = [(gaps.max(), system.describe(int(gaps.argmax())))]
    beyond = abs(x - x.clip(system.lower, system.upper)) * ~system.fixed
    for variables, label, ids, _ in system.named:
        if len(variables):
            worst.append((beyond[variables].max(), label.format(ids[beyond[variables].argmax()])))
    gap, name = max(worst)
    return f"; furthest from being met is {name}" if gap > 1e-6 else ""
