"""From wind speed to power, and wind speed from a seed."""

from collections.abc import Sequence
from math import erfc, exp, log, pi, sqrt

import numpy as np

_SAMPLE_S = 60.0


def turbine_share(
    speed_m_s: float,
    cut_in_m_s: float,
    rated_m_s: float,
    cut_out_m_s: float,
    curve_m_s: Sequence[float] | None = None,
    curve_share: Sequence[float] | None = None,
) -> float:
    """The share of its rating that a farm gives: by its curve, else by the cube of the speed."""
    if not cut_in_m_s <= speed_m_s < cut_out_m_s:
        return 0.0
    if curve_m_s and curve_share:
        return float(np.interp(speed_m_s, curve_m_s, curve_share, left=0))
    return min((speed_m_s**3 - cut_in_m_s**3) / (rated_m_s**3 - cut_in_m_s**3), 1.0)


class SyntheticSpeed:
    """Rayleigh-distributed speeds from an Ornstein-Uhlenbeck process, sampled once a minute.

    The wind at a given time depends on the seed alone, not on the step or the length of the run.
    """

    def __init__(self, seed: int, mean_m_s: float, correlation_s: float) -> None:
        self._random, self._mean_m_s = np.random.default_rng(seed), mean_m_s
        self._memory = exp(-_SAMPLE_S / correlation_s)
        self._normals, self._first = [self._random.standard_normal()], 0

    def forget_before(self, time_s: float) -> None:
        """`at` cannot be asked for an earlier time after this."""
        sample = max(int(time_s / _SAMPLE_S), self._first)
        self._draw_until(sample)
        del self._normals[: sample - self._first]
        self._first = sample

    def at(self, time_s: float) -> float:
        sample, fraction = divmod(time_s / _SAMPLE_S, 1)
        self._draw_until(int(sample) + 1)
        normals, place = self._normals, int(sample) - self._first
        assert place >= 0
        normal = (1 - fraction) * normals[place] + fraction * normals[place + 1]
        chance_of_more = erfc(normal / sqrt(2)) / 2
        return self._mean_m_s * sqrt(-4 / pi * log(chance_of_more))

    def _draw_until(self, sample: int) -> None:
        normals, memory = self._normals, self._memory
        while self._first + len(normals) <= sample:
            normals.append(
                memory * normals[-1] + sqrt(1 - memory**2) * self._random.standard_normal()
            )
