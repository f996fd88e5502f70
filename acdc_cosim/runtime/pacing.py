"""Keeping a run in step with the wall clock, and measuring how well that went."""

import gc
import time

import numpy as np

from ..errors import RunError
from ..formats.scenario_keys import Realtime
from .federate import Report


class Pacer:
    """A step is due one period after the last was, and overruns if it ends after the next is due.

    The first step sets the run up, and is not paced: the clock starts when it ends.
    """

    def __init__(self, keys: Realtime, step_s: float) -> None:
        self._period_s, self._policy = step_s / keys.speed, keys.on_overrun
        self._due_at = self._began_at = -np.inf
        self._is_behind = self._is_set_up = False
        self.overruns, self.lateness_s, self.worst_lateness_s = 0, 0.0, 0.0

    def wait_s(self) -> float:
        """Until the next step is due."""
        return self._due_at - time.monotonic()

    def resume(self) -> None:
        """A pause is not caught up on."""
        self._due_at = max(self._due_at, time.monotonic())

    def begin(self) -> None:
        self._began_at = time.monotonic()

    def end(self) -> Report:
        is_first, self._is_set_up = not self._is_set_up, True
        if is_first:
            gc.freeze()  # a full collection of all that is loaded takes longer than a step
        now, events = time.monotonic(), []
        if is_first:
            self._due_at = self._began_at = now
        self.lateness_s, response_s = self._began_at - self._due_at, now - self._due_at
        self.worst_lateness_s = max(self.worst_lateness_s, self.lateness_s)
        overrun = response_s > self._period_s
        if overrun and not self._is_behind:
            late_ms = 1000 * (response_s - self._period_s)
            events.append(("overrun", f"the step ended {late_ms:.1f} ms after the next was due"))
        self.overruns += overrun
        self._is_behind = overrun
        self._due_at = now if overrun and self._policy == "slip" else self._due_at + self._period_s
        measured = {"lateness_s": self.lateness_s, "response_s": response_s, "overrun": overrun}
        columns = {f"system.{name}": np.array([value], float) for name, value in measured.items()}
        return Report(columns, {}, events=events)

    def close(self, *, orderly: bool) -> None:
        gc.unfreeze()

    def require_on_time(self, step: int) -> None:
        if self._is_behind and self._policy == "stop":
            raise RunError(
                f"step {step} overran its {1000 * self._period_s:g} ms, and on_overrun is 'stop'"
            )
