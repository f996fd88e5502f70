"""Warnings about what would change MATPOWER's results, and does not change ours."""

from collections.abc import Mapping

from ...matlab.table import MatlabTable
from ...matlab.variable import Variable

_FIELDS = {
    "A": "user constraints",
    "N": "user costs",
    "user_constraints": "nonlinear user constraints",
    "userfcn": "callback functions",
    "reserves": "reserve requirements",
    "if": "interface limits",
    "softlims": "soft limits",
    "bus3p": "three-phase buses",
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
