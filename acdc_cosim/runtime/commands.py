"""What clients and scenario events ask of a run, and the standing orders that result."""

from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from math import isfinite

from ..errors import CommandError, Error, InputError, listing, unknown
from ..formats.scenario import Scenario
from ..formats.scenario_keys import MODES, MOVES, Dispatch, Event, Settings
from ..network.costs import require_costs
from ..network.holds import first_refusal
from ..network.model import Cell
from ..network.objective import OBJECTIVES
from ..network.outages import find_outages
from ..network.settable import settable_value
from .quantities import Role
from .signals import Signals, quantity_of, unknown_signal

_MOST_PERIODS = 288
# Whether such a signal is held can decide what else may be held, but its value cannot.
_AMOUNTS = "_set_mw", "_set_mvar", "_set_pu", ".available_mw", ".load_mw"


@dataclass(frozen=True)
class Command:
    """One batch. All of it takes effect at the same step, or none of it."""

    set: Mapping[str, float] = field(default_factory=dict)
    release: Sequence[str] = ()
    objective: str | None = None
    dispatch: bool = False
    mode: str | None = None
    outages: Sequence[str] = ()
    moves: Mapping[str, float] = field(default_factory=dict)
    redispatch: Mapping[str, float] | None = None  # from schemes: all that they have moved
    horizon_s: float | None = None
    time_s: float | None = None  # in a dynamic run, if it is due between two steps

    @property
    def is_for_dispatcher(self) -> bool:
        tasks = self.objective, self.dispatch, self.mode, self.outages, self.moves
        return any(tasks) or self.horizon_s is not None

    def __str__(self) -> str:
        parts = [f"set {each}" for each in assignments(self.set)]
        parts += [f"release {name}" for name in self.release]
        parts += [f"minimise {self.objective}"] if self.objective else []
        parts += [f"mode {self.mode}"] if self.mode else []
        parts += [f"outages {' '.join(self.outages)}"] if self.outages else []
        parts += [f"moves.{name} = {value:g}" for name, value in self.moves.items()]
        parts += [f"horizon {self.horizon_s:g} s"] if self.horizon_s is not None else []
        text = ", ".join([*parts, "dispatch"] if self.dispatch else parts)
        return text if self.time_s is None else f"{text}, at {self.time_s:.9g} s"


@dataclass(frozen=True)
class Orders:
    """All that federates are told for a step. Nothing carries over from earlier orders."""

    step: int
    holds: Mapping[str, float]
    objective: str
    dispatch: bool = False
    mode: str = ""
    outages: Sequence[str] = ()  # none stands for all
    moves: Mapping[str, float] = field(default_factory=dict)
    # Set-points that schemes have moved. They outrank the last dispatch, but not a new one.
    redispatch: Mapping[str, float] = field(default_factory=dict)
    horizon_s: float = 0
    # In a dynamic run: the instants since the last step at which holds changed, and those holds.
    between: Sequence[tuple[float, Mapping[str, float]]] = ()

    def after(self, command: Command, *, by_scheme: bool = False) -> "Orders":
        holds = {name: value for name, value in self.holds.items() if name not in command.release}
        holds |= command.set
        if by_scheme:
            moved = self.redispatch if command.redispatch is None else command.redispatch
            return replace(self, holds=holds, redispatch=moved)
        tasked = replace(
            self,
            objective=command.objective or self.objective,
            mode=command.mode or self.mode,
            outages=tuple(command.outages) or self.outages,
            moves={**self.moves, **command.moves},
            horizon_s=self.horizon_s if command.horizon_s is None else command.horizon_s,
        )
        # The dispatcher answers at once when a set-point is taken from it or given back.
        changed_hands = any(map(tasked._is_dispatched, holds.keys() ^ self.holds.keys()))
        due = command.dispatch or tasked != self or changed_hands
        between = [*self.between, *([] if command.time_s is None else [(command.time_s, holds)])]
        return replace(tasked, holds=holds, dispatch=self.dispatch or due, between=tuple(between))

    def _is_dispatched(self, name: str) -> bool:
        quantity = quantity_of(name)
        is_scheduled = self.horizon_s > 0 and quantity.key == "statcom.p_set_mw"
        return is_scheduled or quantity.role is Role.SET_POINT

    def following(self) -> "Orders":
        return replace(self, step=self.step + 1, dispatch=False, between=())


def first_orders(keys: Settings) -> Orders:
    if not keys.dispatch:
        return Orders(0, {}, "")
    orders = Orders(0, {}, keys.dispatch.objective, moves=MOVES).after(_task(keys.dispatch))
    return replace(orders, dispatch=False)


def _task(keys: Dispatch | Event) -> Command:
    """What a section of the scenario asks of the dispatcher."""
    task = {name: getattr(keys, name) for name in ("objective", "mode", "moves", "horizon_s")}
    return Command(outages=keys.outages or (), **task)


class Rules:
    """Checks commands against one scenario, and holds that scenario's own."""

    def __init__(self, scenario: Scenario, signals: Signals) -> None:
        self._scenario, self._signals = scenario, signals
        network, dispatch = scenario.network, scenario.settings.dispatch
        # A branch that stands in for a DC element has that element's switch.
        self._own_name = cache(lambda name: Cell.find(network, name).name(network))
        self._followed = deque[object](maxlen=16)
        self.first_orders = first_orders(scenario.settings)
        self.events: dict[int, list[Command]] = defaultdict(list)
        if dispatch:
            self._blame(("dispatch",), Command(objective=dispatch.objective), None)
            self._check_task(("dispatch",), dispatch)
            self._blame(("dispatch", "mode"), Command(mode=dispatch.mode), self.first_orders)
        self._check_triggers()
        orders = self.first_orders
        for index, event in sorted(enumerate(scenario.settings.event), key=lambda e: e[1].time_s):
            for name, value in event.set.items():
                self._blame(("event", index, "set", name), Command({name: value}), None)
            self._check_task(("event", index), event)
            command = replace(
                _task(event), set=event.set, release=event.release, dispatch=event.dispatch
            )
            command = self._blame(("event", index), command, orders)
            orders, step = orders.after(command), scenario.first_step_at(event.time_s)
            time_s = round(event.time_s, 9)
            if scenario.settings.dynamics and time_s < scenario.time_s(step):
                command = replace(command, time_s=time_s)
            self.events[step].append(command)

    def checked(self, command: Command, orders: Orders | None) -> Command:
        """The command with its values as numbers. `orders` are those that it would change."""
        network = self._scenario.network
        if not (command.set or command.release or command.is_for_dispatcher):
            raise InputError("the command asks for nothing")
        for name in (*command.set, *command.release):
            self._signals.require_writable(name)
        values = {self._own_name(name): value for name, value in command.set.items()}
        released = tuple(map(self._own_name, command.release))
        for name in released:
            if name in values:
                raise InputError(f"{name} is both set and released")
        self._check_dispatch(command)
        numbers = {name: settable_value(network, name, v) for name, v in values.items()}
        command = replace(command, set=numbers, release=released)
        if orders:
            if loose := [name for name in command.release if name not in orders.holds]:
                held_now = listing(orders.holds) or "nothing"
                raise CommandError(f"{loose[0]} is not held; held now: {held_now}")
            after = orders.after(command)
            self._require_followed(after.holds, list(numbers))
            if after.mode in ("worst_case", "stable") and after.horizon_s:
                raise CommandError(f"the mode {after.mode} takes no horizon; set that to 0 first")
        return command

    def require_writable(self, name: str) -> None:
        self._signals.require_writable(name)

    def _require_followed(self, holds: Mapping[str, float], new: Sequence[str]) -> None:
        """Remembers what has passed, as a controller sets the same signals at every step."""
        asked = new, [name if name.endswith(_AMOUNTS) else (name, v) for name, v in holds.items()]
        if asked not in self._followed:
            if refusal := first_refusal(self._scenario.network, holds, new):
                raise CommandError(refusal)
            self._followed.append(asked)

    def _check_dispatch(self, command: Command) -> None:
        if command.objective and command.objective not in OBJECTIVES:
            raise InputError(unknown("objective", command.objective, OBJECTIVES))
        if command.mode and command.mode not in MODES:
            raise InputError(unknown("mode", command.mode, MODES))
        find_outages(self._scenario.network, command.outages)
        for name, value in command.moves.items():
            if name not in MOVES:
                raise InputError(unknown("move", name, MOVES))
            if not (isfinite(value) and value >= 0):
                raise InputError(f"{name} must be 0 or more, not {value:g}")
        if command.is_for_dispatcher and not self._scenario.settings.dispatch:
            raise CommandError("the scenario has no [dispatch] section, so there is no dispatcher")
        dispatch = self._scenario.settings.dispatch
        if command.mode == "worst_case" and dispatch and not dispatch.scenarios:
            raise CommandError("the mode worst_case needs scenarios under [dispatch]")
        if command.mode == "stable" and dispatch and not dispatch.faults:
            raise CommandError("the mode stable needs faults under [dispatch]")
        if command.objective == "cost":
            require_costs(self._scenario.network)
        if command.horizon_s and dispatch:
            periods = round(command.horizon_s / dispatch.period_s, 9)
            if not (periods.is_integer() and 0 < periods <= _MOST_PERIODS):
                raise InputError(
                    f"the horizon must be 0, or from 1 to {_MOST_PERIODS} whole dispatch periods "
                    f"of {dispatch.period_s:g} s, not {command.horizon_s:g} s"
                )

    def _check_task(self, place: tuple[str | int, ...], keys: Dispatch | Event) -> None:
        if keys.outages:
            self._blame((*place, "outages"), Command(outages=keys.outages), None)
        for name, value in keys.moves.items():
            self._blame((*place, "moves", name), Command(moves={name: value}), None)
        if keys.horizon_s:
            self._blame((*place, "horizon_s"), Command(horizon_s=keys.horizon_s), None)

    def _check_triggers(self) -> None:
        """The rest of a scheme was checked against the case, but only a run knows its signals."""
        names, scenario = self._signals.names, self._scenario
        for scheme, (file, at) in zip(
            scenario.settings.scheme, scenario.scheme_sources, strict=False
        ):
            if scheme.signal is not None and scheme.signal not in names:
                raise file.error(("scheme", at, "signal"), unknown_signal(scheme.signal, names))

    def _blame(
        self, place: tuple[str | int, ...], command: Command, orders: Orders | None
    ) -> Command:
        try:
            return self.checked(command, orders)
        except Error as error:
            source = self._scenario.source
            raise (source.error(place, str(error)) if source else error) from None


def assignments(values: Mapping[str, float]) -> list[str]:
    return [f"{name} = {_shown(name, value)}" for name, value in values.items()]


def _shown(name: str, value: float) -> str:
    choices = quantity_of(name).choices
    return choices(int(value)).name.lower() if choices else f"{value:g}"
