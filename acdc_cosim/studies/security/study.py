"""Security-constrained optimal power flow."""

from collections.abc import Collection, Iterable, Sequence
from math import inf

from ...errors import InputError, unknown
from ...network.model import Cell, Network
from ...network.objective import OBJECTIVES
from ...network.outages import find_outages
from ...network.topology import require_dc_regulation, require_source
from ..batch.workers import Workers, using
from ..progress import Progress, quietly
from .moves import NO_MOVES, USUAL_MOVES, Moves
from .results import SecureDispatch
from .rounds import secure_states
from .task import Intact, Rules, uncoupled

MODES = ("preventive", "corrective")


def secure_dispatch(
    network: Network,
    outages: Iterable[str] | None = None,
    *,
    mode: str = "preventive",
    moves: Moves = USUAL_MOVES,
    droop_range: Sequence[float] | None = None,
    objective: str = "cost",
    shared_slack: bool = False,
    held: Collection[Cell] = (),
    workers: Workers | None = None,
    progress: Progress = quietly,
) -> SecureDispatch:
    """The best dispatch that keeps every limit after each outage, or else the least violating one.

    `outages` are names like "branch.3", or whole kinds like "branch"; by default all elements.
    In the mode "corrective", set-points may change after an outage, within the `moves`. With a
    `droop_range`, the slopes of the DC droops are chosen too, between these factors on the case's.
    Raises `NoSolutionError` if even the intact grid has no dispatch.
    """
    rules = checked_rules(network, outages, mode, moves, droop_range, objective, shared_slack, held)
    with using(workers) as pool:
        return secure_states([Intact(network)], rules, uncoupled, pool, progress)[0]


def checked_rules(
    network: Network,
    outages: Iterable[str] | None,
    mode: str,
    moves: Moves,
    droop_range: Sequence[float] | None,
    objective: str,
    shared_slack: bool,
    held: Collection[Cell] = (),
) -> Rules:
    if mode not in MODES:
        raise InputError(unknown("mode", mode, MODES))
    if objective not in OBJECTIVES:
        raise InputError(unknown("objective", objective, OBJECTIVES))
    if not isinstance(moves, Moves):
        raise InputError(f"moves must be a Moves, not {moves!r}")
    require_source(network)
    require_dc_regulation(network)
    return Rules(
        find_outages(network, outages),
        moves if mode == "corrective" else NO_MOVES,
        None if droop_range is None else _checked_range(network, droop_range),
        objective,
        shared_slack,
        tuple(held),
    )


def _checked_range(network: Network, factors: Sequence[float]) -> tuple[float, float]:
    if len(factors) != 2 or not 0 < factors[0] <= factors[1] < inf:
        raise InputError(
            "the droop range is two positive factors, the lower one first, as in 0.1,10; "
            f"not {','.join(f'{each:g}' for each in factors)}"
        )
    if not (network.converters.droops & ~network.converters.pin_active).any():
        raise InputError(f"{network.name}: a droop range needs a DC droop that is not pinned")
    return float(factors[0]), float(factors[1])
