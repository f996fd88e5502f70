"""What a profile's file leaves open, and the keys that settle it."""

from contextlib import nullcontext
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import openpyxl
import pytest
from pytest import approx

from acdc_cosim import InputError, InputWarning
from acdc_cosim.formats.dates import orders_that_fit, parse_date
from acdc_cosim.formats.profile import ProfileFile
from acdc_cosim.formats.scenario_file import read_scenario
from acdc_cosim.formats.table_keys import TableKeys

pytestmark = pytest.mark.filterwarnings("error")
BERLIN = ZoneInfo("Europe/Berlin")


@pytest.fixture
def wind(tmp_path):
    """The points of two hourly steps, on a farm of 2000 MW."""

    def read(content, keys="", top="", column="p", name="wind.csv"):
        if content is not None:
            (tmp_path / name).write_bytes(content.encode() if type(content) is str else content)
        (tmp_path / "run.toml").write_text(
            f'scenario_version = 1\ncase = "stagg5"\nstep_s = 3600\nduration_s = 7200\n{top}\n'
            f"[[add.wind]]\nbus = 3\nrating_mw = 2000\n"
            f'[[wind]]\nfarm = 1\nfile = "{name}"\ncolumn = "{column}"\n{keys}',
            encoding="utf-8",
        )
        [profile] = read_scenario(tmp_path / "run.toml").settings.wind
        return dict(zip(profile.times_s, profile.values, strict=True))

    return read


@pytest.mark.parametrize(
    "text",
    [
        *("2020-01-31T13:00:00.000", "2020/1/31 1:00 pm", "20200131T1300", "202001311300"),
        *("31.01.2020 13.00", "31.1.20 13:00 Uhr", "31/01/2020, 13:00", "1/31/20 1 PM"),
        *("31-Jan-2020 13:00", "Friday, January 31st, 2020 13:00", "31. Januar 2020 13h00"),
        *("31.01.2020 13:00 - 31.01.2020 13:15", "2020-01-31 13:00 - 14:00", "2020-01-31 13"),
    ],
)
def test_spellings_of_a_date(text):
    [order] = orders_that_fit([text])
    assert parse_date(text, order) == datetime(2020, 1, 31, 13)


@pytest.mark.parametrize(
    "text",
    ["30 24:00Z", "31 12:00 AM UTC", "31 01:00 CET", "31T05:30+0530", "30 19:00 -05:00"],
)
def test_spellings_of_midnight_in_utc(text):
    assert parse_date(f"2020-01-{text}", "day_first") == datetime(2020, 1, 31, tzinfo=UTC)


@pytest.mark.parametrize("times", [("43861.5", "43861.5416667"), ("1580472000", "1580475600")])
def test_times_as_one_number(wind, times):
    text = "timestamp,p\n{},5\n{},6".format(*times)
    assert wind(text, top="start = 2020-01-31T12:00:00") == {0: 5, 3600: 6}


def test_day_or_month_first(wind):
    text, start = "date,p\n01/02/2020,5\n02/02/2020,6\n", 'start = "1 Feb 2020"'
    with pytest.raises(InputError, match=r'line 2: .*set date_order to "day_first" or "month_f'):
        wind(text)
    assert wind(text, 'date_order = "day_first"', start) == {0: 5, 86400: 6}
    assert wind(text, 'date_order = "month_first"') == {0: 5, 31 * 86400: 6}
    assert wind(text + "13/02/2020,7", top=start) == {0: 5, 86400: 6}
    with pytest.raises(InputError, match='"year_first"'):
        wind("date,p\n20/03/13,5\n20/03/14,6\n")
    with pytest.raises(InputError, match=r"start: .*no doubt about day and month"):
        wind(text, top='start = "01/02/2020"')


def test_decimals_or_thousands(wind):
    text = "time_s;p;other\n0;1,234;1\n3600;987;{}"
    with pytest.raises(InputError, match=r"line 2: '1,234' could be 1234 or 1\.234; set decimal"):
        wind(text.format(1))
    assert wind(text.format(1), 'decimal = "."')[0] == wind(text.format("0.5"))[0] == 1234
    assert wind(text.format(1), 'decimal = ","')[0] == wind(text.format("0,5"))[0] == 1.234
    for cell in "1.234,5", "1,234.5", "1 234,5", "1'234.5":
        assert wind(f"time_s;p\n0;{cell}")[0] == 1234.5


def test_kilowatts_or_megawatts(wind):
    with pytest.raises(InputError, match=r'50000 MW, on a farm of 2000 MW; .* unit = "kW"'):
        wind("time_s,p\n0,50000")
    assert wind("time_s,p\n0,50000", 'unit = "KW"') == {0: 50}
    assert wind("time_s,p\ns,kW\n0,500") == wind("time_s,P (W)\n0,5e5", column="p (w)") == {0: 0.5}
    assert wind("time_s,KW Nord\n0,500", column="kw nord") == {0: 500}
    assert wind("time_s,p\n,km/h\n0,36", 'quantity = "speed"') == {0: approx(10)}
    with pytest.warns(InputWarning, match="never passes 1.*full_scale = 1"):
        assert wind("time_s,p\n0,0.5") == {0: 0.5}
    with pytest.raises(InputError, match="km/h is not a unit of this profile"):
        wind("time_s,p\n0,36", 'unit = "km/h"')
    with pytest.raises(InputError, match="is in GW, but a load profile is a factor"):
        wind("time_s,p,load_gw\n0,5,2", '[[load]]\nfile = "wind.csv"\ncolumn = "load_gw"')


def test_a_code_page_in_doubt(wind):
    data = "time_s,Plzeň\n0,5".encode("cp1250")
    with (
        pytest.warns(InputWarning, match="could be cp1250.*set encoding"),
        pytest.raises(InputError),
    ):
        wind(data, column="Plzeň")
    assert wind(data, 'encoding = "windows-1250"', column="Plzeň") == {0: 5}
    with pytest.raises(InputError, match="unknown encoding 'zip'"):
        wind(data, 'encoding = "zip"')


def test_a_gap_beyond_its_limit(wind):
    with pytest.raises(InputError, match=r"line 2: the next value is 7200 s later.*max_gap_s"):
        wind("time_s,p\n0,5\n3600,\n7200,6", "max_gap_s = 3600")


def local_times(first, count, minutes):
    steps = (first + timedelta(minutes=minutes * at) for at in range(count))
    return [each.astimezone(BERLIN).replace(tzinfo=None) for each in steps]


@pytest.mark.parametrize("day", [(3, 28, 23), (10, 24, 22)], ids=["spring", "autumn"])
@pytest.mark.parametrize("form", ["stamps", "newest first", "sorted", "periods"])
@pytest.mark.parametrize("minutes", [15, 60])
def test_the_clock_changes(tmp_path, day, form, minutes):
    first, count = datetime(2020, *day, tzinfo=UTC), 30 * 60 // minutes
    times = local_times(first, count, minutes)
    rows = [f"{time},{at}" for at, time in enumerate(times)]
    rows = {
        "stamps": rows,
        "newest first": rows[::-1],
        "sorted": sorted(rows, key=lambda row: row[:19]),
        "periods": [
            f"{time:%Y,%m,%d},{sum(each.day == time.day for each in times[: at + 1])},{at}"
            for at, time in enumerate(times)
        ],
    }[form]
    header = "Year,Month,Day,Period,p" if form == "periods" else "time,p"
    (tmp_path / "a.csv").write_text("\n".join([header, *rows]))
    is_mixed = (form, day[0], minutes) == ("sorted", 10, 15)
    with pytest.warns(InputWarning, match="out of order") if is_mixed else nullcontext():
        file = ProfileFile(tmp_path / "a.csv", TableKeys(time_zone="europe/berlin"))
    assert file.dates[0] == first
    assert file.times_s.tolist() == [60 * minutes * at for at in range(count)]
    assert file.column("p").tolist() == [*range(count)]


def test_a_change_of_the_clock_without_a_zone_names_the_key(wind):
    for hours, start in ((0, 1, 3, 4, 5), "01:00"), ((1, 2, 2, 3, 4), "02:00"):
        text = "time,p\n" + "".join(f"2020-03-29 {hour}:00,5\n" for hour in hours)
        with pytest.warns(InputWarning, match="If the clock changes there, set time_zone"):
            wind(text, top=f'start = "2020-03-29 {start}"')


def test_a_time_that_the_clock_skips(wind):
    text = "time,p\n2020-03-29 01:00,5\n2020-03-29 02:00,6\n2020-03-29 03:00,7"
    with pytest.warns(InputWarning, match="line 3: left out, as the clock of Europe/Berlin skips"):
        assert wind(text, 'time_zone = "Europe/Berlin"') == {0: 5, 3600: 7}
    assert wind(text, 'time_zone = "+01:00"') == {0: 5, 3600: 6}
    with pytest.raises(InputError, match="start: the clock of Europe/Berlin skips"):
        wind(text, top='time_zone = "Europe/Berlin"\nstart = 2020-03-29T02:30:00')
    with pytest.raises(InputError, match="did you mean 'Europe/Berlin'"):
        wind(text, 'time_zone = "Europe/Berln"')


def test_a_start_is_in_the_scenarios_zone(wind):
    rows = "".join(f"2020-07-01 {hour}:00,{hour}\n" for hour in range(24))
    top = 'time_zone = "Europe/Berlin"\nstart = 2020-07-01T12:00:00'
    assert wind("time,p\n" + rows, top=top)[0] == 12
    assert wind("Time (UTC),p\n" + rows, top=top)[0] == 10
    assert wind("time,p\n" + rows, 'time_zone = "America/New_York"', top)[0] == 6


def test_a_workbook(wind, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About these data"])
    for title, values in ("North", [1.234, "2,5"]), ("South", [7, 8]):
        sheet = book.create_sheet(title)
        sheet.append(["Wind"])
        sheet.append([None, "Time", "P"])
        sheet.append([None, datetime(2020, 1, 1), values[0]])
        sheet.append([None, datetime(2020, 1, 1, 0, 59, 59, 997000), values[1]])
    book.save(tmp_path / "Wind.XLSX")
    with pytest.warns(InputWarning, match="'North' is read, and not Sheet, South; .* set sheet"):
        assert wind(None, name="Wind.XLSX") == {0: 1.234, 3600: 2.5}
    assert wind(None, 'sheet = "south"', name="wind.xlsx") == {0: 7, 3600: 8}
    with pytest.raises(InputError, match="unknown sheet 'Suoth'; did you mean 'South'"):
        wind(None, 'sheet = "Suoth"', name="wind.xlsx")
    with pytest.raises(InputError, match=r"no \.xlsx workbook"):
        wind("time_s,p\n0,5", name="text.xlsx")
