"""Batches on a real Dask scheduler and workers, each a process on loopback."""

import json
import os
import shutil
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest
from support import ROOT, jobs
from support.processes import eventually

import acdc_cosim as ac
from acdc_cosim.studies.batch import cluster
from acdc_cosim.studies.batch.workers import Workers


class Dask:
    def __init__(self, folder):
        self.folder, self.processes = folder, {}

    def start_scheduler(self):
        told = self.folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", told)
        eventually(lambda: told.exists() and told.read_text().endswith("}"))
        self.address = json.loads(told.read_text())["address"]

    def start_worker(self, *path):
        return self._start("worker", self.address, "--nthreads", "1", "--no-nanny", path=path)

    def _start(self, role, *arguments, path=()):
        local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        folders = os.pathsep.join(map(str, [*path, ROOT / "tests"]))
        process = subprocess.Popen(
            [sys.executable, "-m", "dask", role, *local, *map(str, arguments)],
            cwd=self.folder,
            env=os.environ | {"PYTHONPATH": folders, "DASK_TEMPORARY_DIRECTORY": str(self.folder)},
            stderr=subprocess.DEVNULL,
        )
        self.processes[process.pid] = process
        return process


@pytest.fixture
def dask(tmp_path):
    started = Dask(tmp_path)
    try:
        started.start_scheduler()
        yield started
    finally:
        for process in started.processes.values():
            process.kill()
            process.wait()


def test_a_sweep_loses_one_of_two_workers_and_gives_the_serial_results(dask, tmp_path, monkeypatch):
    sweep = partial(jobs.losses_mw, ac.read_case("stagg5-mtdc"))
    scales = [round(0.7 + 0.05 * step, 2) for step in range(12)]
    both, held = {dask.start_worker().pid, dask.start_worker().pid}, tmp_path / "hold 1.0"
    held.touch()
    with Workers(dask=dask.address) as workers, ThreadPoolExecutor(1) as background:
        try:
            eventually(lambda: {pid for pid, _ in workers.map(jobs.whereabouts, range(20))} == both)
            found = background.submit(workers.map, partial(jobs.logged, tmp_path, sweep), scales)
            (victim,) = eventually(lambda: jobs.starts(tmp_path, 1.0))
            dask.processes[victim].kill()
            dask.processes[victim].wait()
        finally:
            held.unlink()
        assert found.result(100) == Workers(1).map(sweep, scales)
        assert set(jobs.starts(tmp_path, 1.0)) == both

        with pytest.raises(ac.NoSolutionError, match="the first to be listed"):
            workers.map(jobs.troubled, [1, "late", "early"])
        with pytest.raises(ac.RunError, match="cannot load the job: ImportError"):
            workers.map(jobs.Unloadable(), [1])
        monkeypatch.setattr(cluster, "PATIENCE_S", 2)
        with pytest.raises(ac.RunError, match="has had no worker for 2 s"):
            workers.map(jobs.troubled, ["die"])


def test_unfit_workers_and_a_lost_scheduler(dask, tmp_path):
    other, missing = tmp_path / "other/acdc_cosim", tmp_path / "missing/acdc_cosim"
    shutil.copytree(ROOT / "acdc_cosim", other)
    (other / "newer.py").write_text("NEW = True")
    missing.mkdir(parents=True)
    (missing / "__init__.py").write_text("raise ModuleNotFoundError('not installed')")
    with Workers(dask=dask.address) as workers:
        for package, complaint in (other, "has acdc-cosim .*, and this is"), (missing, "lacks"):
            worker = dask.start_worker(package.parent)
            with pytest.raises(ac.RunError, match=f"a Dask worker {complaint} acdc-cosim"):
                workers.map(abs, [1, 2])
            worker.kill()
            worker.wait()
        with pytest.raises(ac.RunError, match="lost the Dask scheduler"):
            workers.map(abs, [1, 2], lambda *_: dask.scheduler.kill())


def test_an_address_where_no_scheduler_answers(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_S", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        for _ in "refusing", "listening":
            with pytest.raises(ac.RunError, match=f"{address}: no Dask scheduler answers"):
                Workers(dask=address)
            silent.listen()
        for scheme in "tls", "pigeon":
            with pytest.raises(ac.InputError, match=f"{scheme}://"):
                Workers(dask=address.replace("tcp", scheme))


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ac.InputError, match=r"acdc-cosim\[dask\]"):
        Workers(dask="tcp://127.0.0.1:1")
