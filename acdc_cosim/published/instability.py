"""What is published of an optimum that does not survive a fault."""

from dataclasses import replace
from math import degrees

from ..errors import NoSolutionError
from ..network.faults import Fault
from ..network.model import Network, with_columns
from ..network.state import State
from ..studies.set_points import set_points
from ..studies.stability.clearing import critical_clearing
from ..studies.stability.sime import Equivalent, assess
from ..studies.stability.swing import simulate
from .reference import Readings

_HORIZON_S = 5.0


def instability(network: Network, optimum: State, fault: Fault) -> Readings:
    network = with_columns(network, set_points(network, optimum))
    swing = simulate(network, optimum, fault, _HORIZON_S)
    clearing = critical_clearing(network, optimum, fault, _HORIZON_S, longest_s=fault.clear_s)
    if swing.stable or clearing.stable_s is None or clearing.critical_s is None:
        raise NoSolutionError(f"{fault} is not beyond a critical clearing time")
    found = assess(swing)
    split, tu_s, angle, margin = found.equivalent, found.time_s, found.angle, found.margin
    assert split and tu_s is not None and angle is not None and margin is not None
    held = simulate(network, optimum, replace(fault, clear_s=clearing.stable_s), tu_s)
    critical = zip(swing.generator, split.critical, strict=True)
    return {
        "tu_s": tu_s,
        "angle_at_tu_deg": degrees(angle),
        "margin_pu_rad": margin,
        "cct_ms": 1000 * clearing.critical_s,
        "critical_angle_deg": degrees(Equivalent.of(held, split.critical, split.others).angle[-1]),
        **{f"generator.{number}.critical": float(each) for number, each in critical},
    }
