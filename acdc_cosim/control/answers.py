"""The answers that a server remembers, so that a repeated call takes effect once."""

import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from hashlib import sha256

from ..errors import InputError
from . import limits

_MARK_BYTES = 15  # Python keeps so many in 48
_ENTRY_BYTES = 190  # what it needs to keep an answer, beside the answer itself


class Answers:
    """Refusals are not kept: they changed nothing, so such a call may be tried anew."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        # By the mark of the request's id: the mark of its content, and its answer.
        self._due: dict[bytes, tuple[bytes, Future[bytes]]] = {}
        self._given: dict[bytes, bytes] = {}
        self._oldest_first, self._kept_bytes = deque[bytes](), 0

    def __contains__(self, request_id: str) -> bool:
        key = _mark(request_id.encode())
        with self._lock:
            return key in self._due or key in self._given

    def once(self, request_id: str, content: bytes, act: Callable[[], bytes]) -> bytes:
        """`content` stands for all that the request asks."""
        if not request_id:
            return act()
        if len(request_id) > limits.REQUEST_ID_CHARACTERS:
            raise InputError(f"a request_id has up to {limits.REQUEST_ID_CHARACTERS} characters")
        key, mark, ours = _mark(request_id.encode()), _mark(content), Future[bytes]()
        with self._lock:
            if given := self._given.get(key):
                first_mark, answer = given[:_MARK_BYTES], Future[bytes]()
                answer.set_result(given[_MARK_BYTES:])
            else:
                first_mark, answer = self._due.setdefault(key, (mark, ours))
        if first_mark != mark:
            raise InputError(f"the request_id '{request_id}' was used for another request")
        if answer is ours:
            try:
                ours.set_result(act())
            except BaseException as refusal:
                ours.set_exception(refusal)
            self._settle(key)
        return answer.result()

    def _settle(self, key: bytes) -> None:
        with self._lock:
            mark, answer = self._due.pop(key)
            if answer.exception():
                return
            self._given[key] = mark + answer.result()
            self._oldest_first.append(key)
            self._kept_bytes += _ENTRY_BYTES + len(self._given[key])
            while self._kept_bytes > limits.REMEMBERED_BYTES:
                oldest = self._given.pop(self._oldest_first.popleft())
                self._kept_bytes -= _ENTRY_BYTES + len(oldest)


def _mark(data: bytes) -> bytes:
    return sha256(data).digest()[:_MARK_BYTES]
