"""Between the runtime's values and the messages of proto/."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import grpc

from ..errors import CommandError, Error, InputError, RunError, unknown
from ..runtime.status import Event, RunState, Status
from .v1 import control_pb2 as pb

if TYPE_CHECKING:  # a client loads no numpy
    from ..runtime.run_file import Step

HEALTH_CHECK = "/grpc.health.v1.Health/Check"
SERVER_ID = "acdc-server-id"  # in that call's trailing metadata; a restart changes it


class UnknownRunError(InputError):
    pass


class TakenError(InputError):
    """An upload's name is another's."""


class TokenError(InputError):
    """The token is missing or wrong."""


class RoleError(CommandError):
    """The client is not allowed to."""


class LimitError(CommandError):
    """The server takes no more."""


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


# The most specific first.
STATUS_CODES: Sequence[tuple[type[Error], grpc.StatusCode]] = [
    (UnknownRunError, grpc.StatusCode.NOT_FOUND),
    (TakenError, grpc.StatusCode.ALREADY_EXISTS),
    (TokenError, grpc.StatusCode.UNAUTHENTICATED),
    (InputError, grpc.StatusCode.INVALID_ARGUMENT),
    (RoleError, grpc.StatusCode.PERMISSION_DENIED),
    (LimitError, grpc.StatusCode.RESOURCE_EXHAUSTED),
    (CommandError, grpc.StatusCode.FAILED_PRECONDITION),
    (Error, grpc.StatusCode.ABORTED),
]
_OBJECTIVES = {"cost": pb.OBJECTIVE_COST, "losses": pb.OBJECTIVE_LOSSES}
_MODES = {
    "opf": pb.MODE_OPF,
    "preventive": pb.MODE_PREVENTIVE,
    "corrective": pb.MODE_CORRECTIVE,
    "worst_case": pb.MODE_WORST_CASE,
    "stable": pb.MODE_STABLE,
}
FALLBACKS = {"release": pb.FALLBACK_RELEASE, "keep": pb.FALLBACK_KEEP, "stop": pb.FALLBACK_STOP}
_CONVERTED = (
    "listeners",
    "state",
    "objective",
    "federates",
    "holds",
    "time_s",
    "mode",
    "outages",
    "moves",
)
_PLAIN = [field.name for field in fields(Status) if field.name not in _CONVERTED]


def objective_message(name: str) -> pb.Objective.ValueType:
    if name not in _OBJECTIVES:
        raise InputError(unknown("objective", name, _OBJECTIVES))
    return _OBJECTIVES[name]


def objective_name(message: pb.Objective.ValueType) -> str:
    return next((name for name, value in _OBJECTIVES.items() if value == message), "")


def mode_message(name: str) -> pb.Mode.ValueType:
    if name not in _MODES:
        raise InputError(unknown("mode", name, _MODES))
    return _MODES[name]


def mode_name(message: pb.Mode.ValueType) -> str:
    return next((name for name, value in _MODES.items() if value == message), "")


def status_message(status: Status) -> pb.Status:
    return pb.Status(
        state=pb.RunState.Value(f"RUN_STATE_{status.state.name}"),
        objective=_OBJECTIVES.get(status.objective, pb.OBJECTIVE_UNSPECIFIED),
        federates=[pb.Federate(name=name, pid=pid) for name, pid in status.federates.items()],
        holds=status.holds,
        time_s=status.time_s,
        mode=_MODES.get(status.mode, pb.MODE_UNSPECIFIED),
        outages=status.outages,
        moves=status.moves,
        listeners=status.listeners,
        **{name: getattr(status, name) for name in _PLAIN},
    )


def read_status(message: pb.Status) -> Status:
    return Status(
        state=RunState[pb.RunState.Name(message.state).removeprefix("RUN_STATE_")],
        objective=objective_name(message.objective),
        federates={federate.name: federate.pid for federate in message.federates},
        holds=dict(sorted(message.holds.items())),
        time_s=message.time_s if message.HasField("time_s") else None,
        mode=mode_name(message.mode),
        outages=tuple(message.outages),
        moves=dict(sorted(message.moves.items())),
        listeners=dict(sorted(message.listeners.items())),
        **{name: getattr(message, name) for name in _PLAIN},
    )


def sample_message(step: "Step", events: Iterable[Event]) -> pb.Sample:
    return pb.Sample(
        step=step.step,
        time_s=step.time_s,
        failure=step.failure or "",
        values=step.values.tolist(),
        events=[pb.Event(kind=event.kind, text=event.text) for event in events],
    )


def read_sample(names: Iterable[str], sample: pb.Sample) -> Sample:
    events = [Event(sample.step, event.kind, event.text) for event in sample.events]
    values = dict(zip(names, sample.values, strict=True))
    return Sample(sample.step, sample.time_s, sample.failure or None, values, events)


def as_float(name: str, value: Any) -> float:
    if not hasattr(value, "__float__"):
        raise InputError(f"{name}: expected a number, not {value!r}")
    return float(value)


def as_list(names: str | Iterable[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


@contextmanager
def own_errors(address: str) -> Iterator[None]:
    """Turns the status codes of the server at `address` back into the errors that they were."""
    try:
        yield
    except grpc.RpcError as error:
        if error.code() == grpc.StatusCode.UNAVAILABLE:
            raise RunError(f"the server at {address} has gone") from None
        kind = next((kind for kind, code in STATUS_CODES if code == error.code()), None)
        if kind is None:
            raise RunError(f"{address}: {error.code().name}: {error.details()}") from None
        raise (RunError if kind is Error else kind)(error.details()) from None
