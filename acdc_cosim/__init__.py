"""Co-simulation of hybrid AC/DC grids.

The names in `__all__` are the public Python interface. They load on first use, so that importing
the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import CommandError, Error, InputError, InputWarning, NoSolutionError, RunError

if TYPE_CHECKING:
    from .control.client import Client
    from .control.loop import Impairment
    from .formats.cases import read_case
    from .formats.saving import write_case
    from .network.edits import with_changes
    from .network.faults import Fault
    from .network.model import Network
    from .network.scaling import Scaling
    from .network.state import State
    from .runtime.run_file import RunFile
    from .studies.batch.workers import Workers
    from .studies.contingency import analyse_contingencies
    from .studies.loadability.study import find_loadability
    from .studies.optimal_power_flow import OptimalPowerFlow
    from .studies.planning.dc_voltage import sweep_dc_voltage
    from .studies.planning.designs import compare_designs
    from .studies.power_flow import PowerFlow
    from .studies.rating import rate_hpfc
    from .studies.remedial import check_schemes
    from .studies.schedule.study import schedule_dispatch
    from .studies.security.moves import Moves
    from .studies.security.study import secure_dispatch
    from .studies.security.worst_case import worst_case_dispatch
    from .studies.stability.study import assess_stability
    from .studies.tscopf.study import stable_dispatch

__all__ = [
    "Client",
    "CommandError",
    "Error",
    "Fault",
    "Impairment",
    "InputError",
    "InputWarning",
    "Moves",
    "Network",
    "NoSolutionError",
    "OptimalPowerFlow",
    "PowerFlow",
    "RunError",
    "RunFile",
    "Scaling",
    "State",
    "Workers",
    "analyse_contingencies",
    "assess_stability",
    "check_schemes",
    "compare_designs",
    "find_loadability",
    "rate_hpfc",
    "read_case",
    "schedule_dispatch",
    "secure_dispatch",
    "stable_dispatch",
    "sweep_dc_voltage",
    "with_changes",
    "worst_case_dispatch",
    "write_case",
]

_HOMES = {
    "Client": "control.client",
    "Fault": "network.faults",
    "Impairment": "control.loop",
    "Moves": "studies.security.moves",
    "Network": "network.model",
    "OptimalPowerFlow": "studies.optimal_power_flow",
    "PowerFlow": "studies.power_flow",
    "RunFile": "runtime.run_file",
    "Scaling": "network.scaling",
    "State": "network.state",
    "Workers": "studies.batch.workers",
    "analyse_contingencies": "studies.contingency",
    "assess_stability": "studies.stability.study",
    "check_schemes": "studies.remedial",
    "compare_designs": "studies.planning.designs",
    "find_loadability": "studies.loadability.study",
    "rate_hpfc": "studies.rating",
    "read_case": "formats.cases",
    "schedule_dispatch": "studies.schedule.study",
    "secure_dispatch": "studies.security.study",
    "stable_dispatch": "studies.tscopf.study",
    "sweep_dc_voltage": "studies.planning.dc_voltage",
    "with_changes": "network.edits",
    "worst_case_dispatch": "studies.security.worst_case",
    "write_case": "formats.saving",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)
