"""The server's end of a controller's stream."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from weakref import WeakValueDictionary

import grpc

from ..errors import Error, InputError, RunError
from ..runtime.supervisor import Run
from .controllers import Controller, Controllers
from .terms import Terms
from .v1 import control_pb2 as pb

_OPENING_S = 10.0

Requests = Iterator[pb.ControlRequest]


class ControlStreams:
    def __init__(self, find_run: Callable[[str], Run]) -> None:
        self._find_run, self._lock = find_run, threading.Lock()
        # By the run's identity, and weakly, so that a run that has ended can leave memory.
        self._controllers = WeakValueDictionary[int, Controllers]()

    def serve(self, requests: Requests) -> Iterator[pb.ControlResponse]:
        """Only the stream's own threads ever wait for the network."""
        opening = _opening(requests)
        run = self._find_run(opening.run_id)
        terms = Terms(opening, run)
        controllers = self._controllers_of(run)
        controller = controllers.join(terms)
        try:
            threading.Thread(target=_read, args=(requests, controller), daemon=True).start()
            yield pb.ControlResponse(reads=terms.reads, writes=terms.writes)
            for sample in controller.mailbox.samples():
                yield pb.ControlResponse(sample=sample)
        finally:
            controller.mailbox.close()
        if controller.mailbox.error:
            raise controller.mailbox.error
        if controllers.is_closed and (error := run.wait(lambda status: False).error):
            raise RunError(f"the run failed: {error}")

    def _controllers_of(self, run: Run) -> Controllers:
        with self._lock:
            if not (controllers := self._controllers.get(id(run))):
                run.attach(controllers := Controllers(run))
                self._controllers[id(run)] = controllers
            return controllers


def _opening(requests: Requests) -> pb.Controller:
    """Read on another thread, as gRPC has no way to wait for a message for only so long."""
    first = Future[pb.ControlRequest]()

    def read() -> None:
        request = pb.ControlRequest()
        with suppress(grpc.RpcError, StopIteration):
            request = next(requests)
        first.set_result(request)

    threading.Thread(target=read, daemon=True).start()
    with suppress(TimeoutError):
        if (request := first.result(_OPENING_S)).HasField("controller"):
            return request.controller
    raise InputError(f"a stream must begin with a `controller`, within {_OPENING_S:g} s")


def _read(requests: Requests, controller: Controller) -> None:
    try:
        with suppress(grpc.RpcError):  # it has vanished
            for request in requests:
                if not request.HasField("answer"):
                    raise InputError("each message after the first must be an `answer`")
                answer = request.answer
                command = controller.terms.command(answer.set, answer.release)
                controller.mailbox.answer(answer.step, command)
    except Error as refusal:
        controller.mailbox.close(refusal)
    finally:
        controller.mailbox.close()
