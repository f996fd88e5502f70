"""The client's end of a controller's stream."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from queue import SimpleQueue
from typing import Any, Self

from ..errors import CommandError, Error, InputError, RunError, unknown
from .connection import Connection
from .v1 import control_pb2 as pb
from .wire import FALLBACKS, Sample, as_float, as_list, own_errors, read_sample

_LEAVING_S = 10.0

# A signal's value as a number; it may have been given as a choice's name.
Number = Callable[[str, Any], float]


@dataclass(frozen=True, kw_only=True)
class Impairment:
    """The flaws of one direction of a controller's link.

    `delay_s` is simulated time, `noise` has standard deviations by signal name or pattern, and
    `dropout` is the probability that a message is lost.
    """

    delay_s: float = 0
    noise: Mapping[str, float] = field(default_factory=dict)
    dropout: float = 0


class ControlLoop:
    """Yields samples until the run ends, and takes an `answer` to each. Closing it leaves the loop.

    Going on to the next sample without an answer changes nothing in the grid. A controller gets
    the newest sample, and so skips those that the run has not waited for.
    """

    def __init__(self, connection: Connection, terms: pb.Controller, number: Number) -> None:
        self._number, self._address = number, connection.address
        self._timeout_s = connection.timeout_s
        self._step: int | None = None  # of the sample in hand
        self._is_answered = True
        self._changed = threading.Condition()  # guards the rest
        self._samples = deque[Sample](maxlen=1)
        self._has_joined = self._has_ended = False
        self._error: Error | None = None
        self._requests = SimpleQueue[pb.ControlRequest | None]()
        self._requests.put(pb.ControlRequest(controller=terms))
        requests = iter(self._requests.get, None)
        self._call = connection.stub.Control(requests, metadata=connection.metadata)
        threading.Thread(target=self._read, daemon=True).start()
        try:
            self._await(lambda: self._has_joined, f"{self._address} has not answered")
            if not self._has_joined:
                self._raise_error()
        except BaseException:
            self._call.cancel()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, raised: object, *_: object) -> None:
        if raised:
            self._leave()
        else:
            self.close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Sample:
        if not self._is_answered:
            self.answer({})
        self._await(lambda: bool(self._samples), "no sample has come; is the run paused?")
        with self._changed:
            if not self._samples:
                self._raise_error()
                raise StopIteration
            sample = self._samples.popleft()
        self._step, self._is_answered = sample.step, False
        return sample

    def answer(self, values: Mapping[str, float | str], *, release: Iterable[str] = ()) -> None:
        """Hold these values and release others, in answer to the last sample. It does not wait.

        A refusal is raised in place of the next sample, or on closing.
        """
        if self._step is None:
            raise CommandError("there is no sample to answer yet")
        numbers = {name: self._number(name, value) for name, value in values.items()}
        answer = pb.Answer(step=self._step, set=numbers, release=as_list(release))
        self._requests.put(pb.ControlRequest(answer=answer))
        self._is_answered = True

    def close(self) -> None:
        """Returns when the server has all the answers, and knows that the controller has left."""
        self._leave()
        if isinstance(self._error, InputError | CommandError):
            self._raise_error()

    def _leave(self) -> None:
        self._requests.put(None)
        with self._changed:
            self._changed.wait_for(lambda: self._has_ended, _LEAVING_S)
            self._samples.clear()
        self._call.cancel()

    def _await(self, condition: Callable[[], bool], otherwise: str) -> None:
        with self._changed:
            if not self._changed.wait_for(lambda: self._has_ended or condition(), self._timeout_s):
                raise RunError(f"after {self._timeout_s:g} s, {otherwise}")

    def _raise_error(self) -> None:
        error, self._error = self._error, None
        if error:
            raise error

    def _read(self) -> None:
        """On a thread of its own, or samples would grow old in gRPC's buffers."""
        try:
            with own_errors(self._address):
                for response in self._call:
                    with self._changed:
                        if self._has_joined:
                            self._samples.append(read_sample(self._names, response.sample))
                        else:
                            self._names: list[str] = list(response.reads)
                            self._has_joined = True
                        self._changed.notify_all()
        except Error as error:
            self._error = error
        finally:
            self._requests.put(None)
            with self._changed:
                self._has_ended = True
                self._changed.notify_all()


def impairment_message(impairment: Impairment | None) -> pb.Impairment | None:
    if impairment is None:
        return None
    if not isinstance(impairment.noise, Mapping):
        raise InputError("noise: expected values by signal, as in {'bus.*.vm_pu': 0.001}")
    return pb.Impairment(
        delay_s=as_float("delay_s", impairment.delay_s),
        noise={name: as_float(name, value) for name, value in impairment.noise.items()},
        dropout=as_float("dropout", impairment.dropout),
    )


def fallback_fields(fallback: str | Mapping[str, float | str], number: Number) -> dict[str, Any]:
    if isinstance(fallback, Mapping):
        values = {name: number(name, value) for name, value in fallback.items()}
        return {"fallback": pb.FALLBACK_SAFE_VALUES, "safe_values": values}
    if fallback not in FALLBACKS:
        raise InputError(unknown("fallback", str(fallback), FALLBACKS))
    return {"fallback": FALLBACKS[fallback]}
