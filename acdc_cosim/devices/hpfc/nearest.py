"""The powers within the HPFCs' limits that are nearest to their targets, on a linear network.

Devices are solved together, as each moves the others' terminals. The sum of their distances is
minimised, not of the squares, so that one with a far target does not pull the others off theirs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import casadi
import numpy as np

from ...errors import NoSolutionError
from ...network.table import Floats
from .circuit import circuit
from .device import TOLERANCE_PU, Device

# Each device's unknowns: Vm1, Vm2, Va1, Va2; P, Q1, Q2; Vx as two parts; B; and its overload.
_VOLTAGES, _POWERS, _B, _OVERLOAD, _SIZE = slice(0, 4), slice(4, 7), 9, 10, 11
# Rounds off the distance's kink at zero.
_SMOOTHING_PU = 0.01
_OVERLOAD_PRICE = 1e4
_OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "ipopt": {
        "print_level": 0,
        "sb": "yes",
        "option_file_name": "",
        "tol": 1e-9,
        "bound_relax_factor": 0,
        "mu_strategy": "adaptive",
        "nlp_scaling_method": "none",
        "max_iter": 200,
    },
}


@dataclass(frozen=True, eq=False)
class Point:
    """A row per device. If `overloaded`, no point is within the limits, and this is closest."""

    powers: Floats
    b: Floats
    overloaded: bool
    cost: float


class NearestPoint:
    """`slopes` are those of the devices' terminal voltages by their powers, in the order above.

    `damping` is a price on the square of the move from the present powers.
    """

    def __init__(self, devices: Sequence[Device], slopes: Floats, damping: float) -> None:
        self._devices, self._solver = devices, _solver(len(devices))
        self._start = start = np.zeros((len(devices), _SIZE))
        for unknowns, each in zip(start, devices, strict=True):
            unknowns[_VOLTAGES] = abs(each.v1), abs(each.v2), 0, np.angle(each.v2 / each.v1)
            unknowns[_POWERS], unknowns[_B] = each.found, each.b
        limits = [(each.v_max - TOLERANCE_PU, each.i_max - TOLERANCE_PU) for each in devices]
        given = (
            start[:, _VOLTAGES],
            start[:, _POWERS],
            [d.target for d in devices],
            limits,
            slopes.T,
        )
        self._parameters = np.concatenate([*given, [damping]], axis=None)

    def within(self, b_ranges: Floats) -> Point:
        """Raises `NoSolutionError` if Ipopt finds none."""
        lower, upper = np.full(self._start.shape, -np.inf), np.full(self._start.shape, np.inf)
        lower[:, :2], lower[:, _OVERLOAD] = 0.1, 0
        lower[:, _B], upper[:, _B] = b_ranges.T
        count = len(self._devices)
        found = self._solver(
            x0=self._start.ravel(),
            p=self._parameters,
            lbx=lower.ravel(),
            ubx=upper.ravel(),
            lbg=np.repeat([0, -np.inf], [6 * count, 4 * count]),
            ubg=0,
        )
        if not self._solver.stats()["success"]:
            raise NoSolutionError("no point within the HPFCs' limits was found")
        x = np.array(found["x"]).reshape(count, _SIZE)
        return Point(x[:, _POWERS], x[:, _B], x[:, _OVERLOAD].max() > 1e-7, float(found["f"]))

    def on_steps(self) -> Point:
        """With all shunts continuous, and then each bank at the better of the steps beside that."""
        ranges = np.array([each.b_range for each in self._devices])
        best = self.within(ranges)
        for at, steps in enumerate(each.steps for each in self._devices):
            if steps is None:
                continue
            beside = steps[np.argsort(abs(steps - best.b[at]))[:2]]
            if abs(beside[0] - best.b[at]) > TOLERANCE_PU / 100:
                only = (np.arange(len(ranges)) == at)[:, np.newaxis]
                best = min((self.within(np.where(only, b, ranges)) for b in beside), key=_cost)
            ranges[at] = best.b[at] = steps[abs(steps - best.b[at]).argmin()]
        return best


def _cost(point: Point) -> float:
    return point.cost


@cache
def _solver(count: int) -> Any:
    """CasADi's own Ipopt: with no calls back into Python, a solve of this size takes a few ms."""
    x = casadi.SX.sym("x", _SIZE, count)
    shapes = (4, count), (3, count), (3, count), (2, count), (4 * count, 3 * count), (1, 1)
    parameters = [casadi.SX.sym("p", *shape) for shape in shapes]
    voltages, powers, targets, limits, slopes, damping = parameters
    move = casadi.vec(x[_POWERS, :] - powers)
    equations, bounded = [casadi.vec(x[_VOLTAGES, :] - voltages) - slopes @ move], []
    cost = damping * casadi.sumsqr(move) / 2
    for at in range(count):
        *terminals, p, q1, q2, vx_re, vx_im, b, overload = casadi.vertsplit(x[:, at])
        inner = circuit(*terminals, -p, -q1, p, q2, vx_re, vx_im, b)  # type: ignore[call-arg]
        equations += [inner["current_re"], inner["current_im"]]
        for name, limit in ("vx", 0), ("vy", 0), ("is", 1), ("ir", 1):
            bounded.append(inner[f"{name}_squared"] / limits[limit, at] ** 2 - 1 - overload)
        squared_distance = casadi.sumsqr(x[_POWERS, at] - targets[:, at])
        cost += casadi.sqrt(squared_distance + _SMOOTHING_PU**2) + _OVERLOAD_PRICE * overload
    problem = {
        "x": casadi.vec(x),
        "p": casadi.veccat(*parameters),
        "f": cost,
        "g": casadi.vertcat(*equations, *bounded),
    }
    return casadi.nlpsol("nearest", "ipopt", problem, _OPTIONS)
