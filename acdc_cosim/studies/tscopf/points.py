"""An optimum under some angle limits, and what the simulator says of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import pi

from ...errors import NoSolutionError
from ...network.faults import Fault
from ...network.model import Network, with_columns
from ...network.state import State
from ...network.table import Floats
from ...solvers.ipopt import Optimum
from ..power_flow import PowerFlow
from ..progress import Progress
from ..set_points import set_points
from ..stability.clearing import Clearing, critical_clearing
from ..stability.swing import STEP_S, Swing, simulate
from .limits import AngleLimit

CONFIRMING_S = 10.0
# An optimum lies at the edge of stability, where the step's error can decide a late swing. So a
# wide swing must hold at a finer step too.
_FINE_STEP_S, _WIDE_RAD = 0.002, pi / 2
_REPLAYED_PU = 1e-3


@dataclass(frozen=True, eq=False)
class Answer:
    """What the optimiser found. The arrays have an entry for each of the `limits`."""

    state: State
    optimum: Optimum
    limits: Sequence[AngleLimit] = ()  # with the bounds that could be met
    prices_per_rad: Sequence[float] | Floats = ()
    unmet: frozenset[Fault] = frozenset()  # those whose bounds had to give way
    binding: str = ""  # the grid's limits that they gave way to


class Point:
    """The faults are simulated at once, and more thoroughly only by `scan`, which takes longer.

    `losses` has, for each fault that is not survived, a swing that loses synchronism.
    Raises `NoSolutionError` if the power flow or a simulation fails.
    """

    def __init__(
        self, network: Network, answer: Answer, faults: Sequence[Fault], progress: Progress
    ) -> None:
        self.answer, self._progress = answer, progress
        self.network = with_columns(network, set_points(network, answer.state))
        self.swings = {fault: self.simulated(fault, CONFIRMING_S) for fault in faults}
        self.losses = {fault: swing for fault, swing in self.swings.items() if not swing.stable}
        self.scans: dict[Fault, Clearing] = {}

    @property
    def objective(self) -> float:
        assert self.answer.state.objective is not None
        return self.answer.state.objective

    @cached_property
    def flow(self) -> State:
        flow = PowerFlow(self.network, limits=True).solve()
        off_pu = abs(flow.buses.vm_pu - self.answer.state.buses.vm_pu)
        if off_pu.max() > _REPLAYED_PU:
            raise NoSolutionError(
                f"the power flow of the optimum's set-points misses its voltage at bus "
                f"{flow.buses.id[off_pu.argmax()]} by {off_pu.max():.3f} p.u."
            )
        return flow

    @property
    def is_fragile(self) -> bool:
        """Whether it survives some fault, but not a shorter one, or not at a finer step."""
        return any(self.swings[fault].stable for fault in self.losses)

    @property
    def is_confirmed(self) -> bool:
        return not self.losses and len(self.scans) == len(self.swings)

    def simulated(self, fault: Fault, duration_s: float, step_s: float = STEP_S) -> Swing:
        return simulate(self.network, self.flow, fault, duration_s, step_s, progress=self._progress)

    def clearing(self, fault: Fault, horizon_s: float, longest_s: float) -> Clearing:
        start = self.network, self.flow, fault, horizon_s
        return critical_clearing(*start, longest_s=longest_s, progress=self._progress)

    def scan(self, longest_s: float) -> None:
        """For each fault survived: all clearing times to its own or `longest_s`; a finer step."""
        for fault in [each for each in self.swings if each not in self.losses | self.scans]:
            found = self.clearing(fault, CONFIRMING_S, longest_s)
            if found.stable_s is None or found.stable_s < fault.clear_s:
                if found.critical_s is None:
                    raise NoSolutionError(found.failure)
                critical = replace(fault, clear_s=found.critical_s)
                self.losses[fault] = self.simulated(critical, CONFIRMING_S)
            elif max(stage.spread().max() for stage in self.swings[fault].stages()) > _WIDE_RAD:
                fine = self.simulated(fault, CONFIRMING_S, _FINE_STEP_S)
                if not fine.stable:
                    self.losses[fault] = fine
            self.scans[fault] = found
