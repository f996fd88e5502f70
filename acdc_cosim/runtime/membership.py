"""Being one federate among others that may never come, die or hang."""

from collections.abc import Callable, Sequence
from math import inf
from typing import TypeVar

from ..errors import Error, RunError
from .helics_config import Config
from .helics_link import Link
from .helics_thread import HelicsThread
from .watch import Watch, federates

T = TypeVar("T")

CONNECT_TIMEOUT_S = 30.0
LEAVE_TIMEOUT_S = 1.5
_NEVER = 10**15  # ticks


class Membership:
    """`check` is called while waiting, and ends the wait by raising."""

    def __init__(self, check: Callable[[], None], progressed: Callable[[], bool] = bool) -> None:
        self._check, self._helics = check, HelicsThread(self._check_all, progressed)
        self._link: Link | None = None
        self._watch: Watch | None = None
        self.cause = "the run was ended"  # what the others are told of a failure

    def call(self, call: Callable[[], T], limit_s: float = inf, late: Callable[[], str] = str) -> T:
        try:
            return self._helics.result(self._helics.submit(call), limit_s, late)
        except Error as error:
            self.cause = str(error)
            raise

    def connect(self, call: Callable[[], T], connection: Config) -> T:
        """`call` makes the link."""
        late = f"no broker answers at {connection['broker_address']} within {CONNECT_TIMEOUT_S:g} s"
        return self.call(call, CONNECT_TIMEOUT_S, lambda: late)

    def meet(self, link: Link, others: Sequence[str] | None, limit_s: float | None = None) -> None:
        """Watch the broker and the `others`, unless that is None. With a limit, wait for them."""
        self._link = link
        self._watch = None if others is None else Watch(link, others)
        if self._watch and limit_s:
            self.call(self._watch.await_all, limit_s, lambda: self._not_joined(limit_s))

    def join(self, limit_s: float) -> list[str]:
        """Returns when the federation begins; if it is watched, with the names of all in it."""
        link, watch = self._link, self._watch
        assert link
        self.call(link.join, limit_s, lambda: self._not_joined(limit_s))
        present = self.call(lambda: link.ask("root", "federates")) if watch else None
        if not (watch and isinstance(present, list)):
            return []
        # The broker only counts federates, so one with another name may have taken a place.
        if absent := [name for name in watch.names if name not in present]:
            self.cause = f"the federation has begun without {federates(absent)}"
            raise RunError(f"{self.cause}; its broker has {federates(present)}")
        return present

    def _not_joined(self, limit_s: float) -> str:
        missing = self._watch.not_joined() if self._watch else []
        who = f"{federates(missing)} did not" if missing else "the federates did not all"
        return f"{who} join within {limit_s:g} s"

    def step(self, call: Callable[[], T], step: int, limit_s: float) -> T:
        def late() -> str:
            busy = self._watch.busy() if self._watch else []
            text = f"step {step} made no progress for {limit_s:g} s, the scenario's step_timeout_s"
            return f"{text}; it waits for {federates(busy)}" if busy else text

        return self.call(call, limit_s, late)

    def check(self, *, all_are_needed: bool) -> None:
        """Between calls. Within one, HELICS itself tells of those who leave in order."""
        if not (self._watch and (link := self._link)):
            return
        if self._watch.has_ended:  # only a call that fails tells why
            self.call(lambda: link.wait_until(_NEVER), 1, lambda: "the federation was ended")
        left = self._watch.left() if all_are_needed else []
        if fault := f"{federates(left)} left the federation" if left else self._watch.silence():
            self.cause = fault
            raise RunError(fault)

    def fail(self, cause: str) -> None:
        """End the whole federation, and with it any call that waits."""
        if self._link:
            self._link.fail(cause)

    def attempt(self, call: Callable[[], object]) -> None:
        self._helics.attempt(call, LEAVE_TIMEOUT_S)

    def close(self) -> None:
        if self._watch:
            self._watch.close()
        if self._link:
            self.attempt(self._link.leave)
        self._helics.close()

    def _check_all(self) -> None:
        self._check()
        if self._watch and (fault := self._watch.silence()):
            raise RunError(fault)
