"""Complex arithmetic on CasADi's real expressions, so that kernels read like their circuits."""

from dataclasses import dataclass

from ..solvers.kernel import Scalar


@dataclass(frozen=True)
class Phasor:
    re: Scalar
    im: Scalar = 0

    def __add__(self, other: "Phasor") -> "Phasor":
        return Phasor(self.re + other.re, self.im + other.im)

    def __sub__(self, other: "Phasor") -> "Phasor":
        return Phasor(self.re - other.re, self.im - other.im)

    def __mul__(self, other: "Phasor") -> "Phasor":
        return Phasor(
            self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re
        )

    def conjugate(self) -> "Phasor":
        return Phasor(self.re, -self.im)

    def squared_magnitude(self) -> Scalar:
        return self.re**2 + self.im**2
