"""What our own federates send passes, and each way of spoiling it is refused by name."""

import struct

import numpy as np
import pytest
from support.federating import ALL_FIVE
from support.stepping import Stepper, write_scenario

from acdc_cosim.formats.scenario_file import read_scenario
from acdc_cosim.network.equivalents import Nortons, Span, Thevenin
from acdc_cosim.network.terminals import Measurements
from acdc_cosim.runtime import protocol
from acdc_cosim.runtime.commands import Orders
from acdc_cosim.runtime.federate import Action, Reply, Request
from acdc_cosim.runtime.message_checks import Checks
from acdc_cosim.runtime.messages import Message


@pytest.fixture(scope="module")
def sent(tmp_path_factory):
    stepper = Stepper(write_scenario(tmp_path_factory.mktemp("sent"), ALL_FIVE))
    stepper.step()
    federates, reports = stepper.engine.federates, stepper.reports
    measured = Measurements.build(5, vm_pu=1, p_mw=0, q_mvar=0)
    messages = {f"{n}/report": protocol._report_message(each) for n, each in reports.items()}
    messages |= {
        "dispatcher/set_points": Message(columns=federates["dispatcher"].set_points()),
        "ac/request": protocol._request_message({"mtdc": Request(Action.MEASURE, measured)}),
        **{f"{n}/reply": protocol._reply_message(federates[n].start()) for n in ("mtdc", "hpfc")},
        **{f"{n}/inputs": Message({}, federates[n].begin(stepper.orders)) for n in ("ac", "wind")},
    }
    return stepper.scenario, messages


def passed(checks, key, message):
    return checks(key, Message.decode_foreign(message.encode()))


def test_ours_pass_unchanged(sent):
    scenario, messages = sent
    for key, message in messages.items():
        checked = passed(Checks(scenario, "mtdc"), key, message)
        for name, values in message.columns.items():
            np.testing.assert_array_equal(checked.columns[name], values)


@pytest.mark.parametrize(
    ("key", "fields", "columns", "cause"),
    [
        ("ac/report", {}, {"signals/bus.vm_pu": None}, "lacks the column 'signals/bus.vm_pu'"),
        ("ac/report", {}, {"signals/bus.vm_pu": [1]}, r"'signals/bus.vm_pu' has 1 values, not \d+"),
        ("ac/report", {}, {"signals/bus.vm": [1]}, "did you mean 'signals/bus.vm_pu'"),
        ("ac/report", {}, {"signals/system.load_mw": [np.nan]}, "value 1 .* NaN where a number"),
        ("ac/report", {"events": ["x"]}, {}, r"'events' is \[\"x\"\] where a list of \[kind"),
        ("ac/report", {"exchanges": 1.5}, {}, "'exchanges' is 1.5 where a count"),
        ("ac/report", {"failur": None}, {}, "unknown field 'failur'; did you mean 'failure'"),
        ("hpfc/report", {}, {"signals/hpfc.mode": [99]}, "is 99 where one of its choices"),
        ("wind/report", {"failure": "x"}, {"signals/wind.forecast_mw": None}, "lacks the column"),
        ("wind/inputs", {}, {"wind.available_mw": [1, -np.inf]}, "value 2 .* is -inf"),
        ("wind/inputs", {}, {"branch.x_pu": [1]}, "unknown column 'branch.x_pu'"),
        ("dispatcher/set_points", {}, {"hpfc.bank_step_set": [0.5]}, "where a whole number"),
        ("dispatcher/report", {"schemes": {"branch.1": 3}}, {}, "'schemes' is"),
        ("ac/request", {"actions": {"mtdc": "measur"}}, {}, "did you mean 'measure'"),
        ("ac/request", {"actions": {"mtdc": "advance"}}, {}, "unknown action 'advance'"),
        ("ac/request", {"actions": {}}, {}, "no action for 'mtdc'"),
        ("ac/request", {}, {"mtdc/measurement.p_mw": None}, "lacks the column"),
        ("ac/request", {}, {"mtdc/measurement.vm_pu": [np.nan] * 5}, "is NaN"),
        ("hpfc/reply", {}, {"condition.bus": [7, 999]}, "value 2 of 'condition.bus' is 999"),
        ("hpfc/reply", {}, {"condition.series": [0, 1]}, "no second one after it"),
        ("mtdc/reply", {"unsettled": 1}, {}, "'unsettled' is 1 where true or false"),
    ],
)
def test_a_spoilt_message_is_refused(sent, key, fields, columns, cause):
    scenario, messages = sent
    kept = {k: v for k, v in (messages[key].columns | columns).items() if v is not None}
    with pytest.raises(ValueError, match=cause):
        passed(Checks(scenario, "mtdc"), key, Message(messages[key].fields | fields, kept))


def test_a_failed_step_needs_no_results(sent):
    scenario, messages = sent
    columns = messages["ac/report"].columns | {"signals/system.load_mw": [np.nan]}
    del columns["signals/bus.vm_pu"]
    checked = passed(
        Checks(scenario, "supervisor"), "ac/report", Message({"failure": "x"}, columns)
    )
    assert checked.fields == {"failure": "x"}


def test_what_a_reply_must_hold_follows_from_the_request(sent):
    checks = Checks(sent[0], "ac")
    one = protocol._reply_message(Reply(nortons=[Nortons.open(5)]))
    checks.asked = {"mtdc": Request(Action.START)}
    assert len(passed(checks, "mtdc/reply", one).columns["nortons/phasors"]) == 30
    checks.asked = {"mtdc": Request(Action.ADVANCE)}
    with pytest.raises(ValueError, match="lacks the column 'switched/phasors'"):
        passed(checks, "mtdc/reply", one)


def test_a_span_comes_after_the_start_and_ends_at_the_step():
    checks, seen = (
        Checks(read_scenario("onshore-fault"), "mtdc"),
        Thevenin.stiff(np.ones(5, complex)),
    )
    checks.orders = Orders(2, {}, "", between=[(0.013, {})])

    def ask(action, **parts):
        passed(checks, "ac/request", protocol._request_message({"mtdc": Request(action, **parts)}))

    with pytest.raises(ValueError, match="'read' comes before 'start'"):
        ask(Action.READ, seen=seen)
    ask(Action.START, seen=seen)
    ask(Action.ADVANCE, span=Span(0.01, 0.013, seen, seen))
    with pytest.raises(ValueError, match=r"the span \[0.01, 0.014\] does not lead to"):
        ask(Action.ADVANCE, span=Span(0.01, 0.014, seen, seen))


def framed(header, rest=b""):
    return struct.pack("<I", len(header)) + header + rest


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"\1", "do not begin with the length"),
        (b"hello world", "do not begin with the length"),
        (framed(b"{'a'"), "not JSON"),
        (framed(b"[]"), "no object 'fields'"),
        (framed(b'{"fields": {}}'), "no object 'columns'"),
        (framed(b'{"fields": {}, "columns": {"x": -1}}'), "-1 as the length of 'x'"),
        (framed(b'{"fields": {}, "columns": {"x": 2}}', bytes(12)), "2 doubles, but 12 bytes"),
    ],
)
def test_malformed_bytes_are_refused(data, cause):
    with pytest.raises(ValueError, match=cause):
        Message.decode_foreign(data)
