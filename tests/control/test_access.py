"""Who is let in: TLS, tokens and roles."""

import shutil
import subprocess
import threading
from types import SimpleNamespace

import grpc
import psutil
import pytest
from google.protobuf.descriptor_pool import DescriptorPool
from grpc_reflection.v1alpha import reflection_pb2, reflection_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)
from support import DATA
from support.certificates import self_signed
from support.processes import COMMAND, DEADLINE_S, Background, cli
from support.stepping import write_scenario

import acdc_cosim as ac
from acdc_cosim.cli.arguments import parser
from acdc_cosim.cli.serve import open_server
from acdc_cosim.control import limits
from acdc_cosim.control.runs import Runs
from acdc_cosim.control.tokens import Tokens, add_token
from acdc_cosim.control.v1 import control_pb2 as pb
from acdc_cosim.runtime.run_file import Recording

OPERATOR, OBSERVER = "acdc1_sample-operator", "acdc1_sample-observer"  # those of the sample file
READING = {"GetStatus", "ListRuns", "ListSignals", "ReadSignals", "StreamSignals", "FetchRunFile"}
READING |= {"Check", "Watch", "ServerReflectionInfo"}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A server with TLS and tokens, and a federated run that is paused after its first step."""
    folder = tmp_path_factory.mktemp("site")
    (data := folder / "data").mkdir()
    cert, key = self_signed(folder, "server", "127.0.0.1")
    tokens = folder / "tokens.toml"
    shutil.copy(DATA / "v1/tokens.toml", tokens)
    options = "--tls-cert", cert, "--tls-key", key, "--tokens", tokens
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ACDC_COSIM_TOKEN", OPERATOR)
        server = Background(["serve", "--listen", "0", *options], data)

    def client(token):
        return ac.Client(server.address, token=token, tls_ca=cert, timeout_s=DEADLINE_S)

    try:
        credentials = grpc.ssl_channel_credentials(cert.read_bytes())
        with client(OPERATOR) as grid, grpc.secure_channel(server.address, credentials) as channel:
            grid.start(write_scenario(data, case="stagg5", steps=100).name, paused=True)
            grid.step()
            yield SimpleNamespace(**locals())
    finally:
        server.end()


def bearer(token):
    return [("authorization", f"Bearer {token}")]


@pytest.fixture(scope="module")
def methods(site):
    """Every RPC that the server itself tells of."""
    database = ProtoReflectionDescriptorDatabase(site.channel)
    stub = reflection_pb2_grpc.ServerReflectionStub(site.channel)
    database._stub = SimpleNamespace(
        ServerReflectionInfo=lambda asked: stub.ServerReflectionInfo(asked, 30, bearer(OBSERVER))
    )
    pool = DescriptorPool(database)
    found = [m for name in database.get_services() for m in pool.FindServiceByName(name).methods]
    ours = pb.DESCRIPTOR.services_by_name["SimulationService"].methods_by_name
    assert {method.name for method in found} >= {*ours, *READING}
    return found


def first_code(site, method, metadata):
    """How the server answers the simplest request."""
    request = b""
    if method.name == "ServerReflectionInfo":
        request = reflection_pb2.ServerReflectionRequest(list_services="").SerializeToString()
    rpc = site.channel.stream_stream(f"/{method.containing_service.full_name}/{method.name}")
    call = rpc(iter([request]), timeout=30, metadata=metadata)
    try:
        next(call)
    except grpc.RpcError as error:
        assert "acdc1_" not in error.details()
        return error.code().name
    call.cancel()
    return "OK"


def test_every_rpc_refuses_a_missing_or_wrong_token(site, methods):
    digest = (DATA / "v1/tokens.toml").read_text().split('"')[5]
    assert len(digest) == 64
    before = site.grid.status()
    wrong = [bearer(token) for token in ("", OPERATOR[:-1], f"{OPERATOR}x", digest)]
    for metadata in [], [("authorization", OPERATOR)], *wrong:
        codes = {method.name: first_code(site, method, metadata) for method in methods}
        assert codes == dict.fromkeys(codes, "UNAUTHENTICATED")
    assert site.grid.status() == before


def test_an_observer_can_read_everything_and_change_nothing(site, methods):
    before, files = site.grid.status(), sorted(site.data.rglob("*"))
    codes = {method.name: first_code(site, method, bearer(OBSERVER)) for method in methods}
    assert codes == {name: "OK" if name in READING else "PERMISSION_DENIED" for name in codes}
    with site.client(OBSERVER) as observer:
        for change in (
            lambda: observer.set({"load.1.p_set_mw": 1}),
            lambda: observer.control("c", reads=["bus.1.vm_pu"]),
            lambda: observer.upload(DATA / "small.m"),
        ):
            with pytest.raises(ac.CommandError, match="needs an operator's token"):
                change()
        assert observer.status() == before
    assert not Recording(before.run_file).commands()
    assert sorted(site.data.rglob("*")) == files


def test_calls_without_a_token_or_a_request_hold_no_place(site):
    done = threading.Event()
    rpc = site.channel.stream_unary("/acdc_cosim.control.v1.SimulationService/StartRun")
    try:
        for _ in range(limits.PLACES["StartRun"] + 1):
            call = rpc.future(iter(done.wait, True), timeout=30)
            assert call.code().name == "UNAUTHENTICATED"
    finally:
        done.set()


def test_a_token_is_added_and_taken_away_while_the_server_runs(site, tmp_path, monkeypatch):
    before = site.tokens.read_text()
    made = cli("token", "eve", "--role", "operator", "--tokens", site.tokens).stdout
    assert made.strip() not in site.tokens.read_text()
    (tmp_path / "eve.token").write_text(made)
    ctl = "ctl", "status", "--address", site.server.address, "--tls-ca", site.cert
    assert "paused" in cli(*ctl, "--token-file", tmp_path / "eve.token").stdout
    assert made.strip() not in cli(*ctl, "--token-file", made.strip(), code=2).stderr
    monkeypatch.setenv("ACDC_COSIM_TOKEN", made)
    with site.client(None) as eve:
        stream = eve.stream("bus.1.vm_pu")
        site.tokens.write_text("damaged")
        with pytest.raises(ac.InputError, match="does not know the token"):
            site.grid.status()
        site.tokens.write_text(before)
        assert "does not know the token" in cli(*ctl, code=2).stderr
        threading.Event().wait(1)  # a stream's token is checked once a second
        site.grid.step()
        with pytest.raises(ac.InputError, match="does not know the token"):
            next(stream)


def test_secrets_reach_no_log_run_file_or_federate(site):
    with site.grid.control("c", reads=["bus.1.vm_pu"]):
        site.grid.set({"load.1.p_set_mw": 21})
    status = site.grid.step()
    server = psutil.Process(site.server.process.pid)
    assert OPERATOR in server.environ().values() and status.federates
    shown = [repr((child.environ(), child.cmdline())) for child in server.children(recursive=True)]
    shown += [*site.server.stderr, repr(site.grid), repr(vars(site.grid))]
    shown += [path.read_bytes().decode("latin1") for path in site.data.glob("runs/*")]
    assert not [text for text in shown if "acdc1_" in text or "PRIVATE KEY" in text]


def test_a_client_is_told_why_tls_fails(site, tmp_path):
    other, _ = self_signed(tmp_path, "other", "127.0.0.1")
    by_name = site.server.address.replace("127.0.0.1", "localhost")
    for address, ca, cause in (
        (site.server.address, None, "if it wanted TLS"),
        (site.server.address, other, "was not signed by"),
        (by_name, site.cert, "for another name"),
    ):
        with pytest.raises(ac.RunError, match=cause):
            ac.Client(address, tls_ca=ca, connect_timeout_s=0.1)


def test_mutual_tls_on_a_run_that_serves_itself(site, spawn, tmp_path):
    own, other = self_signed(tmp_path, "client"), self_signed(tmp_path, "other")
    tls = "--tls-cert", site.cert, "--tls-key", site.key, "--tls-client-ca", own[0]
    scenario = write_scenario(tmp_path, case="stagg5")
    run = spawn("run", scenario, "--monolithic", "--paused", "--listen", "0", *tls)
    for cert, key in (None, None), other:
        with pytest.raises(ac.RunError, match="client certificate"):
            ac.Client(
                run.address, tls_ca=site.cert, tls_cert=cert, tls_key=key, connect_timeout_s=0.1
            )
    with ac.Client(run.address, tls_ca=site.cert, tls_cert=own[0], tls_key=own[1]) as grid:
        with pytest.raises(ac.CommandError, match="belongs to one run"):
            grid.upload(scenario)
        assert [status.state for status in (grid.step(), *grid.runs())] == ["paused"] * 2


def test_a_token_is_not_sent_in_clear_or_quoted(monkeypatch):
    monkeypatch.delattr(grpc, "insecure_channel")
    with pytest.raises(ac.InputError, match="only over TLS"):
        ac.Client("grid.test:50051", token=OPERATOR)
    with pytest.raises(ac.InputError, match="this is no token") as caught:
        ac.Client(token=f"{OPERATOR}\n{OPERATOR}")
    assert OPERATOR not in str(caught.value)


@pytest.mark.parametrize("command", ["serve", "run", "federate ac --broker 1"])
def test_bad_settings_are_refused_before_a_port_is_taken(site, tmp_path, monkeypatch, command):
    monkeypatch.delattr(grpc, "server")
    other, locked = self_signed(tmp_path, "other"), self_signed(tmp_path, "l", password=b"pw")
    tls = f"--tls-cert {site.cert} --tls-key {site.key}"
    for options, cause in (
        ("--listen 0.0.0.0:0", "needs --tls-cert, --tls-key and --tokens"),
        (f"--listen 0.0.0.0:0 {tls} --tls-client-ca {site.cert}", "not a loopback"),
        (f"--listen [::]:0 --tokens {site.tokens}", "not a loopback"),
        (f"--tls-cert {site.cert}", "go together"),
        (f"--tls-client-ca {site.cert}", "needs --tls-cert"),
        (f"--tls-cert {site.cert} --tls-key {other[1]}", "other.key: this is not the private key"),
        (f"--tls-cert {site.key} --tls-key {site.key}", "server.key: this is not a certificate"),
        (f"--tls-cert {locked[0]} --tls-key {locked[1]}", "has a password"),
        (f"--tokens {tmp_path}/none", "none: No such file"),
    ):
        arguments = parser().parse_args(f"{command} --listen 0 {options}".split())
        with pytest.raises(ac.InputError, match=cause):
            open_server(Runs(), arguments)


def test_secrets_may_not_lie_in_the_data_folder(site):
    for options in ["--tokens", site.tokens], ["--tls-cert", site.cert, "--tls-key", site.key]:
        arguments = parser().parse_args(map(str, ["serve", "--data", site.folder, *options]))
        arguments.listen = "no address, so that it cannot serve"
        with pytest.raises(ac.InputError, match="lies in the data folder"):
            arguments.command(arguments)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (OPERATOR, "not valid TOML"),
        (f"[{OPERATOR}]\n[{OPERATOR}]", r"not valid TOML \(at line 2\)"),
        ("tokens_version = 2", "up to version 1"),
        ("tokens_version = 1", "no token in it"),
        (f"tokens_version = 1\n{OPERATOR} = 1", "expected only"),
        (f"tokens_version = 1\ntoken = ['{OPERATOR}']", r"token\[1\]: expected the keys"),
        (f"tokens_version = 1\ntoken = [{{name='', role='{OPERATOR}', sha256=''}}]", "the role"),
        (f"tokens_version = 1\ntoken = [{{name='', role='operator', sha256='{OPERATOR}'}}]", "64"),
    ],
)
def test_a_wrong_file_of_tokens_is_not_quoted(tmp_path, text, cause):
    (path := tmp_path / "tokens.toml").write_text(text)
    with pytest.raises(ac.InputError, match=f"tokens.toml.*{cause}") as caught:
        Tokens(path)
    assert OPERATOR not in str(caught.value)


def test_a_new_file_of_tokens_is_private_and_has_each_name_once(tmp_path):
    token = add_token(path := tmp_path / "tokens.toml", "ada", "observer")
    assert (Tokens(path).role_of(token), path.stat().st_mode & 0o77) == ("observer", 0)
    with pytest.raises(ac.InputError, match="has a token already"):
        add_token(path, "ada", "operator")


def test_tls_and_tokens_open_an_address_that_is_not_loopback(tmp_path):
    """In a network namespace, where nobody else can reach it."""
    alone = ["unshare", "--map-root-user", "--net", "--pid", "--fork", "--kill-child", "sh", "-ec"]
    network = "ip link set lo up; ip address add 10.9.0.1/32 dev lo"
    if not shutil.which("unshare") or subprocess.run([*alone, network], timeout=30).returncode:
        pytest.skip("no network namespaces here")
    self_signed(tmp_path, "server", "10.9.0.1")
    script = f"""{network}; mkdir data; mkfifo log
        {COMMAND} serve --listen 10.9.0.1:50051 --data data --tokens {DATA}/v1/tokens.toml \\
            --tls-cert server.pem --tls-key server.key 2> log &
        head -1 log; export ACDC_COSIM_TOKEN={OBSERVER} no_grpc_proxy=10.9.0.1
        {COMMAND} ctl runs --address 10.9.0.1:50051 --tls-ca server.pem"""
    done = subprocess.run(
        [*alone, script], cwd=tmp_path, capture_output=True, text=True, timeout=DEADLINE_S
    )
    assert done.stdout == "listening on 10.9.0.1:50051\nno run has been started\n", done.stderr
