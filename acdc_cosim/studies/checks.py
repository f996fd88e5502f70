"""Checks of what a study is given."""

import numpy as np

from ..errors import InputError
from ..network.model import Network, id_range, stands_in
from ..network.table import Table


def row_in_service(case: Network, table: Table, number: int) -> int:
    name = f"{table.kind} {number}"
    if number not in table.ids.tolist():
        raise InputError(f"{case.name}: the case has no {name}{id_range(table)}")
    row = int(table.rows_of(number))
    if stands_in(table)[row]:
        raise InputError(f"{case.name}: {name} stands in for a DC bus; name an AC bus")
    if not table["in_service"][row]:
        raise InputError(f"{case.name}: {name} is out of service")
    return row


def require_positive(name: str, value: float | None) -> None:
    if value is not None and not 0 < value < np.inf:
        raise InputError(f"{name} must be a positive number, not {value:g}")
