"""A swing's curves, named and scaled as a run's signals are."""

import numpy as np

from ...network.model import Network
from ...network.table import Floats
from ...network.topology import DEAD
from .sime import Assessment
from .swing import Swing


def traces(network: Network, swing: Swing, assessment: Assessment) -> dict[str, Floats]:
    """A machine that is out reads NaN."""
    stages, base = swing.stages(), network.base_mva
    running = np.vstack([np.broadcast_to(each.island != DEAD, each.angle.shape) for each in stages])
    of_machines = {
        "angle_deg": np.degrees(np.vstack([s.angle - s.centres(s.angle) for s in stages])),
        "frequency_hz": network.frequency_hz + swing.speed / (2 * np.pi),
        "p_mechanical_mw": swing.mechanical * base,
        "p_electrical_mw": swing.electrical * base,
    }
    spread = np.concatenate([each.spread() for each in stages])
    found = {"time_s": swing.time_s, "system.1.angle_spread_deg": np.degrees(spread)}
    for name, values in of_machines.items():
        for at in np.argsort(swing.generator):
            curve = np.where(running[:, at], values[:, at], np.nan)
            found[f"generator.{swing.generator[at]}.{name}"] = curve
    if equivalent := assessment.equivalent:
        found |= {
            "equivalent.1.angle_deg": np.degrees(equivalent.angle),
            "equivalent.1.speed_rad_s": equivalent.speed,
            "equivalent.1.p_mechanical_mw": equivalent.mechanical * base,
            "equivalent.1.p_electrical_mw": equivalent.electrical * base,
        }
    for key, values in swing.signals.items():
        kind, name = key.split(".")
        for number, curve in zip(network.table(kind).ids, values.T, strict=True):
            found[f"{kind}.{number}.{name}"] = curve
    return found
