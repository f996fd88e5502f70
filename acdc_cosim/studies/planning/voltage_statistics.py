"""How the voltages of all energised AC and DC buses are spread."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from ...network.model import Network, stands_in
from ...network.state import State

# A voltage that is held at the edge of a band is inside it, whichever way the solver rounds.
_EDGE_PU = 1e-6


@dataclass(frozen=True)
class Band:
    """The `share` of buses in it, and its `probability` if their voltages were normal."""

    low_pu: float
    high_pu: float
    share: float
    probability: float


@dataclass(frozen=True)
class Voltages:
    """`std_pu` is the deviation of a sample. `min_at` and `max_at` read as `dc_bus.2` does."""

    count: int
    mean_pu: float
    std_pu: float
    min_pu: float
    min_at: str
    max_pu: float
    max_at: str
    bands: list[Band]


def voltage_statistics(
    network: Network, state: State, bands_pu: Sequence[tuple[float, float]] = ()
) -> Voltages:
    ac, dc = state.buses.take(~stands_in(network.buses)), state.dc_buses
    names = np.array([f"{table.kind}.{number}" for table in (ac, dc) for number in table.ids])
    v_pu = np.concatenate([ac.vm_pu, dc.v_pu])
    names, v_pu = names[v_pu > 0], v_pu[v_pu > 0]
    mean_pu, std_pu = float(v_pu.mean()), float(v_pu.std(ddof=1))

    def band(low_pu: float, high_pu: float) -> Band:
        share = float(np.mean((low_pu - _EDGE_PU <= v_pu) & (v_pu <= high_pu + _EDGE_PU)))
        if std_pu < _EDGE_PU:
            return Band(low_pu, high_pu, share, share)
        return Band(low_pu, high_pu, share, normal_probability(mean_pu, std_pu, low_pu, high_pu))

    lowest = float(v_pu.min()), str(names[v_pu.argmin()])
    highest = float(v_pu.max()), str(names[v_pu.argmax()])
    return Voltages(len(v_pu), mean_pu, std_pu, *lowest, *highest, [band(*b) for b in bands_pu])


def normal_probability(mean: float, std: float, low: float, high: float) -> float:
    normal = NormalDist(mean, std)
    return normal.cdf(high) - normal.cdf(low)
