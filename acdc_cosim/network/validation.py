"""What a network must satisfy before any study sees it."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from ..errors import InputError
from .corridors import has_corridor, in_series, share_each_other
from .elements import ActiveControl, ConverterReactiveControl, HpfcActiveControl
from .elements.costs import CostRows
from .elements.dc import HOLDING_V_DC
from .groups import components
from .model import STANDS_IN_FOR, TABLE_TYPES, Network, stands_in
from .table import NONE, NOT_NEGATIVE, POSITIVE, Bools, Table, one_of

# Columns that may be infinite, though their default is not.
_UNBOUNDED = ("hpfc.v_series_gap_pu", "machine.inertia_s")
_HIGHEST_DEGREE = 16
_MOST_BANK_STEPS = 1000
_HPFC_RANGES = {
    "share_set_pct": (0, 100),
    **dict.fromkeys(["v1_set_pu", "v2_set_pu"], (0.5, 1.5)),
    **dict.fromkeys(["p_set_mw", "q1_set_mvar", "q2_set_mvar"], (-1e6, 1e6)),
    **dict.fromkeys(["i_max_pu", "v_series_max_pu"], (1e-4, 1e4)),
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
        for wrong, cause in chain(_column_rules(network, table), _element_rules(network, table)):
            if wrong.any():
                row = int(np.argmax(wrong))
                values = {name: table[name][row].item() for name in table.schema()}
                raise ElementError(table, row, cause.format(**values))


def _column_rules(network: Network, table: Table) -> Iterator[Rule]:
    used = table["in_service"] if "in_service" in table.schema() else True
    for name, spec in table.schema().items():
        key, values, value = f"{table.kind}.{name}", table[name], f"{name} is {{{name}}}"
        if spec.default is None or not np.isnan(spec.default):
            yield np.isnan(values), f"{name} is not a number"
        if "_min" in name:
            top = name.replace("_min", "_max")
            yield used & (values > table[top]), f"{value}, above {top} ({{{top}}})"
        limit = ("_min" in name or "_max" in name) and table.kind != "hpfc"
        if not (limit or key in _UNBOUNDED or spec.default == np.inf):
            yield np.isinf(values), f"{value}, but must be finite"
        if spec.sign == POSITIVE:
            yield used & (values <= 0), f"{value}, but must be positive"
        if spec.sign == NOT_NEGATIVE:
            yield values < 0, f"{value}, but must not be negative"
        if spec.refers_to:
            missing = ~np.isin(values, network.table(spec.refers_to).ids)
            missing &= values != spec.default
            yield missing, f"{value}, but the case has no such {spec.refers_to}"


def _element_rules(network: Network, table: Table) -> Iterator[Rule]:
    if "id" in table.schema():
        yield _repeats(table["id"]), "this number is used twice"
    if "to_bus" in table.schema():
        yield table["from_bus"] == table["to_bus"], "both ends are at bus {to_bus}"
    if table is network.buses:
        yield table["faulted"], "a case cannot be faulted; set that in an event of a scenario"
    if table is network.machines:
        yield _repeats(table["generator"]), "generator {generator} has a machine already"
    if table is network.branches:
        short = (table["r_pu"] == 0) & (table["x_pu"] == 0)
        yield table["in_service"] & short, "r_pu and x_pu are both zero"
    if table is network.dc_lines:
        yield table["in_service"] & (table["r_pu"] <= 0), "r_pu is {r_pu}, but must be positive"
        yield ~np.isin(table["poles"], (1, 2)), "poles is {poles}, but must be 1 or 2"
    if "branch" in table.schema():
        if table is not network.corridors:
            yield _repeats(table["branch"]), f"branch {{branch}} has a {table.kind} already"
        rows = table["branch"].clip(1, len(network.branches)) - 1
        if len(network.branches):
            yield stands_in(network.branches)[rows], "branch {branch} is no AC branch"
    if table.kind in STANDS_IN_FOR:
        cause = "a row that stands in for a DC element needs in_service = false"
        yield stands_in(table) & table["in_service"], cause
    if table is network.wind_farms:
        yield (table["bus"] == NONE) == (table["dc_bus"] == NONE), "give either bus or dc_bus"
        yield (table["bus"] == NONE) & (table["q_set_mvar"] != 0), "a DC bus takes no q_set_mvar"
    if table is network.converters:
        yield from _converter_rules(network)
    if table is network.hpfcs:
        yield from _hpfc_rules(network)
    if table is network.corridors and len(table):
        yield from _corridor_rules(network)
    if table is network.statcoms:
        idle = table["capacity_mwh"] == 0
        yield idle & (table["p_set_mw"] != 0), "p_set_mw needs storage; give capacity_mwh"
        cause = "energy_mwh is {energy_mwh}, above capacity_mwh ({capacity_mwh})"
        yield table["energy_mwh"] > table["capacity_mwh"], cause
        yield table["efficiency"] > 1, "efficiency is {efficiency}, but must be at most 1"
    if isinstance(table, CostRows):
        yield from _cost_rules(table)


def _converter_rules(network: Network) -> Iterator[Rule]:
    table = network.converters
    yield table.droops & (table.droop_pu_per_mw == 0), "droop control needs a droop_pu_per_mw"
    drooping = table.reactive_control == ConverterReactiveControl.V_DROOP
    cause = "v_droop control needs a positive droop_pu_per_mvar, not {droop_pu_per_mvar}"
    yield drooping & (table.droop_pu_per_mvar <= 0), cause
    as_source = (table.active_control == ActiveControl.ANGLE) | (
        table.reactive_control == ConverterReactiveControl.MODULATION
    )
    cause = "angle and modulation control need a reactor or a transformer"
    yield as_source & ~table.has_impedance, cause
    yield table.backup == table.ids, "it cannot be its own backup"
    holder = one_of(table.active_control, HOLDING_V_DC) | table.is_backup
    cause = "only a converter that holds the DC voltage, or is a backup itself, can have a backup"
    yield (table.backup != NONE) & ~holder, cause
    yield table.is_backup & table.forms_grid, "a grid-forming converter cannot be a backup"
    lines, rows_of = network.dc_lines, network.dc_buses.rows_of
    grids = components(len(network.dc_buses), rows_of(lines.from_bus), rows_of(lines.to_bus))
    grid = grids[rows_of(table.dc_bus)]
    apart = (table.backup != NONE) & (grid != grid[table.backup.clip(1) - 1])
    yield apart, "its backup, converter {backup}, is on another DC grid"


def _hpfc_rules(network: Network) -> Iterator[Rule]:
    table = network.hpfcs
    cause = f"bank_steps is {{bank_steps}}, above {_MOST_BANK_STEPS}; 0 makes the shunt continuous"
    yield table.bank_steps > _MOST_BANK_STEPS, cause
    cause = "a bank with steps needs a b_max_mvar above b_min_mvar ({b_min_mvar})"
    yield (table.bank_steps > 0) & (table.b_max_mvar == table.b_min_mvar), cause
    for name in "bank_step_set", "bank_step_locked":
        given, value = table[name] != NONE, f"{name} is {{{name}}}"
        yield given & (table.bank_steps == 0), f"{value}, but the shunt is continuous"
        outside = (table[name] < 0) | (table[name] > table.bank_steps)
        yield given & outside, f"{value}, but the bank's steps run from 0 to {{bank_steps}}"
    for name, (low, high) in _HPFC_RANGES.items():
        cause = f"{name} is {{{name}}}, but must be from {low:g} to {high:g}"
        yield (table[name] < low) | (table[name] > high), cause
    sharing = table.active_control == HpfcActiveControl.SHARE
    cause = "share control needs a corridor: give a [[corridor]] for each parallel branch"
    yield sharing & ~has_corridor(network), cause


def _corridor_rules(network: Network) -> Iterator[Rule]:
    table = network.corridors
    pairs = table.hpfc * (len(network.branches) + 1) + table.branch
    yield _repeats(pairs), "branch {branch} is in the corridor of hpfc {hpfc} already"
    carries_own = in_series(network)[np.arange(len(table)), table.hpfc - 1]
    cause = "branch {branch} is in series with hpfc {hpfc}, not parallel; give it own = true"
    yield carries_own & ~table.own, cause
    cause = "the rest of hpfc {hpfc}'s corridor holds shares too; let one device hold p_set_mw"
    yield share_each_other(network)[table.hpfc - 1], cause


def _cost_rules(table: CostRows) -> Iterator[Rule]:
    unowned = (table.generator == NONE) == (table.converter == NONE)
    yield unowned, "give either generator or converter"
    if "degree" in table.schema():
        yield table["degree"] > _HIGHEST_DEGREE, f"degree is {{degree}}, above {_HIGHEST_DEGREE}"
        return
    curve = table.curve
    yield np.bincount(curve)[curve] < 2, "a piecewise-linear cost needs two points or more"
    order, falls = np.argsort(curve, kind="stable"), np.zeros(len(table), bool)
    falls[order[1:]] = (np.diff(curve[order]) == 0) & (np.diff(table["output"][order]) <= 0)
    yield falls, "output is {output}, but must be above that of the point before"


def _repeats(values: np.ndarray) -> Bools:
    repeated = np.ones(len(values), bool)
    repeated[np.unique(values, return_index=True)[1]] = False
    return repeated
