"""The local pool, with real processes."""

import os
import signal
import subprocess
import sys
import threading
from functools import partial

import psutil
import pytest
from support import ROOT, jobs
from support.processes import alive, eventually

import acdc_cosim as ac
from acdc_cosim.studies.batch import processes
from acdc_cosim.studies.batch.workers import Workers, using


def children():
    return {child.pid for child in psutil.Process().children()}


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(processes, "START_UP_S", 0)


@pytest.fixture
def pool(eager):
    with Workers(2) as workers:
        jobs.staffed(workers)
        yield workers


def test_the_pool_lasts_and_gives_the_serial_results(eager):
    sweep = partial(jobs.losses_mw, ac.read_case("stagg5-mtdc"))
    scales, shown = [0.8, 0.9, 1.0, 1.1, 1.2], []
    with Workers(2) as workers:
        pids = jobs.staffed(workers)
        found = workers.map(sweep, scales, lambda *told: shown.append(told), "sweep")
        with using(workers) as same:
            assert set(same.map(jobs.whereabouts, range(20))) <= {(pid, "1") for pid in pids}
        assert len(alive(pids)) == 2
    assert not alive(pids)
    assert found == [sweep(scale) for scale in scales]
    assert shown == [("sweep", done / 5) for done in range(5)]


def test_short_batches_and_one_worker_start_no_process(monkeypatch):
    before = children()
    monkeypatch.setattr(processes, "START_UP_S", 100)
    with using(None) as workers:
        assert workers.map(abs, [-1, -2, 3]) == [1, 2, 3]
        assert workers.map(abs, []) == []
        assert children() == before
    monkeypatch.setattr(processes, "START_UP_S", 0)
    unsendable = threading.Lock()
    assert Workers(1).map(lambda _: (unsendable, children()), [1, 2]) == [(unsendable, before)] * 2
    with pytest.raises(ac.InputError, match="cannot send"):
        Workers(2).map(lambda _: unsendable, [1, 2])


def test_errors_and_warnings_come_back_as_in_a_loop(pool):
    with pytest.warns(ac.InputWarning, match="mind this"):
        pool.map(jobs.troubled, [1, "warn"])
    with pytest.raises(ac.NoSolutionError, match=r"^the first to be listed$"):
        pool.map(jobs.troubled, ["late", "early", 1, 2])
    assert pool.map(abs, [-1, -2]) == [1, 2]


def test_a_crash_is_tried_again_once(pool, tmp_path):
    items = [1, tmp_path / "crashed", 3]
    assert pool.map(jobs.troubled, items) == items
    with pytest.raises(ac.RunError, match="item 2 of the batch ended two workers: Killed"):
        pool.map(jobs.troubled, [1, "die", 3])


def test_a_job_that_workers_cannot_load_is_done_without_them(pool):
    with pytest.warns(UserWarning, match="without workers: ImportError: no such module here"):
        assert pool.map(jobs.Unloadable(), range(4)) == [0, 1, 2, 3]


SCRIPT = """
import os, signal, sys, threading, time
from pathlib import Path
from acdc_cosim import Workers

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits none
print("the script runs", flush=True)
threading.Thread(target=time.sleep, args=[100], daemon=True).start()
home = os.getpid()

def job(item):
    if os.getpid() != home:
        Path(f"began {item} {os.getpid()}").touch()
    time.sleep(0.05 if os.getpid() == home else 100)

Workers(2).map(job, range(2000))
"""


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT])
def test_busy_workers_end_with_a_script_that_has_no_guard(tmp_path, ending):
    (tmp_path / "script.py").write_text(SCRIPT)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    script = subprocess.Popen([sys.executable, tmp_path / "script.py"], cwd=tmp_path, **pipes)
    try:
        eventually(lambda: len(jobs.starts(tmp_path)) == 2)
        script.send_signal(ending)
        printed = script.communicate(timeout=30)[0]
    finally:
        script.kill()
    eventually(lambda: not alive(jobs.starts(tmp_path)), 10)
    assert printed.count("the script runs") == 1


RESUMED = """
import sys
from functools import partial
import acdc_cosim as ac
from support import jobs

sweep = partial(jobs.logged, ".", partial(jobs.losses_mw, ac.read_case("stagg5")))
print(ac.Workers(1, checkpoint="kept").map(sweep, [0.8, 0.9, 1.1, 1.2]))
"""


def test_a_killed_batch_resumes(tmp_path):
    command = [sys.executable, "-c", RESUMED]
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(ROOT / "tests")}}
    (tmp_path / "hold 1.1").touch()
    first = subprocess.Popen(command, **options)
    try:
        eventually(lambda: jobs.starts(tmp_path, 1.1))
    finally:
        first.kill()
        first.wait()
    (tmp_path / "hold 1.1").unlink()
    printed = subprocess.check_output(command, text=True, timeout=100, **options)
    scales, network = [0.8, 0.9, 1.1, 1.2], ac.read_case("stagg5")
    assert printed.strip() == str([jobs.losses_mw(network, scale) for scale in scales])
    assert [len(jobs.starts(tmp_path, scale)) for scale in scales] == [1, 1, 2, 1]


@pytest.mark.parametrize(
    "options",
    [
        {"count": 0},
        {"count": 1.5},
        {"count": 2, "dask": "tcp://127.0.0.1:1"},
        {"dask": ""},
        {"dask": "tcp://"},
        {"dask": "tcp://127.0.0.1:99999"},
    ],
)
def test_wrong_options(options):
    with pytest.raises(ac.InputError):
        Workers(**options)
