"""A sparse nonlinear system that Newton and Ipopt both solve.

Terms add values to rows. Each row has a range: an equation where its ends meet, a limit where they
differ, and switched off where it is unbounded. Variables are fixed or free. So a change of control
or of topology changes masks and parameters, never the structure.
"""

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import listing
from .effort import EFFORT

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Entries = tuple[Ints, Ints]

OBJECTIVE = 0  # the row that costs add to
_NO_INDICES: Ints = np.zeros(0, int)  # a system may have no terms


class Term(Protocol):
    """Each method returns one value per entry of the matching index array; repeats add up."""

    def rows(self) -> Ints: ...
    def values(self, x: Floats) -> Floats: ...
    def jacobian_entries(self) -> Entries: ...
    def jacobian(self, x: Floats) -> Floats: ...


T = TypeVar("T", bound=Term)


class Named(NamedTuple):
    variables: Ints
    label: str
    ids: Ints
    weight: float  # of a step beyond the bound, against the same step beyond a row's range


class System:
    def __init__(self) -> None:
        self.x, self.start, self.lower, self.upper, self.max_step = (np.zeros(0) for _ in range(5))
        self.fixed = np.zeros(0, bool)
        self.named: list[Named] = []
        self.excesses: list[Entries] = []  # rows that may be broken, and by which variables
        self.pairs: Entries = _NO_INDICES, _NO_INDICES
        self.row_lower, self.row_upper = np.array([-np.inf]), np.array([np.inf])
        self.implied = np.zeros(1, bool)  # rows that others are likely to keep within their ranges
        self.objective = OBJECTIVE  # the row that Ipopt minimises
        self.terms: list[Term] = []
        self.revision = 0  # counts changes of structure
        self._rows: Ints | None = None
        self.labels: list[tuple[int, str, Sequence[object] | Ints]] = [(0, "the objective", [0])]

    def copy(self) -> "System":
        """One that can be changed and extended on its own. Terms are shared."""
        twin = System()
        vars(twin).update({name: copy(value) for name, value in vars(self).items()})
        return twin

    def reaching(self, rows: Bools) -> "System":
        """For values and derivatives only: one without the terms that add to none of these rows."""
        part = copy(self)
        part.terms, part._rows = [term for term in self.terms if rows[term.rows()].any()], None
        return part

    def new_variables(self, count: int, start: ArrayLike = 0, max_step: float = np.inf) -> Ints:
        """`max_step` is the furthest that one Newton iteration may move them."""
        first = len(self.x)
        self.x = np.append(self.x, np.broadcast_to(start, count))
        self.start = np.append(self.start, self.x[first:])
        self.lower = np.append(self.lower, np.full(count, -np.inf))
        self.upper = np.append(self.upper, np.full(count, np.inf))
        self.max_step = np.append(self.max_step, np.full(count, max_step))
        self.fixed = np.append(self.fixed, np.ones(count, bool))
        return np.arange(first, first + count)

    def name(self, variables: Ints, label: str, ids: Ints, weight: float = 1) -> Ints:
        """Mark bounds as limits that a problem with no solution may be blamed on."""
        self.named.append(Named(variables, label, ids, weight))
        return variables

    def new_rows(self, label: str, ids: Sequence[object] | Ints) -> Ints:
        """Add one row per id, switched off. `label` takes the id in braces."""
        first, count = len(self.row_lower), len(ids)
        self.row_lower = np.append(self.row_lower, np.full(count, -np.inf))
        self.row_upper = np.append(self.row_upper, np.full(count, np.inf))
        self.implied = np.append(self.implied, np.zeros(count, bool))
        self.labels.append((first, label, ids))
        return np.arange(first, first + count)

    def pair(self, rows: Ints, variables: Ints) -> None:
        """Say which variable each row hangs on most. As pivots, they keep the factors sparse."""
        self.pairs = joined([self.pairs, (rows, variables)])

    def add(self, term: T, *, replacing: Term | None = None) -> T:
        self.terms = [other for other in self.terms if other is not replacing]
        if len(term.rows()):
            self.terms.append(term)
        self.revision += 1
        self._rows = None
        return term

    def fix(self, variables: Ints, values: ArrayLike) -> None:
        self.x[variables] = values
        self.fixed[variables] = True

    def free(self, variables: Ints) -> None:
        self.fixed[variables] = False

    def reset(self, variables: Ints | slice = slice(None)) -> None:
        """Put variables back to the values that they started with."""
        self.x[variables] = self.start[variables]

    def bound(self, variables: Ints, lower: ArrayLike, upper: ArrayLike) -> None:
        self.lower[variables], self.upper[variables] = lower, upper

    def limit(self, rows: Ints, lower: ArrayLike, upper: ArrayLike, where: ArrayLike) -> None:
        """Keep rows within a range where `where` holds, and switch them off elsewhere."""
        self.row_lower[rows] = np.where(where, lower, -np.inf)
        self.row_upper[rows] = np.where(where, upper, np.inf)

    def require(self, rows: Ints, target: ArrayLike, where: ArrayLike) -> None:
        self.limit(rows, target, target, where)

    def values(self, x: Floats) -> Floats:
        EFFORT.evaluations += 1
        if self._rows is None:
            self._rows = np.concatenate([_NO_INDICES, *(term.rows() for term in self.terms)])
        parts = np.concatenate([term.values(x) for term in self.terms] or [np.zeros(0)])
        return np.bincount(self._rows, parts, len(self.row_lower)).astype(float, copy=False)

    def jacobian_entries(self) -> Entries:
        return joined([(_NO_INDICES,) * 2, *(term.jacobian_entries() for term in self.terms)])

    def jacobian(self, x: Floats) -> Floats:
        return np.concatenate([term.jacobian(x) for term in self.terms])

    def describe(self, *rows: int) -> str:
        """Rows of one label are named together, where the first of them stands."""
        by_label: dict[str, dict[object, None]] = {}
        for row in rows:
            first, label, ids = next(item for item in reversed(self.labels) if item[0] <= row)
            by_label.setdefault(label, {})[ids[row - first]] = None
        return listing((label.format(listing(ids)) for label, ids in by_label.items()), 5, "; ")


def joined(entries: Sequence[Entries]) -> Entries:
    return np.concatenate([e[0] for e in entries]), np.concatenate([e[1] for e in entries])


class Pattern:
    """Sums scattered entries into a submatrix, whose nonzeros are in column-major order."""

    def __init__(self, entries: Entries, kept_rows: Bools, kept_columns: Bools) -> None:
        rows, columns = entries
        kept = np.flatnonzero(kept_rows[rows] & kept_columns[columns])
        height = max(int(kept_rows.sum()), 1)
        new_rows, new_columns = np.cumsum(kept_rows) - 1, np.cumsum(kept_columns) - 1
        keys = new_columns[columns[kept]] * height + new_rows[rows[kept]]
        distinct, firsts, slots = np.unique(keys, return_index=True, return_inverse=True)
        self.columns, self.rows = np.divmod(distinct, height)
        later = np.delete(np.arange(len(kept)), firsts)
        self._firsts, self._later, self._later_slots = kept[firsts], kept[later], slots[later]

    def gather(self, values: Floats) -> Floats:
        found = values[self._firsts].astype(float, copy=False)
        np.add.at(found, self._later_slots, values[self._later])
        return found
