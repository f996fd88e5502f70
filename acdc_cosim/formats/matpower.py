"""MATPOWER case files."""

import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..errors import InputError, InputWarning, listing
from ..network.elements import Branches, Buses, Generators, Loads, ReactiveControl
from ..network.model import Network, empty_network, with_tables
from ..network.table import Floats
from ..network.validation import ElementError, validate
from .matlab_script import Variable, read_variables
from .matlab_table import MatlabTable
from .power_models_acdc import dc_tables

_PQ, _PV, _SLACK, _ISOLATED = 1, 2, 3, 4
_POLYNOMIAL = 2
_FUBM_COLUMNS = 34

_BUS = "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin"
_GEN = "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin"
_GEN_MORE = "Pc1 Pc2 Qc1min Qc1max Qc2min Qc2max ramp_agc ramp_10 ramp_30 ramp_q apf"
_BRANCH = "fbus tbus r x b rateA rateB rateC ratio angle status"


@np.errstate(all="ignore")  # what comes of an infinite value is refused by `validate`
def read_matpower(path: Path) -> Network:
    found = read_variables(path)
    for name in "baseMVA", "bus", "gen", "branch":
        if name not in found:
            raise InputError(f"{path}: this is no MATPOWER case: it assigns no mpc.{name}")
    _refuse_unsupported(found)
    bus = MatlabTable(found["bus"], _BUS)
    gen = MatlabTable(found["gen"], _GEN, optional=_GEN_MORE)
    branch = MatlabTable(found["branch"], _BRANCH, optional="angmin angmax")
    if branch.width >= _FUBM_COLUMNS:
        raise found["branch"].error("MATPOWER-FUBM's converter columns are not supported")
    base_mva = found["baseMVA"].number()
    if not 0 < base_mva < np.inf:
        raise found["baseMVA"].error(f"baseMVA must be positive, not {base_mva:g}")
    sources = {"bus": bus, "generator": gen, "branch": branch}
    tables = [_buses(bus), _loads(bus), _generators(gen, bus, found), _branches(branch)]
    for table, source in dc_tables(found, base_mva):
        tables.append(table)
        sources[table.kind] = source
    network = with_tables(empty_network(path.stem, base_mva), *tables)
    try:
        validate(network)
    except ElementError as error:
        if error.kind == "load":
            raise bus.error(str(error), int(np.flatnonzero(_has_load(bus))[error.row])) from None
        raise sources[error.kind].error(str(error), error.row) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return network


def _refuse_unsupported(found: Mapping[str, Variable]) -> None:
    if "dcline" in found:
        links = MatlabTable(found["dcline"], "fbus tbus status")
        links.refuse(links["status"] > 0, "MATPOWER's dcline table is not supported")


def _buses(bus: MatlabTable) -> Buses:
    kind = bus.choices("type", (_PQ, _PV, _SLACK, _ISOLATED))
    return Buses.build(
        len(bus),
        id=bus.integers("bus_i"),
        slack=kind == _SLACK,
        base_kv=bus["baseKV"],
        area=bus.integers("area"),
        zone=bus.integers("zone"),
        g_mw=bus["Gs"],
        b_mvar=bus["Bs"],
        vm_pu=bus["Vm"],
        va_deg=bus["Va"],
        vm_min_pu=bus["Vmin"],
        vm_max_pu=bus["Vmax"],
        in_service=kind != _ISOLATED,
    )


def _has_load(bus: MatlabTable) -> np.ndarray:
    return (bus["Pd"] != 0) | (bus["Qd"] != 0)


def _loads(bus: MatlabTable) -> Loads:
    has = _has_load(bus)
    at, p_mw, q_mvar = bus.integers("bus_i")[has], bus["Pd"][has], bus["Qd"][has]
    return Loads.build(len(at), bus=at, p_set_mw=p_mw, q_set_mvar=q_mvar)


def _generators(gen: MatlabTable, bus: MatlabTable, found: Mapping[str, Variable]) -> Generators:
    at = gen.integers("bus")
    at_pq_bus = np.isin(at, bus.integers("bus_i")[bus["type"] == _PQ])
    factors = gen.get("apf", 0)
    costs = _costs(found["gencost"], len(gen)) if "gencost" in found else None
    return Generators.build(
        len(gen),
        bus=at,
        p_set_mw=gen["Pg"],
        q_set_mvar=gen["Qg"],
        vm_set_pu=np.where(at_pq_bus & (gen["Vg"] <= 0), 1, gen["Vg"]),
        reactive_control=np.where(at_pq_bus, ReactiveControl.Q, ReactiveControl.V),
        p_min_mw=gen["Pmin"],
        p_max_mw=gen["Pmax"],
        q_min_mvar=gen["Qmin"],
        q_max_mvar=gen["Qmax"],
        participation=factors if factors.any() else np.nan,
        in_service=gen["status"] > 0,
        **(costs or {}),
    )


def _costs(source: Variable, count: int) -> dict[str, Floats]:
    """A cost that we cannot hold is left out, so that a study which needs it stops."""
    rows = source.matrix(4)
    if len(rows) == 0:
        return {}
    if len(rows) not in (count, 2 * count):
        raise source.error(f"gencost has {len(rows)} rows for {count} generators")
    rising = np.zeros((count, 3))
    unread = np.zeros(count, bool)
    for row, (model, _, _, terms, *values) in enumerate(rows[:count]):
        if model == _POLYNOMIAL and terms not in range(len(values) + 1):
            raise source.error(f"gencost names {terms:g} coefficients and has {len(values)}", row)
        coefficients = values[: int(terms)][::-1] if model == _POLYNOMIAL else []
        unread[row] = model != _POLYNOMIAL or any(coefficients[3:])
        rising[row, : len(coefficients[:3])] = coefficients[:3]
    if len(rows) > count:
        unread |= rows[count:, 4:].any(axis=1)
    if unread.any():
        message = (
            f"{source.path}, line {source.line}: only quadratic costs of active power are read, "
            f"so generator {listing(np.flatnonzero(unread) + 1)} is left without a cost"
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    rising[unread] = 0, np.nan, 0
    return dict(zip(("cost_per_h", "cost_per_mwh", "cost_per_mw2h"), rising.T, strict=True))


def _branches(branch: MatlabTable) -> Branches:
    low, high = branch.get("angmin", 0), branch.get("angmax", 0)
    unlimited = (low == 0) & (high == 0)
    return Branches.build(
        len(branch),
        from_bus=branch.integers("fbus"),
        to_bus=branch.integers("tbus"),
        r_pu=branch["r"],
        x_pu=branch["x"],
        b_pu=branch["b"],
        ratio=branch.nonzero("ratio", 1),
        shift_deg=branch["angle"],
        rating_mva=branch.nonzero("rateA", np.inf),
        angle_min_deg=np.where(unlimited | (low <= -360), -np.inf, low),
        angle_max_deg=np.where(unlimited | (high >= 360), np.inf, high),
        in_service=branch["status"] > 0,
    )
