"""Complex arithmetic on CasADi's real expressions, so that kernels read like their circuits."""

from dataclasses import dataclass

import casadi

from ..solvers.kernel import Scalar

# Keeps a quotient finite where a solid fault leaves no voltage.
TINY = 1e-40


@dataclass(frozen=True)
class Phasor:
    """Its parts are named as those of Python's complex. A real factor goes on the right."""

    real: Scalar
    imag: Scalar = 0

    def __add__(self, other: "Phasor") -> "Phasor":
        return Phasor(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "Phasor") -> "Phasor":
        return Phasor(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: "Phasor | Scalar") -> "Phasor":
        if not isinstance(other, Phasor):
            return Phasor(self.real * other, self.imag * other)
        real = self.real * other.real - self.imag * other.imag
        return Phasor(real, self.real * other.imag + self.imag * other.real)

    def __truediv__(self, other: "Phasor | Scalar") -> "Phasor":
        if not isinstance(other, Phasor):
            return self * (1 / other)
        return self * (other.conjugate() / (other.squared_magnitude() + TINY))

    def __abs__(self) -> Scalar:
        return casadi.sqrt(self.squared_magnitude() + TINY)

    def conjugate(self) -> "Phasor":
        return Phasor(self.real, -self.imag)

    def squared_magnitude(self) -> Scalar:
        return self.real**2 + self.imag**2

    def dot(self, other: "Phasor") -> Scalar:
        """Of a voltage and a current, the active power."""
        return self.real * other.real + self.imag * other.imag

    def direction(self) -> "Phasor":
        """That of zero is the real axis."""
        nudged = self + Phasor(1e-15)
        return nudged / abs(nudged)

    def within(self, most: Scalar) -> "Phasor":
        return self * casadi.fmin(1, most / abs(self))
