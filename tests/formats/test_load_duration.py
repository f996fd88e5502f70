import pytest
from pytest import approx

from acdc_cosim import InputError, InputWarning
from acdc_cosim.formats.load_duration import read_load_duration


@pytest.fixture
def read(tmp_path):
    def read(text, *columns, encoding="utf-8"):
        (tmp_path / "load.csv").write_bytes(text.encode(encoding))
        return read_load_duration(tmp_path / "load.csv", columns)

    return read


@pytest.mark.parametrize(
    ("text", "mean", "form"),
    [
        ("hours,load_mw\n0,300\n2190,200\n8760,100\n", 175, "duration curve"),
        ("Load (MW);Time exceeded (%)\n100,0;100\n200,0;25\n300,0;0\n", 175, "duration curve"),
        ("exceeded,load\n0%,300\n25%,200\n100%,100\n", 175, "duration curve"),
        ("Duration,Load\nh,MW\n0,300\n2190,200\n8760,100\n", 175, "duration curve"),
        ("period,hours,load\npeak,2190,300\nbase,6570,100\n", 150, "blocks"),
        ("date,hour,load\n1/2/2020,23,100\n1/2/2020,24,300\n1/3/2020,1,110\n", 170, "equal"),
        ("time,load\n0,300\n0.25,200\n1,100\n", 175, "duration curve"),
        ("duration_h,peak\n2190,300\n8760,100\n", 225, "duration curve"),
        ("Our year\n\nblock,load_mw,hours\npeak,300,2190\nbase,100,6570\n", 150, "blocks"),
        ("load,share\n300,0.25\n200,0.25\n100,0.5\n", 175, "blocks"),
        ("load,hours\n300,5\n100,8755\n", 100 + 200 * 5 / 8760, "blocks"),
        ("days,load\n0,300\n91.25,200\n365,100\n", 175, "duration curve"),
        ("Load duration (h),MW\n0,300\n2190,200\n8760,100\n", 175, "duration curve"),
        ("Load,% of time the load is exceeded\n300,0\n200,25\n100,100\n", 175, "duration curve"),
        ("day,hours,load\nholiday,2190,300\nother,6570,100\n", 150, "blocks"),
        ("Load duration curve\n300\n110\n100\n", 170, "equal duration"),
        ("load_mw,load_mvar\n100,7\n300,8\n", 200, "equal duration"),
        ("hour,load\n1,100\n2,300\n3,110\n", 170, "equal duration"),
        ("load_mw\n100\n300\n110\n", 170, "equal duration"),
        ("100\n300\n110\n", 170, "equal duration"),
        (",load\n0,100\n1,300\n2,110\n", 170, "equal duration"),
        ("time_s,load,price\n0,100,7\n60,300,8\n180,100,9\n", 180, "time series"),
        ("time,MW\n2020-01-01 00:00,100\n2020-01-01 01:00,300\n", 200, "time series"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_forms(read, text, mean, form):
    for encoding in "utf-8", "utf-16":
        curve = read(text, encoding=encoding)
        assert curve.hours.sum() == approx(8760)
        assert curve.loads @ curve.hours / 8760 == approx(mean)
        assert (curve.loads.min(), curve.loads.max()) == (100, 300)
        assert form in curve.source


@pytest.mark.parametrize(
    ("numbers", "form"),
    [(range(1, 133), "equal duration"), (range(2), "equal duration"), (range(18, 23), "blocks")],
)
def test_row_numbers_that_add_up_to_a_year_are_no_blocks(read, numbers, form):
    assert form in read("time,load\n" + "".join(f"{n},{100 + n}\n" for n in numbers)).source


def test_columns_are_added_up_and_that_is_said(read):
    text = "Year,Month,Day,Period,1,2\n" + "".join(f"2020,1,1,{n},{n},10\n" for n in range(1, 25))
    with pytest.warns(InputWarning, match="adding up the columns 1, 2"):
        assert read(text).loads[:2].tolist() == [11, 12]
    assert read(text, "1").loads[:2].tolist() == [1, 2]


def test_a_column_that_is_named_as_the_load_is_not_the_duration(read):
    curve = read("% of peak,% of time\n100,0\n70,25\n40,100\n", "% of Peak")
    assert curve.loads @ curve.hours / 8760 == approx(62.5)


@pytest.mark.parametrize("rows", ["0;300\n2190;200\n8760;100", "10;300\n60;200\n30;100"])
def test_durations_under_an_unknown_name_are_told(read, rows):
    with pytest.warns(InputWarning, match="column 'stunden' is not used"):
        read(f"Stunden;Last (MW)\n{rows}")


def test_a_blank_line_in_a_lone_column_is_told(read):
    with pytest.warns(InputWarning, match="line 4: left out"):
        assert read("load\n\n100\n\n300\n\n").loads.tolist() == [100, 300]


def test_a_gap_in_a_series_is_told(read):
    with pytest.warns(InputWarning, match="line 4: this row counts for the 8 h"):
        read("time_s,load\n0,1\n3600,2\n7200,3\n36000,4\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no numbers"),
        ("0,300\n8760,100\n", "no names"),
        ("hours,load\n0,300\n8760,\n", "line 3: column 'load' has no value"),
        ("hours,load\n0,300\n8760,low\n", "line 3: 'low' in column 'load'"),
        ("hours,load\n0,300\nall,100\n", "line 3: 'all' in column 'hours'"),
        ("hours,load\n-5,300\n8760,100\n", "line 2: 'hours' must not be negative"),
        ("hours,load\n0,300\n5000,100\n", "It reaches 5000"),
        ("hours,load\n0,300\n100,50\n8760,100\n", "must rise to a whole year as the load falls"),
        ("hours,load\n0,300\n8760,300\n", "no peak"),
        ("load_mw\nn/a\n100\n200\n", "line 2: column 'load_mw' has no value"),
        ("load_mw\n150 MW\n100\n200\n", "line 2: '150 MW'"),
        ("# in MW\nload\n100\n#DIV/0!\n200\n", "line 4: '#DIV/0!'"),
        ("hours\n0\n8760\n", "no column holds a load"),
        ("date,load\n01/02/2020,1\n02/02/2020,2\n", "line 2: .* no doubt about day and month"),
    ],
)
def test_bad_files(read, text, message):
    with pytest.raises(InputError, match=f"load.csv.*{message}"):
        read(text)
