"""The loadability study's one call."""

from ...errors import InputError, unknown
from ...network.model import Network
from ..checks import require_positive
from ..progress import Progress, quietly
from .growth import Growth
from .results import Loadability

_METHODS = ("pf", "opf")


def find_loadability(
    network: Network,
    bus: int,
    *,
    generator: int | None = None,
    method: str = "pf",
    step_mw: float | None = None,
    mvar_per_mw: float = 0.0,
    progress: Progress = quietly,
) -> Loadability:
    """Find how much load can be added at `bus`, and the P-V curve up to there.

    By the `method` "pf", `generator` or else the slack serves it, up to the nose of the curve. By
    "opf", any dispatch within all limits does. Raises `NoSolutionError` if the case has no solution
    as it is.
    """
    if method not in _METHODS:
        raise InputError(unknown("method", method, _METHODS))
    require_positive("the step", step_mw)
    growth = Growth(network, bus, generator if method == "pf" else None, mvar_per_mw)
    if method == "opf":
        from .by_optimum import by_optimum  # Ipopt is slow to load

        return by_optimum(growth, step_mw, progress)
    from .by_power_flow import Continuation

    return Continuation(growth, step_mw, progress).follow()
