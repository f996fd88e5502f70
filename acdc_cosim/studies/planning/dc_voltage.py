"""The optimum at each of several DC reference voltages."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from math import inf, nan

import numpy as np

from ...errors import InputError, NoSolutionError, unknown
from ...network.costs import has_cost, require_costs
from ...network.elements import ActiveControl
from ...network.elements.dc import DROOPING, HOLDING_V_DC
from ...network.groups import first_by_rank
from ...network.limits import curtailed_mw
from ...network.model import Network, with_columns
from ...network.objective import OBJECTIVES
from ...network.severity import severity_index
from ...network.state import State
from ...network.table import Ints, one_of
from ...network.topology import able_to_feed, converter_grids, converter_roles, energise
from ..batch.workers import Workers, using
from ..checks import require_positive, row_in_service
from ..optimal_power_flow import OptimalPowerFlow
from ..progress import Progress, quietly
from .voltage_statistics import Voltages, voltage_statistics

# Those of Hamzah's thesis (Durham, 2024), tables 5.5 and 5.8, with its base voltage of 1 p.u.
_VOLTAGES_PU = (0.9555, 0.96, 0.97, 0.98, 0.99, 1.0, 1.005, 1.01, 1.02, 1.03, 1.04, 1.05, 1.06)
BANDS_PU = ((0.96, 0.98), (0.98, 1.02), (0.97, 1.04), (1.03, 1.04), (1.06, 1.08))


@dataclass(frozen=True, eq=False)
class Point:
    """Without an optimum, `error` says why, and the results are NaN or None.

    `v_dc_pu` is what the reference converters' DC buses reach; a droop lets it differ.
    """

    v_dc_set_pu: float
    objective: float = nan
    severity_index: float = nan
    losses_mw: float = nan
    curtailed_mw: float = nan
    v_dc_pu: list[float] | None = None
    voltages: Voltages | None = None
    state: State | None = field(default=None, repr=False)
    error: str | None = None


@dataclass(frozen=True, eq=False)
class Sweep:
    """`best` has the least objective, and is None if no point has an optimum."""

    converters: list[int]
    minimised: str
    points: list[Point]
    best: Point | None


def sweep_dc_voltage(
    network: Network,
    voltages_pu: Sequence[float] = _VOLTAGES_PU,
    *,
    converters: Sequence[int] = (),
    bands_pu: Sequence[tuple[float, float]] = BANDS_PU,
    objective: str | None = None,
    workers: Workers | None = None,
    progress: Progress = quietly,
) -> Sweep:
    """Solve an optimal power flow with the reference `converters` set to each voltage.

    By default each DC grid has one, and the `objective` is cost if the case has costs.
    """
    voltages_pu = sorted(set(np.atleast_1d(voltages_pu).astype(float).tolist()))
    if not voltages_pu:
        raise InputError("give at least one voltage")
    for v_pu in voltages_pu:
        require_positive("a voltage", v_pu)
    for band in bands_pu:
        if len(band) != 2 or not 0 <= band[0] < band[1] < inf:
            given = ",".join(f"{edge:g}" for edge in band)
            raise InputError(f"a band is a lower and a higher voltage, as 0.98,1.02, not {given}")
    objective = objective or ("cost" if has_cost(network).any() else "losses")
    if objective not in OBJECTIVES:
        raise InputError(unknown("objective", objective, OBJECTIVES))
    if objective == "cost":
        require_costs(network)
    rows = _references(network, converters)
    bands = [(float(low), float(high)) for low, high in bands_pu]
    with using(workers) as pool:
        job = partial(_point, network, rows, objective, bands)
        points = pool.map(job, voltages_pu, progress, "DC voltages")
    best = min((each for each in points if each.state), key=lambda p: p.objective, default=None)
    return Sweep((rows + 1).tolist(), objective, points, best)


def _references(network: Network, chosen: Sequence[int]) -> Ints:
    """The rows of the converters whose voltage is swept: at most one of each DC grid."""
    table, grid = network.converters, converter_grids(network)
    running = energise(network, able_to_feed(network))[2]
    control = converter_roles(network, running).control
    holds, droops = one_of(control, HOLDING_V_DC), one_of(control, DROOPING)
    able = running & ~table.forms_grid & (holds | droops | ~table.pin_active)
    if not len(chosen):
        if not running.any():
            raise InputError(f"{network.name}: the case has no energised DC grid to sweep")
        if not able.any():
            raise InputError(
                f"{network.name}: no converter can set a DC voltage, as each forms an AC grid or "
                "is pinned to a power"
            )
        rank = 2 * np.select([holds, droops], [0, 1], 2) + ~table.pin_active
        return np.flatnonzero(first_by_rank(grid, able, rank))
    rows = np.unique([row_in_service(network, table, number) for number in chosen])
    for row in rows[~able[rows]]:
        why = "forms an AC grid" if table.forms_grid[row] else "is pinned to a power or an angle"
        raise InputError(
            f"{network.name}: converter {row + 1} cannot set a DC voltage, as it "
            f"{why if running[row] else 'is de-energised'}"
        )
    if len(np.unique(grid[rows])) < len(rows):
        raise InputError(f"{network.name}: name only one converter of each DC grid")
    return rows


def _at_voltage(network: Network, rows: Ints, v_pu: float) -> Network:
    """A pinned reference keeps its control, and another holds the voltage.

    The other set-points of its DC grid move as far as its own, so droops share as they did.
    """
    table, grid = network.converters, converter_grids(network)
    reference = np.isin(np.arange(len(table)), rows)
    rise_pu = np.bincount(grid[rows], v_pu - table.v_dc_set_pu[rows], grid.max() + 1)[grid]
    holding = reference & ~table.pin_active
    columns = {
        "converter.active_control": np.where(holding, ActiveControl.V_DC, table.active_control),
        "converter.pin_active": table.pin_active | reference,
        "converter.v_dc_set_pu": np.where(reference, v_pu, table.v_dc_set_pu + rise_pu),
    }
    return with_columns(network, columns)


def _point(
    network: Network, rows: Ints, objective: str, bands_pu: list[tuple[float, float]], v_pu: float
) -> Point:
    network = _at_voltage(network, rows, v_pu)
    try:
        state = OptimalPowerFlow(network, objective).solve()
    except NoSolutionError as error:
        return Point(v_pu, error=str(error))
    assert state.objective is not None
    at = network.dc_buses.rows_of(network.converters.dc_bus[rows])
    return Point(
        v_pu,
        state.objective,
        severity_index(network, state),
        state.losses_mw,
        curtailed_mw(network, state),
        state.dc_buses.v_pu[at].tolist(),
        voltage_statistics(network, state, bands_pu),
        state,
    )
