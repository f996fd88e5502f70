"""Energy storage behind a STATCOM."""

import numpy as np

from ..network.elements import Statcoms
from ..network.model import Network
from ..network.table import Columns, Floats


class Stores:
    """The energy of the STATCOMs' stores over the steps of a run."""

    def __init__(self, network: Network, step_s: float) -> None:
        self._table, self._step_h = network.statcoms, step_s / 3600
        self.energy_mwh = network.statcoms.energy_mwh

    def columns(self) -> Columns:
        """The energy at the start of a step, and the powers that it allows for the whole step."""
        table, energy_mwh = self._table, self.energy_mwh
        to_empty_mw = energy_mwh * table.efficiency / self._step_h
        to_full_mw = (table.capacity_mwh - energy_mwh) / table.efficiency / self._step_h
        return {
            "statcom.energy_mwh": energy_mwh,
            "statcom.discharge_max_mw": np.minimum(table.discharge_max_mw, to_empty_mw),
            "statcom.charge_max_mw": np.minimum(table.charge_max_mw, to_full_mw),
        }

    def advance(self, pc_mw: Floats) -> None:
        left_mwh = self.energy_mwh - drawn_mw(self._table, pc_mw) * self._step_h
        self.energy_mwh = left_mwh.clip(0, self._table.capacity_mwh)


def drawn_mw(table: Statcoms, pc_mw: Floats) -> Floats:
    """How fast each store empties while it gives this power."""
    return np.where(pc_mw > 0, pc_mw / table.efficiency, pc_mw * table.efficiency)
