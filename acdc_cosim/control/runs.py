"""The runs that one server knows: the live ones, and those in its data folder."""

import threading
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from ..errors import CommandError, Error, unknown
from ..runtime.recorder import new_run_file
from ..runtime.status import Status
from ..runtime.supervisor import Run
from . import limits
from .data_folder import DataFolder
from .launch import prepare_run
from .past_runs import PastRuns, start_order
from .run_view import RunView
from .wire import LimitError, UnknownRunError

_ID_CHARACTERS = 255  # as a file's name


class _Own(NamedTuple):
    run: Run
    view: RunView


class Runs:
    """Clients may start runs only if there is a `folder`, and only on files inside it."""

    def __init__(self, folder: DataFolder | None = None, *, insecure: bool = False) -> None:
        self._folder, self._insecure = folder, insecure
        self._past = PastRuns(folder.runs) if folder else None
        self._own: dict[str, _Own] = {}  # replaced and never changed, so readers take no lock
        self._newest = ""
        self._changing, self._closed = threading.RLock(), False

    @property
    def folder(self) -> DataFolder:
        if not self._folder:
            raise CommandError("this server belongs to one run; 'acdc-cosim serve' takes others")
        return self._folder

    def add(self, run: Run) -> None:
        with self._changing:
            run_id = run.status().run_id
            self._own = {**self._own, run_id: _Own(run, RunView(run))}
            self._newest = run_id

    def start(
        self,
        scenario: str,
        steps: int | None,
        speed: float | None,
        *,
        paused: bool,
        monolithic: bool,
    ) -> Run:
        self._require_room()  # reading a large case takes a while
        loaded = self.folder.scenario(scenario, steps)
        loaded = loaded if speed is None else loaded.paced(speed)
        run = prepare_run(loaded, monolithic=monolithic, paused=paused, insecure=self._insecure)
        with self._changing:
            self._require_room()
            run.start(new_run_file(self.folder.runs, loaded.name))
            self.add(run)
        return run

    def find(self, run_id: str) -> Run:
        """To steer it."""
        run_id = run_id or self._newest_id()
        if own := self._own.get(run_id):
            return own.run
        if (state := self.view(run_id).status().state).has_ended:
            raise CommandError(f"the run has {state}")
        raise CommandError("another process runs it, so this server can only read it")

    def view(self, run_id: str) -> RunView:
        """To read it."""
        run_id = run_id or self._newest_id()
        if own := self._own.get(run_id):
            return own.view
        if self._past and self._past.has(run_id):
            return self._past.view(run_id)
        newest = self._ids()[: limits.RUNS_PER_PAGE]
        raise UnknownRunError(unknown("run", run_id[:_ID_CHARACTERS], newest))

    def stop(self, run_id: str) -> Status:
        """A run may end by itself at any moment, so stopping one that has is no error."""
        try:
            return self.find(run_id).stop()
        except CommandError:
            if not (status := self.view(run_id).status()).state.has_ended:
                raise
            return status

    def statuses(self, before: str = "") -> Iterator[Status]:
        """The newest first. A file that cannot be read as a run is left out."""
        limit = start_order(before[:_ID_CHARACTERS])
        for run_id in self._ids():
            if not before or start_order(run_id) < limit:
                with suppress(Error):
                    yield self._status(run_id)

    def sweep(self) -> list[Status]:
        """Tells of each run in memory, and leaves those that have ended to their files."""
        statuses = [own.run.status() for own in self._own.values()]
        for status in statuses:
            if self._past and status.state.has_ended:
                self._past.add(self._own[status.run_id].run.wait(lambda status: False))
                with self._changing:
                    self._own = {key: own for key, own in self._own.items() if key != status.run_id}
        return statuses

    def close(self, cause: str) -> None:
        """End every run now, and take no more."""
        with self._changing:
            self._closed = True
        for run in (live := self._live()):
            run.abort(cause)
        for run in live:
            run.wait(lambda status: False)

    def _status(self, run_id: str) -> Status:
        """Makes no view, so that a listing does not push out those in use."""
        if self._past and run_id not in self._own:
            return self._past.status(run_id)
        return self.view(run_id).status()

    def _ids(self) -> list[str]:
        ids = {*self._own, *(self._past.ids() if self._past else ())}
        return sorted(ids, key=start_order, reverse=True)

    def _newest_id(self) -> str:
        if self._newest:
            return self._newest
        if newest := next(self.statuses(), None):
            return newest.run_id
        raise UnknownRunError("no run has been started")

    def _require_room(self) -> None:
        if self._closed:
            raise CommandError("the server is shutting down")
        if len(self._live()) >= limits.LIVE_RUNS:
            raise LimitError(f"{limits.LIVE_RUNS} runs are going on already; stop one first")

    def _live(self) -> list[Run]:
        return [run for run, _ in self._own.values() if not run.status().state.has_ended]
