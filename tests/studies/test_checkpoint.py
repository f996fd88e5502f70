"""The checkpoint file, and what makes two pieces of work the same."""

import dataclasses
import os
import shutil
import subprocess
import sys
from functools import partial
from zlib import crc32

import numpy as np
import pytest
from support import ROOT, jobs

import acdc_cosim as ac
from acdc_cosim.network.limits import Violation
from acdc_cosim.network.outages import Outage
from acdc_cosim.network.state import Saturation
from acdc_cosim.studies.batch import fingerprint
from acdc_cosim.studies.batch.checkpoint import Checkpoint
from acdc_cosim.studies.batch.fingerprint import fingerprints
from acdc_cosim.studies.batch.workers import Workers

SAMPLE = {
    "plain": [None, True, -3, 0.1, float("inf"), "é\n", b"\0", 1j, (1, [2]), {3}, {(1, 2): "a"}],
    "numpy": [np.arange(6.0).reshape(2, 3).T, np.zeros(0, bool), np.int64(4), np.float64("nan")],
    "ours": [Outage("branch", 3), Violation("bus.1.vm_pu", 0.8, 0.9), Saturation.MAX],
}


def assert_same(one, other):
    assert type(one) is type(other)
    if dataclasses.is_dataclass(one):
        assert_same(vars(one), vars(other))
    elif isinstance(one, dict):
        assert_same(list(one.items()), list(other.items()))
    elif isinstance(one, list | tuple):
        for pair in zip(one, other, strict=True):
            assert_same(*pair)
    elif isinstance(one, np.ndarray):
        np.testing.assert_array_equal(one, other, strict=True)
        assert one.flags.writeable == other.flags.writeable
    else:
        assert repr(one) == repr(other)


@pytest.fixture
def done(tmp_path):
    """Maps with the checkpoint, and tells which items were really done."""

    def run(items, job=abs):
        found = Workers(1, checkpoint=tmp_path / "kept").map(
            partial(jobs.logged, tmp_path, job), items
        )
        assert found == [job(item) for item in items]
        began = [item for item in items if jobs.starts(tmp_path, item)]
        for mark in tmp_path.glob("began *"):
            mark.unlink()
        return began

    return run


def test_results_come_back_exactly(tmp_path):
    network = ac.read_case("stagg5-mtdc")
    result = network, ac.PowerFlow(network).solve(), SAMPLE, ac.NoSolutionError("none")
    Checkpoint(tmp_path / "kept").add("key", result)
    assert_same(Checkpoint(tmp_path / "kept").read(["key", "other"]), {"key": result})


def test_the_first_version_still_opens(tmp_path):
    sample = shutil.copy(ROOT / "tests/data/v1/batch.checkpoint", tmp_path / "kept")
    assert_same({key: Checkpoint(sample).read([key])[key] for key in SAMPLE}, SAMPLE)


def test_batches_share_a_file_and_only_new_work_is_done(done, monkeypatch):
    assert done([1, 2]) == [1, 2]
    assert done([1, 2], str) == [1, 2]
    assert done([3, 2, 1]) == [3]
    assert done([2], str) == []
    monkeypatch.setattr(fingerprint, "release", lambda: "another")
    assert done([1]) == [1]


def test_a_file_cut_or_spoilt_anywhere_loses_only_that_part(done, tmp_path):
    path = tmp_path / "kept"
    done([-10, -20])
    whole = path.read_bytes()
    for size in range(len(whole)):
        path.write_bytes(whole[:size])
        assert done([-10, -20]) == ([-10, -20] if size < whole.rindex(b"\n") else [-20]), size
        assert done([-10, -20]) == []
    path.write_bytes(whole.replace(b" 10\n", b" 11\n"))
    assert done([-10, -20]) == [-10]


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (b"name = 'my case'\n", "is not a checkpoint"),
        (b"\n", "is not a checkpoint"),
        (b"acdc-cosim checkpoint, version 12\n", "cannot read checkpoints of version 12"),
    ],
)
def test_other_files_are_left_alone(tmp_path, content, complaint):
    (path := tmp_path / "mine").write_bytes(content)
    with pytest.raises(ac.InputError, match=complaint):
        Workers(checkpoint=path)
    assert path.read_bytes() == content


def test_places_and_results_that_it_cannot_use(tmp_path):
    for path in tmp_path, tmp_path / "no/folder":
        with pytest.raises(ac.InputError, match="checkpoint"):
            Workers(checkpoint=path)
    with pytest.raises(ac.InputError, match="cannot hold a result of type range"):
        Workers(1, checkpoint=tmp_path / "kept").map(range, [1])


@pytest.mark.parametrize(
    "result",
    [
        '["record","builtins:print",{}]',
        '["record","argparse:Namespace",{}]',
        '["error","builtins:SystemExit","x"]',
        '["enum","this:s","x"]',
        '["array","O","AAAAAAAAAAA=",[1],true]',
    ],
)
def test_a_foreign_entry_neither_imports_nor_calls(tmp_path, result):
    body = f"key {result}".encode()
    path = tmp_path / "kept"
    path.write_bytes(b"acdc-cosim checkpoint, version 1\n%08x %s" % (crc32(body), body))
    assert Checkpoint(path).read(["key"]) == {}
    assert "this" not in sys.modules


def closing_over(value):
    return lambda _: value


def test_any_change_to_the_work_changes_its_key():
    network = ac.read_case("stagg5")
    changed = ac.with_changes(network, {"load.1.p_set_mw": network.loads.p_set_mw[0] + 1e-12})
    variants = [
        partial(jobs.losses_mw, network),
        partial(jobs.losses_mw, changed),
        partial(jobs.losses_mw, network, option=1),
        partial(jobs.losses_mw, network, option=2),
        partial(jobs.starts, network),
        lambda scale: scale + 1,
        lambda scale: scale + 2,
        *(type("Job", (), {"factor": factor})() for factor in (1, 5)),
        *map(closing_over, [network, changed]),
    ]
    items = [1, 1.0, True, "1", (1,), [1], np.ones(1), Outage("branch", 1), Outage("hpfc", 1)]
    keys = [key for job in variants for key in fingerprints(job, items)]
    assert len(set(keys)) == len(keys)
    again = partial(jobs.losses_mw, ac.read_case("stagg5"))
    assert fingerprints(again, items) == keys[: len(items)]


def test_a_scripts_keys_follow_its_globals_and_not_its_process():
    script = """
import sys
from acdc_cosim.studies.batch.fingerprint import fingerprints
factor = float(sys.argv[1])
def scaled(item): return factor * item
def job(item): return [scaled(item) for _ in {"a", "b", "c"}]
print(fingerprints(job, [{"x", "y", "z"}]))
"""

    def key(factor, seed):
        command = [sys.executable, "-c", script, factor]
        return subprocess.check_output(
            command, env=os.environ | {"PYTHONHASHSEED": seed}, timeout=100
        )

    assert key("1", "1") == key("1", "2") != key("2", "1")
