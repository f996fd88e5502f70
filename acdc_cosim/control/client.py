"""A typed client for the gRPC service."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar

import grpc

from ..errors import Error, InputError, RunError, unknown
from ..formats.address import DEFAULT_ADDRESS, split_address
from ..runtime.status import Event, Receipt, Status
from .v1 import control_pb2 as pb
from .v1.control_pb2_grpc import SimulationServiceStub
from .wire import STATUS_CODES, mode_message, objective_message, read_status

T = TypeVar("T")

_OPTIONS = [
    ("grpc.max_receive_message_length", -1),  # every signal of a large grid is over the default
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.min_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 500),
]


@dataclass(frozen=True)
class Signal:
    name: str
    unit: str
    writable: bool
    owner: str
    description: str
    choices: Mapping[int, str]


@dataclass(frozen=True)
class Sample:
    """Signals at one step. `failure` says why it has no solution; its results are then NaN."""

    step: int
    time_s: float
    failure: str | None
    values: Mapping[str, float]
    events: list[Event]

    def __getitem__(self, name: str) -> float:
        return self.values[name]


class Client:
    """Steers one run: `run_id`, or the one that it starts, or else the server's newest.

    A wrong name or value raises `InputError`, a command that the run cannot take `CommandError`,
    and a failed run or a server that does not answer in `timeout_s` raises `RunError`.
    """

    def __init__(
        self,
        address: str = DEFAULT_ADDRESS,
        *,
        run_id: str = "",
        timeout_s: float | None = 600.0,
        connect_timeout_s: float = 10.0,
    ) -> None:
        self._address = "{}:{}".format(*split_address(address))
        self.run_id, self._timeout_s = run_id, timeout_s
        self._channel = grpc.insecure_channel(self._address, _OPTIONS)
        self._stub = SimulationServiceStub(self._channel)
        try:
            grpc.channel_ready_future(self._channel).result(connect_timeout_s)
        except grpc.FutureTimeoutError:
            self.close()
            raise RunError(
                f"no server answers at {self._address}; "
                "start one with 'acdc-cosim serve' or 'acdc-cosim run --listen'"
            ) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._channel.close()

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
        return _sample(response.names, response.sample)

    def stream(self, *patterns: str, from_step: int | None = None) -> Iterator[Sample]:
        """Every step from `from_step`, or from this call on, until the run ends."""
        if from_step is not None:
            _require_count("from_step", from_step, least=0)
        request = pb.StreamSignalsRequest(
            run_id=self.run_id, patterns=patterns, from_step=from_step
        )
        with self._errors():
            responses = self._stub.StreamSignals(request)
            names = list(next(responses).names)

        def samples() -> Iterator[Sample]:
            try:
                with self._errors():
                    for response in responses:
                        yield _sample(names, response.sample)
            finally:
                responses.cancel()

        return samples()

    def set(self, values: Mapping[str, float | str], *, release: Iterable[str] = ()) -> Receipt:
        """Hold signals at these values and release others, all at one step or not at all."""
        numbers = {name: self._number(name, value) for name, value in values.items()}
        release = [release] if isinstance(release, str) else release
        request = pb.ApplyRequest(run_id=self.run_id, set=numbers, release=release)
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
            outages=[outages] if isinstance(outages, str) else outages,
            moves={name: _float(name, value) for name, value in (moves or {}).items()},
        )
        return self._receipt(self._stub.SetMode, request)

    def set_horizon(self, horizon_s: float) -> Receipt:
        """Look ahead by a whole number of dispatch periods, the present included; 0 ends that."""
        request = pb.SetHorizonRequest(run_id=self.run_id, horizon_s=_float("horizon_s", horizon_s))
        return self._receipt(self._stub.SetHorizon, request)

    def dispatch(self) -> Receipt:
        """Ask for a dispatch at the next step."""
        return self._receipt(self._stub.Dispatch, pb.DispatchRequest(run_id=self.run_id))

    def _number(self, name: str, value: Any) -> float:
        if isinstance(value, str):
            choices = {label: code for code, label in self.signals(name)[0].choices.items()}
            if value.lower() in choices:
                return choices[value.lower()]
            if choices:
                raise InputError(f"{name}: {unknown('choice', value, choices)}")
        return _float(name, value)

    def _status(self, rpc: Callable[..., Any], request: object) -> Status:
        return read_status(self._call(rpc, request).status)

    def _receipt(self, rpc: Callable[..., Any], request: object) -> Receipt:
        receipt = self._call(rpc, request).receipt
        return Receipt(receipt.step, receipt.time_s)

    def _call(self, rpc: Callable[..., T], request: object) -> T:
        with self._errors():
            return rpc(request, timeout=self._timeout_s)

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except grpc.RpcError as error:
            if error.code() == grpc.StatusCode.UNAVAILABLE:
                raise RunError(f"the server at {self._address} has gone") from None
            kind = next((kind for kind, code in STATUS_CODES if code == error.code()), None)
            if kind is None:
                raise RunError(f"{self._address}: {error.code().name}: {error.details()}") from None
            raise (RunError if kind is Error else kind)(error.details()) from None


def _float(name: str, value: Any) -> float:
    if not hasattr(value, "__float__"):
        raise InputError(f"{name}: expected a number, not {value!r}")
    return float(value)


def _require_count(name: str, value: int, *, least: int) -> None:
    if not least <= value < 2**32:
        raise InputError(f"{name} must be from {least} to {2**32 - 1}, not {value}")


def _sample(names: Iterable[str], sample: pb.Sample) -> Sample:
    events = [Event(sample.step, event.kind, event.text) for event in sample.events]
    values = dict(zip(names, sample.values, strict=True))
    return Sample(sample.step, sample.time_s, sample.failure or None, values, events)
