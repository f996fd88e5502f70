"""A HELICS call can block for ever when a federate dies, so each is made on another thread."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from queue import SimpleQueue
from typing import Any, TypeVar

from ..errors import RunError

T = TypeVar("T")

_POLL_S = 0.05


class HelicsThread:
    """Makes calls in turn. `check` is called while one is awaited, and ends the wait by raising.

    A wait's time starts anew whenever the work that it waits for has `progressed`.
    """

    def __init__(self, check: Callable[[], None], progressed: Callable[[], bool] = bool) -> None:
        self._check, self._progressed = check, progressed
        self._calls: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()
        # Not a ThreadPoolExecutor: Python waits for those at exit, however long they block.
        self._thread = threading.Thread(target=self._make_calls, name="helics", daemon=True)
        self._thread.start()

    def submit(self, call: Callable[[], T]) -> Future[T]:
        future: Future[T] = Future()
        self._calls.put((call, future))
        return future

    def result(self, future: Future[T], limit_s: float, late: Callable[[], str]) -> T:
        """`late` words the error of a call that takes too long."""
        polls = 0  # not the clock: time in which this process was suspended does not count
        while not wait([future], _POLL_S).done:
            self._check()
            polls = 0 if self._progressed() else polls + 1
            if polls * _POLL_S > limit_s:
                raise RunError(late())
        if error := future.exception():
            time.sleep(2 * _POLL_S)  # a dead federate is the likely cause, and says more
            self._check()
            if type(error).__name__ == "HelicsException":
                raise RunError(f"HELICS failed: {error}")
            raise error
        return future.result()

    def attempt(self, call: Callable[[], object], limit_s: float) -> None:
        """For taking leave, where neither an error nor a hang matters."""
        wait([self.submit(call)], limit_s)

    def close(self) -> None:
        self._calls.put(None)
        # SuperLU spoils the exit code of a program that ends before a thread that used it.
        self._thread.join(4 * _POLL_S)

    def _make_calls(self) -> None:
        while item := self._calls.get():
            call, future = item
            try:
                future.set_result(call())
            except Exception as error:
                future.set_exception(error)
