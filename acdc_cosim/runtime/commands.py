"""What clients and scenario events ask of a run, and the standing orders that result."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import inf, isfinite

from ..errors import CommandError, Error, InputError, listing, unknown
from ..formats.scenario import Scenario
from ..network.costs import require_costs
from ..network.edits import checked_change
from ..network.holds import why_not_followed, with_holds
from ..network.model import Cell, Network
from ..network.objective import OBJECTIVES
from .quantities import Role
from .signals import Signals, quantity_of

_LARGEST_POWER_MW = 1e6
# A set-point may ask for more than a device can give, so that its limits can be tested.
_BEYOND_RATING = 2
_VOLTAGES_PU = 0.5, 1.5
# These must be within the device's own limits too.
_SETTINGS = {
    "ratio_set": _VOLTAGES_PU,
    "modulation_set": _VOLTAGES_PU,
    "shift_set_deg": (-180, 180),
    "b_set_mvar": (-_LARGEST_POWER_MW, _LARGEST_POWER_MW),
}


@dataclass(frozen=True)
class Command:
    """One batch. All of it takes effect at the same step, or none of it."""

    set: Mapping[str, float] = field(default_factory=dict)
    release: Sequence[str] = ()
    objective: str | None = None
    dispatch: bool = False

    def __str__(self) -> str:
        parts = [f"set {name} = {_shown(name, value)}" for name, value in self.set.items()]
        parts += [f"release {name}" for name in self.release]
        parts += [f"minimise {self.objective}"] if self.objective else []
        return ", ".join([*parts, "dispatch"] if self.dispatch else parts)


@dataclass(frozen=True)
class Orders:
    """All that federates are told for a step. Nothing carries over from earlier orders."""

    step: int
    holds: Mapping[str, float]
    objective: str
    dispatch: bool = False

    def after(self, command: Command) -> "Orders":
        holds = {name: value for name, value in self.holds.items() if name not in command.release}
        objective = command.objective or self.objective
        holds |= command.set
        # The dispatcher answers at once when a set-point is taken from it or given back.
        changed_hands = (quantity_of(name).role for name in holds.keys() ^ self.holds.keys())
        due = command.dispatch or objective != self.objective or Role.SET_POINT in changed_hands
        return Orders(self.step, holds, objective, self.dispatch or due)

    def following(self) -> "Orders":
        return Orders(self.step + 1, self.holds, self.objective)


class Rules:
    """Checks commands against one scenario, and holds that scenario's own."""

    def __init__(self, scenario: Scenario, signals: Signals) -> None:
        self._scenario, self._signals = scenario, signals
        dispatch = scenario.settings.dispatch
        self.first_orders = Orders(0, {}, dispatch.objective if dispatch else "")
        self.events: dict[int, list[Command]] = defaultdict(list)
        if dispatch:
            self._blame(("dispatch",), Command(objective=dispatch.objective), self.first_orders)
        orders = self.first_orders
        for index, event in sorted(enumerate(scenario.settings.event), key=lambda e: e[1].time_s):
            for name, value in event.set.items():
                self._blame(("event", index, "set", name), Command({name: value}), None)
            command = Command(event.set, event.release, event.objective, event.dispatch)
            command = self._blame(("event", index), command, orders)
            self.events[scenario.first_step_at(event.time_s)].append(command)
            orders = orders.after(command)

    def checked(self, command: Command, orders: Orders | None) -> Command:
        """The command with its values as numbers. `orders` are those that it would change."""
        network = self._scenario.network
        if not (command.set or command.release or command.objective or command.dispatch):
            raise InputError("the command asks for nothing")
        for name in (*command.set, *command.release):
            self._signals.require_writable(name)
        # A branch that stands in for a DC element has that element's switch.
        command = replace(
            command,
            set={Cell.find(network, n).name(network): v for n, v in command.set.items()},
            release=[Cell.find(network, name).name(network) for name in command.release],
        )
        for name in command.release:
            if name in command.set:
                raise InputError(f"{name} is both set and released")
        self._check_dispatch(command)
        numbers = {name: _number(network, name, value) for name, value in command.set.items()}
        command = Command(numbers, tuple(command.release), command.objective, command.dispatch)
        if orders:
            if loose := [name for name in command.release if name not in orders.holds]:
                held_now = listing(orders.holds) or "nothing"
                raise CommandError(f"{loose[0]} is not held; held now: {held_now}")
            holds = {Cell.find(network, n): v for n, v in orders.after(command).holds.items()}
            held = with_holds(network, holds)
            for name in numbers:
                if reason := why_not_followed(held, Cell.find(network, name), holds):
                    raise CommandError(f"{name} cannot be held: {reason}")
        return command

    def _check_dispatch(self, command: Command) -> None:
        if command.objective and command.objective not in OBJECTIVES:
            raise InputError(unknown("objective", command.objective, OBJECTIVES))
        if (command.objective or command.dispatch) and not self._scenario.settings.dispatch:
            raise CommandError("the scenario has no [dispatch] section, so there is no dispatcher")
        if command.objective == "cost":
            require_costs(self._scenario.network)

    def _blame(
        self, place: tuple[str | int, ...], command: Command, orders: Orders | None
    ) -> Command:
        try:
            return self.checked(command, orders)
        except Error as error:
            source = self._scenario.source
            raise (source.error(place, str(error)) if source else error) from None


def _shown(name: str, value: float) -> str:
    choices = quantity_of(name).choices
    return choices(int(value)).name.lower() if choices else f"{value:g}"


def _number(network: Network, name: str, value: object) -> float:
    cell, number = checked_change(network, name, value)
    low, high = _range(network, cell)
    if not isfinite(number) or not low <= number <= high:
        raise InputError(f"{name} must be between {low:g} and {high:g}, not {number:g}")
    return float(number)


def _range(network: Network, cell: Cell) -> tuple[float, float]:
    table, row = network.table(cell.kind), cell.row
    if cell.quantity.endswith("_pu"):
        return _VOLTAGES_PU
    if cell.quantity in _SETTINGS:
        low, high = (table[cell.quantity.replace("set", end)][row] for end in ("min", "max"))
        return max(low, _SETTINGS[cell.quantity][0]), min(high, _SETTINGS[cell.quantity][1])
    if cell.column == "generator.p_set_mw":
        return min(table["p_min_mw"][row], 0), min(table["p_max_mw"][row], _LARGEST_POWER_MW)
    if cell.column == "hpfc.share_set_pct":
        return 0, 100
    if cell.column == "hpfc.bank_step_set":
        return 0, table["bank_steps"][row] or inf  # a continuous shunt is refused with its reason
    if cell.column in ("wind.p_set_mw", "wind.available_mw"):
        return 0, table["rating_mw"][row]
    largest = _LARGEST_POWER_MW
    if cell.kind in ("converter", "hpfc", "statcom") and cell.quantity.endswith(("_mw", "_mvar")):
        largest = min(_BEYOND_RATING * table["i_max_pu"][row] * network.base_mva, largest)
    return -largest, largest
