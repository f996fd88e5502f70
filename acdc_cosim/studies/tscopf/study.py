"""Transient-stability-constrained optimal power flow."""

from collections.abc import Collection, Iterable, Sequence

from ...errors import InputError, NoSolutionError, unknown
from ...network.dynamic_data import require_dynamic_data
from ...network.faults import Fault
from ...network.model import Cell, Network
from ...network.objective import OBJECTIVES
from ...network.table import Bools
from ...network.topology import require_dc_regulation, require_source
from ..dispatch_problem import DispatchProblem
from ..progress import Progress, quietly
from ..stability.clearing import LONGEST_S
from ..stability.swing import STEP_S, require_fault
from .methods import METHODS
from .points import CONFIRMING_S, Point
from .problem import LimitedProblem
from .results import Round, StableDispatch, Verdict
from .rounds import Search

AUTO = "auto"
_IN_TURN = ("global", "trajectory", "sensitivity")


def stable_dispatch(
    network: Network,
    faults: Fault | Iterable[Fault],
    *,
    method: str = AUTO,
    objective: str = "cost",
    cct: bool = True,
    progress: Progress = quietly,
) -> StableDispatch:
    """The best dispatch found that stays in synchronism after each fault, or else the best effort.

    The `method` is "global" (the conventional form), "trajectory" (approach I), "sensitivity"
    (approach II), or "auto", which goes on to the next if one stalls. Without `cct`, no clearing
    time beyond a fault's own is tried, and no critical one is reported.
    Raises `NoSolutionError` if the plain optimum cannot be found or simulated.
    """
    if objective not in OBJECTIVES:
        raise InputError(unknown("objective", objective, OBJECTIVES))
    require_source(network)
    require_dc_regulation(network)
    require_dynamic_data(network)
    checked = checked_faults(network, faults)
    problem = DispatchProblem(network)
    return stabilise(
        problem, network, checked, objective, method=method, cct=cct, progress=progress
    )


def checked_faults(network: Network, faults: Fault | Iterable[Fault]) -> list[Fault]:
    given = (
        list(faults) if isinstance(faults, Iterable) and not isinstance(faults, str) else [faults]
    )
    if not given:
        raise InputError("give at least one fault")
    for fault in given:
        require_fault(network, fault, CONFIRMING_S, STEP_S)
    return list(dict.fromkeys(given))


def stabilise(
    problem: DispatchProblem,
    network: Network,
    faults: Sequence[Fault],
    objective: str,
    held: Collection[Cell] = (),
    dc_feeders: Bools | None = None,
    *,
    method: str = AUTO,
    afresh: bool = False,
    cct: bool = True,
    progress: Progress = quietly,
) -> StableDispatch:
    """For a caller that keeps its `problem`, and gives what `DispatchProblem.solve` takes."""
    if method not in (AUTO, *METHODS):
        raise InputError(unknown("method", method, (AUTO, *METHODS)))
    limited = LimitedProblem(problem, network, objective, held, dc_feeders)
    scan_s = LONGEST_S * cct
    progress("the plain optimum", None)
    plain = Point(network, limited.unlimited(afresh=afresh), faults, progress)
    if not plain.losses:
        plain.scan(scan_s)
    found, tried, notes = plain if plain.is_confirmed else None, dict[Point, str](), []
    for name in _IN_TURN if method == AUTO else [method]:
        if found is None:
            search = Search(limited, name, plain, scan_s, progress)
            try:
                found = search.run()
            except NoSolutionError as error:
                notes.append(f"the {name} method stalled: {error}")
            tried |= dict.fromkeys(search.points[1:], name)
    if found is None:
        found = max([plain, *tried], key=_effort)
        found.scan(scan_s)
    return StableDispatch(
        found.answer.state,
        found.network,
        plain.objective,
        tried.get(found),
        tuple(_verdict(found, plain, each, cct) for each in faults),
        tuple(
            Round(name, point.objective, tuple(sorted(faults.index(f) + 1 for f in point.losses)))
            for point, name in tried.items()
        ),
        tuple(notes),
    )


def _effort(point: Point) -> tuple[int, float, float]:
    """The fewest faults lost, and those as late as possible."""
    held_s = sum(swing.time_s[-1] for swing in point.losses.values())
    return -len(point.losses), held_s, -point.objective


def _verdict(point: Point, plain: Point, fault: Fault, cct: bool) -> Verdict:
    clearing = None
    if cct:
        clearing = point.scans.get(fault) or point.clearing(fault, CONFIRMING_S, 0)
    swings = point.swings[fault], plain.swings[fault]
    losses = point.losses.get(fault), plain.losses.get(fault)
    return Verdict(fault, fault not in point.losses, clearing, *swings, *losses)
