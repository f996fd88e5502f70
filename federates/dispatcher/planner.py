"""One dispatch, in each of the dispatcher's modes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

from acdc_cosim.errors import listing
from acdc_cosim.formats.scenario import Scenario
from acdc_cosim.network.faults import Fault
from acdc_cosim.network.holds import Holds, with_holds
from acdc_cosim.network.model import Cell, Network, with_columns
from acdc_cosim.network.outages import KINDS
from acdc_cosim.network.scaling import Scaling
from acdc_cosim.network.state import State
from acdc_cosim.network.table import Floats
from acdc_cosim.runtime.commands import Orders
from acdc_cosim.studies.batch.workers import Workers
from acdc_cosim.studies.dispatch_problem import DispatchProblem
from acdc_cosim.studies.progress import quietly
from acdc_cosim.studies.schedule.horizon import look_ahead
from acdc_cosim.studies.schedule.period import Period
from acdc_cosim.studies.schedule.ramps import Ramps, rates_mw_per_s
from acdc_cosim.studies.schedule.storage import Storage, final_mwh
from acdc_cosim.studies.security.moves import Moves
from acdc_cosim.studies.security.results import SecureDispatch
from acdc_cosim.studies.security.rounds import secure_states
from acdc_cosim.studies.security.study import checked_rules
from acdc_cosim.studies.security.task import Intact, Rules, uncoupled
from acdc_cosim.studies.security.worst_case import secure_scenarios
from acdc_cosim.studies.set_points import set_points, with_reserves
from acdc_cosim.studies.tscopf.study import stabilise

ARMING = "corrective", "worst_case"  # the modes that come with schemes
STORES = "statcom.p_set_mw"


@dataclass(frozen=True, eq=False)
class Plan:
    """What any mode finds. `network` has the set-points that lead to the optimum."""

    optimum: State
    network: Network
    schemes: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    remark: str = ""
    at_fault: str = ""  # what keeps it from being secure
    concessions: Sequence[str] = ()  # what a horizon has given up


def held_rows(holds: Holds, column: str) -> list[int]:
    return [cell.row for cell in holds if cell.column == column]


class Planner:
    """`network` is the grid in the step of these `orders`."""

    def __init__(self, scenario: Scenario, orders: Orders, network: Network, holds: Holds) -> None:
        assert scenario.settings.dispatch
        self.scenario, self._keys = scenario, scenario.settings.dispatch
        self.orders, self.holds = orders, holds
        # A dispatch is for the time after any fault that is on.
        self.network = with_columns(network, {"bus.faulted": False})

    def for_now(self, problem: DispatchProblem, *, afresh: bool) -> Plan:
        network = self._narrowed(self.network)
        if self.orders.mode == "opf":
            return self._optimal(network, problem, afresh)
        if self.orders.mode == "worst_case":
            return self._worst_case(network)
        if self.orders.mode == "stable":
            return self._stable(network, problem, afresh)
        return self._secure(network)

    def _optimal(self, network: Network, problem: DispatchProblem, afresh: bool) -> Plan:
        # As in the power flow, a DC grid whose voltage nothing holds is dead.
        feeders, objective = network.converters.regulates_dc, self.orders.objective
        optimum = problem.solve(network, objective, self.holds, feeders, afresh=afresh)
        return Plan(optimum, with_columns(self.network, set_points(self.network, optimum)))

    def _stable(self, network: Network, problem: DispatchProblem, afresh: bool) -> Plan:
        given = [Fault(**vars(keys)) for keys in self._keys.faults]
        faults = [self._with_what_can_trip(fault) for fault in given]
        task = self.orders.objective, self.holds, network.converters.regulates_dc
        found = stabilise(problem, network, faults, *task, afresh=afresh, cct=False)
        lost = [str(f) for f, each in zip(given, found.verdicts, strict=True) if not each.stable]
        remark = f"; stable after {len(faults) - len(lost)} of {len(faults)} faults"
        if dark := dict.fromkeys(name for each in found.verdicts for name in each.de_energised):
            remark += f", which de-energise {listing(dark)}"
        return Plan(found.state, found.network, remark=remark, at_fault=listing(lost, 4, "; "))

    def _with_what_can_trip(self, fault: Fault) -> Fault:
        case = self.scenario.network
        names = (cell.name(case).removesuffix(".in_service") for cell in fault.switches(case))
        return replace(fault, trip=[name for name in names if self._can_fail(name)])

    def _secure(self, network: Network) -> Plan:
        states = [Intact(network)]
        return self._plan(secure_states(states, self._rules(), uncoupled, Workers(1), quietly)[0])

    def _worst_case(self, network: Network) -> Plan:
        scenarios = [
            Scaling(str(n), **vars(each)) for n, each in enumerate(self._keys.scenarios, 1)
        ]
        rules = self._rules()
        found = secure_scenarios(network, scenarios, rules, rules.moves, Workers(1), quietly)
        plan = self._plan(found.schedule)
        failing = [f"scenario {n}" for n, each in enumerate(found.dispatches, 1) if not each.secure]
        remark = (
            f"{plan.remark}, and in {len(scenarios) - len(failing)} of {len(scenarios)} scenarios"
        )
        return replace(
            plan, remark=remark, at_fault=listing(filter(None, [plan.at_fault, *failing]))
        )

    def looking_ahead(self, forecast_mw: Floats, last_mw: Floats, last_step: int) -> Plan:
        keys, case, periods = self._keys, self.scenario.network, self._periods(forecast_mw)
        since_s = self.scenario.time_s(self.orders.step - last_step)
        ramps = Ramps(rates_mw_per_s(case.generators, keys.ramp_pct_per_h), last_mw, since_s)
        free = case.statcoms.capacity_mwh > 0
        free[held_rows(self.holds, STORES)] = False
        limits = periods[0].network.statcoms.changed(
            discharge_max_mw=case.statcoms.discharge_max_mw,
            charge_max_mw=case.statcoms.charge_max_mw,
        )
        storage = Storage(limits, free, final_mwh(case.statcoms, keys.final_energy_pct))
        found, concessions = look_ahead(periods, ramps, storage, self._rules())
        plan = self._plan(found[0])
        remark = f"{plan.remark}; period 1 of {len(found)}"
        return replace(plan, remark=remark, concessions=concessions)

    def _periods(self, forecast_mw: Floats) -> list[Period]:
        """Switches and holds stay as they are. Wind is known only from the forecast."""
        scenario, stores = self.scenario, self.scenario.network.statcoms
        steps = scenario.horizon_steps(self.orders.step, self.orders.horizon_s)
        times_s = [scenario.time_s(step) for step in steps]
        forecast_mw = forecast_mw.reshape(len(steps) - 2, len(scenario.network.wind_farms))
        networks = [self.network]
        for time_s, wind_mw in zip(times_s[1:-1], forecast_mw, strict=True):
            expected = scenario.loads_at(time_s) | {
                "wind.available_mw": wind_mw,
                "statcom.discharge_max_mw": stores.discharge_max_mw,
                "statcom.charge_max_mw": stores.charge_max_mw,
            }
            networks.append(with_holds(with_columns(self.network, expected), self.holds))
        return [
            Period(f"the period from {start_s:.10g} s", self._narrowed(network), end_s - start_s)
            for network, (start_s, end_s) in zip(networks, pairwise(times_s), strict=True)
        ]

    def _narrowed(self, network: Network) -> Network:
        keys = self._keys
        return with_reserves(network, keys.voltage_margin_pu, keys.loading_margin, keys.hpfc_margin)

    def _rules(self) -> Rules:
        orders, converters = self.orders, self.network.converters
        if orders.mode == "opf":
            return Rules(objective=orders.objective, held=tuple(self.holds))
        slope_held = held_rows(self.holds, "converter.droop_pu_per_mw")
        chooses_slopes = (converters.droops & ~converters.pin_active).any() and not slope_held
        return checked_rules(
            self.network,
            [name for name in orders.outages or KINDS if self._can_fail(name)],
            "corrective" if orders.mode in ARMING else orders.mode,
            Moves(**orders.moves),
            self._keys.droop_range if chooses_slopes else None,
            orders.objective,
            shared_slack=True,
            held=self.holds,
        )

    def _plan(self, found: SecureDispatch) -> Plan:
        if (mode := self.orders.mode) == "opf":
            return Plan(found.state, found.network)
        schemes = {str(each.outage): dict(each.action) for each in found.outages if each.action}
        failing = [f"{each.outage} ({each.cause})" for each in found.outages if not each.secure]
        secured = len(found.outages) - len(failing)
        remark = f"; {mode}, secure against {secured} of {len(found.outages)} outages"
        remark = remark if found.outages else f"; {mode}, but no listed outage is in service"
        at_fault = "" if found.secure else listing(failing) or "the intact grid"
        return Plan(found.state, found.network, schemes, remark, at_fault)

    def _can_fail(self, name: str) -> bool:
        """Whether it names a kind, or an element that is still in service."""
        if name.removesuffix(".*") in KINDS:
            return True
        cell = Cell.find(self.network, f"{name}.in_service")
        return bool(self.network.table(cell.kind)["in_service"][cell.row])
