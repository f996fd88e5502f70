"""Co-simulation of hybrid AC/DC grids.

The names in `__all__` are the public Python interface. They load on first use, so that importing
the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import CommandError, Error, InputError, InputWarning, NoSolutionError, RunError

if TYPE_CHECKING:
    from .control.client import Client
    from .formats.cases import read_case
    from .formats.saving import write_case
    from .network.edits import with_changes
    from .network.model import Network
    from .network.state import State
    from .runtime.run_file import RunFile
    from .studies.loadability.study import find_loadability
    from .studies.optimal_power_flow import OptimalPowerFlow
    from .studies.power_flow import PowerFlow
    from .studies.rating import rate_hpfc

__all__ = [
    "Client",
    "CommandError",
    "Error",
    "InputError",
    "InputWarning",
    "Network",
    "NoSolutionError",
    "OptimalPowerFlow",
    "PowerFlow",
    "RunError",
    "RunFile",
    "State",
    "find_loadability",
    "rate_hpfc",
    "read_case",
    "with_changes",
    "write_case",
]

_HOMES = {
    "Client": "control.client",
    "Network": "network.model",
    "OptimalPowerFlow": "studies.optimal_power_flow",
    "Moves": "studies.security.moves",
    "Scaling": "network.scaling",
    "Workers": "studies.batch.workers",
    "analyse_contingencies": "studies.contingency",
    "secure_dispatch": "studies.security.study",
    "worst_case_dispatch": "studies.security.worst_case",
    "schedule_dispatch": "studies.schedule.study",
    "check_schemes": "studies.remedial",
    "compare_designs": "studies.planning.designs",
    "sweep_dc_voltage": "studies.planning.dc_voltage",
    "PowerFlow": "studies.power_flow",
    "RunFile": "runtime.run_file",
    "State": "network.state",
    "find_loadability": "studies.loadability.study",
    "rate_hpfc": "studies.rating",
    "read_case": "formats.cases",
    "with_changes": "network.edits",
    "write_case": "formats.saving",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)
