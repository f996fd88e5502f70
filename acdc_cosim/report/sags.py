"""Voltage sags at the load buses of a dynamic run, and their energy index."""

from dataclasses import dataclass

import numpy as np

from ..network.model import Network
from ..runtime.run_file import RunFile

THRESHOLD_PU = 0.9


@dataclass(frozen=True)
class Sag:
    """All the time that one bus spent below the threshold. The index integrates 1 - V² over it."""

    bus: int
    lowest_pu: float
    duration_s: float
    energy_index_s: float


def sags(file: RunFile, network: Network, step_s: float) -> list[Sag]:
    """Each solved step counts until the next.

    A bus that is low from the start has no sag, and neither has one while it is disconnected.
    """
    loads = network.loads
    buses = np.unique(loads.bus[(loads.p_set_mw != 0) | (loads.q_set_mvar != 0)]).tolist()
    position = {name: at for at, name in enumerate(file.signals("bus.*.vm_pu"))}
    places = [position[f"bus.{bus}.vm_pu"] for bus in buses]
    lowest, (steps, lost) = np.ones(len(buses)), np.zeros((2, len(buses)))
    sound = np.zeros(len(buses), bool)
    for step in file.steps("bus.*.vm_pu"):
        if step.failure is None:
            vm_pu = step.values[places]
            sound |= vm_pu >= THRESHOLD_PU
            low = sound & (vm_pu > 0) & (vm_pu < THRESHOLD_PU)
            lowest = np.where(low, np.minimum(lowest, vm_pu), lowest)
            steps, lost = steps + low, lost + low * (1 - vm_pu**2)
    rows = zip(buses, lowest.tolist(), steps.tolist(), lost.tolist(), strict=True)
    return [Sag(bus, v, count * step_s, total * step_s) for bus, v, count, total in rows if count]
