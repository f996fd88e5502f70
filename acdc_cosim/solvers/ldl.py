"""Factors of symmetric matrices that share one pattern, and the signs of their eigenvalues."""

import casadi
import numpy as np

from .system import Entries, Floats, Pattern


class Ldl:
    """Every pivot is taken on the diagonal, in an order that depends on the pattern alone.

    That is L D Lᵀ, so D has as many negative entries as the matrix has negative eigenvalues. An LU
    that chooses its pivots cannot tell. `entries` are of one triangle, and repeats add up.
    """

    def __init__(self, size: int, entries: Entries) -> None:
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        everything = np.ones(size, bool)
        self._half = half = Pattern(entries, everything, everything)
        off = np.flatnonzero(half.rows != half.columns)
        rows = np.append(half.rows, half.columns[off])
        columns = np.append(half.columns, half.rows[off])
        sources = csc_array((np.append(np.arange(len(half.rows)), off), (rows, columns)))
        sparsity = casadi.Sparsity(size, size, sources.indptr.tolist(), sources.indices.tolist())
        self._order = np.array(sparsity.amd())
        self._places = np.argsort(self._order)
        sources = sources[self._order][:, self._order].sorted_indices()
        self._sources, self._matrix, self._splu = sources.data, sources.astype(float), splu

    def factor(self, values: Floats) -> int | None:
        """The number of negative eigenvalues, or None if a pivot is zero."""
        self._matrix.data = self._half.gather(values)[self._sources]
        options = {"SymmetricMode": True, "Equil": False}
        try:
            self._factors = factors = self._splu(
                self._matrix, "NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1, options=options
            )
        except RuntimeError:
            return None
        if not np.array_equal(factors.perm_r, factors.perm_c):
            return None
        return int((factors.U.diagonal() < 0).sum())

    def solve(self, right_side: Floats) -> Floats:
        return self._factors.solve(right_side[self._order])[self._places]
