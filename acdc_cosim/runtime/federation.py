"""The federates as processes on a HELICS broker."""

import time
from collections.abc import Callable

from ..errors import RunError
from ..formats.scenario import Scenario
from .broker import Broker
from .child import Child
from .commands import Orders
from .federate import Report
from .helics_thread import HelicsThread
from .protocol import SupervisorSide
from .signals import federates_of

_JOIN_TIMEOUT_S = 120.0
_LEAVE_TIMEOUT_S = 1.5


class Federation:
    """`interrupt` is called while waiting, and ends the wait by raising."""

    def __init__(self, scenario: Scenario, interrupt: Callable[[], None]) -> None:
        self._scenario, self._interrupt = scenario, interrupt
        self._children: list[Child] = []
        self._broker: Broker | None = None
        self._side: SupervisorSide | None = None
        self._helics = HelicsThread(self._watch)

    @property
    def pids(self) -> dict[str, int]:
        return {child.name: child.pid for child in self._children}

    def start(self) -> None:
        members = federates_of(self._scenario)
        # With --globaltime the broker grants times. Left to agree among themselves, federates
        # that all depend on each other take three times as long for a step.
        self._broker = broker = Broker(len(members) + 1, options="--globaltime")
        own_port, *ports = broker.core_ports
        for name, port in zip(members, ports, strict=True):
            self._children.append(Child(name, members, broker.port, port))

        def join() -> None:
            self._side = SupervisorSide(self._scenario, members, broker.port, own_port)
            self._side.join()

        late = f"the federates did not all join within {_JOIN_TIMEOUT_S:g} s"
        self._helics.result(self._helics.submit(join), _JOIN_TIMEOUT_S, lambda: late)

    def step(self, orders: Orders) -> dict[str, Report]:
        side, limit_s = self._side, self._scenario.settings.step_timeout_s
        assert side
        late = f"step {orders.step} took more than {limit_s:g} s, the scenario's step_timeout_s"
        reports = self._helics.submit(lambda: side.step(orders))
        return self._helics.result(reports, limit_s, lambda: late)

    def check(self) -> None:
        for child in self._children:
            if fault := child.fault():
                raise RunError(fault)

    def close(self, *, orderly: bool) -> None:
        """No process is left when this returns."""
        if orderly and self._side:
            self._helics.attempt(self._side.dismiss, _LEAVE_TIMEOUT_S)
        elif self._broker:
            self._broker.abort()
        deadline = time.monotonic() + _LEAVE_TIMEOUT_S * orderly
        for child in self._children:
            child.end(max(deadline - time.monotonic(), 0))
        self._helics.attempt(self._release, _LEAVE_TIMEOUT_S)
        self._helics.close()

    def _release(self) -> None:
        if self._side:
            self._side.leave()
        if self._broker:
            self._broker.close()

    def _watch(self) -> None:
        self._interrupt()
        self.check()
