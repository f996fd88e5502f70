"""The step protocol: who speaks at which sub-tick, and in what words.

HELICS shows a value only after the time at which it was sent, and its own iteration is not
reliable, so each stage of a step has a microsecond of its own:

    before    the supervisor sends the orders
    1         ac, mtdc, hpfc and wind announce their inputs
    2         the dispatcher reads them and sends set-points
    3         ac and the devices read those; devices send reply 0, their first guess
    4 + 2k    ac reads replies k, and sends request k or its last word, which ends the step
    5 + 2k    devices read request k, and send reply k + 1 or their report
    last      the supervisor reads every report

A message may be sent earlier and read later than this, and a stage that nobody asks for costs
nothing. A dynamic step needs no guess, so ours leave out stages 3 and 4 there.
"""

import gc
from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import Any

from ..errors import NoSolutionError, RunError
from ..formats.scenario import Scenario
from ..network.equivalents import Nortons, Span, Thevenin
from ..network.table import Columns, prefixed, under
from ..network.terminals import Conditions, Measurements, Sensitivities
from .commands import Orders
from .direct_link import DirectLink
from .federate import (
    Action,
    Device,
    Dispatcher,
    Grid,
    Reply,
    Report,
    Request,
    Start,
    federate_class,
    new_federate,
)
from .helics_config import DEVICES, SOURCES, Config, federate_config, supervisor_config
from .helics_link import TICKS_PER_S, Link
from .message_checks import NORTONS, Checks
from .messages import Message
from .signals import federates_of

VERSION = 1
MAX_EXCHANGES = 400
_ANNOUNCE, _DISPATCH, _GUESS, _FIRST_EXCHANGE = 1, 2, 3, 4
_COLLECT = _FIRST_EXCHANGE + 2 * MAX_EXCHANGES + 2  # inside the shortest step, of 1 ms
_SETUP = (0, 0)


def _tick(scenario: Scenario, step: int, stage: int) -> int:
    return round(scenario.time_s(step) * TICKS_PER_S) + stage


def _link(config: Config, direct: Sequence[str]) -> Link:
    """`direct` is empty, or all the members if they are to do without sub-ticks."""
    return DirectLink(config, direct) if direct else Link(config)


class SupervisorSide:
    def __init__(
        self, scenario: Scenario, outside: Sequence[str], connection: Config, direct: Sequence[str]
    ) -> None:
        self._scenario, self._members, self.next_step = scenario, federates_of(scenario), 0
        self.link = _link(supervisor_config(self._members) | connection, direct)
        self.link.distrust(outside, Checks(scenario, "supervisor"))

    def set_up(self, start: Start) -> None:
        fields = {"protocol": VERSION, "members": self._members, **self._scenario.to_document()}
        saved = {f"{n}/{key}": v for n, own in start.saved.items() for key, v in own.items()}
        self.next_step = start.step
        self.link.send("setup", _SETUP, Message(fields | {"first_step": start.step}, saved))

    def step(self, orders: Orders) -> dict[str, Report]:
        tag, self.next_step = (orders.step, 0), orders.step + 1
        self.link.send("orders", tag, Message({"orders": vars(orders)}))
        self.link.wait_until(_tick(self._scenario, orders.step, _COLLECT))
        return {n: _read_report(self.link.read(f"{n}/report", tag)) for n in self._members}

    def dismiss(self) -> None:
        self.link.send("orders", (self.next_step, 0), Message({"orders": None}))
        self.link.leave()


class FederateSide:
    """The one loop that puts any federate's logic on HELICS."""

    def __init__(
        self, name: str, connection: Config, direct: Sequence[str] = (), *, alone: bool = False
    ) -> None:
        self._name, self._step, self.begun = name, 0, Start()
        self._is_yet_to_take, self._is_direct = False, bool(direct)
        self._first_stage = _DISPATCH if issubclass(federate_class(name), Dispatcher) else _ANNOUNCE
        self.link = _link(federate_config(name, alone=alone) | connection, direct)

    def run(self) -> None:
        self.link.join()
        self.prepare(self.read_setup())
        with closing(self):
            while orders := self.next_orders():
                self.step(orders)
        self.link.leave()

    def close(self) -> None:
        self._logic.close()

    def read_setup(self) -> Scenario:
        self.link.wait_until(self._first_stage)
        setup = self.link.read("supervisor/setup", _SETUP)
        fields, name = setup.fields, self._name
        if (found := fields.get("protocol")) != VERSION:
            raise RunError(
                f"the supervisor speaks version {found} of the protocol, "
                f"and federate '{name}' version {VERSION}"
            )
        self._step = fields["first_step"]
        self.begun = Start(self._step, {name: under(name, setup.columns)})
        return Scenario.from_document(fields)

    def prepare(self, scenario: Scenario, outside: Sequence[str] = ()) -> None:
        """`outside` are those to distrust, besides the ones that the scenario names."""
        members, keys = federates_of(scenario), scenario.settings.federation
        self._scenario, self._logic = scenario, new_federate(self._name, scenario, self.begun)
        self._others = [member for member in members if member != self._name]
        self._devices = [member for member in members if member in DEVICES]
        self._sources = [key for key in SOURCES[self._name] if key.split("/")[0] in members]
        self._checks = Checks(scenario, self._name)
        self.link.distrust([*outside, *(keys.outside if keys else ())], self._checks)

    def next_orders(self) -> Orders | None:
        self._wait(self._first_stage)
        orders = self._read("supervisor/orders").fields["orders"]
        return Orders(**orders) if orders else None

    def swap_holds(self, own: Message) -> dict[str, dict[str, Any]]:
        """In place of `next_orders`, without a supervisor. Not every federate tells its holds."""
        self._send("holds", own)
        self._wait(self._first_stage)
        telling = [name for name in self._others if self.link.has(f"{name}/holds")]
        return {name: self._read(f"{name}/holds").fields for name in telling}

    def end_step(self) -> None:
        """Without a supervisor: let the others finish the step, whenever our next one may be."""
        self.link.wait_until(_tick(self._scenario, self._step - 1, _COLLECT))

    def step(self, orders: Orders) -> Report:
        self._take_part(orders)
        self._send("report", _report_message(report := self._logic.report()))
        if self._step == self.begun.step:
            gc.freeze()  # a full collection of all that is loaded takes longer than a short step
        self._step += 1
        return report

    def _take_part(self, orders: Orders) -> None:
        logic = self._logic
        inputs, self._checks.orders = logic.begin(orders), orders
        if isinstance(logic, Dispatcher):
            logic.take(self._gather())
            self._send("set_points", Message(columns=logic.set_points()))
            return
        self._send("inputs", Message(columns=inputs))
        self._is_yet_to_take = isinstance(logic, Device | Grid)
        if self._is_yet_to_take and not logic.opens_early:
            self._wait(_GUESS)
        if isinstance(logic, Device):
            self._answer(logic)
        elif isinstance(logic, Grid):
            self._lead(logic)

    def _answer(self, logic: Device) -> None:
        reply = logic.start()
        for exchange in range(MAX_EXCHANGES + 1):
            if exchange or not (self._is_direct and logic.opens_early):  # our ac would not read it
                self._send("reply", _reply_message(reply), exchange)
            self._checks.replied = reply
            self._wait(_FIRST_EXCHANGE + 2 * exchange + 1)
            message = self._read("ac/request", exchange)
            if self._name in message.fields["actions"]:
                reply = logic.respond(_read_request(message, self._name))
            if "failure" in message.fields:
                logic.failure = message.fields["failure"]
                return

    def _lead(self, logic: Grid) -> None:
        self._exchange, last_word = 0, _request_message({})
        try:
            logic.solve(self)
            last_word = _request_message(logic.last_word())
        except NoSolutionError as error:
            logic.failure = str(error)
        logic.exchanges = self._exchange
        last_word.fields["failure"] = logic.failure
        self._send("request", last_word, self._exchange)
        if self._devices:  # they would otherwise wait while it makes its report
            self._wait(_FIRST_EXCHANGE + 2 * self._exchange + 1)

    def start(self) -> Mapping[str, Reply]:
        self._checks.asked = {}
        return self._replies()

    def exchange(self, requests: Mapping[str, Request]) -> Mapping[str, Reply]:
        if self._exchange == MAX_EXCHANGES:
            raise NoSolutionError(f"the terminals do not agree after {MAX_EXCHANGES} exchanges")
        self._send("request", _request_message(requests), self._exchange)
        self._exchange += 1
        self._checks.asked = requests
        return self._replies()

    def _replies(self) -> Mapping[str, Reply]:
        self._wait(_FIRST_EXCHANGE + 2 * self._exchange)
        return {d: _read_reply(self._read(f"{d}/reply", self._exchange)) for d in self._devices}

    def _gather(self) -> Columns:
        return {k: v for source in self._sources for k, v in self._read(source).columns.items()}

    def _wait(self, stage: int) -> None:
        self.link.wait_until(_tick(self._scenario, self._step, stage))
        if self._is_yet_to_take:
            self._is_yet_to_take = False
            self._logic.take(self._gather())

    def _send(self, key: str, message: Message, exchange: int = 0) -> None:
        self.link.send(key, (self._step, exchange), message)

    def _read(self, key: str, exchange: int = 0) -> Message:
        return self.link.read(key, (self._step, exchange))


def _report_message(report: Report) -> Message:
    fields = {name: getattr(report, name) for name in ("failure", "events", "exchanges", "schemes")}
    return Message(fields, prefixed("signals", report.columns) | prefixed("saved", report.saved))


def _read_report(message: Message) -> Report:
    columns = message.columns
    return Report(under("signals", columns), under("saved", columns), **message.fields)


def _request_message(requests: Mapping[str, Request]) -> Message:
    columns: Columns = {}
    for name, request in requests.items():
        for part in request.measured, request.sensitivities, request.seen, request.span:
            columns |= {} if part is None else prefixed(name, part.columns())
    return Message({"actions": {name: each.action for name, each in requests.items()}}, columns)


def _read_request(message: Message, name: str) -> Request:
    action, columns = Action(message.fields["actions"][name]), under(name, message.columns)
    if action is Action.ADJUST:
        return Request(action, sensitivities=Sensitivities.from_columns(columns))
    if action is Action.ADVANCE:
        return Request(action, span=Span.from_columns(columns))
    if action in (Action.START, Action.READ):
        return Request(action, seen=Thevenin.from_columns(columns))
    return Request(action, Measurements.from_columns(columns) if columns else None)


def _reply_message(reply: Reply) -> Message:
    fields = {name: getattr(reply, name) for name in ("unsettled", "can_fall_back", "failure")}
    columns = reply.conditions.columns() if len(reply.conditions) else {}
    for name, nortons in zip(NORTONS, reply.nortons, strict=False):
        columns |= prefixed(name, nortons.columns())
    return Message(fields, columns)


def _read_reply(message: Message) -> Reply:
    columns = message.columns
    nortons = [Nortons.from_columns(part) for name in NORTONS if (part := under(name, columns))]
    if "condition.bus" not in columns:
        return Reply(nortons=nortons, **message.fields)
    return Reply(Conditions.from_columns(columns), **message.fields)
