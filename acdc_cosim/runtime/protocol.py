"""The step protocol: who speaks at which sub-tick, and in what words.

HELICS shows a value only after the time at which it was sent, and its own iteration is not
reliable, so each stage of a step has a microsecond of its own:

    before    the supervisor sends the orders
    1         ac, mtdc, hpfc and wind announce their inputs
    2         the dispatcher reads them and sends set-points
    3         devices send reply 0, their first guess
    4 + 2k    ac reads replies k, and sends request k or its last word, which ends the step
    5 + 2k    devices read request k, and send reply k + 1 or their report
    last      the supervisor reads every report
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict

from ..errors import NoSolutionError
from ..formats.scenario import Scenario
from ..network.equivalents import Nortons, Span, Thevenin
from ..network.table import Columns, prefixed, under
from ..network.terminals import Conditions, Measurements, Sensitivities
from .commands import Orders
from .federate import Action, Device, Dispatcher, Federate, Grid, Reply, Report, Request
from .helics_link import TICKS_PER_S, Link
from .messages import Message

MAX_EXCHANGES = 400
_ANNOUNCE, _DISPATCH, _GUESS, _FIRST_EXCHANGE = 1, 2, 3, 4
_COLLECT = _FIRST_EXCHANGE + 2 * MAX_EXCHANGES + 2  # inside the shortest step, of 1 ms
_DEVICES = ("mtdc", "hpfc")
_LISTENS_TO = {
    "ac": ["wind", "dispatcher"],
    "mtdc": ["wind", "dispatcher"],
    "hpfc": ["dispatcher"],
    "wind": [],
    "dispatcher": ["ac", "mtdc", "hpfc", "wind"],
}
_SETUP = (0, 0)
_NORTONS = "nortons", "switched"


def _tick(scenario: Scenario, step: int, stage: int) -> int:
    return round(scenario.time_s(step) * TICKS_PER_S) + stage


class SupervisorSide:
    def __init__(self, scenario: Scenario, members: Sequence[str], broker_port: int, port: int):
        self._scenario, self._members, self._next_step = scenario, members, 0
        reports = [f"{name}/report" for name in members]
        self._link = Link("supervisor", broker_port, port, ["setup", "orders"], reports)

    def join(self) -> None:
        self._link.join()
        self._link.send("setup", _SETUP, Message(self._scenario.to_document()))

    def step(self, orders: Orders) -> dict[str, Report]:
        tag, self._next_step = (orders.step, 0), orders.step + 1
        self._link.send("orders", tag, Message({"orders": asdict(orders)}))
        self._link.wait_until(_tick(self._scenario, orders.step, _COLLECT))
        return {n: _read_report(self._link.read(f"{n}/report", tag)) for n in self._members}

    def dismiss(self) -> None:
        self._link.send("orders", (self._next_step, 0), Message({"orders": None}))
        self._link.leave()

    def leave(self) -> None:
        self._link.leave()


class FederateSide:
    """The one loop that puts any federate's logic on HELICS."""

    def __init__(self, name: str, members: Sequence[str], broker_port: int, port: int) -> None:
        self._name = name
        self._devices = [member for member in members if member in _DEVICES]
        sends = ["set_points" if name == "dispatcher" else "inputs"]
        sources = [member for member in _LISTENS_TO[name] if member in members]
        self._sources = [f"{s}/set_points" if s == "dispatcher" else f"{s}/inputs" for s in sources]
        reads = ["supervisor/setup", "supervisor/orders", *self._sources]
        if name == "ac":
            sends.append("request")
            reads += [f"{device}/reply" for device in self._devices]
        elif name in _DEVICES:
            sends.append("reply")
            reads.append("ac/request")
        self._link = Link(name, broker_port, port, [*sends, "report"], reads)

    def run(self, logic_class: type[Federate]) -> None:
        link = self._link
        first_stage = _DISPATCH if issubclass(logic_class, Dispatcher) else _ANNOUNCE
        link.join()
        link.wait_until(first_stage)
        self._scenario = Scenario.from_document(link.read("supervisor/setup", _SETUP).fields)
        logic, self._step = logic_class.for_run(self._scenario), 0
        while orders := self._read("supervisor/orders").fields["orders"]:
            self._take_part(logic, Orders(**orders))
            self._send("report", _report_message(logic.report()))
            self._step += 1
            self._wait(first_stage)
        link.leave()

    def _take_part(self, logic: Federate, orders: Orders) -> None:
        inputs = logic.begin(orders)
        if isinstance(logic, Dispatcher):
            logic.take(self._gather())
            self._send("set_points", Message(columns=logic.set_points()))
            return
        self._send("inputs", Message(columns=inputs))
        if isinstance(logic, Device):
            self._wait(_GUESS)
            logic.take(self._gather())
            self._answer(logic)
        elif isinstance(logic, Grid):
            self._wait(_FIRST_EXCHANGE)
            logic.take(self._gather())
            self._lead(logic)

    def _answer(self, logic: Device) -> None:
        reply = logic.start()
        for exchange in range(MAX_EXCHANGES + 1):
            self._send("reply", _reply_message(reply), exchange)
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

    def start(self) -> Mapping[str, Reply]:
        return {d: _read_reply(self._read(f"{d}/reply", self._exchange)) for d in self._devices}

    def exchange(self, requests: Mapping[str, Request]) -> Mapping[str, Reply]:
        if self._exchange == MAX_EXCHANGES:
            raise NoSolutionError(f"the terminals do not agree after {MAX_EXCHANGES} exchanges")
        self._send("request", _request_message(requests), self._exchange)
        self._exchange += 1
        self._wait(_FIRST_EXCHANGE + 2 * self._exchange)
        return self.start()

    def _gather(self) -> Columns:
        return {k: v for source in self._sources for k, v in self._read(source).columns.items()}

    def _wait(self, stage: int) -> None:
        self._link.wait_until(_tick(self._scenario, self._step, stage))

    def _send(self, key: str, message: Message, exchange: int = 0) -> None:
        self._link.send(key, (self._step, exchange), message)

    def _read(self, key: str, exchange: int = 0) -> Message:
        return self._link.read(key, (self._step, exchange))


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
    for name, nortons in zip(_NORTONS, reply.nortons, strict=False):
        columns |= prefixed(name, nortons.columns())
    return Message(fields, columns)


def _read_reply(message: Message) -> Reply:
    columns = message.columns
    nortons = [Nortons.from_columns(part) for name in _NORTONS if (part := under(name, columns))]
    if "condition.bus" not in columns:
        return Reply(nortons=nortons, **message.fields)
    return Reply(Conditions.from_columns(columns), **message.fields)
