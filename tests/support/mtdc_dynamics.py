"""DC cases with machines, and runs of them in time."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

import acdc_cosim as ac
from acdc_cosim.dynamics.simulation import Simulation
from acdc_cosim.network.elements import Machines
from acdc_cosim.network.model import Cell, Network, with_cells, with_columns, with_tables
from acdc_cosim.runtime.quantities import merged
from acdc_cosim.studies.set_points import set_points


def with_machines(network: Network, **given: float) -> Network:
    """Damped machines with governors and exciters. A case's own keep their size and inertia."""
    machines = network.machines
    if not len(machines):
        units = network.generators
        most_mw = np.where(units.p_max_mw < 5000, units.p_max_mw, 0)
        machines = Machines.build(
            len(units),
            generator=units.ids,
            rating_mva=np.maximum(1.5 * np.maximum(most_mw, units.p_set_mw), 300),
            inertia_s=5,
            xd_transient_pu=0.25,
        )
    controls = {"damping_pu": 20, "governor_droop_pu": 0.05, "exciter_gain": 50}
    return with_tables(network, machines.changed(**controls | given))


def changed(network: Network, changes: Mapping[str, object]) -> Network:
    return with_cells(network, {Cell.find(network, name): v for name, v in changes.items()})


def started(network: Network, *, limits: bool = True) -> Simulation:
    return Simulation(network, ac.PowerFlow(network, limits=limits).solve().columns())


def started_at_optimum(network: Network) -> Simulation:
    optimum = ac.OptimalPowerFlow(network).solve()
    return Simulation(with_columns(network, set_points(network, optimum)), optimum.columns())


def trace(
    simulation: Simulation,
    seconds: float,
    step_s: float = 0.02,
    events: Mapping[float, Network] | None = None,
) -> dict[str, np.ndarray]:
    """Every signal, with a row for now and for each step. Events count their time from now."""
    due = {round(at_s / step_s): network for at_s, network in (events or {}).items()}
    if 0 in due:
        simulation.switch(due[0])
    start_s, rows = simulation.time_s, [merged(simulation.results())]
    for step in range(1, round(seconds / step_s) + 1):
        simulation.advance(start_s + step * step_s, due.get(step))
        rows.append(merged(simulation.results()))
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def without_hpfc(network: Network) -> Network:
    return replace(
        network, hpfcs=network.hpfcs.take(slice(0)), corridors=network.corridors.take(slice(0))
    )
