"""One outage's power flow, boiled down and compared with the intact grid's."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import NoSolutionError
from ...network.limits import Violation, saturations, violations
from ...network.model import Network, stands_in
from ...network.outages import Outage, with_outage
from ...network.severity import severity_index
from ...network.state import State
from .flow import Intact, OutageFlow, Solution
from .results import ComparedViolation, Contingency, Reading
from .supply import Supply

# Any outage stirs every violation a little. To count as worse, one must grow by more than this.
_STIR_PU, _STIR_OTHERWISE = 1e-3, 0.1
_LOADED = ("branch", "dc_line", "converter", "hpfc", "statcom")


class Assessor:
    def __init__(self, scenario: str, intact: Intact) -> None:
        self._scenario, self._intact, self._before = scenario, intact, intact.solution.state
        self._supply = Supply(intact.network)
        self._standing = {v.signal: v for v in violations(intact.network, self._before.columns())}

    @cached_property
    def _flow(self) -> OutageFlow:
        return OutageFlow(self._intact)

    def assess(self, outage: Outage | None) -> Contingency:
        network = with_outage(self._intact.network, outage) if outage else self._intact.network
        before, after = self._supply, Supply(network)
        found = Contingency(
            str(outage) if outage else None,
            self._scenario,
            "islanded" if before.is_split_in(after) else "solved",
            after.islands,
            after.dc_grids,
            before.disconnected_in(after, outage),
            *before.lost_mw_in(after, self._before),
        )
        try:
            solution = self._flow.solve(network) if outage else self._intact.solution
        except NoSolutionError as error:
            return replace(found, status="no_solution", failure=str(error))
        state, results = solution.state, solution.state.columns()
        return replace(
            found,
            severity_index=severity_index(network, state),
            violations=[self._compared(each) for each in violations(network, results)],
            saturations=[*saturations(network, results), *self._generator_notes(after, solution)],
            highest_loading=_highest_loading(network, state),
            lowest_voltage=_voltage(np.argmin, after, state),
            highest_voltage=_voltage(np.argmax, after, state),
            converter_p_mw=state.converters.p_mw.tolist(),
            dc_bus_v_pu=state.dc_buses.v_pu.tolist(),
        )

    def _compared(self, now: Violation) -> ComparedViolation:
        old, facts = self._standing.get(now.signal), (now.signal, now.value, now.limit)
        if old is None or (old.value > old.limit) != (now.value > now.limit):
            return ComparedViolation(*facts, "new")
        growth = abs(now.value - now.limit) - abs(old.value - old.limit)
        per_unit = now.signal.endswith(("_pu", "modulation", "ratio"))
        worse = growth > (_STIR_PU if per_unit else _STIR_OTHERWISE)
        return ComparedViolation(*facts, "worsened" if worse else "standing")

    def _generator_notes(self, after: Supply, solution: Solution) -> list[str]:
        promoted = after.references & ~self._supply.references & (not self._intact.shared_slack)
        notes = {
            "has taken over as a slack": promoted,
            "is at its upper reactive limit": solution.reactive_sides > 0,
            "is at its lower reactive limit": solution.reactive_sides < 0,
        }
        return [f"generator {row + 1} {say}" for say in notes for row in np.flatnonzero(notes[say])]


def _highest_loading(network: Network, state: State) -> Reading | None:
    results, highest = state.columns(), []
    for kind in _LOADED:
        pct = np.where(stands_in(network.table(kind)), 0, results[f"{kind}.loading_pct"])
        if (pct > 0).any():
            row = int(np.nanargmax(pct))
            highest.append(Reading(f"{kind}.{row + 1}.loading_pct", float(pct[row])))
    return max(highest, key=lambda each: each.value, default=None)


def _voltage(pick: Callable[[Any], Any], supply: Supply, state: State) -> Reading | None:
    buses = state.buses.take(supply.live["bus"])
    if not len(buses):
        return None
    row = pick(buses.vm_pu)
    return Reading(f"bus.{buses.id[row]}.vm_pu", float(buses.vm_pu[row]))
