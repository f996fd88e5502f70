"""Anderson acceleration of a fixed-point iteration."""

from collections import deque

import numpy as np

from .system import Floats


class Anderson:
    def __init__(self, depth: int = 4) -> None:
        self._history: deque[tuple[Floats, Floats]] = deque(maxlen=depth + 1)

    def next(self, x: Floats, mapped: Floats) -> Floats:
        """The next guess, given that the iteration maps `x` to `mapped`."""
        self._history.append((mapped, mapped - x))
        if len(self._history) == 1:
            return mapped
        images, residuals = (np.diff(part, axis=0) for part in zip(*self._history, strict=True))
        weights = np.linalg.lstsq(residuals.T, mapped - x, rcond=1e-10)[0]
        return mapped - weights @ images
