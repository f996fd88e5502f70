"""A network put together from tables that remember their rows in the file."""

from collections.abc import Sequence
from typing import NamedTuple

from ....errors import InputError
from ....network.model import Network, with_rows
from ....network.table import Table
from ....network.validation import ElementError, validate
from ...matlab.table import MatlabTable


class Part(NamedTuple):
    """Elements, and for each the row that it came from."""

    table: Table
    source: MatlabTable


def joined(network: Network, parts: Sequence[Part]) -> Network:
    return with_rows(network, *(part.table for part in parts))


def validate_in_file(network: Network, parts: Sequence[Part]) -> None:
    try:
        validate(network)
    except ElementError as error:
        row = error.row
        for table, source in parts:
            if table.kind == error.kind:
                if row < len(table):
                    raise source.error(str(error), row) from None
                row -= len(table)
        raise
    except InputError as error:
        raise parts[0].source.error(str(error)) from None
