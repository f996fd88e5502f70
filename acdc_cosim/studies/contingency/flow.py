"""The power flow of an intact grid, and those of its outages, which all start from it."""

from dataclasses import dataclass
from typing import NamedTuple

from ...errors import NoSolutionError
from ...network.model import Network, with_columns
from ...network.state import State
from ...network.table import Columns, Ints
from ..power_flow import WholeFlow


class Solution(NamedTuple):
    state: State
    reactive_sides: Ints


@dataclass(frozen=True, eq=False)
class Intact:
    network: Network
    shared_slack: bool
    solution: Solution
    saved: Columns


def solve_intact(network: Network, shared_slack: bool) -> Intact:
    flow = WholeFlow(network, limits=True, shared_slack=shared_slack)
    return Intact(network, shared_slack, _solved(flow, network), flow.ac.save())


class OutageFlow:
    def __init__(self, intact: Intact) -> None:
        self._intact, buses = intact, intact.solution.state.buses
        # A flow starts from the voltages that it was built with whenever the islands change.
        start = with_columns(intact.network, {"bus.vm_pu": buses.vm_pu, "bus.va_deg": buses.va_deg})
        self._flow = WholeFlow(start, limits=True, shared_slack=intact.shared_slack)
        self._flow.ac.generator_control.first_sides = intact.solution.reactive_sides

    def solve(self, network: Network) -> Solution:
        try:
            return _solved(self.rewound(), network)
        except NoSolutionError:  # the limits that bound before the outage may be the wrong ones
            if not self._intact.solution.reactive_sides.any():
                raise
            return solve_intact(network, self._intact.shared_slack).solution

    def rewound(self) -> WholeFlow:
        self._flow.ac.rewind(self._intact.saved)
        return self._flow


def _solved(flow: WholeFlow, network: Network) -> Solution:
    flow.solve(network)
    return Solution(flow.state(), flow.ac.generator_control.reactive_sides())
