"""Being one federate among others that may never come, die or hang."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from ..errors import Error, RunError
from .helics_link import Link
from .helics_thread import HelicsThread
from .watch import Watch, federates

T = TypeVar("T")

LEAVE_TIMEOUT_S = 1.5
_NEVER = 10**15  # ticks


class Membership:
    """`check` is called while waiting, and ends the wait by raising."""

    def __init__(self, check: Callable[[], None]) -> None:
        self._check, self._helics = check, HelicsThread(self._check_all)
        self._link: Link | None = None
        self._watch: Watch | None = None
        self.cause = "the run was ended"  # what the others are told of a failure

    def call(self, call: Callable[[], T], limit_s: float, late: Callable[[], str]) -> T:
        try:
            return self._helics.result(self._helics.submit(call), limit_s, late)
        except Error as error:
            self.cause = str(error)
            raise

    def join(self, link: Link, others: Sequence[str], limit_s: float, *, watched: bool) -> None:
        self._link = link
        self._watch = watch = Watch(link, others) if watched else None

        def late() -> str:
            missing = watch.not_joined() if watch else []
            who = f"{federates(missing)} did not" if missing else "the federates did not all"
            return f"{who} join within {limit_s:g} s"

        def join() -> None:
            link.join()
            # The broker only counts federates, so one with another name may have taken a place.
            present = link.ask("root", "federates") if watched else others
            if isinstance(present, list) and (absent := [n for n in others if n not in present]):
                raise RunError(
                    f"the federation has begun without {federates(absent)}; "
                    f"its broker has {federates(present)}"
                )

        self.call(join, limit_s, late)

    def step(self, call: Callable[[], T], step: int, limit_s: float) -> T:
        def late() -> str:
            busy = self._watch.busy() if self._watch else []
            text = f"step {step} took more than {limit_s:g} s, the scenario's step_timeout_s"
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

    def fail(self) -> None:
        """End the whole federation, and with it any call that waits."""
        if self._link:
            self._link.fail(self.cause)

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
