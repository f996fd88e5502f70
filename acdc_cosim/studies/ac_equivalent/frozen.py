"""The settled equivalent in the elements that MATPOWER has, standing at its optimum."""

from collections.abc import Iterator

import numpy as np

from ...errors import InputError, listing
from ...network.elements import CostPoints, CostTerms, Generators, Loads, Power, ReactiveControl
from ...network.model import Network, with_tables
from ...network.regulated import branches_at
from ...network.table import NONE, Bools, Floats
from ...network.topology import ac_components
from .iteration import Settled

_BINDING_PCT = 99.99


def frozen_network(settled: Settled) -> Network:
    """Wind farms become the last generators. What is frozen becomes a load, a shunt or a ratio."""
    _require_writable(settled)
    network = with_tables(settled.circuit.network, _generators(settled), _loads(settled))
    if _by_losses(settled):
        network = with_tables(network, CostTerms.build(0), CostPoints.build(0))
    found, buses = settled.ac_state, network.buses
    vm_pu, (vm_min_pu, vm_max_pu) = found.buses.vm_pu, _voltage_ranges(settled)
    branches = branches_at(network, found.tap_changers.ratio, found.phase_shifters.shift_deg)
    ends_pu = np.maximum(*(vm_pu[buses.rows_of(branches[end])] for end in ("from_bus", "to_bus")))
    by_current = branches.rated_by_current & (ends_pu > 0)
    svcs_mvar = np.bincount(buses.rows_of(found.svcs.bus), found.svcs.b_mvar, len(buses))
    return with_tables(
        network,
        buses.changed(
            b_mvar=buses.b_mvar + svcs_mvar,
            vm_pu=np.where(vm_pu > 0, vm_pu, 1),
            va_deg=found.buses.va_deg,
            vm_min_pu=vm_min_pu,
            vm_max_pu=vm_max_pu,
            in_service=vm_pu > 0,
        ),
        branches.changed(rating_mva=branches.rating_mva * np.where(by_current, ends_pu, 1)),
    )


def at_current_limit(settled: Settled) -> Bools:
    """Per branch of the equivalent."""
    branches = settled.circuit.network.branches
    return branches.rated_by_current & (settled.ac_state.branches.loading_pct > _BINDING_PCT)


def departures(settled: Settled) -> Iterator[str]:
    """In words: why the optimum of the frozen network may not be the user's."""
    network, state = settled.circuit.stations.network, settled.state
    for kind, fate in (
        ("hpfc", "a load at each terminal"),
        ("tap_changer", "a fixed ratio"),
        ("phase_shifter", "a fixed shift"),
        ("svc", "a shunt"),
        ("statcom", "a load"),
    ):
        if len(ids := network.table(kind).ids):
            yield f"{kind} {listing(ids)}: frozen at the optimum, as {fate}"
    branches, own = network.branches, len(network.branches)
    shunted = np.any([branches[f"{y}_{end}_pu"] for y in "gb" for end in ("from", "to")], axis=0)
    shunted |= branches.b_eq_pu != 0
    binding = at_current_limit(settled)
    by_mva = "the current limit binds, and becomes one on the MVA at the optimum's voltage"
    for kind, ids, cause in (
        ("converter", settled.circuit.stations.ids[binding[settled.circuit.ac_loss]], by_mva),
        ("branch", branches.ids[binding[:own]], by_mva),
        (
            "branch",
            branches.ids[shunted & np.isfinite(branches.rating_mva) & branches.in_service],
            "the shunts at its ends move to the buses, so that its rating leaves them out",
        ),
        (
            "bus",
            network.buses.id[(network.buses.g_mw * state.buses.vm_pu != 0) * _by_losses(settled)],
            "what the shunt takes is minimised along with the losses",
        ),
    ):
        if len(ids):
            yield f"{kind} {listing(ids)}: {cause}"


def _by_losses(settled: Settled) -> bool:
    return settled.objective == "losses"


def _require_writable(settled: Settled) -> None:
    network = settled.circuit.stations.network
    groups, hpfcs = ac_components(network), network.hpfcs
    ends = (groups[network.buses.rows_of(hpfcs[end])] for end in ("from_bus", "to_bus"))
    if (only_path := np.not_equal(*ends) & (settled.state.hpfcs.v1_pu > 0)).any():
        raise InputError(
            f"hpfc {listing(hpfcs.ids[only_path])} is the only path between its buses, "
            "which MATPOWER cannot hold"
        )
    if _by_losses(settled):
        return
    units, terms, points = network.generators, network.cost_terms, network.cost_points
    quadratic = [units.cost_per_h, np.nan_to_num(units.cost_per_mwh), units.cost_per_mw2h]
    polynomials = {(number, NONE, Power.P) for number in units.ids[np.any(quadratic, axis=0)]}
    polynomials |= set(zip(terms.generator, terms.converter, terms.power, strict=True))
    for curve in zip(points.generator, points.converter, points.power, strict=True):
        if curve in polynomials:
            owner = f"converter {curve[1]}" if curve[0] == NONE else f"generator {curve[0]}"
            raise InputError(
                f"{owner} has a polynomial and a piecewise-linear cost, and MATPOWER holds only one"
            )


def _voltage_ranges(settled: Settled) -> tuple[Floats, Floats]:
    """MATPOWER starts in the middle of each, where the small resistors must carry no current.

    So a station's bus that has no limits gets wide ones around the middle of its neighbour's.
    """
    circuit = settled.circuit
    buses, branches = circuit.network.buses, circuit.network.branches
    low, high = buses.vm_min_pu.copy(), buses.vm_max_pu.copy()
    added = branches.take(slice(len(settled.state.branches) + len(circuit.dc_lines), None))
    meters = circuit.bus_meter, circuit.inner_meter
    near = np.concatenate([buses.rows_of(added.from_bus), *(meter.at for meter in meters)])
    far = np.concatenate([buses.rows_of(added.to_bus), *(meter.copy for meter in meters)])
    for other, one in sorted(zip(far, near, strict=True)):
        middle_pu = (low[one] + high[one]) / 2 if np.isfinite(high[one]) else 1
        if np.isinf(high[other]) and one != other:
            low[other], high[other] = max(low[other], middle_pu / 2), 1.5 * middle_pu
    return low, high


def _generators(settled: Settled) -> Generators:
    network, found = settled.circuit.network, settled.ac_state
    farms, own = network.wind_farms, len(settled.state.generators)
    wind = Generators.build(
        len(farms),
        bus=farms.bus,
        reactive_control=ReactiveControl.Q,
        p_max_mw=farms.usable_mw,
        q_min_mvar=farms.q_set_mvar,
        q_max_mvar=farms.q_set_mvar,
        cost_per_mwh=farms.cost_per_mwh,
        in_service=farms.in_service,
    )
    units = Generators.join([network.generators, wind])
    p_mw, q_mvar = (np.append(found.generators[n], found.wind_farms[n]) for n in ("p_mw", "q_mvar"))
    vm_pu = found.buses.vm_pu[network.buses.rows_of(units.bus)]
    running = units.in_service & (vm_pu > 0)
    limits = {}
    # A unit that is cut off from all demand may stand outside its limits.
    for low, high, value in ("p_min_mw", "p_max_mw", p_mw), ("q_min_mvar", "q_max_mvar", q_mvar):
        limits[low] = np.where(running, np.minimum(units[low], value), units[low])
        limits[high] = np.where(running, np.maximum(units[high], value), units[high])
    units = units.changed(
        p_set_mw=p_mw,
        q_set_mvar=q_mvar,
        vm_set_pu=np.where(running, vm_pu, 1),
        in_service=running,
        **limits,
    )
    if not _by_losses(settled):
        return units
    # Each MW generated costs 1, and a constant takes away what is not lost.
    kept = np.isin(np.arange(len(units)), settled.circuit.added_units)
    constant = units.cost_per_h * kept
    constant[running.argmax()] += (settled.state.objective or 0) - p_mw[:own].sum()
    return units.changed(
        cost_per_h=constant,
        cost_per_mwh=np.where(kept, units.cost_per_mwh, units.ids <= own),
        cost_per_mw2h=units.cost_per_mw2h * kept,
    )


def _loads(settled: Settled) -> Loads:
    network, hpfcs = settled.circuit.network, settled.ac_state.hpfcs
    statcoms = settled.ac_state.statcoms
    at = np.concatenate([network.hpfcs.from_bus, network.hpfcs.to_bus, statcoms.bus])
    frozen = Loads.build(
        len(at),
        bus=at,
        p_set_mw=np.concatenate([hpfcs.p_mw, -hpfcs.p_mw, -statcoms.p_mw]),
        q_set_mvar=np.concatenate([hpfcs.q1_mvar, -hpfcs.q2_mvar, -statcoms.q_mvar]),
    )
    return Loads.join([network.loads, frozen])
