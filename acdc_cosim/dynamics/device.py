"""A device federate's side of a time step."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np

from ..errors import NoSolutionError
from ..network.equivalents import Nortons, Span, Thevenin
from ..network.model import Network, changes_between, with_packed_changes
from ..network.table import Columns, Floats


class DeviceModel(ABC):
    """All devices of a kind. After `start`, it keeps nothing that changes: its state is `x`.

    A method may be called again with an earlier `x`, and must leave the one that it gets as it is.
    `network` has the set-points and switches that are in force.
    """

    @abstractmethod
    def __init__(self, network: Network) -> None: ...

    @abstractmethod
    def start(self, network: Network, solved: Columns, seen: Thevenin) -> Floats:
        """The state that rests at a power flow's results. `seen` has its terminal voltages."""

    @abstractmethod
    def advance(self, x: Floats, network: Network, span: Span) -> Floats:
        """The state at the end of the span. Of its `nortons`, only the currents may change."""

    @abstractmethod
    def switch(self, x: Floats, network: Network, seen: Thevenin) -> Floats:
        """Called after each span, with the network from then on. Whatever jumps does so here."""

    @abstractmethod
    def nortons(self, x: Floats, network: Network) -> Nortons: ...

    @abstractmethod
    def results(self, x: Floats, network: Network, seen: Thevenin) -> Columns:
        """Every signal of its federate that cannot be set."""


class Answer(NamedTuple):
    """A device's terminals at the end of a span: before it switches there, and after."""

    before: Nortons
    after: Nortons


class Follower:
    """Integrates a model over each span, and again if the network corrects that span."""

    def __init__(self, model: DeviceModel, network: Network, x: Floats) -> None:
        self.model, self.network, self.x = model, network, x
        self._origin = np.nan, network, x

    def nortons(self) -> Nortons:
        return self.model.nortons(self.x, self.network)

    def follow(self, span: Span, network_after: Network) -> Answer:
        if span.start_s != self._origin[0]:
            self._origin = span.start_s, self.network, self.x
        model, (_, network, x) = self.model, self._origin
        x = model.advance(x, network, span)
        if not np.isfinite(x).all():
            raise NoSolutionError(f"its states diverge before {span.end_s:g} s")
        self.network, self.x = network_after, model.switch(x, network_after, span.last)
        return Answer(model.nortons(x, network), self.nortons())

    def results(self, seen: Thevenin) -> Columns:
        return self.model.results(self.x, self.network, seen)

    def save(self, case: Network) -> Columns:
        return {"x": self.x, "network": changes_between(case, self.network)}

    @classmethod
    def restored(cls, model: DeviceModel, case: Network, saved: Columns) -> Self:
        return cls(model, with_packed_changes(case, saved["network"]), saved["x"].copy())
