"""AC/DC optimal power flow."""

from pathlib import Path

import numpy as np

from ..errors import InputError, unknown
from ..network.edits import variant
from ..network.model import Network, with_columns
from ..network.objective import OBJECTIVES
from ..network.state import State
from ..network.topology import require_source
from ..solvers.augmented import AugmentedNewton
from .ac_equivalent.export import write_equivalent
from .ac_equivalent.iteration import Settled, settle
from .dispatch_problem import STARTS, DispatchProblem
from .pins import hpfc_set_points, require_pins_in_range

METHODS = ("direct", "newton", "ac-equivalent")
_SET_POINTS = ("case", "pinned", "free")
_PINS = (
    *("converter.pin_active", "converter.pin_reactive"),
    *("tap_changer.pinned", "phase_shifter.pinned", "svc.pinned", "statcom.pinned"),
)


class OptimalPowerFlow:
    """Dispatches generators, wind, converters and FACTS devices within every limit.

    The objective is "cost", in $/h, or "losses", in MW, where curtailed wind counts as lost. The
    `set_points` of converters and FACTS are all "pinned", all "free", or as the "case" says.
    The `method` is "direct" for Ipopt, "newton" for Newton's method on the augmented Lagrangian,
    or "ac-equivalent" for a series of AC-only problems.
    An HPFC's converters bring local optima, so with those the best of several `starts` is kept.
    """

    def __init__(
        self,
        network: Network,
        objective: str = "cost",
        *,
        set_points: str = "case",
        method: str = "direct",
        starts: int = STARTS,
    ):
        if objective not in OBJECTIVES:
            raise InputError(unknown("objective", objective, OBJECTIVES))
        if set_points not in _SET_POINTS:
            raise InputError(unknown("choice of set-points", set_points, _SET_POINTS))
        if method not in METHODS:
            raise InputError(unknown("method", method, METHODS))
        if not isinstance(starts, int | np.integer) or starts < 1:
            raise InputError(f"starts is {starts!r}, but must be a whole number, 1 or more")
        require_source(network)
        self._starts = starts
        self._network, self._objective, self._set_points = network, objective, set_points
        self._newton = AugmentedNewton() if method == "newton" else None
        self._problem = (
            None if method == "ac-equivalent" else DispatchProblem(network, starts, self._newton)
        )
        self._settled: Settled | None = None

    @property
    def outer_iterations(self) -> int | None:
        """How many AC-only problems the last solve took, if it found an optimum by them."""
        return self._settled.iterations if self._settled else None

    @property
    def newton_iterations(self) -> int | None:
        """How many the last solve took over all of its starts, if the method is "newton"."""
        return self._newton.iterations if self._newton else None

    def solve(self, network: Network | None = None, *, load_scale: float = 1.0) -> State:
        """Solve the network, or a variant of it with the same elements, with all loads scaled.

        Raises `NoSolutionError` if it finds no optimum.
        """
        self._settled = settled = None
        if self._newton:
            self._newton.iterations = 0
        network, held = variant(self._network, network, load_scale), []
        if self._set_points != "case":
            network = with_columns(network, dict.fromkeys(_PINS, self._set_points == "pinned"))
        if self._set_points == "pinned":
            held = hpfc_set_points(network)
        if self._problem:
            optimum = self._problem.solve(network, self._objective, held, afresh=True)
        else:
            settled = settle(network, self._objective, held, self._starts)
            optimum = settled.state
        require_pins_in_range(network, optimum, ("bus.vm_pu", "dc_bus.v_pu"))
        self._settled = settled
        return optimum

    def write_equivalent(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the last solve's AC-only equivalent as a MATPOWER case, `.m` or `.mat`.

        Warns of what MATPOWER holds only frozen. Raises `InputError` if it cannot hold something,
        or if the file exists, unless `overwrite`.
        """
        if self._settled is None:
            raise InputError(f"{path}: first find an optimum with the method 'ac-equivalent'")
        write_equivalent(self._settled, Path(path), overwrite)
