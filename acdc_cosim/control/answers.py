"""The answers that a server remembers, so that a repeated call takes effect once."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Future

from ..errors import InputError
from . import limits

_ENTRY_BYTES = 400  # what Python needs to keep one, beside the answer itself


class Answers:
    """Refusals are not kept: they changed nothing, so such a call may be tried anew."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._due: dict[str, tuple[bytes, Future[bytes]]] = {}
        self._given = OrderedDict[str, tuple[bytes, bytes]]()
        self._kept_bytes = 0

    def __contains__(self, request_id: str) -> bool:
        with self._lock:
            return request_id in self._due or request_id in self._given

    def once(self, request_id: str, digest: bytes, act: Callable[[], bytes]) -> bytes:
        """`digest` stands for all that the request asks."""
        if not request_id:
            return act()
        if len(request_id) > limits.REQUEST_ID_CHARACTERS:
            raise InputError(f"a request_id has up to {limits.REQUEST_ID_CHARACTERS} characters")
        ours = Future[bytes]()
        with self._lock:
            known = self._given.get(request_id) or self._due.setdefault(request_id, (digest, ours))
        first_digest, answer = known
        if first_digest != digest:
            raise InputError(f"the request_id '{request_id}' was used for another request")
        if answer is ours:
            self._settle(request_id, digest, act, ours)
        return answer if isinstance(answer, bytes) else answer.result()

    def _settle(
        self, request_id: str, digest: bytes, act: Callable[[], bytes], due: Future[bytes]
    ) -> None:
        try:
            answer = act()
        except BaseException as refusal:
            with self._lock:
                del self._due[request_id]
            due.set_exception(refusal)
            return
        with self._lock:
            del self._due[request_id]
            self._given[request_id] = digest, answer
            self._kept_bytes += _ENTRY_BYTES + len(answer)
            while self._kept_bytes > limits.REMEMBERED_BYTES:
                _, (_, oldest) = self._given.popitem(last=False)
                self._kept_bytes -= _ENTRY_BYTES + len(oldest)
        due.set_result(answer)
