"""A pool of local processes, which starts only once the work has proved long enough.

The pools of `multiprocessing` either fork, which is unsafe beside threads, or run the user's script
again. They and loky also leave their workers behind when the parent is killed.
"""

import pickle
import threading
import time
import warnings
from collections.abc import Generator, Mapping
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

from ...errors import RunError
from .jobs import Job, Outcome, attempt, packed
from .worker_process import Lost, Unfit, WorkerProcess

START_UP_S = 1.0


class _Crew:
    """The processes, each with a thread that hands it one item at a time."""

    def __init__(self) -> None:
        self.job = b""
        self.waiting: SimpleQueue[tuple[int, bytes] | None] = SimpleQueue()
        self.answers: SimpleQueue[tuple[int, bytes] | Unfit] = SimpleQueue()
        self.ready = False
        self._size, self._dismissed = 0, False
        self._workers: list[WorkerProcess] = []
        self._changing = threading.Lock()

    def grow(self, most: int) -> None:
        with self._changing:
            while self._size < min(most, self.waiting.qsize()) and not self._dismissed:
                threading.Thread(target=self._serve, daemon=True).start()
                self._size += 1

    def dismiss(self) -> None:
        with self._changing:
            self._dismissed = True
            for worker in self._workers:
                worker.end()
            for _ in range(self._size):
                self.waiting.put(None)

    def _hire(self) -> WorkerProcess:
        with self._changing:
            if self._dismissed:
                raise Unfit
            self._workers.append(worker := WorkerProcess())
        worker.load(self.job)
        return worker

    def _serve(self) -> None:
        try:
            worker = self._hire()
            self.ready = True
            while task := self.waiting.get():
                place, item = task
                for _ in range(2):  # the first loss may be no fault of the item
                    try:
                        worker.load(self.job)
                        reply = worker.do(item)
                        break
                    except Lost as how:
                        lost = RunError(f"item {place + 1} of the batch ended two workers: {how}")
                        reply, worker = packed(Outcome(error=lost)), self._hire()
                self.answers.put((place, reply))
        except Exception as error:
            self.answers.put(Unfit(error))


class Processes:
    def __init__(self, count: int) -> None:
        self._count, self._crew, self._worked_s = count, _Crew(), 0.0

    def close(self) -> None:
        self._crew.dismiss()
        self._crew = _Crew()

    def run(self, job: Job, items: Mapping[int, Any]) -> Generator[tuple[int, Outcome], None, None]:
        left = dict(items)
        if self._count > 1 and len(left) > 1:
            try:
                for place, outcome in self._shared(packed(job), items):
                    del left[place]
                    yield place, outcome
            except Unfit as why:
                warnings.warn(f"the batch goes on without workers: {why}", stacklevel=3)
            finally:
                if left:  # what they are still doing would turn up in the next batch
                    self.close()
        for place, item in left.items():
            yield place, attempt(job, item)

    def _shared(
        self, job: bytes, items: Mapping[int, Any]
    ) -> Generator[tuple[int, Outcome], None, None]:
        """This process does the items itself until a worker is ready, so it never waits for one."""
        crew, began_s, own_copy = self._crew, time.monotonic(), None
        crew.job = job
        for place, item in items.items():
            crew.waiting.put((place, packed(item)))
        hiring = threading.Timer(START_UP_S - self._worked_s, crew.grow, [self._count])
        hiring.daemon = True
        hiring.start()
        try:
            for _ in items:
                task = None
                if not crew.ready and crew.answers.empty():
                    with suppress(Empty):
                        task = crew.waiting.get_nowait()
                if task:
                    own_copy = own_copy or pickle.loads(job)
                    yield task[0], attempt(own_copy, pickle.loads(task[1]))
                elif isinstance(answer := crew.answers.get(), Unfit):
                    raise answer
                else:
                    yield answer[0], pickle.loads(answer[1])
        finally:
            hiring.cancel()
            self._worked_s += time.monotonic() - began_s
