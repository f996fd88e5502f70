"""Many small steps of a stiff model in one compiled call."""

from collections.abc import Callable
from typing import Any

import casadi
import numpy as np

from .kernel import Scalar
from .system import Floats


def clip(value: Scalar, lowest: Scalar, highest: Scalar) -> Scalar:
    """Where the two cross, the upper end counts."""
    return casadi.fmin(casadi.fmax(value, lowest), highest)


class Substeps:
    """`step(x, u, p)` gives the next state, as CasADi column vectors of the given sizes.

    `u` is the input of one sub-step, and `p` is the same for all.
    """

    def __init__(self, step: Callable[[Scalar, Scalar, Scalar], Scalar], x: int, u: int, p: int):
        given = [casadi.SX.sym(name, size) for name, size in zip("xup", (x, u, p), strict=True)]
        self._step = casadi.Function("step", given, [casadi.densify(step(*given))], {"cse": True})
        self._by_count: dict[int, tuple[Any, Any]] = {}

    def __call__(self, x: Floats, inputs: Floats, parameters: Floats) -> Floats:
        """`inputs` has a row for each sub-step."""
        if len(inputs) not in self._by_count:
            self._by_count[len(inputs)] = self._repeated(len(inputs)).buffer()
        buffer, run = self._by_count[len(inputs)]
        arrays = [np.array(each, float).ravel() for each in (x, inputs, parameters)]
        for position, array in enumerate(arrays):
            buffer.set_arg(position, array.data)
        result = np.empty(len(x))
        buffer.set_res(0, result.data)
        run()
        return result

    def _repeated(self, count: int) -> Any:
        x, u, p = (self._step.size1_in(position) for position in range(3))
        given = [casadi.MX.sym("x", x), casadi.MX.sym("u", u, count), casadi.MX.sym("p", p)]
        state = given[0]
        for column in casadi.horzsplit(given[1]):
            state = self._step(state, column, given[2])
        return casadi.Function("steps", given, [state])
