"""Numbers as registers, against words worked out by hand."""

from math import inf, isnan, nan

import pytest

from acdc_cosim.control.modbus.encoding import Encoding

MARKERS = {
    "int16": [0x8000],
    "uint16": [0xFFFF],
    "int32": [0x8000, 0],
    "uint32": [0xFFFF, 0xFFFF],
    "float32": [0x7FC0, 0],
    "float64": [0x7FF8, 0, 0, 0],
}


@pytest.mark.parametrize(
    ("kind", "scale", "value", "words"),
    [
        ("int16", 0.01, -0.02, [0xFFFE]),
        ("int16", 1, -32767, [0x8001]),
        ("int16", -10, 30, [0xFFFD]),
        ("uint16", 0.1, 1.1, [11]),
        ("uint16", 1, 65534, [0xFFFE]),
        ("int32", 1, -65537, [0xFFFE, 0xFFFF]),
        ("uint32", 0.001, 65.538, [1, 2]),
        ("float32", 1, 1.1, [0x3F8C, 0xCCCD]),
        ("float32", 0.001, -0.002, [0xC000, 0]),
        ("float64", 1, 1.1, [0x3FF1, 0x9999, 0x9999, 0x999A]),
    ],
)
def test_both_ways_in_both_orders(kind, scale, value, words):
    for low_first, ordered in (False, words), (True, words[::-1]):
        encoding = Encoding(kind, scale, low_first)
        assert encoding.words(value) == ordered
        assert encoding.value(ordered) == value


def test_integers_are_rounded_to_the_nearest():
    assert [Encoding("int16").words(value) for value in (1.4, 1.6, -1.6)] == [[1], [2], [0xFFFE]]


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        *((kind, value) for kind in MARKERS for value in (nan, inf, -inf)),
        *(("int16", 32767.6), ("int16", -40000), ("uint16", -1), ("uint16", 65536)),
        *(("int32", 2.0**31), ("uint32", -1), ("uint32", 2.0**32), ("float32", 1e39)),
    ],
)
def test_what_does_not_fit_is_no_number(kind, value):
    assert Encoding(kind).words(value) == MARKERS[kind]
    assert isnan(Encoding(kind).value(MARKERS[kind]))
