"""docs/protocol.md against all that is said in real runs, and against the samples of version 1."""

import base64
import json
import pickle
import re
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from pytest import approx
from support import DATA, ROOT
from support.replacing import USUAL_BROKER, run_with
from support.stepping import write_scenario

from acdc_cosim.formats.scenario import Scenario
from acdc_cosim.runtime import protocol
from acdc_cosim.runtime.commands import Orders
from acdc_cosim.runtime.message_checks import Checks
from acdc_cosim.runtime.messages import Message

PAGE = (ROOT / "docs/protocol.md").read_text()
DEVICES = "mtdc", "hpfc"
ONE_OF_EACH = """
[add]
tap_changer = [{ branch = 1, control = "fixed" }]
phase_shifter = [{ branch = 2, control = "fixed" }]
svc = [{ bus = 7, control = "b", b_min_mvar = -20, b_max_mvar = 20 }]
statcom = [{ bus = 9, control = "q", x_pu = 0.1, i_max_pu = 0.3, capacity_mwh = 9, energy_mwh = 5 }]
"""
# Step 1 takes a converter and the HPFC to their limits, step 2 fails, and step 3 has a bypass.
STEADY = f"""{ONE_OF_EACH}
[federation]
outside = ["wind"]

[changes]
"converter.1.reactive_control" = "v_droop"
"converter.1.droop_pu_per_mvar" = 0.001

[dispatch]
period_s = 900
horizon_s = 1800

[[event]]
time_s = 300
set = {{ "load.2.p_set_mw" = 1950 }}

[[event]]
time_s = 600
set = {{ "load.2.p_set_mw" = 9000 }}

[[event]]
time_s = 900
set = {{ "hpfc.1.mode_set" = "z" }}
release = ["load.2.p_set_mw"]
"""
DYNAMIC = f"""{ONE_OF_EACH}
[federation]
outside = ["dispatcher"]

[dynamics]

[dispatch]
period_s = 0.02
horizon_s = 0.06

[[event]]
time_s = 0.03
set = {{ "branch.9.in_service" = false }}
"""


def section(heading, page=PAGE):
    return re.search(rf"(?ms)^#+ {heading}\n(.*?)(?=^#|\Z)", page)[1]


def tables(heading, page=PAGE):
    """Each as its rows, and each row as the names in its first cell and its other cells."""
    found = re.findall(r"(?m)^\|-.*\n((?:\|.*\n)+)", section(heading, page))
    cells = [[line.split("|")[1:-1] for line in table.splitlines()] for table in found]
    return [[(names(first), *rest) for first, *rest in table] for table in cells]


def names(text):
    return re.findall(r"`([^`]+)`", text)


def listed(heading, table=0):
    return {name for row in tables(heading)[table] for name in row[0]}


class Said(NamedTuple):
    key: str
    sub_tick: int  # the first at which it could be read
    data: bytes
    tag: tuple[int, int]
    fields: dict
    columns: dict

    @classmethod
    def of(cls, key, sub_tick, data):
        """By the page's words alone."""
        end = 4 + int.from_bytes(data[:4], "little")
        header, numbers = json.loads(data[4:end].decode()), np.frombuffer(data[end:], "<f8")
        *parts, rest = np.split(numbers, np.cumsum([*header["columns"].values()], dtype=int))
        assert sorted(header) == ["columns", "fields"] and not len(rest)
        assert [len(part) for part in parts] == [*header["columns"].values()]
        columns = dict(zip(header["columns"], parts, strict=True))
        return cls(
            key, sub_tick, data, tuple(header["fields"].pop("tag")), header["fields"], columns
        )

    def under(self, prefix):
        return {k.removeprefix(prefix): v for k, v in self.columns.items() if k.startswith(prefix)}


class Talk(list):
    def on(self, ending):
        found = [each for each in self if each.key.endswith(ending)]
        assert found, ending
        return found

    def one(self, key, step, exchange=0):
        [found] = [each for each in self.on(key) if each.tag == (step, exchange)]
        return found

    def last_request(self, step):
        return [each for each in self.on("request") if each.tag[0] == step][-1]


def overheard(folder, name, body, step_s, codes):
    write_scenario(folder, body, step_s=step_s)
    listener, keys = Path(__file__).with_name("listener.py"), sorted(listed("Time"))
    run_with(folder, listener, name, USUAL_BROKER, "heard", *keys, codes=codes)
    published, heard = pickle.loads((folder / "heard").read_bytes())
    assert sorted(published) == [f"acdc/{key}" for key in keys]
    return Talk(Said.of(*each) for each in heard)


@pytest.fixture(scope="module")
def steady(tmp_path_factory):
    return overheard(tmp_path_factory.mktemp("steady"), "wind", STEADY, 300, (0, 1))


@pytest.fixture(scope="module")
def dynamic(tmp_path_factory):
    return overheard(tmp_path_factory.mktemp("dynamic"), "dispatcher", DYNAMIC, 0.02, (0, 0))


@pytest.fixture
def both(steady, dynamic):
    return Talk(steady + dynamic)


def test_every_message_is_there_when_it_is_read(both):
    for keys, _, when in tables("Time")[0]:
        first, per_exchange = int(when.split()[0]), 2 * when.endswith("+ 2k ")
        for each in (each for key in keys for each in both.on(key)):
            assert each.sub_tick <= first + per_exchange * each.tag[1], each[:2]
            assert per_exchange or each.tag[1] == 0


def test_the_setup_and_the_orders(steady, dynamic):
    for talk in steady, dynamic:
        [setup], (*orders, end) = talk.on("setup"), talk.on("orders")
        assert {*setup.fields} == listed("Setup") and not setup.columns
        assert f"version {setup.fields['protocol']}." in " ".join(PAGE.split())
        assert (end.tag, end.fields) == ((4, 0), {"orders": None})
        for step, each in enumerate(orders):
            assert {*each.fields["orders"]} == listed("Orders") and not each.columns
            assert each.tag[0] == each.fields["orders"]["step"] == step
    between = dynamic.one("orders", 2).fields["orders"]["between"]
    assert between == [[0.03, {"branch.9.in_service": 0}]]


def test_inputs_and_set_points(steady, dynamic):
    for talk, senders in (steady, ("ac", *DEVICES)), (dynamic, ("ac", *DEVICES, "wind")):
        for sender in senders:
            rows = [row for row in tables("Inputs")[0] if names(row[1])[0] == sender]
            due = {n for row in rows if talk is dynamic or "dynamic" not in row[1] for n in row[0]}
            for each in talk.on(f"{sender}/inputs"):
                assert ({*each.columns}, each.fields) == (due, {})
    for each in steady.on("set_points"):
        assert ({*each.columns}, each.fields) == (listed("Set-points"), {})
    forecasts = [each.columns["forecast/wind.available_mw"] for each in dynamic.on("wind/inputs")]
    assert [each.tolist() for each in forecasts] == [[280, 210] * n for n in (2, 2, 1, 0)]


def test_requests_and_replies(steady, dynamic, both):
    thevenin, norton = listed("Dynamic runs", 1), listed("Dynamic runs", 2)
    asked = {"measure": listed("Measurements"), "adjust": listed("Sensitivities")}
    asked |= {"fall_back": set(), "wait": set(), "start": thevenin, "read": thevenin}
    asked["advance"] = {"times_s", *(f"{end}/{n}" for end in ("first", "last") for n in thevenin)}
    answered = {"start": {f"nortons/{name}" for name in norton}}
    answered["advance"] = answered["start"] | {f"switched/{name}" for name in norton}
    actions = {action for each in both.on("request") for action in each.fields["actions"].values()}
    assert actions == listed("Request", 1) == {*asked}
    assert all({*each.fields} == listed("Reply") for each in both.on("reply"))

    for talk in steady, dynamic:
        for each in talk.on("request"):
            (step, exchange), actions = each.tag, each.fields["actions"]
            is_last = each is talk.last_request(step)
            assert {*each.fields} == (listed("Request") if is_last else {"actions"})
            assert {*actions} == (set() if is_last and talk is steady else {*DEVICES})
            assert {*each.columns} == {f"{d}/{n}" for d in actions for n in asked[actions[d]]}
            for device in () if is_last else DEVICES:
                reply = talk.one(f"{device}/reply", step, exchange + 1)
                assert {*reply.columns} == answered.get(actions[device], listed("Conditions"))
        for each in (each for each in talk.on("reply") if each.tag[1] == 0):
            integrated = talk is dynamic and each.tag[0]
            assert {*each.columns} == (set() if integrated else listed("Conditions"))


def test_reports(steady, dynamic):
    [signals] = tables("Signals", (ROOT / "docs/signals.md").read_text())
    for talk in steady, dynamic:
        left_out = ("in real time", *["in a dynamic run"] * (talk is steady))
        for each in talk.on("report"):
            sender, last = each.key.split("/")[0], talk.last_request(each.tag[0])
            due = {
                f"signals/{name.replace('.N.', '.')}"
                for [name], _, _, owner, meaning in signals
                if owner.strip() == sender and not meaning.strip().startswith(left_out)
            }
            if sender == "mtdc":
                due |= {*re.findall(r"`(signals/\S+)`", section("Report"))[1:]}
            found = {name for name in each.columns if not name.startswith("saved/")}
            assert found < due if each.fields["failure"] else found == due
            assert {*each.fields} == listed("Report")
            assert each.fields["exchanges"] == last.tag[1] * (sender == "ac")
            if sender in ("ac", *DEVICES):
                assert each.fields["failure"] == last.fields["failure"]
    assert [bool(each.fields["failure"]) for each in steady.on("ac/report")] == [0, 0, 1, 0]


def settled(talk, device):
    """Each measurement that ends a round of exchanges, and the reply to it."""
    for each, following in pairwise(talk.on("request")):
        if (
            each.fields["actions"].get(device)
            == "measure"
            != following.fields["actions"].get(device)
        ):
            reply = talk.one(f"{device}/reply", each.tag[0], each.tag[1] + 1)
            yield each.under(f"{device}/measurement."), reply.under("condition."), following


def test_the_laws_of_the_terminals(steady):
    met = set()
    for found, asked, _ in (each for device in DEVICES for each in settled(steady, device)):
        u = found["vm_pu"] * np.exp(1j * np.radians(found["va_deg"]))
        p, q = found["p_mw"], found["q_mvar"]
        e = u + (asked["r_pu"] + 1j * asked["x_pu"]) * np.conj((p + 1j * q) / 100 / u)
        if asked["bypassed"][0]:
            assert (u[0], p[0]) == approx((u[1], -p[1]))
            active, q, rows = 0 * p, q + q[::-1], [0]
        else:
            angle = np.radians(found["va_deg"] - asked["va_deg"])
            active = np.where(asked["holds_angle"], angle, (p - asked["p_mw"]) / 100)
            rows = range(len(u))
        reactive = {
            1: (q - asked["q_mvar"]) / 100,
            2: abs(u) - asked["vm_pu"],
            3: (q - asked["b_mvar"] * abs(u) ** 2) / 100,
            4: abs(e) - asked["vm_pu"],
        }
        for row in rows:
            met.add(law := asked["reactive"][row])
            assert (active[row], reactive[law][row]) == approx((0, 0), abs=1e-6)
    assert met == {1, 2, 3, 4}


def test_sensitivities_foretell_the_next_measurement(steady):
    errors = []
    for before, asked, request in settled(steady, "hpfc"):
        if request.fields["actions"].get("hpfc") == "adjust" and asked["sensed"].all():
            step, exchange = request.tag
            after = steady.one("request", step, exchange + 1).under("hpfc/measurement.")
            moves = np.array([after[name] - before[name] for name in ("p_mw", "q_mvar")])
            if not 1e-3 < abs(moves).max() < 1:  # the grid is not linear over more
                continue
            for name, slopes in request.under("hpfc/sensitivity.").items():
                foretold = np.einsum("wij,wj->i", slopes.reshape(2, 2, 2), moves)
                error = after[name] - before[name] - foretold
                errors.append(abs(error).max() / abs(foretold).max())
    assert errors and max(errors) < 0.02


def test_equivalents_give_the_reported_voltages(dynamic):
    ids = [bus["id"] for bus in dynamic.one("setup", 0).fields["case"]["bus"]]
    buses = dynamic.one("ac/report", 3).under("signals/bus.")
    voltages = buses["vm_pu"] * np.exp(1j * np.radians(buses["va_deg"]))
    last = dynamic.last_request(3)
    for device in DEVICES:
        at = [ids.index(n) for n in dynamic.one(f"{device}/reply", 0).columns["condition.bus"]]
        seen, n = last.columns[f"{device}/phasors"].view(complex), len(at)
        currents = dynamic.one(f"{device}/reply", *last.tag).columns["switched/phasors"]
        due = seen[:n] + seen[n:].reshape(n, n) @ currents.view(complex)[:n]
        assert voltages[at] == approx(due, abs=1e-9)
        rad_s = 2 * np.pi * (buses["frequency_hz"][at] - 60)
        assert last.columns[f"{device}/numbers"][:n] == approx(rad_s, abs=1e-9)
    spans = [each.columns.get("mtdc/times_s", ()) for each in dynamic.on("request")]
    ends_s = 0, 0.02, 0.03, 0.04, 0.06
    assert [*dict.fromkeys(tuple(each) for each in spans if len(each))] == [*pairwise(ends_s)]


def test_the_listing_runs(tmp_path):
    (tmp_path / "wind.py").write_text(re.search(r"```python\n(.*?)```", PAGE, re.S)[1])
    hold = '[[event]]\ntime_s = 2700\nset = { "wind.2.available_mw" = 99 }'
    write_scenario(tmp_path, f'[federation]\noutside = ["wind"]\n{hold}', step_s=900)
    values = run_with(tmp_path, "wind.py", USUAL_BROKER)[0].read("wind.*.p_mw")
    assert values["wind.1.p_mw"] == approx([200, 320, 200, 80])
    assert values["wind.2.p_mw"] == approx([150, 240, 150, 99])


def samples(name):
    lines = (DATA / f"v1/messages-{name}.jsonl").read_text().splitlines()
    return Talk(Said.of(key, 0, base64.b64decode(text)) for key, text in map(json.loads, lines))


@pytest.mark.parametrize("name", ["steady", "dynamic"])
def test_what_version_1_says_is_still_taken(name):
    talk = samples(name)
    scenario = Scenario.from_document(talk.one("setup", 0).fields)
    orders = {each.tag[0]: each.fields["orders"] for each in talk.on("orders")}
    requests = {each.tag: each for each in talk.on("request")}
    readers = {reader: Checks(scenario, reader) for reader in ("supervisor", "ac", *DEVICES)}

    def taken(each, reader, **known):
        checks, message = readers[reader], Message.decode_foreign(each.data)
        vars(checks).update(known, orders=Orders(**orders[message.fields.pop("tag")[0]]))
        return checks(each.key, message)

    for each in talk.on(("inputs", "set_points", "report")):
        assert {*taken(each, "supervisor").columns} >= {*each.columns}
    for (step, exchange), each in requests.items():
        for device, action in each.fields["actions"].items():
            reply = talk.one(f"{device}/reply", step, exchange)
            replied = protocol._read_reply(Message(reply.fields, reply.columns))
            request = protocol._read_request(taken(each, device, replied=replied), device)
            assert request.action == action
            if "failure" not in each.fields:
                reply = talk.one(f"{device}/reply", step, exchange + 1)
                read = protocol._read_reply(taken(reply, "ac", asked={device: request}))
                assert len(read.conditions) or read.nortons


def paths(value, path=""):
    yield path
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from paths(inner, f"{path}/{key}")


@pytest.mark.parametrize("name", ["steady", "dynamic"])
def test_what_version_1_says_is_still_said(name, request):
    def words(talk):
        found = {path for each in talk for path in paths(each.fields | each.columns, each.key)}
        return {path for path in found if "/saved/" not in path and "/schemes/" not in path}

    assert words(samples(name)) - words(request.getfixturevalue(name)) == set()
