"""The peers' federation from joining to leaving, with a deadline on every wait."""

import socket
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

from ...errors import RunError, listing, suggestion
from ...formats.address import LOOPBACK
from ..broker import Broker, free_ports
from ..helics_thread import HelicsThread
from .channel import Channel
from .link import PeerLink
from .plan import Plan

T = TypeVar("T")

# HELICS may or may not show a value at the very time at which it was sent, so we keep off the
# times that peers use.
_OFFSET_S = 1e-6
_POLL_S = 0.05
_LEAVE_TIMEOUT_S = 10.0
_ASIDE_TIMEOUT_S = 2.0
_ERROR_SPREADS_S = 0.5


@dataclass(frozen=True)
class Arrivals:
    """The new values of the inputs that are due, and the peers that have left instead."""

    values: Mapping[Channel, Sequence[float]]
    departed: Sequence[str]


class Session:
    """`check` is called while waiting, and ends the wait by raising."""

    def __init__(self, plan: Plan, check: Callable[[], None]) -> None:
        self._plan, self._helics = plan, HelicsThread(check)
        self._broker: Broker | None = None
        self._link: PeerLink | None = None
        self._ended, self._has_started = threading.Event(), False
        self._missing = [peer.name for peer in plan.peers]

    def host(self) -> str:
        """Start our own broker, and return its address."""
        plan = self._plan
        # Without --dynamic, a federate that comes late breaks the federation. Without
        # --reuse_address, a tcp broker cannot have the port of a run that has just ended.
        options = "--dynamic --reuse_address --terminate_on_error"
        broker = Broker(len(plan.peers) + 1, plan.host, plan.port, plan.keys.core_type, options)
        self._broker = broker
        return f"{broker.host}:{broker.port}"

    def join(self) -> None:
        limit_s = self._plan.keys.join_timeout_s

        def late() -> str:
            return f"{self._why_not_started()} within {limit_s:g} s, the join_timeout_s of [peers]"

        self._helics.result(self._helics.submit(self._join), limit_s, late)

    def publish(self, values: Mapping[str, Sequence[float]]) -> None:
        """Returns at once. If it fails, so does the next request."""
        link = self._link
        assert link
        self._helics.submit(lambda: link.publish(values))

    def request(self, step: int, time_s: float) -> Future[Arrivals]:
        """Let the peers go on to a step's time."""
        link, peers = self._link, self._plan.peers
        assert link

        def advance() -> Arrivals:
            link.advance(time_s + _OFFSET_S)
            values, silent = dict[Channel, Sequence[float]](), set[str]()
            for peer in peers:
                read = {each: link.read(each) for each in peer.inputs if each.is_due(step)}
                new = {each: numbers for each, numbers in read.items() if numbers is not None}
                values |= new
                if peer.answers and read and not new:
                    silent.add(peer.name)
            return Arrivals(values, sorted(silent.intersection(link.departed() if silent else ())))

        return self._helics.submit(advance)

    def wait(self, arrivals: Future[Arrivals], time_s: float) -> Arrivals:
        limit_s = self._plan.keys.step_timeout_s

        def late() -> str:
            if not (self._broker or self._own_host()):
                return f"the peers' broker at {self._plan.host}:{self._plan.port} has gone"
            return (
                f"{self._laggards() or 'a peer'} did not get past {time_s:.9g} s within "
                f"{limit_s:g} s, the step_timeout_s of [peers]; it has died, hangs or needs longer"
            )

        return self._helics.result(arrivals, limit_s, late)

    def close(self, *, orderly: bool) -> None:
        """Peers of a failed run get an error. Those of any other get some time to finish."""
        self._ended.set()
        link, broker = self._link, self._broker
        has_left = False
        if link and orderly and self._has_started:
            has_left = bool(wait([self._helics.submit(self._leave)], _LEAVE_TIMEOUT_S).done)
        if link and not has_left:
            _aside(link.abort)
        self._helics.attempt(self._leave, _ASIDE_TIMEOUT_S)
        if broker:
            broker.await_end(_LEAVE_TIMEOUT_S if has_left else _ERROR_SPREADS_S)
            _aside(broker.close)
        self._helics.close()

    def _leave(self) -> None:
        if self._link:  # which may have been in the making when the run ended
            self._link.leave()

    def _join(self) -> None:
        plan = self._plan
        self._link = link = PeerLink(plan, self._network_options())
        declared = [peer.name for peer in plan.peers]
        while missing := sorted(set(declared) - set(joined := link.members())):
            if plan.is_host and (others := [name for name in joined if name not in declared]):
                raise RunError(
                    f"the federate '{others[0]}' has joined, "
                    f"but no [[peer]] has that name{suggestion(others[0], missing)}"
                )
            self._missing = missing
            if self._ended.wait(_POLL_S):
                return
        self._missing = []
        link.start()
        self._has_started = True

    def _network_options(self) -> str:
        host, port = self._plan.host, self._plan.port
        if self._broker:
            own_host = host = LOOPBACK if host == "0.0.0.0" else host
            port, own_port = self._broker.port, self._broker.core_ports[0]
        else:
            own_host = self._await_broker()
            own_port = free_ports(1, own_host)
        return (
            f"--broker_address={host} --brokerport={port} "
            f"--local_interface={own_host} --localport={own_port}"
        )

    def _await_broker(self) -> str:
        """HELICS would not wait so long for it."""
        while not (own_host := self._own_host()):
            if self._ended.wait(_POLL_S):
                raise RunError("the run has ended")
        return own_host

    def _own_host(self) -> str | None:
        """Our address as someone else's broker sees it, if that can be reached."""
        address = self._plan.host, self._plan.port
        with suppress(OSError), socket.create_connection(address, _ASIDE_TIMEOUT_S) as probe:
            return probe.getsockname()[0]
        return None

    def _why_not_started(self) -> str:
        plan = self._plan
        if not (self._broker or self._link):
            address = f"{plan.host}:{plan.port}"
            return f"no HELICS broker of type {plan.keys.core_type} answered at {address}"
        if self._missing:
            return f"{_peers(self._missing)} did not join"
        if laggards := self._laggards():
            return f"{laggards} joined, but did not get ready"
        return "the broker, which may be waiting for more federates, did not start them"

    def _laggards(self) -> str:
        names = _aside(self._link.laggards) if self._link else None
        return _peers(names) if names else ""


def _peers(names: Sequence[str]) -> str:
    return f"the peer{'s' * (len(names) > 1)} {listing(repr(name) for name in names)}"


def _aside(call: Callable[[], T]) -> T | None:
    """Make a call while the usual thread is blocked. None if it fails, or blocks too."""
    thread = HelicsThread(lambda: None)
    future = thread.submit(call)
    thread.close()
    has_answered = wait([future], _ASIDE_TIMEOUT_S).done and not future.exception()
    return future.result() if has_answered else None
