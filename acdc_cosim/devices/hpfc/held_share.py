"""An HPFC's share of its corridor, as a constraint of an optimisation."""

from ...network.corridors import has_own_branch
from ...network.elements import End
from ...network.model import Network
from ...network.table import Bools
from ...solvers.kernel import KernelTerm, Scalar
from ..branch import BranchFlows
from ..branch_flows import Meters
from ..terminal import Terminals


def passed_power(p: Scalar, *, weight: Scalar) -> dict[str, Scalar]:
    return {"excess": weight * p}


class HeldShares:
    """Per device, a row has its part of the corridor's flow, less its share of the whole."""

    def __init__(self, branches: BranchFlows, terminals: Terminals, network: Network) -> None:
        self._system, corridors = terminals.system, network.corridors
        self.rows = rows = self._system.new_rows("share_set_pct of hpfc {}", network.hpfcs.ids)
        self._branches = branches
        self._meters = Meters(
            branches.tapped, network, corridors.branch - 1, rows[corridors.hpfc - 1]
        )
        passed = terminals.p[terminals.second]
        self._passed = self._system.add(KernelTerm(passed_power, [passed], excess=rows))

    def require(self, network: Network, where: Bools) -> None:
        corridors, share = network.corridors, network.hpfcs.share_set_pct / 100
        self._system.require(self.rows, 0, where=where)
        self._passed.set(weight=(1 - share) * ~has_own_branch(network))
        weights, at_from = corridors.own - share[corridors.hpfc - 1], corridors.end == End.FROM
        self._meters.load(network, self._branches.closed, weights * at_from, weights * ~at_from)
