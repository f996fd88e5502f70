"""Grids with an HPFC, for simulations in time."""

import numpy as np

import acdc_cosim as ac
from acdc_cosim.network.elements import Branches, Buses, Corridors, Generators, Hpfcs
from acdc_cosim.network.model import with_tables

from .dynamics import with_machines
from .hpfcs import two_area


def _with_device(network, device):
    return ac.with_changes(network, {f"hpfc.1.{key}": value for key, value in device.items()})


def feeder(**device):
    return _with_device(ac.read_case("cigre-feeder"), device)


def kundur(added_mw=0, other=None, **device):
    network = two_area(added_mw, other, **device)
    return with_machines(network, rating_mva=900, inertia_s=6.5, xd_transient_pu=0.3, damping_pu=10)


def ring(**device):
    """An infinite bus feeds an impedance over two routes, one with the thesis's HPFC in its middle.

    With no rotors and no constant powers, it rests in time exactly where its power flow is.
    """
    case = ac.read_case("two-area")
    network = with_tables(
        case,
        Buses.build(
            4, id=[1, 2, 3, 4], slack=[1, 0, 0, 0], g_mw=[0, 400, 0, 0], b_mvar=[0, 60, 0, 0]
        ),
        Branches.build(3, from_bus=[1, 1, 4], to_bus=[2, 3, 2], r_pu=0.01, x_pu=[0.12, 0.18, 0.18]),
        Generators.build(1, bus=1, p_set_mw=0, p_max_mw=np.inf),
        Hpfcs.build(
            1, from_bus=3, to_bus=4, p_set_mw=100, b_max_mvar=80, i_max_pu=2, v_series_max_pu=0.04
        ),
        Corridors.build(2, hpfc=1, branch=[1, 2], own=[False, True]),
        case.loads.take(slice(0)),
    )
    infinite = with_machines(network, rating_mva=100, inertia_s=np.inf, xd_transient_pu=1e-7)
    return _with_device(infinite, device)


def with_second_device(network, **device):
    """On a third route of the `ring`."""
    data = {"p_set_mw": 80, "b_max_mvar": 80, "i_max_pu": 2, "v_series_max_pu": 0.1} | device
    added = (
        Buses.build(2, id=[5, 6]),
        Branches.build(2, from_bus=[1, 6], to_bus=[5, 2], r_pu=0.01, x_pu=0.18),
        Hpfcs.build(1, from_bus=5, to_bus=6, **data),
    )
    return with_tables(network, *(type(t).join([network.table(t.kind), t]) for t in added))
