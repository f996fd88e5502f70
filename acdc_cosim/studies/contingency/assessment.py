"""One outage's power flow, boiled down and compared with the intact grid's."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import NoSolutionError
from ...network.limits import Limits, Violation, saturations
from ...network.model import stands_in
from ...network.outages import Outage, with_outage
from ...network.severity import ratings_mw, severity_index
from ...network.state import BusState
from ...network.table import Bools, Columns
from .flow import Intact, OutageFlow, Solution
from .nearby import NearbyFlow, nearby_flow
from .results import ComparedViolation, Contingency, Reading
from .supply import Supply

# Any outage stirs every violation a little. To count as worse, one must grow by more than this.
_STIR_PU, _STIR_OTHERWISE = 1e-3, 0.1
_LOADED = ("branch", "dc_line", "converter", "hpfc", "statcom")


class Assessor:
    def __init__(self, scenario: str, intact: Intact) -> None:
        self._scenario, self._intact, self._before = scenario, intact, intact.solution.state
        self._supply, self._limits = Supply(intact.network), Limits(intact.network)
        self._standing = {v.signal: v for v in self._limits.violations(self._before.columns())}
        self._ratings_mw = ratings_mw(intact.network)  # what is out of service carries nothing
        tables = map(intact.network.table, _LOADED)
        self._loaded = {table.kind: ~stands_in(table) for table in tables if len(table)}

    @cached_property
    def _flow(self) -> OutageFlow:
        return OutageFlow(self._intact)

    @cached_property
    def _nearby(self) -> NearbyFlow | None:
        return nearby_flow(self._intact.network, OutageFlow(self._intact).rewound())

    def assess(self, outages: Sequence[Outage | None]) -> list[Contingency]:
        """None stands for the intact grid."""
        found: dict[Outage | None, Contingency] = {}
        rows = [each.id - 1 for each in outages if each and each.kind == "branch"]
        settled = list(self._nearby.solve(rows)) if rows and self._nearby else []
        for row, dead, solution in settled:
            outage, after = Outage("branch", row + 1), self._supply.without(dead)
            found[outage] = self._solved(outage, self._limits, after, solution)
        return [found.get(each) or self._in_general(each) for each in outages]

    def _in_general(self, outage: Outage | None) -> Contingency:
        if outage is None:
            return self._solved(None, self._limits, self._supply, self._intact.solution)
        network = with_outage(self._intact.network, outage)
        after = Supply(network)
        try:
            return self._solved(outage, Limits(network), after, self._flow.solve(network))
        except NoSolutionError as error:
            return replace(self._topology(outage, after), status="no_solution", failure=str(error))

    def _topology(self, outage: Outage | None, after: Supply, **found: Any) -> Contingency:
        before, name = self._supply, str(outage) if outage else None
        status: Any = "islanded" if before.is_split_in(after) else "solved"
        return Contingency(
            name,
            self._scenario,
            status,
            after.islands,
            after.dc_grids,
            before.disconnected_in(after, outage),
            *before.lost_mw_in(after, self._before),
            **found,
        )

    def _solved(
        self, outage: Outage | None, limits: Limits, after: Supply, solution: Solution
    ) -> Contingency:
        state, results = solution.state, solution.state.columns()
        # The intact grid's limits have one on the angle across the branch that is gone.
        network, gone = self._intact.network, f"{outage}.angle_deg"
        return self._topology(
            outage,
            after,
            severity_index=severity_index(network, state, self._ratings_mw),
            violations=[self._compared(v) for v in limits.violations(results) if v.signal != gone],
            saturations=[*saturations(network, results), *self._generator_notes(after, solution)],
            highest_loading=self._highest_loading(results),
            **_extreme_voltages(state.buses, after.live["bus"]),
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
        rows = ((say, row) for say in notes for row in notes[say].nonzero()[0].tolist())
        return [f"generator {row + 1} {say}" for say, row in rows]

    def _highest_loading(self, results: Columns) -> Reading | None:
        highest = []
        for kind, real in self._loaded.items():
            pct = np.fmax(results[f"{kind}.loading_pct"], 0) * real
            if pct[row := pct.argmax()] > 0:
                highest.append(Reading(f"{kind}.{row + 1}.loading_pct", float(pct[row])))
        return max(highest, key=lambda each: each.value, default=None)


def _extreme_voltages(buses: BusState, live: Bools) -> dict[str, Reading]:
    ids, vm_pu = buses.id[live], buses.vm_pu[live]
    rows = {"lowest_voltage": vm_pu.argmin(), "highest_voltage": vm_pu.argmax()} if len(ids) else {}
    return {key: Reading(f"bus.{ids[row]}.vm_pu", float(vm_pu[row])) for key, row in rows.items()}
