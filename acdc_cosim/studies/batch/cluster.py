"""An existing Dask cluster as the pool."""

import asyncio
import logging
import pickle
import re
import threading
import time
import warnings
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from functools import lru_cache, partial
from queue import Empty, SimpleQueue
from typing import Any
from uuid import uuid4

from ...errors import InputError, RunError
from .fingerprint import release
from .jobs import Job, Outcome, answer, packed

CONNECT_S = 10.0
# How long a cluster may be without workers, or its scheduler silent.
PATIENCE_S = 30.0

_ADDRESS = re.compile(r"(\w+://)?(\[[\w:.%]+\]|[\w.-]+):(?P<port>[0-9]{1,5})")
# Neither Ipopt nor CasADi may run on two threads of a worker at once.
_one_at_a_time = threading.Lock()
_loaded = lru_cache(maxsize=1)(pickle.loads)


def _has_no_traceback(record: logging.LogRecord) -> bool:
    return not record.exc_info


class Cluster:
    def __init__(self, address: str) -> None:
        parts = _ADDRESS.fullmatch(address) if isinstance(address, str) else None
        if not parts or not 0 < int(parts["port"]) < 2**16:
            raise InputError(f"expected a Dask scheduler as tcp://HOST:8786, not {address!r}")
        self._address = address
        self._client: Any = self._connected()
        # We say ourselves that a scheduler is lost.
        logging.getLogger("distributed.client").addFilter(_has_no_traceback)

    def close(self) -> None:
        client, self._client = self._client, None
        if client:
            with suppress(OSError):  # a scheduler that is gone needs no farewell
                _within(CONNECT_S, client.close)

    def run(self, job: Job, items: Mapping[int, Any]) -> Generator[tuple[int, Outcome], None, None]:
        from distributed import KilledWorker

        self._client = self._client or self._connected()
        finished: SimpleQueue[Any] = SimpleQueue()
        places = {}
        try:
            places = dict(zip(self._submit(job, items), items, strict=True))
            for future in places:
                future.add_done_callback(finished.put)
            while places:
                future, reply = self._next(finished)
                if isinstance(reply, str):
                    raise RunError(f"{self._address}: a Dask worker {reply}")
                future.release()
                yield places.pop(future), pickle.loads(reply)
        except KilledWorker:
            raise RunError(f"{self._address}: an item keeps ending its Dask worker") from None
        except (OSError, CancelledError):
            self.close()
            raise RunError(f"{self._address}: lost the Dask scheduler") from None
        finally:
            for future in places:
                future.release()

    def _connected(self) -> Any:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("a Dask cluster needs: pip install 'acdc-cosim[dask]'") from None
        connect = partial(Client, self._address, timeout=CONNECT_S, set_as_default=False)
        try:
            _within(CONNECT_S + 1, lambda: asyncio.run(_knock(self._address)))
            return _within(CONNECT_S + 1, connect)
        except OSError:
            raise RunError(f"{self._address}: no Dask scheduler answers there") from None
        except (ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"{self._address}: {error}") from None

    def _submit(self, job: Job, items: Mapping[int, Any]) -> list[Any]:
        if self._client.status != "running":
            raise ConnectionError
        name = uuid4().hex
        with warnings.catch_warnings():
            # Scattered data, which Dask advises, would be lost with the worker that holds it.
            warnings.filterwarnings("ignore", "Sending large graph")
            shared = self._client.submit(bytes, packed(job), key=f"job-{name}")
            return self._client.map(
                _task(release()),
                [packed(item) for item in items.values()],
                key=[f"item-{name}-{place}" for place in items],
                job=shared,
            )

    def _next(self, finished: SimpleQueue[Any]) -> tuple[Any, bytes | str]:
        staffed_s = time.monotonic()
        while time.monotonic() - staffed_s < PATIENCE_S:
            try:
                future = finished.get(timeout=0.5)
                return future, future.result(timeout=PATIENCE_S)
            except TimeoutError:  # its worker was lost before it had handed the result over
                finished.put(future)
            except Empty:
                pass
            if self._client.status != "running":
                raise ConnectionError
            if self._client.nthreads(callback_timeout=PATIENCE_S):
                staffed_s = time.monotonic()
        raise RunError(f"{self._address}: the Dask cluster has had no worker for {PATIENCE_S:g} s")


async def _knock(address: str) -> None:
    """A client that refuses an address takes long to close, and then prints a traceback."""
    from distributed import Security
    from distributed.comm import connect

    options = Security().get_connection_args("client")
    link = await asyncio.wait_for(connect(address, CONNECT_S, **options), CONNECT_S)
    await link.close()


def _within(limit_s: float, call: Callable[[], Any]) -> Any:
    """Dask's own timeout does not cover a peer that takes the connection and then says nothing."""
    done: Future[Any] = Future()

    def run() -> None:
        try:
            done.set_result(call())
        except Exception as error:
            done.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return done.result(limit_s)


def _task(wanted: str) -> Callable[[bytes, bytes], bytes | str]:
    """A nested function travels whole, so it also runs where this package is missing."""
    home = __name__

    def task(item: bytes, job: bytes) -> bytes | str:
        from importlib import import_module

        try:
            module = import_module(home)
        except ImportError as error:
            return f"lacks {wanted}: {error}"
        if (found := module.release()) != wanted:
            return f"has {found}, and this is {wanted}"
        return module.work(job, item)

    return task


def work(job: bytes, item: bytes) -> bytes | str:
    """On a worker: the packed outcome, or what is wrong with the worker."""
    with _one_at_a_time:
        try:
            loaded = _loaded(job)
        except Exception as error:
            return f"cannot load the job: {type(error).__name__}: {error}"
        return answer(loaded, item)
