"""What `serve` keeps: uploads, run files and past runs, and what it keeps clients from."""

import gc
import shutil
import sqlite3
import weakref
from contextlib import closing
from pathlib import Path

import grpc
import pytest
from support import DATA
from support.calls import code_of
from support.processes import Background, cli, cli_json, eventually
from support.stepping import write_scenario

import acdc_cosim as ac
from acdc_cosim.control import limits
from acdc_cosim.control.data_folder import DataFolder
from acdc_cosim.control.runs import Runs
from acdc_cosim.control.server import Server
from acdc_cosim.control.v1 import control_pb2 as pb
from acdc_cosim.control.v1.control_pb2_grpc import SimulationServiceStub
from acdc_cosim.runtime.run_file import Recording

MODBUS = (
    "[modbus]\nlisten = '0'\ninput_register = [{ address = 0, status = 'step', type = 'uint16' }]"
)


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    (folder := tmp_path_factory.mktemp("site") / "data").mkdir()
    write_scenario(folder, case="stagg5", steps=100_000)
    return folder


@pytest.fixture(scope="module")
def server(data):
    server = Background(["serve", "--listen", "0", "--allow-listeners"], data)
    yield server
    server.end()


@pytest.fixture
def grid(server):
    with server.client() as client:
        yield client


def test_a_study_is_uploaded_run_and_fetched(server, grid, tmp_path):
    (study := tmp_path / "study").mkdir()
    (study / "cases").mkdir()
    shutil.copy(DATA / "small.m", study / "cases")
    (study / "load.csv").write_text("time_s,factor\n0,1\n900,0.5\n")
    (study / "notes.py").touch()
    write_scenario(study, "[[load]]\nfile = 'load.csv'\ncolumn = 'factor'", case="cases/small.m")
    ctl = "ctl", "--address", server.address
    names = ["cases/small.m", "load.csv", "scenario.toml"]
    assert cli(*ctl, "upload", study).stdout.split() == [f"uploads/study/{n}" for n in names]
    with pytest.raises(ac.InputError, match=r"did you mean 'uploads/study/scenario\.toml'"):
        grid.start("study/scenario.toml")
    run_id = grid.start("uploads/study/scenario.toml", monolithic=True).run_id
    streamed = [sample["load.1.p_mw"] for sample in grid.stream("load.1.p_mw", from_step=0)]
    assert streamed[3] == pytest.approx(streamed[0] / 2)
    path = tmp_path / cli_json(*ctl, "fetch", cwd=tmp_path)["run_file"]
    assert ac.RunFile(path).read("load.1.p_mw")["load.1.p_mw"].tolist() == streamed
    assert cli(*ctl, "runs").stdout.splitlines()[2].split() == [run_id, "finished", "4", "of", "4"]

    path.write_text("mine")
    with pytest.raises(ac.InputError, match="--overwrite"):
        grid.fetch(path)
    assert path.read_text() == "mine"
    assert ac.RunFile(grid.fetch(path, overwrite=True)).status == "finished"


def test_a_live_run_is_fetched_whole(grid, tmp_path):
    grid.start("scenario.toml", monolithic=True)
    for number in range(3):
        receipt = grid.set({"load.1.p_set_mw": 20 + number})
        file = Recording(grid.fetch(tmp_path / f"{number}.sqlite"))
        steps = [step.step for step in file.steps()]
        assert steps == list(range(len(steps))) and receipt.step in steps
        assert len(file.commands()) == number + 1
        with closing(sqlite3.connect(file.path)) as database:
            assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
            assert database.execute("SELECT DISTINCT step FROM saved").fetchall() == [(steps[-1],)]
    assert grid.stop().state == "stopped"
    assert len(list(tmp_path.iterdir())) == 3


def test_an_upload_replaces_another_only_when_asked(grid, data, tmp_path):
    large = bytes(range(256)) * 10_000  # of several chunks
    (path := tmp_path / "wind.csv").write_bytes(large)
    stored = data / grid.upload(path)
    path.write_bytes(b"")
    with pytest.raises(ac.InputError, match="exists already"):
        grid.upload(path)
    with pytest.raises(ac.InputError, match="a file and a folder"):
        grid.upload(path, "wind.csv/inner.csv", overwrite=True)
    assert stored.read_bytes() == large
    grid.upload(path, overwrite=True)
    assert stored.read_bytes() == b""


def test_a_bad_upload_leaves_nothing(server, data, tmp_path):
    (data / "uploads").mkdir(exist_ok=True)
    (data / "uploads/out").symlink_to(tmp_path)
    (data / "uploads/link.m").symlink_to(tmp_path / "target.m")
    before = sorted(data.parent.rglob("*"))
    names = "", "../a.m", "../runs/a.m", f"{tmp_path}/a.m", "a/../b.m", "a//b.m", "a\\b.m", "c:a.m"
    names += ".a.m", "a.py", "demo", "a\0.m", "a.m\n", "a" * 300 + ".m", "out/a.m", "link.m"
    with grpc.insecure_channel(server.address) as channel:

        def upload(name, size_bytes=3):
            request = pb.UploadFileRequest(
                name=name, size_bytes=size_bytes, overwrite=True, data=b"abc"
            )
            return code_of(SimulationServiceStub(channel).UploadFile, iter([request]))

        assert {name: upload(name) for name in names} == dict.fromkeys(names, "INVALID_ARGUMENT")
        assert upload("short/a.m", 4) == upload("long.m", 2) == "INVALID_ARGUMENT"
        assert upload("large.m", limits.UPLOAD_BYTES + 1) == "RESOURCE_EXHAUSTED"
    assert sorted(data.parent.rglob("*")) == before and not list(tmp_path.iterdir())


def test_all_uploads_together_are_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "UPLOADS", 2)
    monkeypatch.setattr(limits, "ALL_UPLOADS_BYTES", 10)
    uploads = DataFolder(tmp_path).uploads

    def upload(name, data):
        with uploads.draft(name, len(data), [data]) as (draft, _):
            uploads.place(draft, name, overwrite=True)

    upload("a.m", b"123456")
    with pytest.raises(ac.CommandError, match="keeps up to"):
        upload("b.m", b"12345")
    upload("b.m", b"1")
    upload("a.m", b"123456789")
    with pytest.raises(ac.CommandError, match="keeps up to 2 uploads"):
        upload("c.m", b"")
    assert sorted(path.name for path in (tmp_path / "uploads").iterdir()) == ["a.m", "b.m"]


def test_no_path_leads_out_of_the_data_folder(grid, data, tmp_path):
    """The answer is the same whether or not the file is there."""
    (data / "way-out").symlink_to(data.parent)
    outside = data.parent / "secret.csv"

    def answers():
        for path in outside, "../../secret.csv", "../way-out/secret.csv":
            (case := tmp_path / "case.toml").write_text(f"case_version = 1\nextends = '{path}'")
            grid.upload(case, overwrite=True)
            profile = f"[[load]]\nfile = '{path}'\ncolumn = 'x'"
            for body, named in (
                ("", path),
                ("", "case.toml"),
                (f"schemes_file = '{path}'", "stagg5"),
                (profile, "stagg5"),
            ):
                yield refusal(grid.upload(write_scenario(tmp_path, body, named), overwrite=True))
        yield from map(refusal, (outside, "../secret.csv", "way-out/secret.csv"))
        yield refusal(f"../elsewhere/../{data.name}/uploads/case.toml")

    def refusal(name):
        with pytest.raises(ac.InputError, match="lies outside the server's data folder") as caught:
            grid.start(name)
        return str(caught.value)

    without = list(answers())
    outside.write_text("time_s,x\n0,1\n")
    (data.parent / "elsewhere").mkdir()
    assert list(answers()) == without


def test_no_run_id_leads_out_of_the_runs(server, data):
    outside = Path(shutil.copy(DATA / "v1/run.sqlite", data.parent))
    (data / "runs").mkdir(exist_ok=True)
    (data / "runs/link.sqlite").symlink_to(outside)
    with grpc.insecure_channel(server.address) as channel:
        stub = SimulationServiceStub(channel)
        for run_id in "../../run", str(outside.with_suffix("")), "link", "a\0", "a" * 100_000:
            assert code_of(stub.GetStatus, pb.GetStatusRequest(run_id=run_id)) == "NOT_FOUND"


@pytest.mark.parametrize(
    "section",
    [
        MODBUS,
        "[peers]\nlisten = '0'",
        "[[peer]]\nname = 'feeder'",
        "[federation]\nlisten = '0'",
        "[federation]",
    ],
)
def test_an_upload_may_not_use_the_network(grid, data, tmp_path, section):
    name = grid.upload(write_scenario(tmp_path, section, "stagg5"), "net.toml", overwrite=True)
    (link := data / "link.toml").unlink(missing_ok=True)
    link.symlink_to(data / name)
    for each in name, f"uploads/../{name}", link.name:
        with pytest.raises(ac.CommandError, match=r"line 5.*may not use the network"):
            grid.start(each, monolithic=True)


def test_the_owners_scenario_may_if_the_server_allows_it(grid, data):
    (folder := data / "own").mkdir()
    write_scenario(folder, MODBUS, "stagg5")
    grid.start("own/scenario.toml", monolithic=True, paused=True)
    assert "modbus" in grid.step().listeners
    grid.stop()
    with pytest.raises(ac.CommandError, match="without --allow-listeners"):
        DataFolder(data).scenario("own/scenario.toml", None)


def test_runs_are_still_there_after_a_kill(spawn, tmp_path):
    write_scenario(tmp_path, case="stagg5")
    first = spawn("serve", "--listen", "0")
    with first.client() as grid:
        grid.start("scenario.toml", monolithic=True, paused=True)
        grid.set({"load.1.p_set_mw": 25})
        finished, last = grid.step(4), grid.get()
        grid.start("scenario.toml", monolithic=True, paused=True)
        killed = grid.step(2)
    first.end()
    whole = Path(finished.run_file).read_bytes()
    (runs := tmp_path / "runs").joinpath("folder.sqlite").mkdir()
    for name, content in ("text", b"no database"), ("empty", b""), ("cut", whole[:9000]):
        (runs / f"{name}-29990101-000000.sqlite").write_bytes(content)
    for name, statement in ("foreign", "PRAGMA application_id = 1"), ("bare", "DELETE FROM run"):
        (runs / f"{name}.sqlite").write_bytes(whole)
        with closing(sqlite3.connect(runs / f"{name}.sqlite")) as database:
            database.executescript(statement)
    shutil.copy(DATA / "v1/run.sqlite", runs / "old.sqlite")

    with spawn("serve", "--listen", "0").client() as grid:
        listed = list(grid.runs())
        assert [run.run_id for run in listed] == [killed.run_id, finished.run_id, "old"]
        assert (listed[0].state, listed[0].steps, listed[1]) == ("failed", 2, finished)
        assert grid.status() == listed[0] and "killed" in listed[0].error
        stream = grid.stream("bus.1.vm_pu", from_step=0)
        assert [next(stream).step, next(stream).step] == [0, 1]
        with pytest.raises(ac.RunError, match="killed"):
            next(stream)
        assert len(list(ac.RunFile(grid.fetch(tmp_path / "killed.sqlite")).steps())) == 2

        grid.run_id = finished.run_id
        assert [signal.name for signal in grid.signals()] == list(last.values)
        assert repr(grid.get()) == repr(last)  # as NaN equals nothing
        assert [sample.step for sample in grid.stream(from_step=1)] == [1, 2, 3]
        for command in grid.step, grid.pause, grid.dispatch, lambda: grid.control("c", reads=[]):
            with pytest.raises(ac.CommandError, match="the run has finished"):
                command()
        grid.run_id = "bare"
        with pytest.raises(ac.InputError, match="damaged"):
            grid.status()


def test_ended_runs_leave_memory_and_are_listed_in_pages(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "RUNS_PER_PAGE", 2)
    write_scenario(tmp_path, case="stagg5")
    runs, ids, held = Runs(DataFolder(tmp_path)), [], weakref.WeakSet()
    with Server(runs, "0") as server, ac.Client(server.start(), timeout_s=60) as grid:
        for _ in range(4):
            ids.append(grid.start("scenario.toml", monolithic=True, paused=True).run_id)
            held.add(runs.find(""))
            with grid.control("c", reads=["bus.1.vm_pu"], free_running=True):
                grid.step(4)
        assert len(held) == len(runs.sweep()) == 4
        eventually(lambda: gc.collect() >= 0 and not held, 10)
        assert [run.run_id for run in grid.runs()] == ids[::-1]
