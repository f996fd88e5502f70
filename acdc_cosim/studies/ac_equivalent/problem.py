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
        self, circuit: Circuit, coupling: Coupling, objective: str, held: Collection[Cell]
    ) -> None:
        self._problem = problem = DispatchProblem(circuit.network)
        self._objective, self._held = objective, held
        system, units = problem.system, problem.generators
        self._variables = np.concatenate([units.grid.va, units.grid.vm, units.p, units.q])
        self._rows = system.new_rows("{}", coupling.names)
        entries = coupling.matrix
        self._term = system.add(
            KernelTerm(proportional, [self._variables[entries.col]], value=self._rows[entries.row])
        )
        if objective == "losses":
            # A station's generators produce nothing, and its shunt is a loss, not a load.
            stations, base = circuit.stations, circuit.network.base_mva
            for rows in circuit.ac_unit, circuit.dc_unit:
                system.add(quadratic_cost_term(units.p[rows])).set(c1=-base)
            v_dc = units.grid.vm[circuit.dc_buses[stations.dc_at]]
            system.add(quadratic_cost_term(v_dc)).set(c2=stations.table.loss_g_pu * base)

    def solve(self, circuit: Circuit, coupling: Coupling) -> tuple[State, Floats]:
        """The optimum, and the variables that the coupling acts on."""
        system = self._problem.system
        self._term.set(slope=coupling.matrix.data)
        system.limit(self._rows, coupling.lower, coupling.upper, where=True)
        try:
            state = self._problem.solve(circuit.network, self._objective, self._held)
        except NoSolutionError as error:
            raise NoSolutionError(_in_users_terms(str(error), circuit)) from None
        return state, system.x[self._variables]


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
