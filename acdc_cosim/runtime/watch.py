"""Watching federates whose processes are not ours, and their broker."""

import threading
from collections.abc import Sequence
from typing import Any

from ..errors import listing
from .helics_link import Link
from .silence import Stopwatch

# HELICS answers on a thread of its own, however busy the federate's code is.
SILENCE_LIMIT_S = 10.0
_PERIOD_S = 0.5
_BROKER = "root"
_UNKNOWN, _ENDED, _LEFT = 404, 410, 503  # the codes of HELICS's answers


class Watch:
    """Asks each in turn for its time. The dead never answer, so this has a thread of its own."""

    def __init__(self, link: Link, names: Sequence[str]) -> None:
        self._link, self.names = link, names
        self._answers: dict[str, Any] = {}
        self._asking, self._silent = _BROKER, Stopwatch()
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._ask, name="watch", daemon=True)
        self._thread.start()

    def silence(self) -> str | None:
        if self._silent.read_s() <= SILENCE_LIMIT_S:
            return None
        who = "the broker" if self._asking == _BROKER else federates([self._asking])
        return f"{who} has shown no sign of life for {SILENCE_LIMIT_S:g} s"

    @property
    def has_ended(self) -> bool:
        """Whether someone has ended the whole federation."""
        return _code(self._answers.get(_BROKER)) == _ENDED

    def left(self) -> list[str]:
        return [name for name in self.names if _code(self._answers.get(name)) == _LEFT]

    def not_joined(self) -> list[str]:
        answers = self._answers
        return [n for n in self.names if n not in answers or _code(answers[n]) == _UNKNOWN]

    def await_all(self) -> None:
        while self.not_joined() and not self._closed.wait(_PERIOD_S / 10):
            pass

    def busy(self) -> list[str]:
        """Those that have asked for no later time, and so hold the others up."""
        times = {name: self._answers.get(name) for name in self.names}
        return [
            name
            for name, told in times.items()
            if isinstance(told, dict) and told.get("granted_time", 0) == told.get("requested_time")
        ]

    def close(self) -> None:
        self._closed.set()
        self._thread.join(_PERIOD_S)

    def _ask(self) -> None:
        while not self._closed.is_set():
            for name in _BROKER, *self.names:
                self._asking = name
                query = "isconnected" if name == _BROKER else "current_time"
                self._answers[name] = self._link.ask(name, query)
                self._silent.reset()
            self._asking = _BROKER
            self._closed.wait(_PERIOD_S)


def federates(names: Sequence[str]) -> str:
    return f"federate{'s' * (len(names) > 1)} {listing(map(repr, names))}"


def _code(answer: Any) -> int | None:
    return answer["error"]["code"] if isinstance(answer, dict) and "error" in answer else None
