"""A scenario's peers, checked against its signals and each other."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from ...errors import InputError
from ...formats.address import LOOPBACK, is_loopback, listening_address, split_address
from ...formats.peer_keys import PeerKeys, PeersKeys, ValueKeys
from ...formats.scenario import Scenario
from ...formats.toml_file import Place
from ..signals import Signals
from .channel import Channel, make_channel, period_steps
from .presets import preset_values

_HELICS_DEFAULT_PORTS = {"zmq": 23404, "zmq_ss": 23414, "tcp": 24160, "tcp_ss": 33133}


@dataclass(frozen=True)
class Peer:
    """One that `answers` both takes values and sends them."""

    name: str
    inputs: Sequence[Channel]
    answers: bool
    may_leave: bool


class Plan:
    """Peers that are sent the same value under the same key share one of the `outputs`."""

    def __init__(self, scenario: Scenario, signals: Signals, *, insecure: bool) -> None:
        self._scenario, self._signals = scenario, signals
        self.keys = keys = scenario.settings.peers or PeersKeys()
        self.solved_key = f"{keys.name}/solved"
        self.outputs: dict[str, Channel] = {}
        self.peers: list[Peer] = []
        self._setters: dict[str, str] = {}
        if not scenario.settings.peer:
            raise scenario.error(("peers",), "there is no [[peer]] to couple with")
        self.is_host = keys.broker is None
        with self._blame(("peers", "listen" if self.is_host else "broker")):
            default = f"{LOOPBACK}:{_HELICS_DEFAULT_PORTS[keys.core_type]}"
            address = next(each for each in (keys.broker, keys.listen, default) if each is not None)
            # A broker elsewhere must be able to call us back, so we listen in either case.
            self.host, self.port = listening_address(address, insecure=insecure)
            if not (self.is_host or self.port):
                raise InputError("give the port that the broker listens on")
        for index, peer in enumerate(scenario.settings.peer):
            self._add(("peer", index), peer)

    def require_apart_from(self, federation: str) -> None:
        """The federates' broker has that address, and by default the same port as this one."""
        host, port = split_address(federation)
        hosts = {LOOPBACK if is_loopback(each) else each for each in (host, self.host)}
        if (
            port
            and self.port
            and abs(port - self.port) < 2
            and (len(hosts) == 1 or "0.0.0.0" in hosts)
        ):
            raise self._scenario.error(
                ("peers",) if self._scenario.settings.peers else ("peer", 0),
                f"the peers need another broker than the federates' at {host}:{port}; give one "
                f"of them a port far from that, as with listen = {(port + 1000) % 2**16} under "
                "[peers] or [federation]",
            )

    def _add(self, place: Place, peer: PeerKeys) -> None:
        with self._blame((*place, "name")):
            if peer.name in (self.keys.name, *(other.name for other in self.peers)):
                raise InputError(f"another federate has the name '{peer.name}'")
        with self._blame((*place, "period_s")):
            period_steps(self._scenario, peer.period_s)
        with self._blame((*place, "load")):
            down, up = preset_values(self._scenario.network, self.keys.name, peer)

        def placed(preset: list[ValueKeys], section: str) -> list[tuple[Place, ValueKeys]]:
            own = [((*place, section, at), keys) for at, keys in enumerate(getattr(peer, section))]
            return [*(((*place, "preset"), keys) for keys in preset), *own]

        for at, keys in placed(down, "publish"):
            with self._blame(at):
                self._add_output(make_channel(self._scenario, self._signals, keys, peer.period_s))
        inputs = []
        for at, keys in placed(up, "subscribe"):
            with self._blame(at):
                inputs.append(make_channel(self._scenario, self._signals, keys, peer.period_s))
                self._claim(inputs[-1])
        answers = bool(inputs and (down or peer.publish))
        self.peers.append(Peer(peer.name, inputs, answers, peer.may_leave))

    def _add_output(self, channel: Channel) -> None:
        taken = channel.key == self.solved_key
        if taken or self.outputs.setdefault(channel.key, channel) != channel:
            raise InputError(f"another value is published under the key '{channel.key}'")

    def _claim(self, channel: Channel) -> None:
        if channel.is_polar:
            raise InputError("a complex value can only set an active and a reactive power")
        for name in channel.signals:
            self._signals.require_writable(name)
            if name in self._setters:
                raise InputError(f"{name} is set by '{self._setters[name]}' already")
            self._setters[name] = channel.key

    @contextmanager
    def _blame(self, place: Place) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise self._scenario.error(place, str(error)) from None
