"""The RPCs of proto/, each a thin call into a run. The gate turns their errors into codes."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict
from functools import wraps
from itertools import chain, islice
from typing import Any, TypeVar, cast, get_type_hints

from google.protobuf.message import Message
from grpc import ServicerContext as Context

from ..errors import InputError
from ..runtime.commands import Command
from ..runtime.signals import quantity_of
from . import limits
from .answers import Answers
from .control_stream import ControlStreams
from .runs import Runs
from .v1 import control_pb2 as pb
from .v1.control_pb2_grpc import SimulationServiceServicer
from .wire import TakenError, mode_name, objective_name, status_message

T = TypeVar("T")
Rpc = TypeVar("Rpc", bound=Callable[..., Message])


def _once(rpc: Rpc) -> Rpc:
    """A repeat of the request, known by its `request_id`, gets the first one's answer."""
    response = get_type_hints(rpc)["return"]

    @wraps(rpc)
    def call(service: "SimulationService", request: Any, context: Context) -> Message:
        def act() -> bytes:
            return rpc(service, request, context).SerializeToString()

        answer = service.answers.once(request.request_id, _content(request), act)
        return response.FromString(answer)

    return cast(Rpc, call)


def _content(request: Message) -> bytes:
    return f"{request.DESCRIPTOR.name} ".encode() + request.SerializeToString(deterministic=True)


class SimulationService(SimulationServiceServicer):
    def __init__(self, runs: Runs) -> None:
        self._runs, self._controls = runs, ControlStreams(runs.find)
        self.answers = Answers()
        self.streams: dict[object, float] = {}  # when each open one last sent something

    @_once
    def StartRun(self, request: pb.StartRunRequest, context: Context) -> pb.StartRunResponse:
        options = {"paused": request.paused, "monolithic": request.monolithic}
        speed = request.speed if request.HasField("speed") else None
        run = self._runs.start(request.scenario, request.steps or None, speed, **options)
        return pb.StartRunResponse(status=status_message(run.status()))

    def GetStatus(self, request: pb.GetStatusRequest, context: Context) -> pb.GetStatusResponse:
        return pb.GetStatusResponse(status=status_message(self._runs.view(request.run_id).status()))

    def ListRuns(self, request: pb.ListRunsRequest, context: Context) -> pb.ListRunsResponse:
        page = list(islice(self._runs.statuses(request.page_token), limits.RUNS_PER_PAGE))
        token = page[-1].run_id if len(page) == limits.RUNS_PER_PAGE else ""
        return pb.ListRunsResponse(runs=map(status_message, page), next_page_token=token)

    @_once
    def Pause(self, request: pb.PauseRequest, context: Context) -> pb.PauseResponse:
        return pb.PauseResponse(status=status_message(self._runs.find(request.run_id).pause()))

    @_once
    def Step(self, request: pb.StepRequest, context: Context) -> pb.StepResponse:
        status = self._runs.find(request.run_id).step(request.count or 1)
        return pb.StepResponse(status=status_message(status))

    @_once
    def Resume(self, request: pb.ResumeRequest, context: Context) -> pb.ResumeResponse:
        return pb.ResumeResponse(status=status_message(self._runs.find(request.run_id).resume()))

    @_once
    def Stop(self, request: pb.StopRequest, context: Context) -> pb.StopResponse:
        return pb.StopResponse(status=status_message(self._runs.stop(request.run_id)))

    @_once
    def Apply(self, request: pb.ApplyRequest, context: Context) -> pb.ApplyResponse:
        # A map has no order, and the run file's should not depend on chance.
        command = Command(dict(sorted(request.set.items())), list(request.release))
        return pb.ApplyResponse(receipt=self._submit(request.run_id, command))

    @_once
    def SetObjective(
        self, request: pb.SetObjectiveRequest, context: Context
    ) -> pb.SetObjectiveResponse:
        if not (objective := objective_name(request.objective)):
            raise InputError("the objective must be OBJECTIVE_COST or OBJECTIVE_LOSSES")
        command = Command(objective=objective)
        return pb.SetObjectiveResponse(receipt=self._submit(request.run_id, command))

    @_once
    def SetMode(self, request: pb.SetModeRequest, context: Context) -> pb.SetModeResponse:
        if not (mode := mode_name(request.mode)):
            named = (each for each in pb.Mode.keys() if each != "MODE_UNSPECIFIED")  # noqa: SIM118
            raise InputError(f"the mode must be one of {', '.join(named)}")
        moves = dict(sorted(request.moves.items()))
        command = Command(mode=mode, outages=list(request.outages), moves=moves)
        return pb.SetModeResponse(receipt=self._submit(request.run_id, command))

    @_once
    def SetHorizon(self, request: pb.SetHorizonRequest, context: Context) -> pb.SetHorizonResponse:
        command = Command(horizon_s=request.horizon_s)
        return pb.SetHorizonResponse(receipt=self._submit(request.run_id, command))

    @_once
    def Dispatch(self, request: pb.DispatchRequest, context: Context) -> pb.DispatchResponse:
        return pb.DispatchResponse(receipt=self._submit(request.run_id, Command(dispatch=True)))

    def ListSignals(
        self, request: pb.ListSignalsRequest, context: Context
    ) -> pb.ListSignalsResponse:
        names = self._runs.view(request.run_id).signals(request.patterns)
        return pb.ListSignalsResponse(signals=map(_signal, names))

    def ReadSignals(
        self, request: pb.ReadSignalsRequest, context: Context
    ) -> pb.ReadSignalsResponse:
        view = self._runs.view(request.run_id)
        names = view.signals(request.patterns)
        return pb.ReadSignalsResponse(names=names, sample=view.last(names))

    def StreamSignals(
        self, request: pb.StreamSignalsRequest, context: Context
    ) -> Iterator[pb.StreamSignalsResponse]:
        view = self._runs.view(request.run_id)
        names, status = view.signals(request.patterns), view.status()
        first = request.from_step if request.HasField("from_step") else status.steps
        opening = pb.StreamSignalsResponse(names=names, run_id=status.run_id, first_step=first)
        samples = view.follow(names, first, context.is_active)
        later = (pb.StreamSignalsResponse(sample=sample) for sample in samples)
        return self._watched(chain([opening], later), context)

    def Control(
        self, request_iterator: Iterator[pb.ControlRequest], context: Context
    ) -> Iterator[pb.ControlResponse]:
        return self._controls.serve(request_iterator)

    def UploadFile(
        self, request_iterator: Iterator[pb.UploadFileRequest], context: Context
    ) -> pb.UploadFileResponse:
        uploads, first = self._runs.folder.uploads, next(request_iterator, pb.UploadFileRequest())
        name, overwrite = first.name, first.overwrite
        try:
            uploads.require_room(name, first.size_bytes, overwrite=overwrite)
        except TakenError:
            if first.request_id not in self.answers:  # a repeat finds its own file there
                raise
        chunks = (request.data for request in chain([first], request_iterator))
        with uploads.draft(name, first.size_bytes, chunks) as (draft, digest):
            content = _content(pb.UploadFileRequest(name=name, overwrite=overwrite, data=digest))

            def place() -> bytes:
                return uploads.place(draft, name, overwrite=overwrite).encode()

            path = self.answers.once(first.request_id, content, place).decode()
        return pb.UploadFileResponse(path=path)

    def FetchRunFile(
        self, request: pb.FetchRunFileRequest, context: Context
    ) -> Iterator[pb.FetchRunFileResponse]:
        view = self._runs.view(request.run_id)

        def pieces() -> Iterator[pb.FetchRunFileResponse]:
            with view.copy() as path, path.open("rb") as file:
                size_bytes = path.stat().st_size
                yield pb.FetchRunFileResponse(run_id=view.status().run_id, size_bytes=size_bytes)
                while data := file.read(limits.CHUNK_BYTES):
                    yield pb.FetchRunFileResponse(data=data)

        return self._watched(pieces(), context)

    def _watched(self, responses: Iterable[T], context: Context) -> Iterator[T]:
        try:
            self.streams[context] = time.monotonic()
            for response in responses:
                self.streams[context] = time.monotonic()
                yield response
        finally:
            del self.streams[context]

    def _submit(self, run_id: str, command: Command) -> pb.Receipt:
        return pb.Receipt(**asdict(self._runs.find(run_id).submit(command)))


def _signal(name: str) -> pb.Signal:
    quantity = quantity_of(name)
    return pb.Signal(
        name=name,
        unit=quantity.unit,
        writable=quantity.writable,
        owner=quantity.owner,
        description=quantity.description,
        choices={choice.value: choice.name.lower() for choice in quantity.choices or ()},
    )
