"""Solving in another process, so that a run in real time does not wait for it."""

import pickle
import threading
import time
from concurrent.futures import Future, wait
from dataclasses import replace

from acdc_cosim.formats.scenario import Scenario
from acdc_cosim.studies.batch.jobs import packed
from acdc_cosim.studies.batch.worker_process import Lost, Unfit, WorkerProcess

from .solver import Answer, Question, Solver, failed


class Background:
    """Takes one question at a time. A thread would hold Python's lock for much of a solve."""

    def __init__(self, scenario: Scenario) -> None:
        self._job = packed(Solver(replace(scenario, source=None, scheme_sources=())))
        self._limit_s = scenario.settings.step_timeout_s
        self._worker: WorkerProcess | None = None
        self.question: Question | None = None

    def ask(self, question: Question) -> None:
        worker = self._worker = self._worker or WorkerProcess()
        if question.orders.step:  # nothing else runs beside the first
            worker.give_way()
        self.question, self._answer = question, Future[Answer]()
        threading.Thread(target=self._solve, args=[worker, question], daemon=True).start()

    def answer(self, *, waiting: bool) -> Answer | None:
        """Once, when it is there."""
        if not wait([self._answer], None if waiting else 0).done:
            return None
        self.question = None
        return self._answer.result()

    def close(self) -> None:
        if worker := self._worker:
            worker.end()

    def _solve(self, worker: WorkerProcess, question: Question) -> None:
        began_s, limit = time.monotonic(), threading.Timer(self._limit_s, worker.end)
        limit.start()
        try:
            worker.load(self._job)
            self._answer.set_result(pickle.loads(worker.do(packed(question))).result())
        except (Lost, Unfit) as how:
            worker.end()
            self._worker, cause = None, f"the solver's process has ended: {how}"
            if time.monotonic() - began_s >= self._limit_s:
                cause = f"no answer within {self._limit_s:g} s, the scenario's step_timeout_s"
            self._answer.set_result(failed(cause))
        except Exception as error:
            self._answer.set_exception(error)
        finally:
            limit.cancel()
