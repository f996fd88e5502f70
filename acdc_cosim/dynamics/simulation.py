"""The whole grid in time, in one process, with every step iterated until all parts agree."""

from collections.abc import Mapping
from copy import copy
from typing import Self

from ..devices.terminal import terminal_layout
from ..network.equivalents import Nortons, Span, Thevenin
from ..network.model import Network
from ..network.table import Columns, prefixed, under
from .ac import readings
from .ac.side import AcSide
from .device import Answer, DeviceModel, Follower
from .hpfc.model import HpfcModel
from .leader import Leader
from .mtdc.model import MtdcModel

# Instants closer than this are one.
SAME_TIME_S = 1e-9


class Simulation:
    """Starts at rest from `solved`, the results of a power flow or a dispatch of `network`.

    The network's set-points must be those that lead to these results.
    """

    def __init__(self, network: Network, solved: Columns, time_s: float = 0.0) -> None:
        side = AcSide(network, solved, terminal_layout(network)[0])
        voltages, rows = side.first_voltages[side.terminals], {}
        self.followers: dict[str, Follower] = {}
        for name, (model, own) in device_models(network).items():
            x = model.start(network, solved, Thevenin.stiff(voltages[own]))
            self.followers[name], rows[name] = Follower(model, network, x), own
        nortons = Nortons.join([each.nortons() for each in self.followers.values()])
        self.leader = Leader(*side.started(network, nortons), rows, time_s)

    @property
    def time_s(self) -> float:
        return self.leader.time_s

    def advance(self, end_s: float, network_after: Network | None = None) -> None:
        """One step, at whose end the set-points and switches become those of `network_after`."""
        network = network_after or self.leader.side.network

        def exchange(spans: Mapping[str, Span]) -> dict[str, Answer]:
            return {
                name: self.followers[name].follow(span, network) for name, span in spans.items()
            }

        self.leader.advance(end_s, lambda: network, exchange)

    def switch(self, network: Network) -> None:
        """Change the set-points and switches now."""
        leader = self.leader
        for name, seen in leader.seen().items():
            old = self.followers[name]
            self.followers[name] = Follower(
                old.model, network, old.model.switch(old.x, network, seen)
            )
        nortons = Nortons.join([each.nortons() for each in self.followers.values()])
        leader.side, leader.moment = leader.side.switched(leader.moment, network, nortons)

    def fork(self) -> Self:
        """One that goes on from here on its own."""
        twin = copy(self)
        twin.leader = copy(self.leader)
        twin.followers = {name: copy(each) for name, each in self.followers.items()}
        return twin

    def save(self, case: Network) -> Columns:
        parts = {"ac": self.leader.save(case)} | {
            n: f.save(case) for n, f in self.followers.items()
        }
        return {key: v for name, own in parts.items() for key, v in prefixed(name, own).items()}

    def restore(self, case: Network, saved: Columns) -> None:
        """Into one that was started from the same power flow."""
        self.leader.restore(case, under("ac", saved))
        for name, old in self.followers.items():
            self.followers[name] = Follower.restored(old.model, case, under(name, saved))

    def rotors(self) -> readings.Rotors:
        return readings.rotors(self.leader.side, self.leader.moment)

    def results(self) -> list[Columns]:
        """What `ac`, `mtdc` and `hpfc` would each report."""
        seen = self.leader.seen()
        return [self.leader.results(), *(self.followers[n].results(seen[n]) for n in seen)]


def device_models(network: Network) -> dict[str, tuple[DeviceModel, slice]]:
    """By federate: the model of what it owns, and where its terminals stand among all."""
    models: dict[str, tuple[DeviceModel, slice]] = {}
    converters = len(network.converters)
    if len(network.dc_buses):
        models["mtdc"] = MtdcModel(network), slice(0, converters)
    if len(network.hpfcs):
        models["hpfc"] = HpfcModel(network), slice(converters, None)
    return models
