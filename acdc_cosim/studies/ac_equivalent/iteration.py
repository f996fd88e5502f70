"""The outer iteration: solve the equivalent, move the estimate to its optimum, and repeat."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from ...errors import NoSolutionError, listing
from ...network.costs import require_costs
from ...network.model import Cell, Network
from ...network.state import State
from ...network.table import Bools, Floats, Ints
from ...solvers.anderson import Anderson
from .angles import Angles
from .circuit import Circuit, gauge_shares
from .coupling import Coupling
from .estimate import Estimate, Point
from .problem import AcProblem
from .results import original_state
from .stations import Stations

_MAX_ITERATIONS = 200
# A tangent's error is the square of the step, so this asks for steps of about 1e-5.
_SETTLED_PU = 1e-11
_PRESSING_PU = 1e-3  # this near a limit, Pc counts as held by it
_DEPTH, _MAX_EXTRAPOLATIONS = 3, 40
_FAR = np.log(2)  # a current that doubles or halves is not creeping


@dataclass(frozen=True, eq=False)
class Settled:
    """`state` is the optimum of the user's network, and `ac_state` that of the circuit."""

    objective: str
    circuit: Circuit
    coupling: Coupling
    ac_state: State
    state: State
    iterations: int


def settle(network: Network, objective: str, held: Collection[Cell], starts: int) -> Settled:
    if objective == "cost":
        require_costs(network)
    stations = Stations(network)
    stations.require_expressible()
    estimate, guesses = Estimate.start(stations), _Currents()
    boxed, problem = np.zeros(len(stations.ids), bool), None
    for iteration in range(1, _MAX_ITERATIONS + 1):
        circuit = Circuit(stations, estimate, boxed)
        angles = Angles(circuit)
        coupling = Coupling(circuit, angles)
        problem = problem or AcProblem(circuit, coupling, objective, held, starts)
        ac_state, x = problem.solve(circuit, coupling)
        point = coupling.point(x)
        # On its tangent, a limit on Pc lacks curvature and can make Qc swing without end.
        pressing = _at_pc_limit(stations, point) & ~boxed
        moving = np.union1d(_outdated(circuit, coupling, x), stations.ids[pressing])
        if not len(moving):
            state = original_state(circuit, angles, point, ac_state)
            if objective == "losses":  # the resistors hold only a part of the stations' losses
                curtailed_mw = (ac_state.objective or 0) - ac_state.losses_mw
                state = replace(state, objective=state.losses_mw + curtailed_mw)
            return Settled(objective, circuit, coupling, ac_state, state, iteration)
        estimate = Estimate.at(stations, point, guesses.next(point.currents), problem.dc_prices())
        if pressing.any():
            boxed, problem = boxed | pressing, None
    raise NoSolutionError(
        f"the AC equivalent did not settle in {_MAX_ITERATIONS} outer iterations: "
        f"converter {listing(moving)} still moves; use the direct method"
    )


def _at_pc_limit(stations: Stations, point: Point) -> Bools:
    table, pc_pu, base = stations.table, point.sc.real, stations.network.base_mva
    return np.minimum(table.pc_max_mw / base - pc_pu, pc_pu - table.pc_min_mw / base) < _PRESSING_PU


def _outdated(circuit: Circuit, coupling: Coupling, x: Floats) -> Ints:
    """The converters whose equivalent is not exact at `x`."""
    stations, point = circuit.stations, coupling.point(x)
    errors_pu = np.maximum(
        circuit.estimate.loss_error_pu(stations, point),
        abs(gauge_shares(stations, point) - circuit.gauge_shares).max(axis=0),
    )
    by_rows = coupling.converters[coupling.errors_pu(x) > _SETTLED_PU]
    return np.union1d(stations.ids[errors_pu > _SETTLED_PU], by_rows)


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
