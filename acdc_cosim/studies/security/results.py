"""What a secure dispatch gives."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum

from ...errors import InputError
from ...network.limits import Violation, violations
from ...network.model import Network
from ...network.outages import Outage, find_outages
from ...network.state import State
from .screening import after_outage


class Cause(StrEnum):
    """Why an outage is not secured."""

    LOST_LOAD = "lost_load"  # it cuts load off, whatever the dispatch
    UNSECURABLE = "unsecurable"  # a dispatch for this outage alone breaks limits too
    CONFLICT = "conflict"  # it can be secured alone, but not with the others
    NO_SOLUTION = "no_solution"  # no dispatch was found under which the grid has a solution
    UNCONFIRMED = "unconfirmed"  # the optimisation secures it, but the power flow disagrees


@dataclass(frozen=True, eq=False)
class OutageResult:
    """The power flow after an outage and its `action`, which has new values for set-points.

    `least_violations` are the optimisation's: for this outage alone if it is unsecurable, and
    together with the others in a conflict.
    """

    outage: Outage
    cause: Cause | None
    action: Mapping[str, float]
    violations: list[Violation]
    least_violations: list[Violation]
    failure: str | None  # why the power flow has no solution
    optimised: bool  # whether its equations were part of the optimisation
    binding: bool  # whether it shapes the dispatch
    severity_index: float
    loading_pct: float  # the highest

    @property
    def secure(self) -> bool:
        return self.cause is None


@dataclass(frozen=True, eq=False)
class SecureDispatch:
    """`state` is the intact optimum, and `network` the case with its set-points.

    Unless it is `secure`, it is the dispatch that breaks the limits least. `opf_objective` is that
    of the optimum with no outage in mind.
    """

    state: State
    network: Network
    outages: list[OutageResult]
    opf_objective: float
    rounds: int
    droops_chosen: bool

    @property
    def objective(self) -> float:
        assert self.state.objective is not None
        return self.state.objective

    @property
    def secure(self) -> bool:
        return not self.violations and all(each.secure for each in self.outages)

    @property
    def violations(self) -> list[Violation]:
        """Those of the intact grid."""
        return violations(self.network, self.state.columns())

    def network_after(self, outage: Outage | str) -> Network:
        """With the outage and its action, for a power flow."""
        named = find_outages(self.network, [str(outage)])
        for each in self.outages:
            if [each.outage] == named:
                return after_outage(self.network, each.outage, each.action)
        raise InputError(f"{outage} is not one of the outages of this dispatch")
