"""DC cases in time, and the power flows that they should settle on."""

import numpy as np

import acdc_cosim as ac
from acdc_cosim.network.model import with_columns, with_tables
from support.dynamics import with_machines

SCALES = {"dc_bus.v_pu": 1, "converter.p_mw": 100, "converter.q_mvar": 100, "bus.vm_pu": 1}


def damped(case, changes=None, **columns):
    """The case with machines whose swings soon die out. Its own keep their size and inertia."""
    network = ac.read_case(case)
    if not len(network.machines):
        units = network.generators
        most_mw = np.maximum(units.p_set_mw, np.where(units.p_max_mw < 5000, units.p_max_mw, 0))
        network = with_machines(network, rating_mva=np.maximum(1.5 * most_mw, 300))
    machines = network.machines.changed(**{"damping_pu": 60} | columns)
    # Some FUBM files have the slope that a simulation refuses.
    slopes = network.converters.changed(droop_pu_per_mw=abs(network.converters.droop_pu_per_mw))
    return ac.with_changes(with_tables(network, machines, slopes), changes or {})


def on_every(network, kind, **columns):
    return with_tables(network, network.table(kind).changed(**columns))


def gap_pu(one, other):
    """The largest difference in a voltage or in a converter's power."""
    return max(abs(one[key] - other[key]).max(initial=0) / base for key, base in SCALES.items())


def drift_pu(traced):
    return gap_pu(traced, {key: values[0] for key, values in traced.items()})


def flow_beside(network, results):
    """The power flow with the loads and generators as in `results`, and nothing else from them.

    In time, loads are impedances and machines share an imbalance in their own way.
    """
    vm_pu = results["bus.vm_pu"][network.buses.rows_of(network.generators.bus)]
    columns = {
        "load.p_set_mw": results["load.p_mw"],
        "load.q_set_mvar": results["load.q_mvar"],
        "generator.p_set_mw": results["generator.p_mw"],
        "generator.q_set_mvar": results["generator.q_mvar"],
        "generator.vm_set_pu": np.where(vm_pu > 0, vm_pu, 1),
        "generator.q_min_mvar": -np.inf,
        "generator.q_max_mvar": np.inf,
    }
    return ac.PowerFlow(with_columns(network, columns), limits=True).solve().columns()


def current_pu(traced):
    """Through each converter's reactor, on a base of 100 MVA."""
    ec_pu = traced["converter.ec_pu"]
    power_pu = np.hypot(traced["converter.pc_mw"], traced["converter.qc_mvar"]) / 100
    return power_pu / np.where(ec_pu > 0, ec_pu, 1)
