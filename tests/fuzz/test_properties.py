"""Seeded properties of the parsers."""

from datetime import datetime, timedelta
from random import Random

import numpy as np
import pytest
from support.thorough import thorough

from acdc_cosim.formats.matlab.expression import Budget, evaluate
from acdc_cosim.formats.profile import ProfileFile
from acdc_cosim.formats.table_keys import TableKeys
from acdc_cosim.runtime.messages import Message
from fuzz.damage import damaged
from fuzz.targets import TARGETS, furnish

SEEDS = [0, *thorough(1, 2, 3)]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("parser", TARGETS)
def test_a_damaged_file_is_read_or_refused_with_our_own_error(tmp_path, parser, seed):
    furnish(tmp_path)
    target, random = TARGETS[parser], Random(seed)
    files = target.seeds()
    outcomes = {target.accepts(damaged(random.choice(files), random), tmp_path) for _ in range(100)}
    assert outcomes == {True, False}


@pytest.mark.parametrize("seed", SEEDS)
def test_a_profile_is_the_same_in_any_mix_of_spellings(tmp_path, seed):
    random, path = Random(seed), tmp_path / "a.csv"
    pick = random.choice
    dates = {"%Y-%m-%d": None, "%d.%m.%Y": None, "%d %b %Y": None, "%B %d, %Y": None}
    dates |= {"%d/%m/%y": "day_first", "%m/%d/%Y": "month_first", "%y-%m-%d": "year_first"}
    for _ in range(150):
        first = datetime(2000, 1, 1) + timedelta(minutes=random.randrange(10**7))
        step = timedelta(minutes=pick([1, 15, 60, 1440]))
        times = [first + at * step for at in range(6)]
        values = [round(random.uniform(-1, 1) * 10 ** random.randrange(7), 2) for _ in times]
        day, clock = pick([*dates]), pick(["%H:%M", "%H:%M:%S", "%I:%M %p"])
        separator, marks = pick(",;\t|"), pick([",.", ".,", " ,", "'."])
        form, table = pick(["{:.2f}", "{:,.2f}"]), str.maketrans(",.", marks)
        rows = [[pick(["Timestamp", "TIME", "Zeit", ""]), "Süd"]]
        rows += [
            [f"{time:{day} {clock}}", form.format(value).translate(table)]
            for time, value in zip(times, values, strict=True)
        ][:: pick([1, -1])]
        lines = [separator.join(f'"{c}"' if separator in c else c for c in row) for row in rows]
        lines.insert(random.randrange(len(lines)), pick(["", separator, "# a note"]))
        text = pick(["\n", "\r\n", "\r"]).join([pick(["", "Wind", "Wind, measured"]), *lines])
        path.write_bytes(text.encode(pick(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])))
        file = ProfileFile(path, TableKeys(date_order=dates[day]))
        assert (file.dates, file.column("süd").tolist()) == (times, values), text


@pytest.mark.parametrize("seed", SEEDS)
def test_matlab_arithmetic_is_pythons(seed):
    random = Random(seed)

    def term(depth):
        if not depth:
            return repr(random.uniform(1, 9))
        form = random.choice(["{}+{}", "{} - {}", "{}*{}", "{}/{}", "-({})*{}", "({} + {})"])
        return form.format(term(depth - 1), term(depth - 1))

    for text in (term(3) for _ in range(100)):
        assert evaluate(text, lambda _: None, Budget()).item() == eval(text)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_message_comes_back_whole(seed):
    random = np.random.default_rng(seed)
    for count in range(20):
        columns = {f"é{at}": random.normal(size=random.integers(4)) for at in range(count)}
        back = Message.decode_foreign(Message({"count": count}, columns).encode())
        assert back.fields == {"count": count}
        np.testing.assert_equal(back.columns, columns)
