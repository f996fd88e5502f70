"""Between the runtime's values and the messages of proto/."""

from collections.abc import Sequence
from dataclasses import fields

import grpc

from ..errors import CommandError, Error, InputError, unknown
from ..runtime.status import RunState, Status
from .v1 import control_pb2 as pb


class UnknownRunError(InputError):
    pass


# The most specific first.
STATUS_CODES: Sequence[tuple[type[Error], grpc.StatusCode]] = [
    (UnknownRunError, grpc.StatusCode.NOT_FOUND),
    (InputError, grpc.StatusCode.INVALID_ARGUMENT),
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
