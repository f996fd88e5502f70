"""An HPFC's share of its corridor, as a constraint of an optimisation."""

import numpy as np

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
    """Per device, `rows` have its part of the corridor's flow, less its share of the `totals`."""

    def __init__(self, branches: BranchFlows, terminals: Terminals, network: Network) -> None:
        self._system, self._branches, corridors = terminals.system, branches, network.corridors
        self.rows, self.totals = (
            self._system.new_rows(f"{what} of hpfc {{}}", network.hpfcs.ids)
            for what in ("share_set_pct", "the corridor")
        )
        passed = terminals.p[terminals.second]
        self._meters = [
            (
                Meters(branches.tapped, network, corridors.branch - 1, rows[corridors.hpfc - 1]),
                self._system.add(KernelTerm(passed_power, [passed], excess=rows)),
            )
            for rows in (self.rows, self.totals)
        ]

    def require(self, network: Network, where: Bools) -> None:
        corridors, share = network.corridors, network.hpfcs.share_set_pct / 100
        self._system.require(self.rows, 0, where=where)
        at_from, closed = corridors.end == End.FROM, self._branches.closed
        excess = 1 - share, corridors.own - share[corridors.hpfc - 1]
        weights = excess, (np.ones(len(share)), np.ones(len(corridors)))
        for (meters, passed), (of_device, of_branch) in zip(self._meters, weights, strict=True):
            passed.set(weight=of_device * ~has_own_branch(network))
            meters.load(network, closed, of_branch * at_from, of_branch * ~at_from)
