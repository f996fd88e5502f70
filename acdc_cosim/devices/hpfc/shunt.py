"""Which susceptance an HPFC takes for given terminals, and the voltage across it then.

With the converters active, that choice changes their voltages and nothing outside the device.
"""

from collections.abc import Iterable

import numpy as np

from ...network.table import Floats

# What a solved network leaves of error in a current. It matters where B is near zero.
_CURRENT_NOISE_PU = 2e-7
# Stands for the voltage across an open shunt that would have to carry a current.
_UNBOUNDED_PU = 1e3


def shunt_voltage(v1: complex, v2: complex, current: complex, b_pu: float) -> complex:
    """An open shunt leaves it free; the midpoint then spares the converters most."""
    middle = (v1 + v2) / 2
    excess = current - 1j * b_pu * middle
    if abs(excess) <= _CURRENT_NOISE_PU:
        return middle
    distance = (abs(excess) - _CURRENT_NOISE_PU) / b_pu if b_pu else np.inf
    return middle + excess / 1j / abs(excess) * min(distance, _UNBOUNDED_PU)


def series_voltage(v1: complex, v2: complex, current: complex, b_pu: float) -> float:
    """The larger of the two converters'."""
    v_shunt = shunt_voltage(v1, v2, current, b_pu)
    return max(abs(v1 - v_shunt), abs(v2 - v_shunt))


def best_continuous(v1: complex, v2: complex, current: complex, low: float, high: float) -> float:
    """The susceptance in a range that makes the larger series voltage smallest."""
    if abs(current) <= _CURRENT_NOISE_PU:
        return low
    # The shunt's voltage lies on this ray, at a distance that the susceptance sets.
    ray = current / 1j / abs(current)
    one, two = (v1 / ray).real, (v2 / ray).real
    equidistant = (abs(v1) ** 2 - abs(v2) ** 2) / (2 * (one - two)) if one != two else one
    distance = min(max(equidistant, min(one, two)), max(one, two))
    return min(max(abs(current) / distance, low), high) if distance > 0 else high


def best_step(
    v1: complex,
    v2: complex,
    current: complex,
    steps_pu: Floats,
    preferred_pu: Iterable[float],
    v_max_pu: float,
) -> float:
    """The first preferred step that is within the limit; else the one that comes closest."""
    for b_pu in preferred_pu:
        if series_voltage(v1, v2, current, b_pu) <= v_max_pu:
            return b_pu
    return float(min(steps_pu, key=lambda b_pu: series_voltage(v1, v2, current, b_pu)))
