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

# Each device's unknowns: |V1|, |V2| and the angle by which V2 leads; P, Q1 and Q2; the two parts of
# Vx as shares of its limit; B; and the current beyond its limit.
_VOLTAGES, _POWERS, _VX, _B, _OVERLOAD, _SIZE = slice(0, 3), slice(3, 6), slice(6, 8), 8, 9, 10
_LOWEST_PU = 0.3
# Rounds off the distance's kink at zero.
_SMOOTHING_PU = 0.01
_OVERLOAD_PRICE = 100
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
        "mu_init": 1e-3,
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
        voltages = np.array([(abs(d.v1), abs(d.v2), np.angle(d.v2 / d.v1)) for d in devices])
        powers, targets = np.array([(d.found, d.target) for d in devices]).transpose(1, 0, 2)
        self._limits = np.array([(d.v_max, d.i_max) for d in devices]) - TOLERANCE_PU
        given = voltages, powers, targets, self._limits, slopes.T, np.array(damping)
        self._parameters = np.concatenate(given, axis=None)
        # Every feasible point is close to those of a bypass, where both terminals have one voltage.
        across = np.kron(np.eye(len(devices)), [[1, -1, 0], [0, 0, 1]])
        move = np.linalg.lstsq(across @ slopes, -across @ voltages.ravel())[0]
        self._start = np.zeros((len(devices), _SIZE))
        self._start[:, _VOLTAGES] = voltages + (slopes @ move).reshape(-1, 3)
        self._start[:, _POWERS] = powers + move.reshape(-1, 3)
        self._start[:, _B] = self._start[:, _POWERS] @ [0, -1, 1]

    def within(self, b_ranges: Floats) -> Point:
        """Raises `NoSolutionError` if Ipopt finds none."""
        count = len(self._devices)
        upper = np.full((count, _SIZE), np.inf)
        # These follow from the limits, and keep the search away from solutions a turn further on.
        upper[:, 2], upper[:, _VX] = np.minimum(2 * self._limits[:, 0] / _LOWEST_PU, np.pi), 2
        lower = -upper
        lower[:, :2], lower[:, _OVERLOAD] = _LOWEST_PU, 0
        lower[:, _B], upper[:, _B] = b_ranges.T
        found = self._solver(
            x0=self._start.ravel(),
            p=self._parameters,
            lbx=lower.ravel(),
            ubx=upper.ravel(),
            lbg=np.repeat([0, -np.inf], [5 * count, 4 * count]),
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
        for at, device in enumerate(self._devices):
            if (steps := device.steps) is None:
                continue
            beside = steps[np.argsort(abs(steps - best.b[at]))[:2]]
            if abs(beside[0] - best.b[at]) > TOLERANCE_PU / 100:
                only = (np.arange(len(ranges)) == at)[:, np.newaxis]
                points = [self.within(np.where(only, b, ranges)) for b in beside]
                costs = [each.cost - device.favour(each.b[at]) for each in points]
                best = points[np.argmin(costs)]
            ranges[at] = best.b[at] = steps[abs(steps - best.b[at]).argmin()]
        return best


@cache
def _solver(count: int) -> Any:
    """CasADi's own Ipopt: with no calls back into Python, a solve of this size takes a few ms."""
    x = casadi.SX.sym("x", _SIZE, count)
    shapes = (3, count), (3, count), (3, count), (2, count), (3 * count, 3 * count), (1, 1)
    parameters = [casadi.SX.sym("p", *shape) for shape in shapes]
    voltages, powers, targets, limits, slopes, damping = parameters
    move = casadi.vec(x[_POWERS, :] - powers)
    equations, bounded = [casadi.vec(x[_VOLTAGES, :] - voltages) - slopes @ move], []
    cost = damping * casadi.sumsqr(move) / 2
    for at in range(count):
        vm_1, vm_2, lead, p, q1, q2, vx_re, vx_im, b, overload = casadi.vertsplit(x[:, at])
        v_max, i_max = casadi.vertsplit(limits[:, at])
        inner = circuit(vm_1, vm_2, 0, lead, -p, -q1, p, q2, v_max * vx_re, v_max * vx_im, b)
        equations += [inner["current_re"], inner["current_im"]]
        bounded += [inner[f"{name}_squared"] / v_max**2 - 1 for name in ("vx", "vy")]
        for name in "is", "ir":  # in a form that is smooth at zero, and grows as the current does
            size = casadi.sqrt(inner[f"{name}_squared"] + i_max**2)
            bounded.append(size - np.sqrt(2) * i_max - overload)
        squared_distance = casadi.sumsqr(x[_POWERS, at] - targets[:, at])
        cost += casadi.sqrt(squared_distance + _SMOOTHING_PU**2) + _OVERLOAD_PRICE * overload
    problem = {
        "x": casadi.vec(x),
        "p": casadi.veccat(*parameters),
        "f": cost,
        "g": casadi.vertcat(*equations, *bounded),
    }
    return casadi.nlpsol("nearest", "ipopt", problem, _OPTIONS)
