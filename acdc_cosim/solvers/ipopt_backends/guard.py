"""Carries Ctrl-C and the errors of callbacks past Ipopt, which no exception can pass through."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import Any, TypeVar

T = TypeVar("T")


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
        """Off the main thread, where Ctrl-C would strike on entry to a callback and be lost."""
        if threading.current_thread() is not threading.main_thread():
            result = solve()
        else:
            with ThreadPoolExecutor(1, "ipopt") as pool:
                try:
                    result = pool.submit(copy_context().run, solve).result()
                except BaseException as error:
                    self._error = error
        if self._error is not None:
            raise self._error
        return result
