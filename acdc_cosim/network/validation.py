"""What a network must satisfy before any study sees it."""

from collections.abc import Iterator

import numpy as np

from ..errors import InputError
from .model import TABLE_TYPES, Network
from .table import Bools, Table

# Columns in which NaN means "not given", and endings of those in which infinity means "no limit".
_OPTIONAL = {"generator.participation", "generator.cost_per_mwh"}
_UNBOUNDED = {"branch.rating_mva", "dc_line.rating_mw", "wind.available_mw", "wind.p_set_mw"}

_POSITIVE = {
    "generator": ["vm_set_pu"],
    "machine": ["rating_mva", "inertia_s", "xd_transient_pu"],
    "wind": ["rating_mw"],
    "branch": ["ratio", "rating_mva"],
    "dc_line": ["rating_mw"],
    "converter": ["vm_set_pu", "v_dc_set_pu", "transformer_ratio", "i_max_pu", "modulation_max"],
    "hpfc": ["v1_set_pu", "v2_set_pu", "i_max_pu", "v_series_max_pu"],
}
_NOT_NEGATIVE = {
    "bus": ["id"],
    "dc_bus": ["id"],
    "generator": ["participation"],
    "wind": ["available_mw", "p_set_mw"],
    "converter": ["dead_band_pu", "ec_min_pu"],
    "hpfc": ["b_min_mvar"],
}

# The rows that break a rule, and the cause with their values in braces.
Rule = tuple[Bools, str]


class ElementError(InputError):
    """A wrong row. Readers catch it to add the place in their file."""

    def __init__(self, table: Table, row: int, cause: str) -> None:
        super().__init__(f"{table.kind} {table.ids[row]}: {cause}")
        self.kind, self.row = table.kind, row


def validate(network: Network) -> None:
    if not 0 < network.base_mva < np.inf:
        raise InputError(f"the MVA base must be positive, not {network.base_mva:g}")
    if not len(network.buses):
        raise InputError("the case has no buses")
    for kind in TABLE_TYPES:
        table = network.table(kind)
        for wrong, cause in (*_column_rules(network, table), *_element_rules(network, table)):
            if wrong.any():
                row = int(np.argmax(wrong))
                values = {name: table[name][row].item() for name in table.schema()}
                raise ElementError(table, row, cause.format(**values))


def _column_rules(network: Network, table: Table) -> Iterator[Rule]:
    used = table["in_service"] if "in_service" in table.schema() else True
    for name, spec in table.schema().items():
        key, values, value = f"{table.kind}.{name}", table[name], f"{name} is {{{name}}}"
        if key not in _OPTIONAL:
            yield np.isnan(values), f"{name} is not a number"
        if "_min" in name:
            top = name.replace("_min", "_max")
            yield used & (values > table[top]), f"{value}, above {top} ({{{top}}})"
        limit = "_min" in name or "_max" in name
        if key not in _UNBOUNDED and (not limit or table.kind == "hpfc"):
            yield np.isinf(values), f"{value}, but must be finite"
        if name in _POSITIVE.get(table.kind, ()):
            yield used & (values <= 0), f"{value}, but must be positive"
        if name in _NOT_NEGATIVE.get(table.kind, ()):
            yield values < 0, f"{value}, but must not be negative"
        if spec.refers_to:
            missing = ~np.isin(values, network.table(spec.refers_to).ids)
            yield missing, f"{value}, but the case has no such {spec.refers_to}"


def _element_rules(network: Network, table: Table) -> Iterator[Rule]:
    if "id" in table.schema():
        yield _repeats(table["id"]), "this number is used twice"
    if "to_bus" in table.schema():
        yield table["from_bus"] == table["to_bus"], "both ends are at bus {to_bus}"
    if table is network.machines:
        yield _repeats(table["generator"]), "generator {generator} has a machine already"
    if table is network.branches:
        short = (table["r_pu"] == 0) & (table["x_pu"] == 0)
        yield table["in_service"] & short, "r_pu and x_pu are both zero"
    if table is network.dc_lines:
        yield table["in_service"] & (table["r_pu"] <= 0), "r_pu is {r_pu}, but must be positive"
        yield ~np.isin(table["poles"], (1, 2)), "poles is {poles}, but must be 1 or 2"
    if table is network.converters:
        flat = network.converters.droops & (table["droop_pu_per_mw"] <= 0)
        yield flat, "droop control needs a positive droop_pu_per_mw, not {droop_pu_per_mw}"


def _repeats(values: np.ndarray) -> Bools:
    repeated = np.ones(len(values), bool)
    repeated[np.unique(values, return_index=True)[1]] = False
    return repeated
