"""Where a run and a controller's stream meet, and the deadline is kept."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import inf

from ..errors import Error, InputError
from ..runtime.commands import Command
from .v1.control_pb2 import Sample

_POLL_S = 0.05
_MOST_UNSENT = 16


@dataclass(frozen=True)
class Mail:
    """What has come from a controller by the time that a step begins."""

    command: Command | None
    is_silent: bool
    has_left: bool


class Mailbox:
    """A sample's deadline runs from when the next step is due, so a pause does not use it up."""

    def __init__(self, deadline_s: float, *, lockstep: bool) -> None:
        self._deadline_s, self._lockstep = deadline_s, lockstep
        self._changed = threading.Condition()
        self._samples = deque[Sample](maxlen=_MOST_UNSENT)
        # The steps of the newest samples that are sent, under a deadline, past it, and answered.
        self._sent = self._timed = self._expired = self._answered = -1
        self._deadlines = deque[tuple[int, float]]()
        self._silent_at = inf
        self._is_listening = True  # no step waits for a silent one until it says anything
        self._command: Command | None = None
        self.late_answers = 0
        self.is_closed = False
        self.error: Error | None = None  # why it was closed

    def send(self, sample: Sample) -> None:
        """Never waits. A stream that is stuck loses its oldest samples."""
        with self._changed:
            if not self.is_closed:
                self._samples.append(sample)
                self._sent = sample.step
                self._changed.notify_all()

    def samples(self) -> Iterator[Sample]:
        """Until it is closed."""
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._samples or self.is_closed)
                if not self._samples:
                    return
                sample = self._samples.popleft()
            yield sample

    def answer(self, step: int, command: Command) -> None:
        with self._changed:
            if self.is_closed:
                return
            if step > self._sent:
                raise InputError(f"the answer is to step {step}, whose sample has not been sent")
            if step < self._answered + self._lockstep:
                raise InputError(
                    f"the answer is to step {step}, but step {self._answered} is answered already"
                )
            self._answered, self._is_listening = step, True
            if self._is_overdue(step):
                self.late_answers += 1
            else:
                self._command, self._silent_at = _merged(self._command, command), inf
            self._changed.notify_all()

    def collect(self, due_at: float, check: Callable[[], None]) -> Mail:
        """For a step that was due at that time. In lockstep it waits, and keeps calling `check`."""
        with self._changed:
            is_given_up = self._lockstep and not self._is_listening
            deadline = due_at + (0 if is_given_up else self._deadline_s)
            if self._timed < self._sent:
                self._timed = self._sent
                self._deadlines.append((self._sent, deadline))
            if self._answered < self._sent:
                self._silent_at = min(self._silent_at, deadline)
            while self._is_awaited() and self._lockstep:
                check()
                self._changed.wait(min(_POLL_S, deadline - time.monotonic()))
            command, self._command = self._command, None
            is_silent = not command and time.monotonic() >= self._silent_at
            if self._answered < self._sent <= self._expired:
                self._is_listening = False
            return Mail(command, is_silent, has_left=self.is_closed and not command)

    def close(self, error: Error | None = None) -> None:
        """The first cause counts."""
        with self._changed:
            if not self.is_closed:
                self.is_closed, self.error = True, error
                self._changed.notify_all()

    def _is_awaited(self) -> bool:
        return not (self._is_overdue(self._sent) or self._answered == self._sent or self.is_closed)

    def _is_overdue(self, step: int) -> bool:
        while self._deadlines and self._deadlines[0][0] < self._answered:
            self._deadlines.popleft()
        while self._deadlines and self._deadlines[0][1] <= time.monotonic():
            self._expired = self._deadlines.popleft()[0]
        return step <= self._expired


def _merged(first: Command | None, second: Command) -> Command:
    """Two answers that land in one step."""
    if first is None:
        return second
    kept = {name: value for name, value in first.set.items() if name not in second.release}
    released = {*first.release, *second.release} - second.set.keys()
    return Command({**kept, **second.set}, sorted(released))
