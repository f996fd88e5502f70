"""Small expressions that several of the controls use."""

import casadi

from ...devices.phasor import TINY, Phasor
from ...solvers.kernel import Scalar

ZERO, ONE = Phasor(0), Phasor(1)


def either(condition: Scalar, then: Phasor, otherwise: Phasor) -> Phasor:
    real = casadi.if_else(condition, then.real, otherwise.real)
    return Phasor(real, casadi.if_else(condition, then.imag, otherwise.imag))


def larger_end(middle: Phasor, difference: Phasor) -> Scalar:
    """The larger magnitude of two phasors with this mean and this difference."""
    squares = middle.dot(middle) + difference.dot(difference) / 4
    return casadi.sqrt(squares + casadi.fabs(middle.dot(difference)) + TINY)


def beside(whole: Scalar, part: Scalar) -> Scalar:
    """What a magnitude leaves at right angles to a part of it."""
    return casadi.sqrt(casadi.fmax(whole**2 - part**2, 0))


def approach(step_s: Scalar, time_s: Scalar) -> Scalar:
    """The share of its way that a first-order lag goes in a step."""
    return 1 - casadi.exp(-step_s / time_s)
