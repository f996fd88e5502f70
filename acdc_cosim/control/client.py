"""A typed client for the gRPC service."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from ..errors import InputError, unknown
from ..formats.address import DEFAULT_ADDRESS
from ..runtime.status import Receipt, Status
from . import transfers
from .connection import Connection
from .loop import ControlLoop, Impairment, fallback_fields, impairment_message
from .tls import client_credentials
from .v1 import control_pb2 as pb
from .wire import (
    Sample,
    as_float,
    as_list,
    mode_message,
    objective_message,
    read_sample,
    read_status,
)


@dataclass(frozen=True)
class Signal:
    name: str
    unit: str
    writable: bool
    owner: str
    description: str
    choices: Mapping[int, str]


class Client:
    """Steers one run: `run_id`, or the one that it starts, or else the server's newest.

    A wrong name or value raises `InputError`, a command that the run cannot take `CommandError`,
    and a failed run or a server that does not answer in `timeout_s` raises `RunError`.

    A connection that drops is awaited for `connect_timeout_s`. The call is then repeated, and takes
    effect once. The `token` is by default the variable ACDC_COSIM_TOKEN. `tls_ca` turns TLS on, and
    has the certificates to trust; `tls_cert` and `tls_key` are the client's own, for mutual TLS.
    """

    def __init__(
        self,
        address: str = DEFAULT_ADDRESS,
        *,
        run_id: str = "",
        timeout_s: float | None = 600.0,
        connect_timeout_s: float = 10.0,
        token: str | None = None,
        tls_ca: str | Path | None = None,
        tls_cert: str | Path | None = None,
        tls_key: str | Path | None = None,
    ) -> None:
        files = (None if path is None else Path(path) for path in (tls_ca, tls_cert, tls_key))
        tls = client_credentials(*files)
        self._connection = connection = Connection(
            address, token, tls, timeout_s, connect_timeout_s
        )
        self.address, self.run_id = connection.address, run_id
        self._stub, self._call = connection.stub, connection.call
        self._choices: dict[str, Mapping[int, str]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.close()

    def upload(self, path: str | Path, name: str | None = None, *, overwrite: bool = False) -> str:
        """Send a scenario, case or profile, by default under the last part of its path.

        Returns its path in the server's data folder, which `start` takes.
        """
        name = Path(path).name if name is None else name
        return transfers.upload(self._connection, Path(path), name, overwrite=overwrite)

    def fetch(self, path: str | Path | None = None, *, overwrite: bool = False) -> Path:
        """Copy the run file here, by default as RUN_ID.sqlite. That of a live run is a snapshot."""
        run_id = self.status().run_id
        path = Path(Path(f"{run_id}.sqlite").name if path is None else path)
        transfers.fetch(self._connection, run_id, path, overwrite=overwrite)
        return path

    def runs(self) -> Iterator[Status]:
        """The server's live and past runs, the newest first."""
        request = pb.ListRunsRequest()
        while True:
            page = self._call(self._stub.ListRuns, request)
            yield from map(read_status, page.runs)
            if not page.next_page_token:
                return
            request.page_token = page.next_page_token

    def start(
        self,
        scenario: str | Path = "demo",
        *,
        paused: bool = False,
        steps: int | None = None,
        monolithic: bool = False,
        speed: float | None = None,
    ) -> Status:
        """Start a bundled scenario, or one in the server's data folder. Speed 1 is real time."""
        if steps is not None:
            _require_count("steps", steps, least=1)
        request = pb.StartRunRequest(
            scenario=str(scenario),
            paused=paused,
            steps=steps or 0,
            monolithic=monolithic,
            speed=speed,
        )
        status = self._status(self._stub.StartRun, request)
        self.run_id = status.run_id
        return status

    def status(self) -> Status:
        return self._status(self._stub.GetStatus, pb.GetStatusRequest(run_id=self.run_id))

    def pause(self) -> Status:
        """Returns when the step in progress is stored."""
        return self._status(self._stub.Pause, pb.PauseRequest(run_id=self.run_id))

    def step(self, count: int = 1) -> Status:
        """Do so many more steps and pause."""
        _require_count("count", count, least=1)
        return self._status(self._stub.Step, pb.StepRequest(run_id=self.run_id, count=count))

    def resume(self) -> Status:
        return self._status(self._stub.Resume, pb.ResumeRequest(run_id=self.run_id))

    def stop(self) -> Status:
        return self._status(self._stub.Stop, pb.StopRequest(run_id=self.run_id))

    def signals(self, *patterns: str) -> list[Signal]:
        """Describe the signals that match patterns like `bus.*.vm_pu`; all of them without one."""
        request = pb.ListSignalsRequest(run_id=self.run_id, patterns=patterns)
        return [
            Signal(
                s.name, s.unit, s.writable, s.owner, s.description, dict(sorted(s.choices.items()))
            )
            for s in self._call(self._stub.ListSignals, request).signals
        ]

    def get(self, *patterns: str) -> Sample:
        """The matching signals at the last stored step."""
        request = pb.ReadSignalsRequest(run_id=self.run_id, patterns=patterns)
        response = self._call(self._stub.ReadSignals, request)
        return read_sample(response.names, response.sample)

    def stream(self, *patterns: str, from_step: int | None = None) -> Iterator[Sample]:
        """Every step from `from_step`, or from this call on, until the run ends."""
        if from_step is not None:
            _require_count("from_step", from_step, least=0)
        return transfers.stream(self._connection, self.run_id, patterns, from_step)

    def set(self, values: Mapping[str, float | str], *, release: Iterable[str] = ()) -> Receipt:
        """Hold signals at these values and release others, all at one step or not at all."""
        numbers = {name: self._number(name, value) for name, value in values.items()}
        request = pb.ApplyRequest(run_id=self.run_id, set=numbers, release=as_list(release))
        return self._receipt(self._stub.Apply, request)

    def release(self, *names: str) -> Receipt:
        """Hand signals back to the dispatcher, their profile or the case."""
        return self.set({}, release=names)

    def set_objective(self, objective: str) -> Receipt:
        """Have the dispatcher minimise "cost" or "losses"."""
        request = pb.SetObjectiveRequest(run_id=self.run_id, objective=objective_message(objective))
        return self._receipt(self._stub.SetObjective, request)

    def set_mode(
        self, mode: str, *, outages: Iterable[str] = (), moves: Mapping[str, float] | None = None
    ) -> Receipt:
        """Dispatch by "opf", or securely: "preventive", "corrective", "worst_case" or "stable".

        The `outages` to guard against and the `moves` stay as they are where they are left out.
        """
        request = pb.SetModeRequest(
            run_id=self.run_id,
            mode=mode_message(mode),
            outages=as_list(outages),
            moves={name: as_float(name, value) for name, value in (moves or {}).items()},
        )
        return self._receipt(self._stub.SetMode, request)

    def set_horizon(self, horizon_s: float) -> Receipt:
        """Look ahead by a whole number of dispatch periods, the present included; 0 ends that."""
        request = pb.SetHorizonRequest(
            run_id=self.run_id, horizon_s=as_float("horizon_s", horizon_s)
        )
        return self._receipt(self._stub.SetHorizon, request)

    def dispatch(self) -> Receipt:
        """Ask for a dispatch at the next step."""
        return self._receipt(self._stub.Dispatch, pb.DispatchRequest(run_id=self.run_id))

    def control(
        self,
        name: str,
        *,
        reads: Iterable[str],
        writes: Iterable[str] = (),
        free_running: bool = False,
        deadline_s: float | None = None,
        fallback: str | Mapping[str, float | str] = "release",
        measurements: Impairment | None = None,
        commands: Impairment | None = None,
        seed: int = 0,
    ) -> ControlLoop:
        """Put a controller in the loop. Unless it is free-running, each step waits for its answer.

        When it leaves, or is silent for `deadline_s` (5 s by default), the `fallback` acts:
        "release", "keep", "stop", or safe values to hold.
        """
        _require_count("seed", seed, least=0, bits=64)
        terms = pb.Controller(
            run_id=self.run_id,
            name=name,
            reads=as_list(reads),
            writes=as_list(writes),
            free_running=free_running,
            deadline_s=None if deadline_s is None else as_float("deadline_s", deadline_s),
            measurements=impairment_message(measurements),
            commands=impairment_message(commands),
            seed=seed,
            **fallback_fields(fallback, self._number),
        )
        return ControlLoop(self._connection, terms, self._number)

    def _number(self, name: str, value: Any) -> float:
        if isinstance(value, str):
            if name not in self._choices:  # a controller would ask at every step
                self._choices[name] = self.signals(name)[0].choices
            choices = {label: code for code, label in self._choices[name].items()}
            if value.lower() in choices:
                return choices[value.lower()]
            if choices:
                raise InputError(f"{name}: {unknown('choice', value, choices)}")
        return as_float(name, value)

    def _status(self, rpc: Callable[..., Any], request: object) -> Status:
        return read_status(self._call(rpc, request).status)

    def _receipt(self, rpc: Callable[..., Any], request: object) -> Receipt:
        receipt = self._call(rpc, request).receipt
        return Receipt(receipt.step, receipt.time_s)


def _require_count(name: str, value: int, *, least: int, bits: int = 32) -> None:
    if not least <= value < 2**bits:
        raise InputError(f"{name} must be from {least} to {2**bits - 1}, not {value}")
