"""The controllers in a run's loop: their samples, their commands and their fallbacks."""

import threading
import time
from collections.abc import Mapping
from dataclasses import replace

from ..errors import CommandError, Error, RunError, listing
from ..runtime.commands import Command, assignments
from ..runtime.coupling import Coupling
from ..runtime.run_file import Step
from ..runtime.supervisor import Run
from .link import DelayLine
from .mailbox import Mailbox
from .terms import Terms
from .v1 import control_pb2 as pb
from .wire import sample_message

_SILENCES_ALL_TOLD = 8


class Controller:
    """Other threads touch only its mailbox, and `is_replaced`."""

    def __init__(self, run: Run, terms: Terms) -> None:
        self._run, self.terms = run, terms
        self.mailbox = Mailbox(terms.deadline_s, lockstep=terms.lockstep)
        self._samples = DelayLine[pb.Sample](terms.measurements.delay_steps)
        self._commands = DelayLine[Command](terms.commands.delay_steps)
        self._held: dict[str, float] = {}
        self._silent_since: int | None = None
        self._silences, self._has_left = 0, False
        self.is_replaced = False

    def __str__(self) -> str:
        return f"controller '{self.terms.name}'"

    @property
    def is_silent(self) -> bool:
        return self._silent_since is not None

    @property
    def is_done(self) -> bool:
        return self._has_left and not self._commands

    def measure(self, step: Step) -> None:
        if (noise := self.terms.measurements.draw(step.step)) is not None:
            measured = replace(step, values=step.values[self.terms.read_positions] + noise)
            self._samples.put(step.step, sample_message(measured, self._run.last_events))
        if (sample := self._samples.take(step.step)) is not None:
            self.mailbox.send(sample)

    def act(self, step: int, due_at: float) -> None:
        mail = self.mailbox.collect(due_at, self._run.check)
        if self.is_replaced:  # nothing of it may land after its successor's first answer
            self._commands.clear()
            self._leave()
            return
        if mail.command:
            self._come_back(step)
            if (noise := self.terms.commands.draw(step)) is not None:
                self._commands.put(step, self.terms.with_noise(mail.command, noise))
        elif mail.has_left:
            self._leave()
        elif mail.is_silent and not self.is_silent:
            self._go_silent(step)
        if (command := self._commands.take(step)) and (refusal := self._offer(command)):
            self.mailbox.close(refusal)
            self._commands.clear()
            self._leave(refusal)

    def _go_silent(self, step: int) -> None:
        self._silent_since, self._silences = step, self._silences + 1
        again = f" (silence {self._silences})" * (self._silences > 1)
        cause = f"{self} gave no answer within {self.terms.deadline_s:g} s{again}"
        outcome = self._fall_back(cause)
        if self._is_worth_telling():
            self._run.note("controller_silent", f"{cause}; {outcome}")

    def _come_back(self, step: int) -> None:
        if self._silent_since is not None and self._is_worth_telling():
            late = f"late answers so far: {self.mailbox.late_answers}"
            text = f"{self} answers again, silent since step {self._silent_since}; {late}"
            self._run.note("controller_back", text)
        self._silent_since = None

    def _is_worth_telling(self) -> bool:
        """One that is on the edge of its deadline would otherwise fill the run file."""
        return self._silences <= _SILENCES_ALL_TOLD or self._silences.bit_count() == 1

    def _leave(self, refusal: Error | None = None) -> None:
        error = refusal or (None if self._has_left else self.mailbox.error)
        if error and not isinstance(error, RunError):
            self._run.note("controller_refused", f"{self}: {error}")
        if not self._has_left:
            self._has_left = True
            cause = f"{self} has left" + (f" ({error})" if error else "")
            outcome = "its fallback has acted" if self.is_silent else self._fall_back(cause)
            self._run.note("controller_left", f"{self} has left; {outcome}")

    def _fall_back(self, cause: str) -> str:
        """Returns what it has done."""
        if self.terms.fallback == pb.FALLBACK_STOP:
            raise RunError(f"{cause}, and its fallback is to stop")
        if self.terms.fallback == pb.FALLBACK_KEEP:
            return "its last values stay"
        self._commands.clear()
        safe: Mapping[str, float] = self.terms.safe_values
        # What someone else has set since, such as a trip, is not its to take back.
        holds = self._run.status().holds
        own = sorted(name for name, value in self._held.items() if holds.get(name) == value)
        released = [name for name in own if name not in safe]
        if refusal := self._offer(Command(safe, released)):
            safe, released = {}, own
            self._offer(Command(safe, released))
        outcome = [f"its safe values are refused: {refusal}"] if refusal else []
        outcome += [f"holding {listing(assignments(safe))}"] if safe else []
        outcome += [f"releasing {listing(released)}"] if released else []
        return "; ".join(outcome) or "it held nothing"

    def _offer(self, command: Command) -> Error | None:
        """Returns the run's refusal, if any."""
        holds = self._run.status().holds if command.release else {}
        held = [name for name in command.release if name in holds]
        if command.set or held:
            try:
                self._run.offer(Command(command.set, held), f"controller:{self.terms.name}")
            except RunError:
                raise
            except Error as refusal:
                self._run.check()  # a run that is ending refuses everything
                return refusal
        self._held.update(command.set)
        for name in command.release:
            self._held.pop(name, None)
        return None


class Controllers(Coupling):
    """One coupling for them all, so that their deadlines run side by side."""

    def __init__(self, run: Run) -> None:
        self._run, self._lock = run, threading.Lock()
        self._controllers: tuple[Controller, ...] = ()
        self.is_closed = False

    def join(self, terms: Terms) -> Controller:
        new = Controller(self._run, terms)
        with self._lock:
            if self.is_closed:
                raise CommandError("the run has ended")
            rivals = [
                other
                for other in self._controllers
                if other.terms.name == terms.name or other.terms.claims & terms.claims
            ]
            for rival in rivals:
                _require_gone(rival, terms)
            for rival in rivals:
                rival.is_replaced = True
                rival.mailbox.close(RunError(f"{rival} has joined again on another stream"))
            # By name, so that it does not matter who was the quicker to join.
            self._controllers = tuple(
                sorted(
                    (*self._controllers, new),
                    key=lambda each: (not each.is_replaced, each.terms.name),
                )
            )
            timing = "in lockstep" if terms.lockstep else "free-running"
            writes = listing(terms.writes) or "nothing"
            self._run.note("controller_joined", f"{new}, {timing}, writes {writes}")
        return new

    def before_step(self, step: int) -> None:
        due_at = time.monotonic()
        for controller in self._controllers:
            controller.act(step, due_at)
        with self._lock:
            self._controllers = tuple(each for each in self._controllers if not each.is_done)

    def after_step(self, step: Step) -> None:
        for controller in self._controllers:
            controller.measure(step)

    def close(self, *, orderly: bool) -> None:
        with self._lock:
            self.is_closed = True
        for controller in self._controllers:
            controller.mailbox.close()


def _require_gone(rival: Controller, terms: Terms) -> None:
    """A stream can look open for long after its host has gone, so a silent namesake gives way."""
    is_namesake = rival.terms.name == terms.name
    if rival.mailbox.is_closed or (is_namesake and rival.is_silent):
        return
    if is_namesake:
        raise CommandError(f"{rival} is in the loop already")
    raise CommandError(f"{min(rival.terms.claims & terms.claims)} is written by {rival}")
