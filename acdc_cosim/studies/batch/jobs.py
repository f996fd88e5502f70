"""One item of a batch: doing it, and how it and its outcome travel between processes."""

import pickle
import traceback
import warnings
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, NamedTuple

import cloudpickle

from ...errors import Error, InputError, RunError

Job = Callable[[Any], Any]

inside_job = ContextVar("inside_job", default=False)
_shown: dict[Any, Any] = {}  # lets the warning filters tell a repeat


class Outcome(NamedTuple):
    value: Any = None
    error: BaseException | None = None
    warned: tuple[tuple[str, type[Warning], str, int], ...] = ()

    def result(self) -> Any:
        for warning in self.warned:
            warnings.warn_explicit(*warning, registry=_shown)
        if self.error is not None:
            raise self.error
        return self.value


def attempt(job: Job, item: Any) -> Outcome:
    before = inside_job.set(True)
    try:
        return Outcome(job(item))
    except Exception as error:
        return Outcome(error=error)
    finally:
        inside_job.reset(before)


def packed(value: Any) -> bytes:
    """cloudpickle sends a script's own functions whole, so no worker has to run the script."""
    try:
        return cloudpickle.dumps(value)
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(f"a batch cannot send this between processes: {error}") from None


def answer(job: Job, item: bytes) -> bytes:
    """A worker's part: the packed outcome of a packed item."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        value, error, _ = attempt(lambda packed_item: job(pickle.loads(packed_item)), item)
    warned = dict.fromkeys((str(w.message), w.category, w.filename, w.lineno) for w in caught)
    try:
        return packed(Outcome(value, error and _portable(error), tuple(warned)))
    except InputError as unsendable:
        return packed(Outcome(error=unsendable))


def _portable(error: BaseException) -> BaseException:
    story = "".join(traceback.format_exception(error))
    try:
        pickle.loads(packed(error))
    except Exception:
        error = RunError(f"{type(error).__name__}: {error}")
    if not isinstance(error, Error):
        error.add_note(f"In the worker:\n{story}")
    return error
