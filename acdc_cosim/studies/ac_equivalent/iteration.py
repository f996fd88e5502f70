"""The outer iteration: solve the equivalent, move the estimate to its optimum, and repeat."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from ...errors import NoSolutionError, listing
from ...network.costs import require_costs
from ...network.model import Cell, Network
from ...network.state import State
from ...network.table import Floats
from ...solvers.anderson import Anderson
from .angles import Angles
from .circuit import Circuit
from .coupling import Coupling
from .estimate import Estimate, Point
from .problem import AcProblem
from .results import original_state
from .stations import Stations

_MAX_ITERATIONS = 200
# A tangent's error is the square of the step, so this asks for steps of about 1e-5.
_SETTLED_PU = 1e-11
_DEPTH, _MAX_EXTRAPOLATIONS, _FAR = 3, 40, np.log(2)


@dataclass(frozen=True, eq=False)
class Settled:
    """`state` is the optimum of the user's network, and `ac_state` that of the circuit."""

    objective: str
    circuit: Circuit
    coupling: Coupling
    ac_state: State
    state: State
    iterations: int


def settle(network: Network, objective: str, held: Collection[Cell]) -> Settled:
    if objective == "cost":
        require_costs(network)
    stations = Stations(network)
    stations.require_expressible()
    circuit = Circuit(stations, Estimate.at(stations, Point.start(stations), None))
    angles = Angles(circuit)
    coupling = Coupling(circuit, angles)
    problem, guesses = AcProblem(circuit, coupling, objective, held), _Currents()
    for iteration in range(1, _MAX_ITERATIONS + 1):
        ac_state, x = problem.solve(circuit, coupling)
        point = coupling.point(x)
        following = Circuit(stations, Estimate.at(stations, point, guesses.next(point.currents)))
        errors_pu = np.maximum(
            circuit.estimate.loss_error_pu(stations, point),
            abs(following.gauge_shares - circuit.gauge_shares).max(axis=0),
        )
        moving = stations.ids[errors_pu > _SETTLED_PU]
        moving = np.union1d(moving, coupling.converters[coupling.errors_pu(x) > _SETTLED_PU])
        if not len(moving):
            state = original_state(circuit, angles, point, ac_state)
            if objective == "losses":  # the resistors hold only a part of the stations' losses
                curtailed_mw = (ac_state.objective or 0) - ac_state.losses_mw
                state = replace(state, objective=state.losses_mw + curtailed_mw)
            return Settled(objective, circuit, coupling, ac_state, state, iteration)
        circuit, coupling = following, Coupling(following, angles)
    raise NoSolutionError(
        f"the AC equivalent did not settle in {_MAX_ITERATIONS} outer iterations: "
        f"converter {listing(moving)} still moves; use the direct method"
    )


class _Currents:
    """Where to take the next tangents.

    Near idle, a current creeps to its value by a steady factor, so its logarithm is extrapolated.
    """

    def __init__(self) -> None:
        self._anderson, self._last, self._count = Anderson(_DEPTH), np.array(np.inf), 0

    def next(self, found: Floats) -> Floats:
        self._count += 1
        plain = np.log(found).ravel()
        # Extrapolating may wander. The plain iteration is slow, but descends.
        if self._count > _MAX_EXTRAPOLATIONS or (abs(plain - self._last) > _FAR).any():
            self._anderson, self._last = Anderson(_DEPTH), plain
        else:
            self._last = self._anderson.next(self._last, plain).clip(plain - _FAR, plain + _FAR)
        return np.exp(self._last).reshape(found.shape)
