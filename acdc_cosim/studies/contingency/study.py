"""Every outage in every scenario, as one batch, and their ranking."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from math import isnan

from ...errors import InputError, NoSolutionError, unknown
from ...network.model import Network, with_columns
from ...network.objective import OBJECTIVES
from ...network.outages import Outage, find_outages
from ...network.scaling import Scaling
from ...network.topology import require_dc_regulation, require_source
from ..batch.workers import Workers, using
from ..progress import Progress, quietly
from ..set_points import set_points
from .assessment import Assessor
from .flow import Intact, solve_intact
from .results import Contingencies, Contingency

DISPATCHES = ("case", "opf")
_AS_IT_IS = Scaling("case")
# Branch outages are solved this many at a time, which shares the passes through the factors.
_TOGETHER = 16
_Group = Sequence[Outage | None]


def analyse_contingencies(
    network: Network,
    outages: Iterable[str] | None = None,
    *,
    scenarios: Sequence[Scaling] | None = None,
    dispatch: str = "case",
    objective: str = "cost",
    shared_slack: bool = False,
    workers: Workers | None = None,
    progress: Progress = quietly,
) -> Contingencies:
    """Solve a power flow with limits after each outage, and rank the outages by severity index.

    An outage is an element, as in "branch.3", or a whole kind; the default is every one. The
    `dispatch` is the set-points of the "case", or those of each scenario's "opf" for `objective`.
    Raises `NoSolutionError` only if the intact grid has no solution.
    """
    if dispatch not in DISPATCHES:
        raise InputError(unknown("dispatch", str(dispatch), DISPATCHES))
    if objective not in OBJECTIVES:
        raise InputError(unknown("objective", str(objective), OBJECTIVES))
    require_source(network)
    require_dc_regulation(network)
    if not (listed := find_outages(network, outages)):
        raise InputError(f"{network.name}: no element in service matches the outages asked for")
    if isinstance(scenarios, Scaling):
        raise InputError("scenarios must be a list of Scalings, even of one")
    scenarios = [_AS_IT_IS] if scenarios is None else list(scenarios)
    weights = _weights(scenarios)
    prepare = partial(_intact, network, objective if dispatch == "opf" else None, shared_slack)
    with using(workers) as pool:
        solved = pool.map(prepare, scenarios, progress, "intact grid")
        job = _Outages(dict(zip(weights, solved, strict=True)))
        items = [(name, group) for name in weights for group in _groups(listed)]
        assessed = pool.map(job, items, progress, "outages")
    found = {(each.scenario, each.outage): each for group in assessed for each in group}
    by_outage = {str(outage): [found[name, str(outage)] for name in weights] for outage in listed}
    return _ranked([found[name, None] for name in weights], by_outage, weights)


def _groups(outages: Sequence[Outage]) -> list[_Group]:
    branches = [each for each in outages if each.kind == "branch"]
    together = (branches[at : at + _TOGETHER] for at in range(0, len(branches), _TOGETHER))
    return [[None], *together, *([each] for each in outages if each.kind != "branch")]


def _weights(scenarios: Sequence[Scaling]) -> dict[str, float]:
    weights: dict[str, float] = {}
    for each in scenarios:
        if not isinstance(each, Scaling):
            raise InputError(f"a scenario must be a Scaling, not {each!r}")
        if each.name in weights:
            raise InputError(f"two scenarios are named '{each.name}'")
        weights[each.name] = each.weight
    if not any(weights.values()):
        raise InputError("there is no scenario with a weight above 0")
    return weights


def _intact(
    network: Network, objective: str | None, shared_slack: bool, scenario: Scaling
) -> Intact:
    network = scenario.applied_to(network)
    try:
        if objective:
            from ..optimal_power_flow import OptimalPowerFlow

            optimum = OptimalPowerFlow(network, objective).solve()
            network = with_columns(network, set_points(network, optimum))
        return solve_intact(network, shared_slack)
    except NoSolutionError as error:
        where = "" if scenario == _AS_IT_IS else f" in scenario {scenario.name}"
        raise NoSolutionError(f"the intact grid has no solution{where}: {error}") from None


class _Outages:
    """The job. A worker keeps its flow for as long as its items are of one scenario."""

    def __init__(self, intact: Mapping[str, Intact]) -> None:
        self._intact = intact
        self._latest: dict[str, Assessor] = {}

    def __call__(self, item: tuple[str, _Group]) -> list[Contingency]:
        scenario, outages = item
        if scenario not in self._latest:
            self._latest = {scenario: Assessor(scenario, self._intact[scenario])}
        return self._latest[scenario].assess(outages)


def _ranked(
    intact: list[Contingency],
    by_outage: Mapping[str, list[Contingency]],
    weights: Mapping[str, float],
) -> Contingencies:
    composite = {
        outage: sum(weights[each.scenario] * each.severity_index for each in found)
        for outage, found in by_outage.items()
    }

    def gravity(outage: str) -> tuple[float, ...]:
        found = by_outage[outage]
        return (
            sum(each.status == "no_solution" for each in found),
            0 if isnan(composite[outage]) else composite[outage],
            sum(each.lost_load_mw for each in found),
            sum(len(each.caused) for each in found),
        )

    order = sorted(by_outage, key=gravity, reverse=True)
    ranking = [each for outage in order for each in by_outage[outage]]
    return Contingencies(intact, ranking, {outage: composite[outage] for outage in order})
