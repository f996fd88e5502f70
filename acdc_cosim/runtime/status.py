"""Where a run stands."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:  # a client loads no numpy
    from .commands import Orders


class RunState(StrEnum):
    STARTING = "starting"
    RUNNING = "running"
    PAUSED = "paused"
    FINISHED = "finished"
    STOPPED = "stopped"
    FAILED = "failed"

    @property
    def has_ended(self) -> bool:
        return self in (RunState.FINISHED, RunState.STOPPED, RunState.FAILED)


@dataclass(frozen=True)
class Status:
    """`steps` are finished and stored. `time_s` is the last one's, and None before the first."""

    run_id: str
    scenario: str
    run_file: str
    total_steps: int
    step_s: float
    state: RunState = RunState.STARTING
    steps: int = 0
    time_s: float | None = None
    failed_steps: int = 0
    dispatches: int = 0
    failed_dispatches: int = 0
    objective: str = ""
    holds: Mapping[str, float] = field(default_factory=dict)
    federates: Mapping[str, int] = field(default_factory=dict)  # process ids by name
    error: str = ""
    mode: str = ""
    outages: Sequence[str] = ()  # none stands for all
    moves: Mapping[str, float] = field(default_factory=dict)
    insecure_dispatches: int = 0
    horizon_s: float = 0
    degraded_dispatches: int = 0
    speed: float = 0  # times the wall clock; 0 if it is not paced
    overruns: int = 0
    lateness_s: float = 0
    worst_lateness_s: float = 0
    listeners: Mapping[str, str] = field(default_factory=dict)  # addresses, by what is served

    def under(self, orders: "Orders") -> Self:
        shown = "objective", "holds", "mode", "outages", "moves", "horizon_s"
        return replace(self, **{name: getattr(orders, name) for name in shown})

    def counting(self, kinds: Counter[str]) -> Self:
        """With so many more events of each kind."""
        return replace(
            self,
            dispatches=self.dispatches + kinds["dispatch"] + kinds["dispatch_failed"],
            failed_dispatches=self.failed_dispatches + kinds["dispatch_failed"],
            insecure_dispatches=self.insecure_dispatches + kinds["dispatch_insecure"],
            degraded_dispatches=self.degraded_dispatches + kinds["dispatch_degraded"],
        )


@dataclass(frozen=True)
class Receipt:
    """The first step that a command acts on."""

    step: int
    time_s: float


@dataclass(frozen=True)
class Event:
    step: int
    kind: str
    text: str
