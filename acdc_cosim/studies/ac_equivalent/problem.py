"""One pass of the outer iteration: an AC optimal power flow with linear constraints."""

import re
from collections.abc import Collection

import numpy as np

from ...devices.costs import quadratic_cost_term
from ...errors import NoSolutionError, listing
from ...network.model import Cell
from ...network.state import State
from ...network.table import Floats
from ...solvers.kernel import KernelTerm
from ..dispatch_problem import DispatchProblem
from .circuit import Circuit, Origin
from .coupling import Coupling, proportional

_SIGNAL = re.compile(r"\b(bus|branch|generator)\.(\d+)\.(\w+)")
_ELEMENTS = re.compile(r"\b(bus|branch|generator) (\d+(?:, \d+)*)")
_QUANTITIES = {
    ("dc_bus", "vm_pu"): "v_pu",
    ("converter", "vm_pu"): "ec_pu",
    ("converter", "p_mw"): "pc_mw",
    ("converter", "q_mvar"): "qc_mvar",
}


class AcProblem:
    """Built for one structure of circuit and coupling. Each solve starts from the last."""

    def __init__(
        self,
        circuit: Circuit,
        coupling: Coupling,
        objective: str,
        held: Collection[Cell],
        starts: int,
    ) -> None:
        self._problem = problem = DispatchProblem(circuit.network, starts)
        self._objective, self._held = objective, held
        system, units = problem.system, problem.model.generators
        self._variables = np.concatenate([units.grid.va, units.grid.vm, units.p, units.q])
        self._rows = system.new_rows("{}", coupling.names)
        entries = coupling.matrix
        self._term = system.add(
            KernelTerm(proportional, [self._variables[entries.col]], value=self._rows[entries.row])
        )
        self._unit_costs = system.add(quadratic_cost_term(units.p[circuit.added_units]))
        self._dc_at = dc_at = circuit.dc_buses[circuit.stations.dc_at]
        if objective == "losses":  # a station's shunt is a loss, not a load
            g_mw = circuit.stations.table.loss_g_pu * circuit.network.base_mva
            system.add(quadratic_cost_term(units.grid.vm[dc_at])).set(c2=g_mw)

    def solve(self, circuit: Circuit, coupling: Coupling) -> tuple[State, Floats]:
        """The optimum, and the variables that the coupling acts on."""
        system, base = self._problem.system, circuit.network.base_mva
        self._term.set(slope=coupling.matrix.data)
        system.limit(self._rows, coupling.lower, coupling.upper, where=True)
        if self._objective == "losses":  # which would count the stations' MW as generated
            units = circuit.network.generators.take(circuit.added_units)
            linear, quadratic = (units.cost_per_mwh - 1) * base, units.cost_per_mw2h * base**2
            self._unit_costs.set(c1=linear, c2=quadratic)
        try:
            state = self._problem.solve(circuit.network, self._objective, self._held)
        except NoSolutionError as error:
            raise NoSolutionError(_in_users_terms(str(error), circuit)) from None
        return state, system.x[self._variables]

    def dc_prices(self) -> Floats:
        """What one more per unit of loss in each station adds to the last optimum."""
        optimum, balances = self._problem.last_optimum, self._problem.model.grid.p_balance
        assert optimum is not None
        return optimum.multipliers[balances[self._dc_at]]


def _in_users_terms(message: str, circuit: Circuit) -> str:
    def signal(found: re.Match[str]) -> str:
        if not (origin := circuit.origins.get((found[1], int(found[2])))):
            return found[0]
        return f"{origin.kind}.{origin.id}.{_QUANTITIES.get((origin.kind, found[3]), found[3])}"

    def elements(found: re.Match[str]) -> str:
        keys = [(found[1], int(number)) for number in found[2].split(",")]
        origins = (circuit.origins.get(key, Origin(*key)) for key in keys)
        return listing(dict.fromkeys(origin.element for origin in origins))

    return _SIGNAL.sub(signal, _ELEMENTS.sub(elements, message))
