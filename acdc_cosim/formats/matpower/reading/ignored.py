"""Warnings about what would change the home tool's results, and does not change ours."""

from collections.abc import Mapping

from ....network.model import Network
from ...matlab.table import MatlabTable
from ...matlab.variable import Variable
from ...rivals import surplus_slacks

_FIELDS = {
    "A": "user constraints",
    "N": "user costs",
    "user_constraints": "nonlinear user constraints",
    "userfcn": "callback functions",
    "reserves": "reserve requirements",
    "if": "interface limits",
    "softlims": "soft limits",
    "bus3p": "three-phase buses",
    # Of PowerModels and PowerModelsACDC.
    "storage": "storage units",
    "switch": "switches",
    "gendc": "DC generators",
    "pst": "phase shifters",
    "sssc": "series compensators",
}


def warn_of_ignored(found: Mapping[str, Variable], gen: MatlabTable) -> None:
    by_field = {name.split(".")[0]: variable for name, variable in reversed(list(found.items()))}
    for field, meaning in _FIELDS.items():
        if field in by_field:
            by_field[field].warn(f"the {meaning} in mpc.{field} are ignored")
    running = gen["status"] > 0
    is_load = (gen["Pmin"] < 0) & (gen["Pmax"] == 0)
    gen.warn(
        running & is_load & ((gen["Qmin"] != 0) | (gen["Qmax"] != 0)),
        "generator",
        "a dispatchable load does not keep its power factor; its P and Q move independently",
    )
    sloped = (gen.get("Qc1min", 0) != gen.get("Qc2min", 0)) | (
        gen.get("Qc1max", 0) != gen.get("Qc2max", 0)
    )
    gen.warn(
        running & sloped & (gen.get("Pc1", 0) != gen.get("Pc2", 0)),
        "generator",
        "the capability curve is ignored; only Qmin and Qmax limit Q",
    )


def warn_of_slacks(network: Network, bus: MatlabTable) -> None:
    bus.warn(
        surplus_slacks(network),
        "bus row",
        "its island has another slack, so its generators keep to their Pg; "
        "MATPOWER would hold the angles of both",
    )
    buses, units = network.buses, network.generators
    running = units.bus[units.in_service]
    if len(running) and not buses.slack[buses.rows_of(running)].any():
        bus.source.warn(
            "no slack bus has a generator in service, so the largest generator or a converter "
            "takes that part; MATPOWER would take the first PV bus"
        )
