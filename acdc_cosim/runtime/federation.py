"""The federates as processes on a HELICS broker."""

from collections.abc import Callable

from ..errors import RunError
from ..formats.address import LOOPBACK
from ..formats.scenario import Scenario
from . import child
from .broker import Broker
from .commands import Orders
from .federate import Report, Start
from .helics_config import Config, connection
from .helics_thread import HelicsThread
from .membership import LEAVE_TIMEOUT_S, Membership
from .placement import Placement
from .protocol import SupervisorSide
from .signals import federates_of

_EVERYWHERE = "0.0.0.0"


class Federation:
    """`interrupt` is called while waiting, and ends the wait by raising."""

    def __init__(
        self,
        scenario: Scenario,
        interrupt: Callable[[], None],
        listening: Callable[[str, str], None],
        placement: Placement,
    ) -> None:
        self._scenario, self._interrupt = scenario, interrupt
        self._listening, self._placement = listening, placement
        self._children = child.ForkedChildren() if child.CAN_FORK else child.Children()
        self._broker: Broker | None = None
        self._side: SupervisorSide | None = None
        self._membership = Membership(self._watch, self._children.have_progressed)

    @property
    def pids(self) -> dict[str, int]:
        return self._children.pids

    def start(self, start: Start) -> None:
        members, place = federates_of(self._scenario), self._placement
        ours = [name for name in members if name not in place.outside]
        own, *theirs = self._connections(len(members) + 1)
        is_open = bool(place.outside or place.connection)
        direct = [] if is_open else members
        self._children.start(dict(zip(ours, theirs, strict=False)), direct)
        self._side = side = self._membership.connect(
            lambda: SupervisorSide(self._scenario, place.outside, own, direct), own
        )
        if self._broker and place.outside:
            self._listening("broker", self._broker.address)
        # Our own processes on our own broker show by themselves that they live.
        self._membership.meet(side.link, members if is_open else None)
        self._membership.join(place.join_timeout_s)
        limit_s = self._scenario.settings.step_timeout_s
        self._membership.step(lambda: side.set_up(start), start.step, limit_s)

    def step(self, orders: Orders) -> dict[str, Report]:
        side, limit_s = self._side, self._scenario.settings.step_timeout_s
        assert side
        return self._membership.step(lambda: side.step(orders), orders.step, limit_s)

    def check(self) -> None:
        self._check_children()
        if self._side:
            self._membership.check(all_are_needed=self._side.next_step < self._scenario.steps)

    def close(self, *, orderly: bool) -> None:
        """No process is left when this returns."""
        membership = self._membership
        if self._side:
            self._side.link.interrupt()
        if orderly and self._side:
            membership.attempt(self._side.dismiss)
        elif self._broker:
            self._broker.abort(self._cause())
        else:
            membership.fail(self._cause())
        self._children.end(LEAVE_TIMEOUT_S * orderly)
        membership.close()
        if broker := self._broker:
            closing = HelicsThread(lambda: None)
            if self._placement.outside:  # they are yet to hear how it has ended
                broker.await_end(LEAVE_TIMEOUT_S)
            closing.attempt(broker.close, LEAVE_TIMEOUT_S)
            closing.close()

    def _cause(self) -> str:
        try:
            self._interrupt()
        except RunError as error:
            return str(error)
        return self._membership.cause

    def _connections(self, count: int) -> list[Config]:
        """The supervisor's, and then one for each other federate."""
        if given := self._placement.connection:
            own = "localport", "core_name"
            return [given, *[{k: v for k, v in given.items() if k not in own}] * (count - 1)]
        # --globaltime would make sub-ticks three times as fast, but with it HELICS 3.6.1 hangs once
        # a 16-bit counter in the broker has run over: after 2,670 steps of demo.
        self._broker = broker = Broker(count, *self._placement.listen)
        host = LOOPBACK if broker.host == _EVERYWHERE else broker.host
        return [connection(host, broker.port, LOOPBACK, port) for port in broker.core_ports]

    def _check_children(self) -> None:
        if fault := self._children.fault():
            self._membership.cause = fault
            raise RunError(fault)

    def _watch(self) -> None:
        self._interrupt()
        self._check_children()
