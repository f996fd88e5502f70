"""The state after an outage, as a part of an optimisation."""

from collections.abc import Collection, Sequence
from enum import IntEnum

import numpy as np

from ...network.limits import Violation, violations
from ...network.model import Cell, Network
from ...network.outages import Outage, with_outage
from ...network.table import Floats
from ...solvers.elastic import loosen, soften
from ..state_model import StateModel
from .balancing import spare_balancing_units
from .controls import unpinned
from .origin import Origin
from .response import Response
from .task import Rules
from .view import View

# Widths over which corners are rounded, in turn: Ipopt circles round a sharp one.
_FOR_DEAD_BANDS_PU = 1e-3, 2e-4, 4e-5, 8e-6, 1e-6, 1e-7
_FOR_SATURATION_PU = 2e-2, 2e-3, 2e-4, 2e-5
# Voltages that break their limits stay in this range, or Ipopt may stray to meaningless solutions.
_SANE_PU = 0.5, 1.6
# Of 1 p.u. of power out of nowhere, against breaking a limit by its own size.
_BALANCE_PRICE, _MISSED_PU = 30, 1e-5


class Give(IntEnum):
    """What a state may break, at a price."""

    NOTHING = 0
    LIMITS = 1
    BALANCES = 2  # as well, so that it has a solution under any dispatch


class Aftermath:
    """It costs nothing but what it breaks."""

    def __init__(
        self, network: Network, outage: Outage, view: View, start: Floats, give: Give
    ) -> None:
        self._outage, self._give = outage, give
        network = view.applied_to(unpinned(with_outage(network, outage)))
        self.model = model = started_model(network, "losses", start)
        for row, drops in view.frozen.drops.items():
            model.terminals.offset(row, *drops)
        system = model.system
        system.free(model.hpfcs.b[list(view.frozen.open_shunts)])
        system.require(model.hpfcs.gap_rows(), 0, where=False)  # a wish, and no limit
        system.objective = int(system.new_rows("the violations", [0])[0])
        self._misses = np.zeros(0, int)
        if give >= Give.LIMITS:
            soften(system, 1)
            for voltages in model.grid.vm, model.dc.v:
                system.bound(voltages, *_SANE_PU)
        if give == Give.BALANCES:
            self._misses = loosen(system, model.balances, _BALANCE_PRICE)

    def place(self, origin: Origin, name: str, price: float, rules: Rules) -> Response:
        block = origin.stack.place(self.model.system, f"without {self._outage} {name}", price)
        # Units that saturate could not show how much power is missing.
        sharing = {"shared_slack": rules.shared_slack, "saturating": self._give == Give.NOTHING}
        response = Response(origin, self.model, block, rules.moves, **sharing)
        response.keep_wind()
        if rules.corrective:
            spare_balancing_units(response)
        return response

    @property
    def is_strained(self) -> bool:
        return bool(self.violations() or (self.model.system.x[self._misses] > _MISSED_PU).any())

    def violations(self) -> list[Violation]:
        found = violations(self.model.network, self.model.state().columns())
        return [each for each in found if not each.is_lost_load]


def started_model(
    network: Network, objective: str, start: Floats | None, held: Collection[Cell] = ()
) -> StateModel:
    """As in the power flow, a DC grid whose voltage nothing holds is dead."""
    model = StateModel(network)
    model.load(network, objective, held, network.converters.regulates_dc)
    if start is not None:
        system = model.system
        system.x[:] = np.where(system.fixed, system.x, start[: len(system.x)])
    return model


def edges_pu(network: Network, rules: Rules) -> Sequence[float]:
    if np.any([network.converters.dead_band_pu, network.converters.ac_dead_band_pu]):
        return _FOR_SATURATION_PU[: 2 * rules.shared_slack] + _FOR_DEAD_BANDS_PU
    return _FOR_SATURATION_PU if rules.shared_slack else _FOR_SATURATION_PU[:1]
