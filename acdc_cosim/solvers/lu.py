"""Sparse LU factors of real square matrices that share one pattern.

KLU does the work where `nbklu` is installed, and SciPy's SuperLU elsewhere.
"""

import ctypes
import os
import sys
import weakref
from abc import ABC, abstractmethod
from importlib import import_module
from typing import Any

import numpy as np

from .system import Floats, Ints

# Old pivots are safe while the ratio of the smallest to the largest keeps this much of its size.
_PIVOT_DECAY = 1e-3
# SuperLU pivots on the diagonal unless that is below this share of its column's largest entry.
_DIAGONAL_PREFERENCE = 0.01


def _import_nbklu() -> Any:
    """lightsim2grid, which pandapower loads, shows its own KLU to the whole process. If nbklu
    called that one, which frees more than its own does, the process would end in a double free.
    """
    try:
        if sys.platform != "linux" or not hasattr(ctypes.CDLL(None), "klu_free_numeric"):
            return import_module("nbklu")
        flags = sys.getdlopenflags()
        sys.setdlopenflags(flags | os.RTLD_DEEPBIND)
        try:
            return import_module("nbklu")
        finally:
            sys.setdlopenflags(flags)
    except ImportError:
        return None


nbklu = _import_nbklu()


class SingularError(ArithmeticError):
    pass


class SparseLu(ABC):
    """`values` go with the pattern's nonzeros. After a `SingularError` there are no factors."""

    @abstractmethod
    def factor(self, values: Floats) -> None:
        """Choose pivots afresh, so that the factors depend on no earlier matrix."""

    def refactor(self, values: Floats) -> None:
        """Keep the last pivots if there are any and they are safe, which takes less time."""
        self.factor(values)

    @abstractmethod
    def solve(self, right_sides: Floats) -> Floats:
        """For one right-hand side, or for each row of a matrix of them."""


def analyse(size: int, rows: Ints, columns: Ints, *, scaled: bool = False) -> SparseLu:
    """The nonzeros are distinct and in column-major order, as those of a `Pattern` are.

    Rows that are `scaled` well enough already save KLU a quarter of its time.
    """
    if nbklu and len(rows):
        return _Klu(size, rows, columns, scaled)
    return _SuperLu(size, rows, columns)


class _Klu(SparseLu):
    def __init__(self, size: int, rows: Ints, columns: Ints, scaled: bool) -> None:
        self._klu = nbklu.KLUSolver32Real(singular_as_error=True)
        # If it halts, nbklu is left with factors that end the process when they are freed.
        self._klu.common.halt_if_singular = 0
        weakref.finalize(self, self._klu.close).atexit = False  # nor does it free any unasked
        if scaled:
            self._klu.common.scale = -1
        self._klu.analyze(size, _starts(columns, size), rows)
        self._least_ratio = np.inf

    def factor(self, values: Floats) -> None:
        self._least_ratio = np.inf
        try:
            self._klu.factor(values)
            self._least_ratio = _PIVOT_DECAY * self._klu.rcond()
        except nbklu.KLUSingularException:
            raise SingularError from None

    def refactor(self, values: Floats) -> None:
        if not (self._least_ratio < np.inf and self._pivots_serve(values)):
            self.factor(values)

    def solve(self, right_sides: Floats) -> Floats:
        # The wrapper's own `solve` takes longer over its checks than a small system does.
        klu, found = self._klu, np.array(right_sides, float, order="C")
        assert found.shape[-1] == klu.n
        nbklu._ext.solve(klu.symbolic, klu.numeric, klu.n, found.size // klu.n, found, klu.common)
        return found

    def _pivots_serve(self, values: Floats) -> bool:
        try:
            self._klu.refactor(values)
            return self._klu.rcond() > self._least_ratio
        except nbklu.KLUSingularException:
            return False


class _SuperLu(SparseLu):
    """SuperLU keeps nothing between factorisations, so it gets its matrices in order."""

    def __init__(self, size: int, rows: Ints, columns: Ints) -> None:
        from scipy.sparse import csc_array, eye_array
        from scipy.sparse.csgraph import maximum_bipartite_matching
        from scipy.sparse.linalg import splu

        ones = csc_array((np.ones(len(rows)), _int32(rows), _starts(columns, size)), (size, size))
        # The ordering takes the pivots to be on the diagonal, so each column needs a row there.
        partners = maximum_bipartite_matching(ones)
        if (partners < 0).any():
            partners = np.arange(size)
        dominant = csc_array(ones[partners] + size * eye_array(size))
        self._column_places = splu(dominant, "MMD_AT_PLUS_A", diag_pivot_thresh=0).perm_c
        self._row_order = partners[np.argsort(self._column_places)]
        rows, columns = np.argsort(self._row_order)[rows], self._column_places[columns]
        self._order = order = np.lexsort((rows, columns))
        parts = np.zeros(len(rows)), _int32(rows[order]), _starts(columns[order], size)
        self._matrix, self._splu = csc_array(parts, (size, size)), splu

    def factor(self, values: Floats) -> None:
        self._matrix.data = values[self._order]
        try:
            self._factors = self._splu(
                self._matrix,
                "NATURAL",
                diag_pivot_thresh=_DIAGONAL_PREFERENCE,
                relax=1,
                panel_size=1,
                options={"SymmetricMode": True},
            )
        except RuntimeError:
            raise SingularError from None

    def solve(self, right_sides: Floats) -> Floats:
        ordered = self._factors.solve(right_sides[..., self._row_order].T)
        return ordered.T[..., self._column_places]


def _starts(columns: Ints, size: int) -> np.ndarray:
    return _int32(np.searchsorted(columns, np.arange(size + 1)))


def _int32(indices: Ints) -> np.ndarray:
    return indices.astype(np.int32)
