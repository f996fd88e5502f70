import re
from datetime import UTC, datetime

import pytest
from support import DATA

from acdc_cosim import InputError, InputWarning
from acdc_cosim.formats.profile import ProfileFile

TEXT = (DATA / "wind.csv").read_text()
POINTS = [0, 600, 1200, 1800], [10.5, 20.25, 40, 35.75]


def points(tmp_path, text, start=None, last_s=1800, column="north_mw"):
    (tmp_path / "wind.csv").write_text(text, newline="")
    file = ProfileFile(tmp_path / "wind.csv")
    return tuple(part.tolist() for part in file.window(file.column(column), start, last_s, 0))


SPELLINGS = {
    "plain": lambda text: text,
    "windows": lambda text: "\ufeff" + text.replace("\n", "\r\n"),
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "title and blank rows": lambda text: "Wind, March\n\n" + text.replace("\n", "\n,,\n"),
    "capitals and padding": lambda text: text.upper().replace(",", " , "),
    "day first with dots": lambda text: text.replace("2020-03-01 00", "1.3.2020 0"),
    "iso with offset": lambda text: re.sub(r" (\d\d:\d\d)", r"T\1:00+01:00", text),
    "date and time apart": lambda text: text.replace("timestamp", "date,time").replace(" ", ","),
    "unnamed time column": lambda text: text.replace("timestamp", ""),
    "a declared separator": lambda text: "sep=|\n" + text.replace(",", "|"),
    "titles over few rows": lambda text: "A\nB\nC\nD\nE, 2020\n" + text.replace(",", ";"),
    "facts above": lambda text: "Date,2021-05-01\nTime,local\n" + text,
    "a row of units": lambda text: text.replace("\n", "\n,MW,m/s\n", 1),
    "other punctuation": lambda text: text.replace("north_mw", "North (MW)"),
    "foreign names": lambda text: text.replace("timestamp", "Datum,Uhrzeit").replace(" ", ","),
    "a note below": lambda text: text + "\nSource: our meters\n",
    "joined files": lambda text: text.replace("7.5\n", "7.5\n\ufeff" + text.split("\n")[0] + "\n"),
    "newest first": lambda text: "\n".join(sorted(text.split("\n"), reverse=True)),
    "hours and minutes": lambda text: re.sub(
        r"-(?=0)|[ :]", ",", text.replace("timestamp", "Year,Month,Day,Hour,Minute")
    ),
    "seconds": lambda text: re.sub(
        r"2020.*?:(\d\d)", lambda m: str(60 * int(m[1])), text.replace("timestamp", "time_s")
    ),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_mean_the_same(tmp_path, spelling):
    assert points(tmp_path, SPELLINGS[spelling](TEXT)) == POINTS


def test_periods_of_a_day_start_at_midnight(tmp_path):
    rows = [
        f"2020,1,{day},{period},{day * 10 + period}" for day in (1, 2) for period in (1, 2, 3, 4)
    ]
    text = "\n".join(["Year,Month,Day,Period,1", *rows])
    assert points(tmp_path, text, datetime(2020, 1, 2), 21600, "1") == ([0, 21600], [21, 22])


def test_a_start_is_on_the_files_clock_unless_it_has_an_offset(tmp_path):
    text = SPELLINGS["iso with offset"](TEXT)
    local, utc = datetime(2020, 3, 1, 0, 15), datetime(2020, 2, 29, 23, 15, tzinfo=UTC)
    assert (
        points(tmp_path, text, local, 0)
        == points(tmp_path, text, utc, 0)
        == ([-300, 300], [20.25, 40])
    )


def test_a_two_row_header(reference_data):
    file = ProfileFile(reference_data / "windpowerlib/weather.csv")
    assert (len(file.dates), file.column("wind_speed 80")[0]) == (8760, 7.80697)


def test_a_column_under_two_rows_goes_by_either_if_that_is_clear(tmp_path):
    text = "time_s,North,,South\n,speed,power,power\n0,1,2,3\n"
    for column, value in ("speed", 1), ("North power", 2), ("south", 3):
        assert points(tmp_path, text, column=column) == ([0], [value])
    with pytest.raises(InputError, match="name one of 'north power', 'south power'"):
        points(tmp_path, text, column="power")


@pytest.mark.parametrize(
    ("text", "expected", "message"),
    [
        (TEXT.replace("20.25", ""), [10.5, 40, 35.75], "line 2: a gap follows, of up to 1200 s"),
        (
            re.sub(".*00:10.*\n", "", TEXT) + "2020-03-01 00:40,1,1",
            [10.5, 40, 35.75],
            "line 2: a gap",
        ),
        (
            TEXT.replace("\n", "\n2020-03-01 00:10,99,\n", 1),
            POINTS[1],
            "line 2: left out, as a later",
        ),
        (re.sub("(.*00:10.*\n)(.*\n)", r"\2\1", TEXT), POINTS[1], "line 4: this is out of order"),
        (TEXT + "Total,106.5,", POINTS[1], "line 6: left out, for lack of a time"),
    ],
    ids=["blank", "missing row", "same time", "out of order", "sums"],
)
def test_what_is_mended_is_told(tmp_path, text, expected, message):
    with pytest.warns(InputWarning, match=message):
        assert points(tmp_path, text)[1] == expected


@pytest.mark.filterwarnings("error")
def test_a_gap_outside_the_run_does_no_harm(tmp_path):
    assert points(tmp_path, TEXT.replace("35.75", ""), last_s=600) == ([0, 600], [10.5, 20.25])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            TEXT.replace("north_mw", "north_kw"),
            "unknown column 'north_mw'; did you mean 'north_kw'",
        ),
        (TEXT.replace("speed_m_s", "north_mw"), "more than one column"),
        (TEXT.replace("10.5", ""), "line 2: a value that the run needs is missing"),
        (TEXT.replace("35.75", "n/a"), "line 5: a value that the run needs is missing"),
        (
            TEXT.replace("20.25", "calm"),
            "line 3: 'calm' in column 'north_mw' is not a plain number",
        ),
        (TEXT.replace("20.25", '"1,23"'), "line 3: '1,23' has a comma"),
        (TEXT.replace("20.25", '"20.25'), "line 3: a quote is not closed"),
        (TEXT.replace("20.25", "20,25"), "line 3: 4 values stand under 3 column names"),
        (TEXT.replace(",", ";").replace("10.5", "10,5"), "line 3: '20.25' has a point"),
        (re.sub(r":\d\d", ":00", TEXT), "line 2: this time comes again, as most do"),
        (TEXT.replace("00:10", "00:70"), "line 3: .* is not a time like"),
        (TEXT.replace("00:10", "00:10Z"), "line 3: some times have no UTC offset"),
        (TEXT.replace("2020-03-01", "01/03/2020"), "line 2: .* 2020-03-01 or 2020-01-03"),
        (
            "\n".join(TEXT.splitlines()[:3]),
            "covers .* 00:00:00 to .* 00:20:00, but the run needs .* to .* 00:30:00",
        ),
        ("north_mw\n1\n2", "no header names the time"),
        ("site;north_mw\na;1.234,5", "no header names the time"),
        (
            "time,north_mw\n" + "".join(f"2020-01-01 0{n}:00-0{n + 1}:00,1\n" for n in range(6)),
            "write an interval with blanks",
        ),
        ("Year,Month,Day,Period,north_mw\n2020,1,1,1,5\n2020,1,1,2,6", "their length is unknown"),
        ("", "no header names the time"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_errors_name_file_line_and_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"wind\.csv.*{message}"):
        points(tmp_path, text)
