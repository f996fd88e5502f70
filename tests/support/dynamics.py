"""Simulations in time, on any case."""

import numpy as np

import acdc_cosim as ac
from acdc_cosim.dynamics.simulation import Simulation
from acdc_cosim.network.edits import checked_change
from acdc_cosim.network.elements import Machines
from acdc_cosim.network.model import with_cells, with_tables
from acdc_cosim.runtime.quantities import merged


def with_machines(network, **columns):
    """A machine for every generator, sized by its output."""
    units = network.generators
    data = {"rating_mva": 50 + 2 * abs(units.p_set_mw), "inertia_s": 5, "xd_transient_pu": 0.25}
    return with_tables(network, Machines.build(len(units), generator=units.ids, **data | columns))


def at_rest(network, **options):
    return Simulation(network, ac.PowerFlow(network, **options).solve().columns())


def traces(simulation, duration_s, step_s=0.01, changes=None):
    """Each signal at each step, from now on. `changes` are made at their times, and add up."""
    start_s, changes = simulation.time_s, changes or {}
    grid_s = (start_s + step_s * np.arange(1, round(duration_s / step_s) + 1)).round(9).tolist()
    rows = [merged(simulation.results())]
    for time_s in sorted({*grid_s, *changes}):
        network = simulation.leader.side.network
        cells = dict(checked_change(network, *each) for each in changes.get(time_s, {}).items())
        simulation.advance(time_s, with_cells(network, cells) if cells else None)
        if time_s in grid_s:
            rows.append(merged(simulation.results()))
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def settled(simulation, duration_s, step_s=0.02):
    for time_s in simulation.time_s + step_s * np.arange(1, round(duration_s / step_s) + 1):
        simulation.advance(time_s)
    return merged(simulation.results())
