import numpy as np
import pytest
from pytest import approx
from support import DATA

import acdc_cosim as ac
from acdc_cosim import InputError, InputWarning, Scaling
from acdc_cosim.formats.scalings import read_scalings

# Loads at buses 2 to 5, of which 3 and 4 are in zone 2. Bus 1, alone in zone 7, has none.
ZONED = ac.with_changes(ac.read_case("stagg5"), {"bus.3.zone": 2, "bus.4.zone": 2, "bus.1.zone": 7})


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "rows.csv").write_bytes(text.encode(encoding))
        return read_scalings(tmp_path / "rows.csv", ZONED)

    return read


def test_the_first_versions_sample():
    assert read_scalings(DATA / "v1/scalings.csv", ZONED) == [
        Scaling("calm peak", 1.05, 0.1, {1: 1}, 1),
        Scaling("windy night", 0.6, 1, {1: 1}, 2),
        Scaling("growth", 1, 0.5, {1: 1.05}, 1),
    ]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("demand,zone.2\n0.5,1\n1,1.25\n", "utf-8"),
        ("Our day;;\r\n\r\nName;Demand;Zone.2\r\n1;0,5;1\r\n# noon\r\n2;1;1,25\r\n;;", "utf-16"),
        (",demand,zone.2,\n1,0.5,1,\n2,1,1.25\n", "utf-8-sig"),
        ("name;demand;zone.2;Remarks\n;-;-;-\n1;0,500;1,000;calm\n2;1,000;1,250;", "cp1252"),
    ],
)
def test_as_people_write_it(read, text, encoding):
    expected = [Scaling("1", 0.5, zones={2: 1}), Scaling("2", zones={2: 1.25})]
    assert read(text, encoding) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,demnd\na,1\n", "line 1: unknown column 'demnd'; did you mean 'demand'"),
        ("\nhour,load\n1,1\n", "line 2: unknown column 'hour'; expected one of name, demand"),
        ("zone2\n1\n", "unknown column 'zone2'; did you mean 'zone.N'"),
        ("zone.3\n1\n", "line 1: column 'zone.3': the case has no zone 3; .* in zones 1, 2"),
        ("zone.7\n1\n", "no load in zone 7"),
        ("zone.2,zone.02\n1,1\n", "zone 2 has a column already"),
        ("wind,wind\n1,1\n", "more than one column is named 'wind'"),
        ("demand,wind\n1,1\n1,-0.2\n", "line 3: -0.2 in column 'wind' is negative"),
        ("demand,wind\n1,1\n1\n", "line 3: the value in column 'wind' is missing"),
        ("name,wind\na,NA\nb,1\n", "line 2: the value in column 'wind' is missing"),
        ("name,wind\nwind,1\n,1\n", "line 3: the value in column 'name' is missing"),
        ("name,wind\na,1\na,1\n", "line 3: 'a' in column 'name' is on line 2 too"),
        ("name,wind\na,1\nb,1\nTotal,2\n", "line 4: 'Total' looks like a row of sums"),
        ("demand\n105%\n", "line 2: '105%' in column 'demand' is not a plain number"),
        ("demand,wind\n1,05,1\n", "line 2: 3 values stand under 2 column names"),
        ("name,wnd,demand\na,,1\n", "unknown column 'wnd'"),
        ("demand,,wind\n1,2,1\n", "column 2 has values, but no name"),
        ("weight\n0\n0\n", "every weight is 0"),
        ("name\na\n", "no column holds factors"),
        ("1,1\n1,2\n", "there is no header"),
        ("", "there is no header"),
        ("demand\n", "no rows under the header"),
    ],
)
def test_wrong_files(read, text, message):
    with pytest.raises(InputError, match=rf"rows\.csv.*{message}"):
        read(text)


def test_decimal_commas_in_a_lone_column_are_told(read):
    with pytest.warns(InputWarning, match="line 2: the header has one name"):
        assert [each.demand for each in read("demand\n1,05\n1\n")] == [1.05, 1]


def test_a_gap_in_a_lone_column_is_told(read):
    with pytest.warns(InputWarning, match="line 3: left out"):
        assert len(read("demand\n1\n\n0.5\n")) == 2


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"name": 1.05}, "needs a name first"),
        ({"demand": -1}, "peak: demand must be a number of 0 or more, not -1"),
        ({"wind": np.nan}, "wind must be"),
        ({"weight": "2"}, "weight must be"),
        ({"zones": {1: np.inf}}, "zone.1 must be"),
        ({"zones": {"1": 1}}, "zones must map zone numbers"),
        ({"zones": [1.05]}, "zones must map zone numbers"),
        ({"zones": {3: 1}}, "peak: the case has no zone 3"),
    ],
)
def test_wrong_scalings(given, message):
    with pytest.raises(InputError, match=message):
        Scaling(**{"name": "peak"} | given).applied_to(ZONED)


def test_a_zone_scales_active_load_on_top_of_demand():
    loads = Scaling("peak", np.float32(2), zones={np.int64(2): 1.5}).applied_to(ZONED).loads
    assert loads.p_set_mw == approx(ZONED.loads.p_set_mw * [2, 3, 3, 2])
    assert loads.q_set_mvar == approx(ZONED.loads.q_set_mvar * 2)


def test_a_zone_scales_a_source_on_a_dc_bus_of_a_fubm_file(tmp_path):
    ac.write_case(ac.read_case("stagg5-mtdc"), tmp_path / "grid.m", dialect="fubm", lossy=True)
    network = ac.read_case(tmp_path / "grid.m")
    bus, dc_bus = network.buses.id[-1], network.buses.dc_bus[-1]
    network = ac.with_changes(network, {f"bus.{bus}.zone": 2, f"dc_bus.{dc_bus}.load_mw": -10})
    assert Scaling("gust", 2, zones={2: 1.5}).applied_to(network).dc_buses.load_mw.sum() == -15
