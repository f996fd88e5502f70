"""What a controller aims at, so that it starts at rest."""

import numpy as np
from numpy.typing import NDArray

from ..network.table import Floats


class Reference:
    """The power flow's result, until the set-point or one of the `modes` that go with it changes.

    The two differ where a unit took a share of the imbalance, or was at a limit.
    """

    def __init__(self, solved: Floats, set_point: Floats, *modes: NDArray[np.generic]) -> None:
        self._solved, self._first = solved, np.array([set_point, *modes])
        self._first_unset = np.isnan(self._first)

    def __call__(self, set_point: Floats, *modes: NDArray[np.generic]) -> Floats:
        now = np.array([set_point, *modes])
        untouched = (now == self._first) | self._first_unset & np.isnan(now)
        return np.where(untouched.all(axis=0), self._solved, set_point)
