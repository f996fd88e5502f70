"""The severity index, as terms that an optimiser can price or limit."""

import numpy as np

from ..network.model import Network
from ..network.severity import ratings_mw
from ..solvers.kernel import KernelTerm, Scalar
from ..solvers.system import OBJECTIVE
from .branch import BranchFlows
from .branch_flows import Meters
from .converter import Converters
from .dc_grid import dc_line


def reading(p: Scalar) -> dict[str, Scalar]:
    return {"meter": -p}


def severity(p: Scalar, *, rating: Scalar, price: Scalar) -> dict[str, Scalar]:
    index = (p / rating) ** 2
    return {"index": index, "cost": price * index}


class Congestion:
    """For devices that are loaded with `network`, and stay so. `row` holds the index."""

    def __init__(self, branches: BranchFlows, converters: Converters, network: Network) -> None:
        system, dc, lines = converters.system, converters.dc, network.dc_lines
        ratings, first = ratings_mw(network), len(system.x)
        ac_rows, dc_rows = (np.flatnonzero(np.isfinite(ratings[k])) for k in ("branch", "dc_line"))
        ac_meters = system.new_rows("the flow of branch {}", ac_rows + 1)
        dc_meters = system.new_rows("the flow of DC line {}", dc_rows + 1)
        Meters(branches.tapped, network, ac_rows, ac_meters).load(
            network, branches.closed, np.ones(len(ac_rows)), np.zeros(len(ac_rows))
        )
        system.start[first:] = system.x[first:]  # so that its ratios outlast a reset
        ends = [network.dc_buses.rows_of(lines[end][dc_rows]) for end in ("from_bus", "to_bus")]
        flow = system.add(KernelTerm(dc_line, [dc.v[at] for at in ends], p_from=dc_meters))
        flow.set(conductance=dc.live[ends[0]] * lines.poles[dc_rows] / lines.r_pu[dc_rows])

        meters = np.concatenate([ac_meters, dc_meters])
        flows = system.new_variables(len(meters))
        system.add(KernelTerm(reading, [flows], meter=meters))
        system.free(flows)
        system.require(meters, 0, where=True)

        powers = np.concatenate([flows, converters.p_dc])
        self.row = system.new_rows("the severity index", [0])
        index, cost = self.row.repeat(len(powers)), np.full(len(powers), OBJECTIVE)
        self._term = system.add(KernelTerm(severity, [powers], index=index, cost=cost))
        used = ratings["branch"][ac_rows], ratings["dc_line"][dc_rows], ratings["converter"]
        self._term.set(rating=np.concatenate(used) / network.base_mva)

    def price(self, per_h: float) -> None:
        """Add this to the objective for each unit of the index."""
        self._term.set(price=per_h)
