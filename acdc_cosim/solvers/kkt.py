"""A system's optimality conditions, and Newton's step on them, for our own optimisers.

Rows and variables are all *values*, the rows first. A value whose range is a point gives an
equation. Each finite end of any other range gives a limit, whose *excess* must not be positive.
In a step, a limit is a spring: its *force* is its multiplier, and grows with its *stiffness*.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .callbacks import rows_in_force
from .ipopt import Optimum
from .kernel import KernelTerm
from .ldl import Ldl
from .system import Bools, Entries, Floats, Ints, Pattern, System, joined

# Ipopt's tolerance, and the steepest slope that it scales an objective to.
TOLERANCE = 1e-8
SLOPE = 100.0
_ACCEPTABLE = 1e-6  # what Ipopt settles for where rounding keeps it from its tolerance
# Nothing is stiffer than this over its slope. So constraints may depend on each other.
_STIFFEST = 1e10
_LEAST_DAMPING = 1e-8  # and an optimum may be flat
_FLAT = 1e-6 * SLOPE  # a curvature that is less negative than this counts as none


class Multipliers(NamedTuple):
    equations: Floats
    limits: Floats


@dataclass(frozen=True, eq=False)
class Point:
    x: Floats
    objective: float
    mismatch: Floats  # per equation
    excess: Floats  # per limit


class Step(NamedTuple):
    x: Floats  # per unknown
    excess: Floats
    multipliers: Floats  # of the equations


class Kkt:
    """Limits are folded into the Hessian, so one pattern and ordering serve every active set.

    Nothing that it computes depends on what came before the last `begin`.
    """

    def __init__(self, system: System) -> None:
        self.system, self._structure = system, (system.revision, system.objective)
        self._terms = [term for term in system.terms if isinstance(term, KernelTerm)]
        self._masks = equal, has_lower, has_upper, _ = _masks(system)
        self.unknowns, self._equations = np.flatnonzero(~system.fixed), np.flatnonzero(equal)
        self._limits = np.append(np.flatnonzero(has_lower), np.flatnonzero(has_upper))
        self._sides = np.repeat([-1.0, 1.0], [has_lower.sum(), has_upper.sum()])

        self._count, variables = len(equal), np.arange(len(system.x))
        used = equal | has_lower | has_upper
        used[system.objective] = True
        bounds = len(system.row_lower) + variables, variables
        self._first = Pattern(joined([system.jacobian_entries(), bounds]), used, ~system.fixed)
        self._rows = rows = np.flatnonzero(used)[self._first.rows]
        self._columns = columns = self._first.columns
        entries = joined([term.hessian_entries() for term in self._terms])
        self._second = Pattern(entries, ~system.fixed, ~system.fixed)

        self._of_equations = np.flatnonzero(equal[rows])
        self._pairs = one, other = _pairs_in_a_row(rows, (has_lower | has_upper)[rows])
        self._pair_rows = rows[one]
        diagonal = np.arange(len(self.unknowns) + len(self._equations))
        places = len(self.unknowns) + np.cumsum(equal) - 1
        blocks = [
            (self._second.rows, self._second.columns),
            (places[rows[self._of_equations]], columns[self._of_equations]),
            (columns[one], columns[other]),
            (diagonal, diagonal),
        ]
        self._ldl = Ldl(len(diagonal), joined(blocks))

    def fits(self, system: System) -> bool:
        """Whether it was built for this system, with the structure that it has now."""
        same = system is self.system and (system.revision, system.objective) == self._structure
        return same and np.array_equal(_masks(system), self._masks)

    def begin(self, near: Optimum | None) -> Multipliers:
        """Take the system's present ranges, and stand at `near`, or else at the system's `x`."""
        system, (lower, upper) = self.system, _ranges(self.system)
        self._targets = lower[self._equations]
        self._ends = np.where(self._sides < 0, lower[self._limits], upper[self._limits])
        x = (near.x if near else system.x).clip(system.lower, system.upper)
        self.go_to(self._at(np.where(system.fixed, system.x, x)))
        steepest = np.ones(self._count)
        np.maximum.at(steepest, self._rows, abs(self._slopes))
        self.scale = SLOPE / steepest[system.objective]
        self.equation_slopes, self.limit_slopes = steepest[self._equations], steepest[self._limits]
        self.stiffest = _STIFFEST / self.limit_slopes
        self._rounding = np.zeros(len(self.unknowns))
        net = np.zeros(self._count)
        if near:
            on_bounds = near.upper_multipliers - near.lower_multipliers
            net = self.scale * np.nan_to_num(np.append(near.multipliers, on_bounds))
        return Multipliers(net[self._equations], (self._sides * net[self._limits]).clip(min=0))

    def beyond(self, point: Point, move: Floats) -> Point:
        x = point.x.copy()
        x[self.unknowns] += move
        return self._at(x)

    def go_to(self, point: Point) -> None:
        """The methods below work at this point."""
        self.point = point
        slopes = np.append(self.system.jacobian(point.x), np.ones(len(point.x)))
        self._slopes = self._first.gather(slopes)

    def gradient(self, multipliers: Multipliers, of_objective: float = 1) -> Floats:
        """Of the Lagrangian."""
        parts = self._slopes * self._weights(multipliers, of_objective)[self._rows]
        return np.bincount(self._columns, parts, len(self.unknowns)).astype(float, copy=False)

    def unsteadiness(self, multipliers: Multipliers) -> float:
        """The largest slope of the Lagrangian, less what the variables' last bits do to it."""
        return float((abs(self.gradient(multipliers)) - self._rounding).max(initial=0))

    def holds(self, multipliers: Multipliers) -> bool:
        """Feasibility, the multipliers' signs, complementarity and stationarity."""
        point, forces = self.point, multipliers.limits
        return bool(
            (abs(point.mismatch) <= TOLERANCE).all()
            and (point.excess <= TOLERANCE).all()
            and (forces >= 0).all()
            and (abs(forces * point.excess) <= TOLERANCE).all()
            and self.unsteadiness(multipliers) <= TOLERANCE
        )

    def is_minimum(self, multipliers: Multipliers) -> bool:
        """Whether no direction curves down that keeps to the equations and the binding limits."""
        self.curve(multipliers)
        return self.factor(self.stiffest * (multipliers.limits > abs(self.point.excess)), _FLAT)

    def curve(self, multipliers: Multipliers) -> None:
        """Take the Lagrangian's Hessian for the next factorisations."""
        weights, second = self._weights(multipliers), self._second
        parts = [term.hessian(self.point.x, weights) for term in self._terms]
        self._hessian = second.gather(np.concatenate(parts))
        sizes, count = abs(self._hessian), len(self.unknowns)
        sums = np.bincount(second.rows, sizes, count) + np.bincount(second.columns, sizes, count)
        self._rounding = np.minimum(np.finfo(float).eps * sums, _ACCEPTABLE)

    def factor(self, stiffness: Floats, damping: float) -> bool:
        """Says whether, with `damping` added, every direction along the equations curves up."""
        slopes, (one, other) = self._slopes, self._pairs
        per_value = np.bincount(self._limits, stiffness, self._count)
        sizes = np.bincount(self._rows, abs(slopes), self._count)[self._equations]
        blocks = [
            self._hessian,
            slopes[self._of_equations],
            per_value[self._pair_rows] * slopes[one] * slopes[other],
            np.full(len(self.unknowns), _LEAST_DAMPING + damping),
            (sizes + 1e-6) / -_STIFFEST,
        ]
        return self._ldl.factor(np.concatenate(blocks)) == len(self._equations)

    def step(self, gradient: Floats, mismatch: Floats) -> Step:
        """The one that undoes both, by the last factors."""
        solved = self._ldl.solve(-np.append(gradient, mismatch))
        x, multipliers = solved[: len(gradient)], solved[len(gradient) :]
        values = np.bincount(self._rows, self._slopes * x[self._columns], self._count)
        return Step(x, self._sides * values[self._limits], multipliers)

    def accept(self, multipliers: Multipliers) -> Optimum:
        """Move the system to the point, which may be up to the tolerance beyond a bound."""
        system, net = self.system, self._weights(multipliers, 0) / self.scale
        system.x[self.unknowns] = self.point.x.clip(system.lower, system.upper)[self.unknowns]
        net[~np.append(rows_in_force(system), ~system.fixed)] = np.nan
        of_rows, on_bounds = np.split(net, [len(system.row_lower)])
        return Optimum(system.x.copy(), of_rows, (-on_bounds).clip(min=0), on_bounds.clip(min=0))

    def _at(self, x: Floats) -> Point:
        values = np.append(self.system.values(x), x)
        mismatch = values[self._equations] - self._targets
        excess = self._sides * (values[self._limits] - self._ends)
        return Point(x, values[self.system.objective], mismatch, excess)

    def _weights(self, multipliers: Multipliers, of_objective: float = 1) -> Floats:
        forces = self._sides * multipliers.limits
        weights = np.bincount(self._limits, forces, self._count).astype(float, copy=False)
        weights[self._equations] = multipliers.equations
        weights[self.system.objective] += self.scale * of_objective
        return weights


class KktCache:
    """Branch and bound goes to and fro between a few structures."""

    def __init__(self) -> None:
        self._recent: list[Kkt] = []

    def __call__(self, system: System) -> Kkt:
        kkt = next((each for each in self._recent if each.fits(system)), None) or Kkt(system)
        self._recent = [kkt, *(each for each in self._recent if each is not kkt)][:3]
        return kkt


def _ranges(system: System) -> tuple[Floats, Floats]:
    return np.append(system.row_lower, system.lower), np.append(system.row_upper, system.upper)


def _masks(system: System) -> Bools:
    """Which values have an equation, a lower limit and an upper one, and which are not fixed."""
    lower, upper = _ranges(system)
    free = np.append(np.ones(len(system.row_lower), bool), ~system.fixed)
    ranged = lower != upper
    return free & [~ranged, ranged & np.isfinite(lower), ranged & np.isfinite(upper), free]


def _pairs_in_a_row(rows: Ints, chosen: Bools) -> Entries:
    """Each chosen entry with itself, and with every earlier one of its row."""
    order = np.flatnonzero(chosen)[np.argsort(rows[chosen], kind="stable")]
    counts = np.arange(len(order)) - np.searchsorted(rows[order], rows[order]) + 1
    later = np.repeat(np.arange(len(order)), counts)
    back = np.arange(len(later)) - np.repeat(np.cumsum(counts) - counts, counts)
    return order[later], order[later - back]
