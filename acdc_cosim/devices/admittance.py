"""Bus powers and their derivatives from the admittance matrix.

This is the inner loop of every power flow, and the one place where derivatives are written by
hand. A test compares them with those that CasADi derives for `branch_flows`.
"""

import numpy as np
from numpy.typing import NDArray

from ..solvers.system import Entries, Floats, Ints
from .ac_grid import AcGrid


class AdmittanceTerm:
    def __init__(self, grid: AcGrid, rows: Ints, columns: Ints) -> None:
        """`rows` and `columns` place the admittances, and must include the whole diagonal."""
        size = len(grid.vm)
        distinct, self._slots = np.unique(rows * size + columns, return_inverse=True)
        self._row, self._column = np.divmod(distinct, size)
        self._row_starts = np.searchsorted(self._row, np.arange(size))
        self._diagonal = np.flatnonzero(self._row == self._column)
        self._grid = grid

    def set(self, admittances: NDArray[np.complex128]) -> None:
        real, imaginary = (
            np.bincount(self._slots, y) for y in (admittances.real, admittances.imag)
        )
        self._y_conjugate = real - 1j * imaginary

    def rows(self) -> Ints:
        return np.concatenate([self._grid.p_balance, self._grid.q_balance])

    def values(self, x: Floats) -> Floats:
        power = np.add.reduceat(self._products(x), self._row_starts)
        return np.concatenate([power.real, power.imag])

    def jacobian_entries(self) -> Entries:
        grid = self._grid
        p, q = grid.p_balance[self._row], grid.q_balance[self._row]
        va, vm = grid.va[self._column], grid.vm[self._column]
        return np.concatenate([p, q, p, q]), np.concatenate([va, va, vm, vm])

    def jacobian(self, x: Floats) -> Floats:
        products = self._products(x)
        power = np.add.reduceat(products, self._row_starts)
        by_angle = -1j * products
        by_angle[self._diagonal] += 1j * power
        products[self._diagonal] += power
        by_magnitude = products / x[self._grid.vm][self._column]
        return np.concatenate([by_angle.real, by_angle.imag, by_magnitude.real, by_magnitude.imag])

    def _products(self, x: Floats) -> NDArray[np.complex128]:
        """V_i conj(Y_ik V_k) for each nonzero; a row of them adds up to the bus's power."""
        v = x[self._grid.vm] * np.exp(1j * x[self._grid.va])
        return v[self._row] * self._y_conjugate * v.conj()[self._column]
