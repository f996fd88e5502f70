"""The RPCs of proto/, each a thin call into a run."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict

import grpc
from grpc import ServicerContext as Context

from ..errors import CommandError, Error, InputError, RunError
from ..runtime.commands import Command
from ..runtime.run_file import RunFile, Step
from ..runtime.signals import quantity_of
from ..runtime.status import RunState
from ..runtime.supervisor import Run
from .control_stream import ControlStreams
from .runs import Runs
from .v1 import control_pb2 as pb
from .v1.control_pb2_grpc import SimulationServiceServicer
from .wire import STATUS_CODES, mode_name, objective_name, sample_message, status_message

MAX_STREAMS = 100
_POLL_S = 0.25


@contextmanager
def _status_codes(context: Context) -> Iterator[None]:
    try:
        yield
    except Error as error:
        code = next(code for kind, code in STATUS_CODES if isinstance(error, kind))
        context.abort(code, str(error)[:2000])


class SimulationService(SimulationServiceServicer):
    def __init__(self, runs: Runs) -> None:
        self._runs = runs
        # When each open stream last sent a step.
        self.streams: dict[object, float] = {}
        self._places = threading.Semaphore(MAX_STREAMS)
        self._controls = ControlStreams(runs.find)

    @contextmanager
    def _run(self, run_id: str, context: Context) -> Iterator[Run]:
        with _status_codes(context):
            yield self._runs.find(run_id)

    def StartRun(self, request: pb.StartRunRequest, context: Context) -> pb.StartRunResponse:
        with _status_codes(context):
            options = {"paused": request.paused, "monolithic": request.monolithic}
            speed = request.speed if request.HasField("speed") else None
            run = self._runs.start(request.scenario, request.steps or None, speed, **options)
            return pb.StartRunResponse(status=status_message(run.status()))

    def GetStatus(self, request: pb.GetStatusRequest, context: Context) -> pb.GetStatusResponse:
        with self._run(request.run_id, context) as run:
            return pb.GetStatusResponse(status=status_message(run.status()))

    def Pause(self, request: pb.PauseRequest, context: Context) -> pb.PauseResponse:
        with self._run(request.run_id, context) as run:
            return pb.PauseResponse(status=status_message(run.pause()))

    def Step(self, request: pb.StepRequest, context: Context) -> pb.StepResponse:
        with self._run(request.run_id, context) as run:
            return pb.StepResponse(status=status_message(run.step(request.count or 1)))

    def Resume(self, request: pb.ResumeRequest, context: Context) -> pb.ResumeResponse:
        with self._run(request.run_id, context) as run:
            return pb.ResumeResponse(status=status_message(run.resume()))

    def Stop(self, request: pb.StopRequest, context: Context) -> pb.StopResponse:
        with self._run(request.run_id, context) as run:
            return pb.StopResponse(status=status_message(run.stop()))

    def Apply(self, request: pb.ApplyRequest, context: Context) -> pb.ApplyResponse:
        # A map has no order, and the run file's should not depend on chance.
        command = Command(dict(sorted(request.set.items())), list(request.release))
        return pb.ApplyResponse(receipt=self._submit(request.run_id, command, context))

    def SetObjective(
        self, request: pb.SetObjectiveRequest, context: Context
    ) -> pb.SetObjectiveResponse:
        with _status_codes(context):
            if not (objective := objective_name(request.objective)):
                raise InputError("the objective must be OBJECTIVE_COST or OBJECTIVE_LOSSES")
        command = Command(objective=objective)
        return pb.SetObjectiveResponse(receipt=self._submit(request.run_id, command, context))

    def SetMode(self, request: pb.SetModeRequest, context: Context) -> pb.SetModeResponse:
        with _status_codes(context):
            if not (mode := mode_name(request.mode)):
                named = (each for each in pb.Mode.keys() if each != "MODE_UNSPECIFIED")  # noqa: SIM118
                raise InputError(f"the mode must be one of {', '.join(named)}")
        moves = dict(sorted(request.moves.items()))
        command = Command(mode=mode, outages=list(request.outages), moves=moves)
        return pb.SetModeResponse(receipt=self._submit(request.run_id, command, context))

    def SetHorizon(self, request: pb.SetHorizonRequest, context: Context) -> pb.SetHorizonResponse:
        command = Command(horizon_s=request.horizon_s)
        return pb.SetHorizonResponse(receipt=self._submit(request.run_id, command, context))

    def Dispatch(self, request: pb.DispatchRequest, context: Context) -> pb.DispatchResponse:
        command = Command(dispatch=True)
        return pb.DispatchResponse(receipt=self._submit(request.run_id, command, context))

    def ListSignals(
        self, request: pb.ListSignalsRequest, context: Context
    ) -> pb.ListSignalsResponse:
        with self._run(request.run_id, context) as run:
            file = RunFile(run.status().run_file)
            return pb.ListSignalsResponse(signals=map(_signal, file.signals(*request.patterns)))

    def ReadSignals(
        self, request: pb.ReadSignalsRequest, context: Context
    ) -> pb.ReadSignalsResponse:
        with self._run(request.run_id, context) as run:
            file = RunFile(run.status().run_file)
            names = file.signals(*request.patterns)
            if not (steps := run.status().steps):
                raise CommandError("no step is stored yet")
            step = next(file.steps(*names, first=steps - 1))
            return pb.ReadSignalsResponse(names=names, sample=_sample(file, step))

    def StreamSignals(
        self, request: pb.StreamSignalsRequest, context: Context
    ) -> Iterator[pb.StreamSignalsResponse]:
        with self._place(context), self._run(request.run_id, context) as run:
            self.streams[context] = time.monotonic()
            file = RunFile(run.status().run_file)
            names = file.signals(*request.patterns)
            first = request.from_step if request.HasField("from_step") else run.status().steps
            yield pb.StreamSignalsResponse(names=names)
            for step in _follow(run, file, names, min(first, run.scenario.steps), context):
                self.streams[context] = time.monotonic()
                yield pb.StreamSignalsResponse(sample=_sample(file, step))

    def Control(
        self, request_iterator: Iterator[pb.ControlRequest], context: Context
    ) -> Iterator[pb.ControlResponse]:
        with self._place(context), _status_codes(context):
            yield from self._controls.serve(request_iterator)

    @contextmanager
    def _place(self, context: Context) -> Iterator[None]:
        """Each stream takes a thread, and commands must always find one."""
        if not self._places.acquire(blocking=False):
            context.abort(grpc.StatusCode.RESOURCE_EXHAUSTED, f"{MAX_STREAMS} streams are open")
        try:
            yield
        finally:
            self.streams.pop(context, None)
            self._places.release()

    def _submit(self, run_id: str, command: Command, context: Context) -> pb.Receipt:
        with self._run(run_id, context) as run:
            return pb.Receipt(**asdict(run.submit(command)))


def _follow(
    run: Run, file: RunFile, names: list[str], due: int, context: Context
) -> Iterator[Step]:
    """Steps come from the run file, so the run never waits for a reader."""
    while context.is_active():
        status = run.wait(lambda status: status.steps > due, _POLL_S)  # noqa: B023 (used at once)
        if status.steps > due:
            for step in file.steps(*names, first=due):
                yield step
                due = step.step + 1
        if status.state is RunState.FAILED:
            raise RunError(f"the run failed: {status.error}")
        if status.state.has_ended:
            return


def _sample(file: RunFile, step: Step) -> pb.Sample:
    return sample_message(step, file.events(step.step))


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
