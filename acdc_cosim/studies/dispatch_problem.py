"""The optimisation of one operating point, and why it fails if it does."""

from collections.abc import Collection

import numpy as np

from ..errors import NoSolutionError, listing
from ..network.limits import violations
from ..network.model import Cell, Network
from ..network.state import State
from ..network.table import Bools
from ..solvers.augmented import AugmentedNewton
from ..solvers.elastic import least_violation
from ..solvers.interior import IpoptWithShortcut
from ..solvers.ipopt import Optimum, minimise
from ..solvers.search import Optimiser, Search
from .state_model import StateModel

STARTS = 4


class DispatchProblem:
    """Built once per grid. A solve starts from the last optimum if the same things are free.

    Otherwise, if an HPFC's converters are active, it keeps the best optimum of several `starts`.
    Others may add terms on the `model`'s variables to `system` before the first solve.
    Given `newton`, it leaves everything to that, and nothing to Ipopt.
    """

    def __init__(
        self, network: Network, starts: int = STARTS, newton: AugmentedNewton | None = None
    ) -> None:
        self.model = StateModel(network)
        self.system = self.model.system
        self._starts = starts
        self._optimiser: Optimiser = newton or IpoptWithShortcut()
        self.last_optimum: Optimum | None = None

    def solve(
        self,
        network: Network,
        objective: str,
        held: Collection[Cell] = (),
        dc_feeders: Bools | None = None,
        *,
        afresh: bool = False,
    ) -> State:
        """With `afresh`, the last optimum does not take the place of several starts."""
        model, hpfcs = self.model, self.model.hpfcs
        model.load(network, objective, held, dc_feeders)
        starts = hpfcs.further_starts(self._starts - 1)
        search = Search(self.system, starts, hpfcs.steps(), hpfcs.gap_rows(), self._optimiser)
        if afresh and starts:
            self.last_optimum = None
        for _ in model.pins.stages():
            self.last_optimum = optimum = search.solve(self.last_optimum, self._after_failure)
        return model.optimum(optimum.multipliers)

    def _after_failure(self, error: NoSolutionError) -> Optimum:
        """Name what conflicts. If nothing does, the search for it has found a start."""
        if isinstance(self._optimiser, AugmentedNewton):
            advice = "The method 'direct' may find one, or name the limits that conflict"
            raise NoSolutionError(f"{error}. {advice}") from None
        model, system, fixed = self.model, self.system, self.model.pins.variables
        rows = np.concatenate([model.pins.rows, model.regulation.pinned_rows])
        try:
            # Pins are blamed if letting them go is enough; otherwise they are the last to give way.
            nearest = least_violation(system, fixed, rows, pin_weight=0.01)
            if nearest.broken and nearest.unmet_pins:
                nearest = least_violation(system, fixed, rows, pin_weight=10)
        except NoSolutionError:
            raise error from None
        if not (nearest.broken or nearest.unmet_pins):
            system.x[~system.fixed] = nearest.x[~system.fixed]
            return minimise(system)
        system.x[:], causes = nearest.x, []
        if nearest.unmet_pins:
            causes.append(f"of what is pinned or held, {nearest.unmet_pins} cannot be met")
        if nearest.broken:
            broken = [v for v in violations(model.network, model.state().columns()) if v.value]
            causes.append(f"at the nearest, {listing(broken, 6, '; ') or nearest.broken}")
        binding = f". Also binding: {nearest.binding}" if nearest.binding else ""
        raise NoSolutionError(f"no point meets every limit; {'; '.join(causes)}{binding}")
