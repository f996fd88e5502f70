"""Bus powers and their derivatives from the admittance matrix.

This is the inner loop of every power flow, and the one place where derivatives are written by
hand. A test compares them with those that CasADi derives for `branch_flows`.
"""

import numpy as np

from ..network.table import Complexes
from ..solvers.system import Entries, Floats, Ints
from .ac_grid import AcGrid

# From this many buses on, SciPy's faster product is worth the time that it takes to import.
_MANY_BUSES = 500


class AdmittanceTerm:
    def __init__(self, grid: AcGrid, rows: Ints, columns: Ints) -> None:
        """`rows` and `columns` place the admittances, and must include the whole diagonal."""
        size = len(grid.vm)
        distinct, self._slots = np.unique(rows * size + columns, return_inverse=True)
        self._row, self._column = np.divmod(distinct, size)
        self._row_starts = np.searchsorted(self._row, np.arange(size))
        self._diagonal = np.flatnonzero(self._row == self._column)
        self._grid, self._matrix = grid, None
        self._span = slice(grid.va_span.start, grid.vm_span.stop)
        if size >= _MANY_BUSES:
            from scipy.sparse import csr_array

            places = self._row.astype(np.int32), self._column.astype(np.int32)
            self._matrix = csr_array((np.ones(len(distinct), complex), places))

    def set(self, admittances: Complexes) -> None:
        real, imaginary = (
            np.bincount(self._slots, y) for y in (admittances.real, admittances.imag)
        )
        self._y, self._at = real + 1j * imaginary, b""
        if self._matrix is not None:
            self._matrix.data = self._y

    def rows(self) -> Ints:
        return np.column_stack([self._grid.p_balance, self._grid.q_balance]).ravel()

    def values(self, x: Floats) -> Floats:
        return self._voltages_and_powers(x)[1].view(float)

    def jacobian_entries(self) -> Entries:
        grid = self._grid
        rows = np.column_stack([grid.p_balance[self._row], grid.q_balance[self._row]]).ravel()
        return np.tile(rows, 2), np.append(grid.va[self._column], grid.vm[self._column]).repeat(2)

    def jacobian(self, x: Floats) -> Floats:
        v, power = self._voltages_and_powers(x)
        by_angle, by_magnitude = slopes = np.empty((2, len(self._y)), complex)
        # V_i conj(Y_ik V_k) for each nonzero; a row of them adds up to the bus's power.
        products = v[self._row] * (self._y * v[self._column]).conj()
        np.multiply(products, -1j, out=by_angle)
        by_angle[self._diagonal] += 1j * power
        products[self._diagonal] += power
        np.multiply(products, (1 / x[self._grid.vm_span] + 0j)[self._column], out=by_magnitude)
        return slopes.view(float).ravel()

    def _voltages_and_powers(self, x: Floats) -> tuple[Complexes, Complexes]:
        """A Jacobian follows the values at its point, and a solve starts where the last ended."""
        if (at := x[self._span].tobytes()) != self._at:
            v = self._grid.phasors(x)
            if self._matrix is None:
                currents = np.add.reduceat(self._y * v[self._column], self._row_starts)
            else:
                currents = self._matrix @ v
            self._at, self._found = at, (v, v * currents.conj())
        return self._found
