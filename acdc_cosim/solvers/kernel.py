"""One device's scalar equations, differentiated by CasADi and mapped over all devices of a kind.

A kernel is a plain function. Its positional arguments are variables, its keyword-only arguments
are parameters, and it returns named expressions.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, TypeAlias

import casadi
import numpy as np
from numpy.typing import ArrayLike

from ..errors import Error
from .system import Entries, Floats, Ints

Scalar: TypeAlias = Any  # a CasADi expression
Kernel = Callable[..., Mapping[str, Scalar]]

# From this many devices on, a solve repays the milliseconds that vectorising takes, by running
# the kernel five times as fast.
_MANY = 200


@dataclass(frozen=True)
class _Traced:
    variables: Scalar
    parameters: Scalar
    parameter_names: list[str]
    outputs: Mapping[str, Scalar]


@cache
def _trace(kernel: Kernel) -> _Traced:
    # HELICS's Linux wheel brings a C++ runtime under which a later CasADi cannot format numbers.
    if casadi.SX.sym("x", 2)[1].name() != "x_1":
        raise Error("put 'import casadi' before 'import helics'; it fails in the other order")
    arguments = inspect.signature(kernel).parameters.values()
    names = [argument.name for argument in arguments if argument.kind is argument.KEYWORD_ONLY]
    x, p = casadi.SX.sym("x", len(arguments) - len(names)), casadi.SX.sym("p", len(names))
    given = {name: p[position] for position, name in enumerate(names)}
    return _Traced(x, p, names, kernel(*casadi.vertsplit(x), **given))


@cache
def _compile(kernel: Kernel, outputs: tuple[str, ...], order: int) -> tuple[Any, Ints, Ints]:
    """The function for the nonzeros of a derivative, and their rows and columns."""
    traced = _trace(kernel)
    weights = casadi.SX.sym("w", len(outputs))
    result = casadi.densify(casadi.vertcat(*(traced.outputs[name] for name in outputs)))
    if order == 1:
        result = casadi.jacobian(result, traced.variables)
    elif order == 2:
        result = casadi.tril(casadi.hessian(casadi.dot(weights, result), traced.variables)[0])
    inputs = [traced.variables, traced.parameters, weights]
    function = casadi.Function("kernel", inputs, [result], {"cse": True})
    rows, columns = result.sparsity().get_triplet()
    return function, np.array(rows, int), np.array(columns, int)


def _vectorised(function: Any, count: int) -> Any:
    """Like `function.map(count)`, but each operation is done for all devices before the next."""
    inputs = [casadi.MX.sym("in", function.nnz_in(at), count) for at in range(function.n_in())]
    given = [casadi.horzsplit(each.T) for each in inputs]
    work: dict[int, Any] = {}
    results = [None] * function.nnz_out(0)
    for step in range(function.n_instructions()):
        operation, sources = function.instruction_id(step), function.instruction_input(step)
        target = function.instruction_output(step)[-1]
        if operation == casadi.OP_INPUT:
            work[target] = given[sources[0]][sources[1]]
        elif operation == casadi.OP_OUTPUT:
            results[target] = work[sources[0]]
        elif operation == casadi.OP_CONST:
            work[target] = casadi.MX.ones(count) * function.instruction_constant(step)
        else:
            apply = casadi.MX.unary if len(sources) == 1 else casadi.MX.binary
            work[target] = apply(operation, *(work[each] for each in sources))
    return casadi.Function("kernels", inputs, [casadi.densify(casadi.horzcat(*results)).T])


class _Mapped:
    """A compiled function that reads and writes numpy buffers in place."""

    def __init__(self, kernel: Kernel, outputs: tuple[str, ...], order: int, x: Floats, p: Floats):
        function, self.rows, self.columns = _compile(kernel, outputs, order)
        self.weights = np.zeros((len(x), len(outputs)))
        self._result = np.zeros(len(x) * len(self.rows))
        if self._result.size:
            for_all = _vectorised(function, len(x)) if len(x) >= _MANY else function.map(len(x))
            self._buffer, self._run = for_all.buffer()
            for position, array in enumerate((x, p, self.weights)):
                if array.size:
                    self._buffer.set_arg(position, array.data)
            self._buffer.set_res(0, self._result.data)

    def __call__(self) -> Floats:
        if self._result.size:
            self._run()
        return self._result


class KernelTerm:
    """A kernel for many devices. `rows` says which row each of its outputs adds to.

    Returned arrays are buffers that the next call overwrites.
    """

    def __init__(self, kernel: Kernel, variables: Sequence[Ints], **rows: Ints) -> None:
        self.kernel, self.outputs = kernel, tuple(rows)
        self._parameter_names = _trace(kernel).parameter_names
        self.variables = np.column_stack(variables)
        count = len(self.variables)
        self.output_rows = (
            np.column_stack(list(rows.values())) if rows else np.zeros((count, 0), int)
        )
        self._x = np.zeros(self.variables.shape)
        self.parameters = np.zeros((count, len(self._parameter_names)))

    def set(self, **parameters: ArrayLike) -> None:
        for name, values in parameters.items():
            self.parameters[:, self._parameter_names.index(name)] = values

    def evaluate(self, x: Floats) -> dict[str, Floats]:
        """Every output of the kernel, also those that go to no row."""
        names = _trace(self.kernel).outputs
        table = self._call(self._everything, x).reshape(-1, len(names)).T.copy()
        return dict(zip(names, table, strict=True))

    def rows(self) -> Ints:
        return self.output_rows.ravel()

    def values(self, x: Floats) -> Floats:
        return self._call(self._values, x)

    def jacobian_entries(self) -> Entries:
        mapped = self._jacobian
        return self.output_rows[:, mapped.rows].ravel(), self.variables[:, mapped.columns].ravel()

    def jacobian(self, x: Floats) -> Floats:
        return self._call(self._jacobian, x)

    def hessian_entries(self) -> Entries:
        """In the lower triangle."""
        one = self.variables[:, self._hessian.rows].ravel()
        other = self.variables[:, self._hessian.columns].ravel()
        return np.maximum(one, other), np.minimum(one, other)

    def hessian(self, x: Floats, row_weights: Floats) -> Floats:
        row_weights.take(self.output_rows, out=self._hessian.weights)
        return self._call(self._hessian, x)

    def _call(self, mapped: _Mapped, x: Floats) -> Floats:
        x.take(self.variables, out=self._x)
        return mapped()

    def _map(self, outputs: tuple[str, ...], order: int) -> _Mapped:
        return _Mapped(self.kernel, outputs, order, self._x, self.parameters)

    @cached_property
    def _everything(self) -> _Mapped:
        return self._map(tuple(_trace(self.kernel).outputs), 0)

    @cached_property
    def _values(self) -> _Mapped:
        return self._map(self.outputs, 0)

    @cached_property
    def _jacobian(self) -> _Mapped:
        return self._map(self.outputs, 1)

    @cached_property
    def _hessian(self) -> _Mapped:
        return self._map(self.outputs, 2)
