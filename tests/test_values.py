"""Names with values, as typed on the command line."""

from acdc_cosim.cli.values import assignments
from acdc_cosim.network.model import TABLE_TYPES


def test_every_switch_takes_a_word():
    names = [
        f"{kind}.1.{name}"
        for kind, table in TABLE_TYPES.items()
        for name, column in table.schema().items()
        if column.value_type is bool
    ]
    assert "bus.1.faulted" in names
    assert assignments([f"{name}=true" for name in names]) == dict.fromkeys(names, 1.0)
