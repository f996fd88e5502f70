"""Federates in a dynamic run. The first step is a power flow, and each later one is integrated.

These classes are mixed in before a federate's steady-state logic, which serves for that first step.
"""

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from copy import copy
from itertools import accumulate

import numpy as np

from ..dynamics.ac.machines import SPEED
from ..dynamics.device import DeviceModel, Follower
from ..dynamics.leader import Leader
from ..errors import NoSolutionError, listing
from ..formats.scenario import Scenario
from ..network.equivalents import Span, Thevenin
from ..network.holds import with_holds
from ..network.model import Network, changes_between, with_packed_changes
from ..network.table import Columns, prefixed, under
from .commands import Orders
from .federate import Action, Device, Federate, Grid, Reply, Request
from .quantities import QUANTITIES


class InTime(Federate):
    """`instants_s` are those of the step at which things change; the last is its own time.

    `origin` is the power flow that the run started from, which a restored federate needs too.
    """

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.origin: Columns = {}
        self._steady = [key for key in self._results if not QUANTITIES[key].in_time]

    def begin(self, orders: Orders) -> Columns:
        earlier = self.unheld
        announced = super().begin(orders)
        self._between = {
            time_s: with_holds(earlier, {self._find(n): v for n, v in holds.items()})
            for time_s, holds in orders.between
        }
        self.instants_s = list(dict.fromkeys([*self._between, self.time_s]))
        return announced

    def network_after(self, time_s: float) -> Network:
        return self.network if time_s == self.time_s else self._between[time_s]

    @property
    def is_rehearsing(self) -> bool:
        """Models are compiled in their first step, so in real time step 0 tries one out."""
        return self.orders.step == 0 and self.scenario.settings.realtime is not None

    def note_origin(self, solved: Columns) -> None:
        self.origin = {
            "network": changes_between(self.scenario.network, self.network),
            "solved": np.concatenate([solved[key] for key in self._steady]),
        }

    def at_origin(self) -> tuple[Network, Columns]:
        case = self.scenario.network
        sizes = [QUANTITIES[key].count(case) for key in self._steady]
        parts = np.split(self.origin["solved"], list(accumulate(sizes))[:-1])
        solved = dict(zip(self._steady, parts, strict=True))
        return with_packed_changes(case, self.origin["network"]), solved

    def save(self) -> Columns:
        unheld = changes_between(self.scenario.network, self.unheld)
        return super().save() | prefixed("origin", self.origin) | {"unheld": unheld}

    def restore(self, saved: Columns) -> None:
        super().restore(saved)
        self.origin = under("origin", saved)
        self.unheld = with_packed_changes(self.scenario.network, saved["unheld"])


class Leading(InTime, Grid):
    _broke_at_s = np.nan

    @contextmanager
    def stepping(self, leader: Leader) -> Iterator[None]:
        """A step that fails leaves no state to go on from, so all later ones fail too."""
        if not np.isnan(self._broke_at_s):
            raise NoSolutionError(f"the simulation broke down at {self._broke_at_s:g} s")
        try:
            yield
            _require_turning(leader)
        except NoSolutionError:
            self._broke_at_s = self.time_s
            raise

    def save(self) -> Columns:
        return super().save() | {"broke_at_s": np.array([self._broke_at_s])}

    def restore(self, saved: Columns) -> None:
        super().restore(saved)
        self._broke_at_s = float(saved["broke_at_s"][0])


def _require_turning(leader: Leader) -> None:
    """The swing equation would run on into negative frequencies."""
    side = leader.side
    halted = leader.moment.machines[SPEED] <= -2 * np.pi * side.network.frequency_hz
    if halted.any():
        units = listing(side.machines.units[halted] + 1)
        raise NoSolutionError(f"the frequency of generator {units} has fallen to nothing")


class Following(InTime, Device):
    _follower: Follower | None = None

    @abstractmethod
    def model(self) -> DeviceModel: ...

    @property
    def opens_early(self) -> bool:
        return self._follower is not None

    def start(self) -> Reply:
        return Reply() if self._follower else super().start()  # type: ignore[safe-super]

    def respond(self, request: Request) -> Reply:
        if request.action is Action.START:
            assert request.seen
            self.note_origin(super().results())  # type: ignore[safe-super]
            self.origin |= request.seen.columns()
            self._follower = self._follower_at_origin()
            return Reply(nortons=[self._follower.nortons()])
        if self._follower is None:
            return super().respond(request)  # type: ignore[safe-super]
        if request.span is None:
            assert request.seen
            self._seen = seen = request.seen
            if self.is_rehearsing:
                with suppress(NoSolutionError):
                    span = Span(0, self.scenario.time_s(1), seen, seen)
                    copy(self._follower).follow(span, self.network)
            return Reply()
        try:
            answer = self._follower.follow(request.span, self.network_after(request.span.end_s))
        except NoSolutionError as error:
            return Reply(failure=str(error))
        return Reply(nortons=answer)

    def results(self) -> Columns:
        assert self._follower and self._seen
        return self._follower.results(self._seen)

    def save(self) -> Columns:
        own = self._follower.save(self.scenario.network) if self._follower else {}
        return super().save() | prefixed("follower", own)

    def restore(self, saved: Columns) -> None:
        super().restore(saved)
        if self.origin:
            model, own = self._follower_at_origin().model, under("follower", saved)
            self._follower = Follower.restored(model, self.scenario.network, own)

    def _follower_at_origin(self) -> Follower:
        model, (network, solved) = self.model(), self.at_origin()
        x = model.start(network, solved, Thevenin.from_columns(self.origin))
        return Follower(model, network, x)
