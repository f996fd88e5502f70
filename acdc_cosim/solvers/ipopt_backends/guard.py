"""Carries Ctrl-C and the errors of callbacks past Ipopt, which no exception can pass through."""

import signal
import threading
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, TypeVar

T = TypeVar("T")
_SIGNALS = signal.valid_signals()


class Guard:
    """For one solve."""

    def __init__(self) -> None:
        self._error: BaseException | None = None

    def go_on(self, *_: object) -> bool:
        """Ipopt asks this after each iteration."""
        return self._error is None

    def around(self, callback: Callable[..., object]) -> Callable[..., bool]:
        """The callback, telling whether it worked instead of raising."""

        def guarded(*arguments: Any) -> bool:
            if self._error is None:
                try:
                    callback(*arguments)
                except BaseException as error:
                    self._error = error
            return self._error is None

        return guarded

    def run(self, solve: Callable[[], T]) -> T:
        """Signal handlers are guarded too: they run on entry to a callback, before its `try`."""
        with ExitStack() as undo:
            if threading.current_thread() is threading.main_thread():
                for number in _SIGNALS:
                    if callable(handler := signal.getsignal(number)):
                        undo.callback(_restore, number, guarded := self.around(handler), handler)
                        signal.signal(number, guarded)
            result = solve()
        if self._error is not None:
            raise self._error
        return result


def _restore(number: int, guarded: object, handler: Callable[..., object]) -> None:
    if signal.getsignal(number) is guarded:  # a handler may have put another in its place
        signal.signal(number, handler)
