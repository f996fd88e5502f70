"""The Ipopt inside CasADi's wheel, through its C interface (IpStdCInterface.h)."""

import ctypes
from collections.abc import Sequence
from ctypes import CFUNCTYPE, c_bool, c_char_p, c_double, c_int, c_void_p
from pathlib import Path
from typing import Any

import casadi
import numpy as np

from ..callbacks import Callbacks
from ..system import Entries, Floats
from .guard import Guard
from .interface import Iterate, Options, Ranges

_FILES = ("libipopt.so.3", "libipopt.3.dylib", "libipopt-3.dll")
_ILL_DEFINED = -11  # one of Ipopt's statuses
_FIRST_INDEX = 0
_TYPES = {"b": c_bool, "i": c_int, "d": c_double, "s": c_char_p, "p": c_void_p, "-": None}


def _types(signature: str) -> list[Any]:
    """A letter for the result, and one for each argument."""
    return [_TYPES[letter] for letter in signature.replace(" ", "")]


_FUNCTIONS = {
    "CreateIpoptProblem": _types("p ippippiiippppp"),
    "FreeIpoptProblem": _types("- p"),
    "AddIpoptStrOption": _types("b pss"),
    "AddIpoptIntOption": _types("b psi"),
    "AddIpoptNumOption": _types("b psd"),
    "SetIntermediateCallback": _types("b pp"),
    "IpoptSolve": _types("i pppppppp"),
}
# In the order in which CreateIpoptProblem takes them.
_EVALUATIONS = {
    "objective": CFUNCTYPE(*_types("b ipbpp")),
    "constraints": CFUNCTYPE(*_types("b ipbipp")),
    "gradient": CFUNCTYPE(*_types("b ipbpp")),
    "jacobian": CFUNCTYPE(*_types("b ipbiipppp")),
    "hessian": CFUNCTYPE(*_types("b ipbdipbipppp")),
}
_AFTER_ITERATION = CFUNCTYPE(*_types("b iiddddddddip"))


class CasadiIpopt:
    """Raises `OSError` where the wheel has no such library."""

    def __init__(self) -> None:
        folder = Path(casadi.__file__).parent
        path = next((folder / name for name in _FILES if (folder / name).exists()), None)
        if path is None:
            raise OSError(f"{folder} has none of {', '.join(_FILES)}")
        self._library = library = ctypes.CDLL(str(path))
        for name, types in _FUNCTIONS.items():
            if not hasattr(library, name):
                raise OSError(f"{path} has no {name}")
            function = getattr(library, name)
            function.restype, *function.argtypes = types

    def __call__(
        self, callbacks: Callbacks, ranges: Ranges, start: Iterate, options: Options
    ) -> tuple[int, Iterate]:
        guard, point = Guard(), Iterate(*(np.array(each, float) for each in start))
        return guard.run(lambda: self._solve(guard, callbacks, ranges, point, options)), point

    def _solve(
        self, guard: Guard, callbacks: Callbacks, ranges: Ranges, point: Iterate, options: Options
    ) -> int:
        """It moves `point`."""
        library, in_place = self._library, _InPlace(callbacks)
        evaluations = [
            kind(guard.around(getattr(in_place, name))) for name, kind in _EVALUATIONS.items()
        ]
        go_on = _AFTER_ITERATION(guard.go_on)
        lower, upper, row_lower, row_upper = (each.ctypes for each in ranges)
        problem = library.CreateIpoptProblem(
            *(len(point.x), lower, upper, len(point.multipliers), row_lower, row_upper),
            *(len(callbacks.jacobianstructure()[0]), len(callbacks.hessianstructure()[0])),
            *(_FIRST_INDEX, *evaluations),
        )
        if not problem:
            return _ILL_DEFINED
        try:
            library.SetIntermediateCallback(problem, go_on)
            for name, value in options.items():
                self._add_option(problem, name, value)
            x, *multipliers = (each.ctypes for each in point)
            return library.IpoptSolve(problem, x, None, None, *multipliers, None)
        finally:
            library.FreeIpoptProblem(problem)

    def _add_option(self, problem: int, name: str, value: str | int | float) -> None:
        kind = {str: "Str", int: "Int", float: "Num"}[type(value)]
        given = value.encode() if isinstance(value, str) else value
        if not getattr(self._library, f"AddIpopt{kind}Option")(problem, name.encode(), given):
            raise ValueError(f"Ipopt does not take {name} = {value!r}")


class _InPlace:
    """The callbacks on Ipopt's memory. A derivative is first asked where its entries are."""

    def __init__(self, callbacks: Callbacks) -> None:
        self._callbacks = callbacks

    def objective(self, n: int, x: int, _new: bool, result: int, _user: None) -> None:
        _array(result, 1)[0] = self._callbacks.objective(_array(x, n))

    def constraints(self, n: int, x: int, _new: bool, m: int, result: int, _user: None) -> None:
        _array(result, m)[:] = self._callbacks.constraints(_array(x, n))

    def gradient(self, n: int, x: int, _new: bool, result: int, _user: None) -> None:
        _array(result, n)[:] = self._callbacks.gradient(_array(x, n))

    def jacobian(self, n: int, x: int, _new: bool, *rest: Any) -> None:
        _m, count, *places, result, _user = rest
        if result:
            _array(result, count)[:] = self._callbacks.jacobian(_array(x, n))
        else:
            _write_entries(places, self._callbacks.jacobianstructure())

    def hessian(self, n: int, x: int, _new: bool, *rest: Any) -> None:
        objective_factor, m, multipliers, _new_multipliers, count, *places, result, _user = rest
        if result:
            given = _array(x, n), _array(multipliers, m), objective_factor
            _array(result, count)[:] = self._callbacks.hessian(*given)
        else:
            _write_entries(places, self._callbacks.hessianstructure())


def _array(address: int | None, count: int, kind: Any = c_double) -> Floats:
    """Ipopt's own memory, which is valid until the callback returns."""
    return np.frombuffer((kind * count).from_address(address or 0), kind)


def _write_entries(addresses: Sequence[int], entries: Entries) -> None:
    for address, indices in zip(addresses, entries, strict=True):
        _array(address, len(indices), c_int)[:] = indices
