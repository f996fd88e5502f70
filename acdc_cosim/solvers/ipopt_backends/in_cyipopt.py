"""The Ipopt that comes with cyipopt."""

from types import SimpleNamespace

import cyipopt
import numpy as np

from ..callbacks import Callbacks
from ..system import Floats
from .guard import Guard
from .interface import Iterate, Options, Ranges

_AS_THEY_ARE = ("objective", "constraints", "gradient", "jacobian")
_STRUCTURES = ("jacobianstructure", "hessianstructure")


def solve(
    callbacks: Callbacks, ranges: Ranges, start: Iterate, options: Options
) -> tuple[int, Iterate]:
    guard, values = Guard(), np.zeros(len(callbacks.hessianstructure()[0]))
    fill = guard.around(lambda *given: np.copyto(values, callbacks.hessian(*given)))

    def hessian(*given: object) -> Floats:
        """cyipopt passes on the errors of the other callbacks, but drops those of this one."""
        fill(*given)
        return values

    others = {name: getattr(callbacks, name) for name in _AS_THEY_ARE + _STRUCTURES}
    guarded = SimpleNamespace(**others, hessian=hessian, intermediate=guard.go_on)
    problem = cyipopt.Problem(len(start.x), len(start.multipliers), guarded, *ranges)
    for name, value in options.items():
        problem.add_option(name, value)
    x, info = guard.run(lambda: problem.solve(*start))
    return info["status"], Iterate(x, info["mult_g"], info["mult_x_L"], info["mult_x_U"])
