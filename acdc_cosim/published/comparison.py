"""Our results beside the published ones."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from enum import StrEnum
from math import nan

from ..errors import NoSolutionError
from ..network.costs import cost_per_h
from ..network.severity import severities, severity_index
from ..studies.optimal_power_flow import OptimalPowerFlow
from ..studies.planning.trade_off import TradeOff
from .instability import instability
from .reference import Figure, Readings, Source, Study

_OBJECTIVE_NAMES = {"cost": "cost_per_h", "losses": "losses_mw"}


class Verdict(StrEnum):
    """In all but the last, ours also agrees with the independent value, if there is one."""

    AGREES = "agrees"
    DIFFERS = "differs"  # from the published value, for a known reason
    UNPUBLISHED = "unpublished"
    FAILED = "failed"


@dataclass(frozen=True)
class Comparison:
    """`ours` is NaN if the study found no solution, and `error` then says why."""

    study: Study
    figure: Figure
    ours: float
    error: str = ""

    @property
    def is_headline(self) -> bool:
        return self.figure in self.study.headline

    @property
    def difference(self) -> float | None:
        published = self.figure.published
        return None if published is None else self.ours - float(published)

    @property
    def verdict(self) -> Verdict:
        independent = self.figure.independent
        if independent is not None and not _to_last_digit(self.ours, independent):
            return Verdict.FAILED
        if self.difference is None:
            return Verdict.UNPUBLISHED
        if abs(self.difference) <= self.figure.tolerance:
            return Verdict.AGREES
        return Verdict.DIFFERS if self.figure.why_not else Verdict.FAILED


def decimals(value: Decimal) -> int:
    return -int(value.as_tuple().exponent)


def _to_last_digit(ours: float, reference: Decimal) -> bool:
    return abs(ours - float(reference)) <= 10 ** -decimals(reference)


def compare(source: Source) -> Iterator[Comparison]:
    for study in source.studies:
        yield from compare_study(source, study)


def compare_study(source: Source, study: Study) -> list[Comparison]:
    figures = [*study.headline, *study.details]
    try:
        results = _readings(study)
    except NoSolutionError as error:
        return [Comparison(study, figure, nan, str(error)) for figure in figures]

    def read(quantity: str) -> float:
        derived = source.derived.get(quantity)
        return derived(results) if derived else results[quantity]

    return [Comparison(study, figure, read(figure.quantity)) for figure in figures]


def _readings(study: Study) -> Readings:
    network = study.network()
    if study.congestion_price:
        optimum = TradeOff(network).priced(study.congestion_price).state
    else:
        optimum = OptimalPowerFlow(network, study.objective).solve()
    results = {
        f"{table.kind}.{number}.{name}": float(value)
        for table in optimum.tables().values()
        for name in table.schema()
        for number, value in zip(table.ids, table[name], strict=True)
    }
    units = optimum.generators
    for number in units.ids:
        cost = cost_per_h(network, "generator", units.p_mw, units.q_mvar, units.ids == number)
        results[f"generator.{number}.cost_per_h"] = cost
    for kind, values in severities(network, optimum).items():
        results |= {f"{kind}.{n}.severity": float(each) for n, each in enumerate(values, 1)}
    results |= {"severity_index": severity_index(network, optimum), "losses_mw": optimum.losses_mw}
    if study.fault:
        results |= instability(network, optimum, study.fault)
    assert optimum.objective is not None
    return results | {_OBJECTIVE_NAMES[study.objective]: optimum.objective}
