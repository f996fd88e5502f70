"""The runs that one server knows."""

import threading
from pathlib import Path

from ..errors import CommandError, InputError, unknown
from ..formats.scenario_file import read_scenario
from ..runtime.recorder import new_run_file
from ..runtime.status import Status
from ..runtime.supervisor import Run
from .launch import prepare_run
from .wire import UnknownRunError

MAX_LIVE_RUNS = 8


class Runs:
    """Clients may start runs only if there is a `data_folder`, and only on files inside it."""

    def __init__(self, data_folder: Path | None = None, *, insecure: bool = False) -> None:
        self._data_folder, self._insecure = data_folder, insecure
        self._runs: dict[str, Run] = {}
        self._starting, self._closed = threading.Lock(), False

    def add(self, run: Run) -> None:
        self._runs = {**self._runs, run.status().run_id: run}  # a new dict: readers take no lock

    def start(
        self,
        scenario: str,
        steps: int | None,
        speed: float | None,
        *,
        paused: bool,
        monolithic: bool,
    ) -> Run:
        if self._data_folder is None:
            raise CommandError("this server belongs to one run; 'acdc-cosim serve' starts others")
        if not scenario:
            raise InputError("name a scenario, such as 'demo'")
        loaded = read_scenario(scenario, steps, within=self._data_folder)
        loaded = loaded if speed is None else loaded.paced(speed)
        run = prepare_run(loaded, monolithic=monolithic, paused=paused, insecure=self._insecure)
        with self._starting:
            if self._closed:
                raise CommandError("the server is shutting down")
            if len(self._live()) >= MAX_LIVE_RUNS:
                raise CommandError(f"{MAX_LIVE_RUNS} runs are going on already; stop one first")
            run.start(new_run_file(self._data_folder / "runs", loaded.name))
            self.add(run)
        return run

    def find(self, run_id: str) -> Run:
        runs = self._runs
        if not runs:
            raise UnknownRunError("no run has been started")
        if run_id and run_id not in runs:
            raise UnknownRunError(unknown("run", run_id, runs))
        return runs[run_id or next(reversed(runs))]

    def statuses(self) -> list[Status]:
        return [run.status() for run in self._runs.values()]

    def close(self, cause: str) -> None:
        """End every run now, and take no more."""
        with self._starting:
            self._closed = True
        for run in (live := self._live()):
            run.abort(cause)
        for run in live:
            run.wait(lambda status: False)

    def _live(self) -> list[Run]:
        return [run for run in self._runs.values() if not run.status().state.has_ended]
