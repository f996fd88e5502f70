"""The federates as processes on a HELICS broker."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from queue import SimpleQueue
from typing import Any, TypeVar

from ..errors import RunError
from ..formats.scenario import Scenario
from .child import Child
from .commands import Orders
from .federate import Report
from .helics_link import Broker
from .protocol import SupervisorSide
from .signals import federates_of

T = TypeVar("T")

_JOIN_TIMEOUT_S = 120.0
_LEAVE_TIMEOUT_S = 1.5
_POLL_S = 0.05


class Federation:
    """A HELICS call can block for ever when a peer dies, so none is made on the caller's thread.

    `interrupt` is called while waiting, and ends the wait by raising.
    """

    def __init__(self, scenario: Scenario, interrupt: Callable[[], None]) -> None:
        self._scenario, self._interrupt = scenario, interrupt
        self._children: list[Child] = []
        self._broker: Broker | None = None
        self._side: SupervisorSide | None = None
        self._calls: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()
        threading.Thread(target=self._make_calls, name="helics", daemon=True).start()

    @property
    def pids(self) -> dict[str, int]:
        return {child.name: child.pid for child in self._children}

    def start(self) -> None:
        members = federates_of(self._scenario)
        self._broker = broker = Broker(len(members) + 1)
        own_port, *ports = broker.core_ports
        for name, port in zip(members, ports, strict=True):
            self._children.append(Child(name, members, broker.port, port))

        def join() -> None:
            self._side = SupervisorSide(self._scenario, members, broker.port, own_port)
            self._side.join()

        self._await(join, _JOIN_TIMEOUT_S, "the federates did not all join within {:g} s")

    def step(self, orders: Orders) -> dict[str, Report]:
        side, limit_s = self._side, self._scenario.settings.step_timeout_s
        assert side
        late = f"step {orders.step} took more than {{:g}} s, the scenario's step_timeout_s"
        return self._await(lambda: side.step(orders), limit_s, late)

    def check(self) -> None:
        for child in self._children:
            if fault := child.fault():
                raise RunError(fault)

    def close(self, *, orderly: bool) -> None:
        """No process is left when this returns."""
        if orderly and self._side:
            wait([self._submit(self._side.dismiss)], _LEAVE_TIMEOUT_S)
        elif self._broker:
            self._broker.abort()
        deadline = time.monotonic() + _LEAVE_TIMEOUT_S * orderly
        for child in self._children:
            child.end(max(deadline - time.monotonic(), 0))
        wait([self._submit(self._release)], _LEAVE_TIMEOUT_S)
        self._calls.put(None)

    def _release(self) -> None:
        if self._side:
            self._side.leave()
        if self._broker:
            self._broker.close()

    def _await(self, call: Callable[[], T], limit_s: float, late: str) -> T:
        future, polls = self._submit(call), 0
        while not wait([future], _POLL_S).done:
            self._interrupt()
            self.check()
            polls += 1
            if polls * _POLL_S > limit_s:
                raise RunError(late.format(limit_s))
        if error := future.exception():
            time.sleep(2 * _POLL_S)  # a dead federate is the likely cause, and says more
            self.check()
            raise RunError(f"HELICS failed: {error}")
        return future.result()

    def _submit(self, call: Callable[[], T]) -> Future[T]:
        future: Future[T] = Future()
        self._calls.put((call, future))
        return future

    def _make_calls(self) -> None:
        # Not a ThreadPoolExecutor: Python waits for those at exit, however long they block.
        while item := self._calls.get():
            call, future = item
            try:
                future.set_result(call())
            except Exception as error:
                future.set_exception(error)
