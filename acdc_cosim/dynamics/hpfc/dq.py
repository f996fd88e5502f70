"""Phasors as CasADi expressions, with the operations that a controller needs."""

from dataclasses import dataclass

import casadi

from ...solvers.kernel import Scalar

# Keeps a quotient finite where a solid fault leaves no voltage.
_TINY = 1e-40


@dataclass(frozen=True)
class Dq:
    """A real factor or divisor goes on the right."""

    real: Scalar
    imag: Scalar = 0

    def __add__(self, other: "Dq") -> "Dq":
        return Dq(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "Dq") -> "Dq":
        return Dq(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: "Dq | Scalar") -> "Dq":
        if not isinstance(other, Dq):
            return Dq(self.real * other, self.imag * other)
        return Dq(self.dot(other.conjugate()), self.real * other.imag + self.imag * other.real)

    def __truediv__(self, other: "Dq | Scalar") -> "Dq":
        if not isinstance(other, Dq):
            return self * (1 / other)
        return self * (other.conjugate() / (other.dot(other) + _TINY))

    def __abs__(self) -> Scalar:
        return casadi.sqrt(self.dot(self) + _TINY)

    def conjugate(self) -> "Dq":
        return Dq(self.real, -self.imag)

    def dot(self, other: "Dq") -> Scalar:
        """Of a voltage and a current, the active power."""
        return self.real * other.real + self.imag * other.imag

    def direction(self) -> "Dq":
        """That of zero is the real axis."""
        nudged = self + Dq(1e-15)
        return nudged / abs(nudged)

    def within(self, most: Scalar) -> "Dq":
        return self * casadi.fmin(1, most / abs(self))


ZERO, ONE = Dq(0), Dq(1)


def either(condition: Scalar, then: Dq, otherwise: Dq) -> Dq:
    real = casadi.if_else(condition, then.real, otherwise.real)
    return Dq(real, casadi.if_else(condition, then.imag, otherwise.imag))


def larger_end(middle: Dq, difference: Dq) -> Scalar:
    """The larger magnitude of two phasors with this mean and this difference."""
    squares = middle.dot(middle) + difference.dot(difference) / 4
    return casadi.sqrt(squares + casadi.fabs(middle.dot(difference)) + _TINY)


def clip(value: Scalar, low: Scalar, high: Scalar) -> Scalar:
    return casadi.fmin(casadi.fmax(value, low), high)


def beside(whole: Scalar, part: Scalar) -> Scalar:
    """What a magnitude leaves at right angles to a part of it."""
    return casadi.sqrt(casadi.fmax(whole**2 - part**2, 0))


def approach(step_s: Scalar, time_s: Scalar) -> Scalar:
    """The share of its way that a first-order lag goes in a step."""
    return 1 - casadi.exp(-step_s / time_s)
