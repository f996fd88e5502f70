"""Remedial action schemes in a run: when each triggers, fires and lets go."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cache, partial
from math import isnan
from typing import Any

from ..errors import Error, listing
from ..formats.scenario import Scenario
from ..formats.scenario_keys import Scheme
from ..network.model import Cell, Network, with_columns
from ..network.moved import after_moves
from ..network.table import Floats
from .commands import Command, Orders, Rules, assignments
from .federate import Report
from .quantities import QUANTITIES
from .run_file import Step
from .signals import Signals
from .status import Event

_SWITCH = ".in_service"


class Phase(StrEnum):
    ARMED = "armed"
    TRIGGERED = "triggered"
    ACTING = "acting"
    SPENT = "spent"  # it has acted, or could not, and its trigger is still there


@dataclass(eq=False)
class _Watch:
    scheme: Scheme
    computed: bool = False  # by the dispatcher
    phase: Phase = Phase.ARMED
    since: int = 0  # the step at which it was triggered, or fired
    held: dict[str, float] = field(default_factory=dict)


class Schemes:
    """Sees only orders and stored steps, so it acts alike whatever solves them."""

    def __init__(self, scenario: Scenario, signals: Signals, rules: Rules) -> None:
        self._scenario, self._signals, self._rules = scenario, signals, rules
        settings = scenario.settings
        self._watches = [_Watch(scheme) for scheme in settings.scheme if settings.arm_schemes]
        watched = {scheme.signal for scheme in settings.scheme if scheme.signal}
        self._positions = {name: signals.names.index(name) for name in watched}
        self._in_case = cache(partial(_value, scenario.network))
        self._armed_for: list[str] = []  # what was switched when the dispatcher armed its own
        self._last_solved: Floats | None = None
        self._events: list[tuple[str, str]] = []
        for watch in self._watches:
            self._tell("armed", watch, f"for {watch.scheme.trigger}")

    def act(self, orders: Orders, commands: Sequence[Command]) -> tuple[Orders, list[Command]]:
        """Add the schemes' own commands to orders that have taken in all other `commands`."""
        if not (self._watches or orders.redispatch):
            return orders, []
        self._orders, self._commands = orders, list[Command]()
        for name in (name for command in commands for name in (*command.set, *command.release)):
            for watch in self._watches:
                watch.held.pop(name, None)
        self._disarm_stale(self._switched(orders))
        for watch in self._watches:
            if watch.phase is Phase.ACTING and self._has_passed(watch, watch.scheme.duration_s):
                self._release(watch, "its duration has passed")
            if outage := watch.scheme.outage:
                self._follow(watch, self._is_out(outage), orders.step, f"{outage} is out")
        for watch in self._watches:
            if watch.phase is Phase.TRIGGERED and self._has_passed(watch, watch.scheme.delay_s):
                self._fire(watch)
        moved = {n: v for watch in self._acting() for n, v in watch.scheme.redispatch.items()}
        if moved != orders.redispatch:
            self._order(Command(redispatch=moved))
        return self._orders, self._commands

    def observe(self, orders: Orders, step: Step, reports: Mapping[str, Report]) -> None:
        """Take in a step's outcome."""
        if (dispatcher := reports.get("dispatcher")) and dispatcher.schemes is not None:
            self._after_dispatch(orders, dispatcher.schemes)
        if self._watches and step.failure is None:
            self._last_solved = step.values
            for watch in self._watches:
                if (signal := watch.scheme.signal) and watch.phase is not Phase.ACTING:
                    self._measure(watch, step.values[self._positions[signal]], step.step)

    def news(self, step: int) -> list[Event]:
        """What the schemes have done since the last call."""
        events, self._events = self._events, []
        return [Event(step, kind, text) for kind, text in events]

    def save(self) -> dict[str, Any] | None:
        """Plain data, or None if there are no schemes."""
        if not self._watches:
            return None
        watches = [
            vars(watch)
            | {"scheme": watch.scheme.model_dump(exclude_defaults=True), "held": dict(watch.held)}
            for watch in self._watches
        ]
        return {"schemes": watches, "armed_for": self._armed_for}

    def restore(self, saved: Mapping[str, Any] | None, last_solved: Floats | None) -> None:
        """Go on after a stored step. `last_solved` has the values of the last with a solution."""
        self._watches = [
            _Watch(**each | {"scheme": Scheme(**each["scheme"]), "phase": Phase(each["phase"])})
            for each in (saved["schemes"] if saved else ())
        ]
        self._armed_for = saved["armed_for"] if saved else []
        self._last_solved, self._events = last_solved, []

    def _measure(self, watch: _Watch, value: float, step: int) -> None:
        if not isnan(value):
            seen = f"{watch.scheme.signal} is {value:.6g}"
            self._follow(watch, watch.scheme.is_passed_by(value), step, seen)

    def _follow(self, watch: _Watch, present: bool, step: int, seen: str) -> None:
        """Move a scheme on, by whether its trigger is `present`."""
        if present and watch.phase is Phase.ARMED:
            watch.phase, watch.since = Phase.TRIGGERED, step
            self._tell("triggered", watch, seen)
        elif not present and watch.phase is not Phase.ARMED:
            gone = f"{watch.scheme.outage} is back" if watch.scheme.outage else seen
            if watch.phase is Phase.ACTING:
                self._release(watch, gone)
            early = " before the delay has passed" * (watch.phase is Phase.TRIGGERED)
            watch.phase = Phase.ARMED
            self._tell("armed", watch, f"again, as {gone}{early}")

    def _fire(self, watch: _Watch) -> None:
        scheme, ours = watch.scheme, {name for each in self._watches for name in each.held}
        values = scheme.set | self._moved(scheme.move) | scheme.redispatch
        taken = [name for name in values if name in self._orders.holds and name not in ours]
        values = {name: value for name, value in values.items() if name not in taken}
        try:
            if not values:
                raise Error("all that it sets is held")
            if not scheme.redispatch:
                self._order(self._rules.checked(Command(values), self._orders))
                watch.held = values
        except Error as error:
            watch.phase = Phase.SPENT
            self._tell("blocked", watch, str(error))
            return
        watch.phase, watch.since = Phase.ACTING, self._orders.step
        left_out = f"; {listing(taken)} stays as it is held" if taken else ""
        self._tell("fired", watch, ", ".join(assignments(values)) + left_out)

    def _moved(self, amounts: Mapping[str, float]) -> dict[str, float]:
        network, columns = self._scenario.network, None
        if amounts and self._last_solved is not None:
            columns = self._signals.unpack(self._last_solved)
            settings = {key: values for key, values in columns.items() if QUANTITIES[key].writable}
            network = with_columns(network, settings)
        return after_moves(network, columns, amounts)

    def _release(self, watch: _Watch, cause: str) -> None:
        """A signal goes back to an earlier scheme that still holds it."""
        held, watch.held, watch.phase = watch.held, {}, Phase.SPENT
        others = {name: value for each in self._acting() for name, value in each.held.items()}
        if held:
            kept = {name: others[name] for name in held if name in others}
            self._order(Command(kept, tuple(name for name in held if name not in kept)))
        self._tell("released", watch, cause)
        if watch.scheme.signal:  # its action has hidden whether the trigger is still there
            watch.phase = Phase.ARMED
            self._tell("armed", watch, f"again, for {watch.scheme.trigger}")

    def _after_dispatch(self, orders: Orders, actions: Mapping[str, Mapping[str, float]]) -> None:
        for watch in self._acting():
            if watch.scheme.redispatch:
                self._release(watch, "a new dispatch has taken over")
        if actions:  # they take the place of the idle ones, which is no news
            self._watches = [w for w in self._watches if not w.computed or w.phase != Phase.ARMED]
        self._disarm([w for w in self._watches if w.computed], "there is a new dispatch")
        keys = self._scenario.settings.dispatch
        if not (actions and keys and self._scenario.settings.arm_schemes):
            return
        for outage, action in actions.items():
            name, delay_s = f"dispatch:{outage}", keys.scheme_delay_s
            scheme = Scheme(name=name, outage=outage, delay_s=delay_s, redispatch=dict(action))
            self._watches.append(_Watch(scheme, computed=True))
        self._armed_for = self._switched(orders)
        self._events.append(("scheme_armed", f"dispatch: for {listing(actions)}"))

    def _disarm_stale(self, switched: Sequence[str]) -> None:
        """A computed action is for its outage alone, in the grid that was dispatched."""
        if changed := {*switched} ^ {*self._armed_for}:
            idle = (w for w in self._watches if w.computed and w.phase is not Phase.ACTING)
            stale = [watch for watch in idle if changed != {watch.scheme.outage}]
            self._disarm(stale, "the grid is not the one that was dispatched")

    def _disarm(self, watches: Sequence[_Watch], cause: str) -> None:
        self._watches = [watch for watch in self._watches if watch not in watches]
        if outages := [w.scheme.outage for w in watches if w.phase is not Phase.SPENT]:
            self._events.append(("scheme_disarmed", f"dispatch: for {listing(outages)}; {cause}"))

    def _switched(self, orders: Orders) -> list[str]:
        """The elements that are out though the case has them in service, or the reverse."""
        switches = (name for name in orders.holds if name.endswith(_SWITCH))
        return [n.removesuffix(_SWITCH) for n in switches if orders.holds[n] != self._in_case(n)]

    def _is_out(self, element: str) -> bool:
        return not self._orders.holds.get(element + _SWITCH, self._in_case(element + _SWITCH))

    def _acting(self) -> list[_Watch]:
        """In the order in which they fired."""
        return sorted((w for w in self._watches if w.phase is Phase.ACTING), key=lambda w: w.since)

    def _has_passed(self, watch: _Watch, span_s: float | None) -> bool:
        waited = self._orders.step - watch.since
        return span_s is not None and waited >= self._scenario.first_step_at(span_s)

    def _order(self, command: Command) -> None:
        self._orders = self._orders.after(command, by_scheme=True)
        self._commands.append(command)

    def _tell(self, what: str, watch: _Watch, text: str) -> None:
        self._events.append((f"scheme_{what}", f"{watch.scheme.name}: {text}"))


def _value(network: Network, name: str) -> float:
    cell = Cell.find(network, name)
    return float(network.table(cell.kind)[cell.quantity][cell.row])
