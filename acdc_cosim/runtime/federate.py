"""What a federate's logic looks like to the runtime: inputs in, outputs out, and no HELICS."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cache, partial
from importlib.metadata import entry_points
from typing import ClassVar, Protocol

import numpy as np

from ..devices.storage import Stores
from ..errors import RunError
from ..formats.scenario import Scenario
from ..network.equivalents import Nortons, Span, Thevenin
from ..network.holds import with_holds
from ..network.model import TABLE_TYPES, Cell, reusing, with_cells
from ..network.overlay import Overlay
from ..network.regulated import tap_positions
from ..network.table import Columns
from ..network.terminals import Conditions, Measurements, Sensitivities
from .commands import Orders
from .quantities import Role, quantities_of

# Under a horizon, the wind announces this too: each farm's power in each later period, by period.
FORECAST = "forecast/wind.available_mw"
_ANNOUNCED = Role.INPUT, Role.ANNOUNCED
_REPORTED = *_ANNOUNCED, Role.SET_POINT


@dataclass(frozen=True, eq=False)
class Report:
    """A federate's account of a step. `failure` says why the step has no solution."""

    columns: Columns
    saved: Columns
    failure: str | None = None
    events: list[tuple[str, str]] = field(default_factory=list)  # kind and text
    exchanges: int = 0
    # In the step of a new dispatch: per outage, the set-points that a scheme is to move.
    schemes: Mapping[str, Mapping[str, float]] | None = None


@dataclass(frozen=True, eq=False)
class Start:
    """The first step to solve, and what each federate had saved before it."""

    step: int = 0
    saved: Mapping[str, Columns] = field(default_factory=dict)


class Federate(ABC):
    """`network` is the grid as it knows it in the present step, and `unheld` that before holds."""

    owns: ClassVar[tuple[str, ...]]  # the owners, in `quantities`, whose signals it reports

    @classmethod
    def for_run(cls, scenario: Scenario) -> "Federate":
        """A federate may have other logic for a dynamic run."""
        return cls(scenario)

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.network, self.unheld = scenario, scenario.network, scenario.network
        recorded = quantities_of(scenario)
        present = {kind for kind in TABLE_TYPES if len(scenario.network.table(kind))}
        own = [q for q in recorded if q.owner in self.owns and q.kind in present]
        self._announced = [(q.key, q.kind, q.name) for q in own if q.role in _ANNOUNCED]
        self._reported = [(q.key, q.kind, q.name) for q in own if q.role in _REPORTED]
        self._results = [
            each.key
            for each in recorded
            if each.role in (Role.SOLVED, Role.GIVEN) and {each.owner, each.helper} & {*self.owns}
        ]
        self._find = cache(partial(Cell.find, scenario.network))
        self._with_profiles, self._with_taken = Overlay(), Overlay()

    @property
    def opens_early(self) -> bool:
        """Whether its first word in this step's exchanges can come before `take`."""
        return False

    def begin(self, orders: Orders) -> Columns:
        """Start a step, and announce the inputs that the dispatcher and the others need."""
        self.orders, self.time_s = orders, self.scenario.time_s(orders.step)
        self.holds = {self._find(name): value for name, value in orders.holds.items()}
        self.failure: str | None = None
        self.events: list[tuple[str, str]] = []
        self.exchanges = 0
        self._last_network = self.network
        self.unheld = self._with_profiles(self.scenario.network, self.profiles())
        if orders.redispatch:
            moved = {self._find(name): value for name, value in orders.redispatch.items()}
            self.unheld = with_cells(self.unheld, moved)
        self.network = with_holds(self.unheld, self.holds)
        return self._settings(self._announced)

    def take(self, columns: Columns) -> None:
        """Take in others' announcements and set-points. A held value outranks them."""
        present = {key: values for key, values in columns.items() if key != FORECAST}
        self.unheld = self._with_taken(self.unheld, present)
        self.network = reusing(self._last_network, with_holds(self.unheld, self.holds))

    def report(self) -> Report:
        columns = self._settings(self._reported)
        if self.failure is None:
            results = self.results()
            columns |= {key: results[key] for key in self._results}
            self.advance(results)
        return Report(columns, self.save(), self.failure, self.events, self.exchanges)

    def profiles(self) -> Columns:
        """The columns of the network that this federate moves with time."""
        return {}

    @abstractmethod
    def results(self) -> Columns:
        """At least the quantities that it owns and that cannot be set."""

    def advance(self, results: Columns) -> None:  # noqa: B027 (most have nothing that integrates)
        """Carry a solved step's results over to the next step."""

    def save(self) -> Columns:
        """What a new federate needs in order to go on exactly as this one would."""
        return {}

    def restore(self, saved: Columns) -> None:  # noqa: B027 (some have nothing to restore)
        """Called before the first `begin`."""

    def close(self) -> None:  # noqa: B027 (few hold anything but memory)
        """The run has ended."""

    def _settings(self, chosen: Sequence[tuple[str, str, str]]) -> Columns:
        table = self.network.table
        return {key: getattr(table(kind), name) for key, kind, name in chosen}


class Dispatcher(Federate):
    """Sets `schemes` in each step in which it finds a new dispatch, if only to none."""

    def begin(self, orders: Orders) -> Columns:
        self.schemes: Mapping[str, Mapping[str, float]] | None = None
        self._moved = orders.redispatch
        return super().begin(replace(orders, redispatch={}))

    def take(self, columns: Columns) -> None:
        super().take(columns)
        self.forecast_mw = columns.get(FORECAST, np.zeros(0))

    def set_points(self) -> Columns:
        """Those in force: of the last dispatch, with what schemes have moved since."""
        columns = dict(self.dispatch())
        for name, value in self._moved.items() if self.schemes is None else ():
            if (cell := self._find(name)).column in columns:
                columns[cell.column] = columns[cell.column].copy()
                columns[cell.column][cell.row] = value
        return columns

    def report(self) -> Report:
        return replace(super().report(), schemes=self.schemes)

    def expect(self, events: Mapping[str, str]) -> None:
        """In a replay, the coming step's recorded events by kind, for what hangs on the clock."""

    @abstractmethod
    def dispatch(self) -> Columns:
        """The set-points of the last dispatch, which may be one of this step."""


class Action(StrEnum):
    MEASURE = "measure"  # here is a solution; answer with your conditions
    ADJUST = "adjust"  # the terminals agree; take the modes that you asked for
    FALL_BACK = "fall_back"  # there is no solution; take an easier mode
    WAIT = "wait"  # another device is acting; answer as before
    # In a dynamic run:
    START = "start"  # the power flow is solved; come to rest there, and give your Nortons
    ADVANCE = "advance"  # integrate over this span; give your Nortons before and after its end
    READ = "read"  # the last word: this is the network at the step, for your report


@dataclass(frozen=True, eq=False)
class Request:
    action: Action
    measured: Measurements | None = None
    sensitivities: Sensitivities | None = None
    seen: Thevenin | None = None
    span: Span | None = None


@dataclass(frozen=True, eq=False)
class Reply:
    conditions: Conditions = Conditions.build(0)
    unsettled: bool = False
    can_fall_back: bool = False
    failure: str | None = None
    nortons: Sequence[Nortons] = ()


class Device(Federate):
    """Sits at terminals of the AC network."""

    @abstractmethod
    def start(self) -> Reply:
        """The first guess of the step."""

    @abstractmethod
    def respond(self, request: Request) -> Reply: ...


class Devices(Protocol):
    """The device federates, as the grid reaches them. Replies are keyed by federate."""

    def start(self) -> Mapping[str, Reply]: ...
    def exchange(self, requests: Mapping[str, Request]) -> Mapping[str, Reply]: ...


class Grid(Federate):
    """Solves the step, and alone decides when it is done. It moves the loads and the stores."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._stores = Stores(scenario.network, scenario.settings.step_s)
        self._taps = {key: at for key, at in tap_positions(scenario.network).items() if len(at)}

    def profiles(self) -> Columns:
        stored = self._stores.columns() if len(self._stores.energy_mwh) else {}
        return self.scenario.loads_at(self.time_s) | stored | self._taps

    def advance(self, results: Columns) -> None:
        self._stores.advance(results["statcom.pc_mw"])

    def save(self) -> Columns:
        return {"energy_mwh": self._stores.energy_mwh}

    def restore(self, saved: Columns) -> None:
        self._stores.energy_mwh = saved["energy_mwh"]

    @abstractmethod
    def solve(self, devices: Devices) -> None:
        """Raises `NoSolutionError` if the step has none."""

    def last_word(self) -> Mapping[str, Request]:
        """What devices are told at the end of a solved step. They do not reply to it."""
        return {}


def federate_class(name: str) -> type[Federate]:
    for entry in entry_points(group="acdc_cosim.federates", name=name):
        return entry.load()
    raise RunError(f"no installed package provides the federate '{name}'")


def new_federate(name: str, scenario: Scenario, start: Start) -> Federate:
    federate = federate_class(name).for_run(scenario)
    if start.step:
        federate.restore(start.saved[name])
    return federate
