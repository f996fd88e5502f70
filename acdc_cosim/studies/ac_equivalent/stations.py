"""The converters that run, and what each is pinned to."""

import numpy as np

from ...errors import InputError, listing
from ...network.elements import (
    ActiveControl,
    ConverterReactiveControl,
    StatcomControl,
    SvcControl,
    TapControl,
)
from ...network.model import Network
from ...network.regulated import regulated_rows
from ...network.table import Bools, one_of
from ...network.topology import (
    able_to_feed,
    converter_grids,
    converter_roles,
    energise,
)

_HOLDS_VOLTAGE = {"tap_changer": TapControl.V, "svc": SvcControl.V, "statcom": StatcomControl.V}


class Stations:
    """`running` and `roles` cover all converters; `table` and the rest only those that run."""

    def __init__(self, network: Network) -> None:
        self.network, every = network, network.converters
        self.islands, self.dc_live, self.running = energise(network, able_to_feed(network))
        self.roles = converter_roles(network, self.running & ~every.forms_grid)
        self.table = table = every.take(self.running)
        self.ids = every.ids[self.running]
        self.at = network.buses.rows_of(table.bus)
        self.dc_at = network.dc_buses.rows_of(table.dc_bus)
        self.grid = converter_grids(network)[self.running]

    def pin_active(self, *modes: ActiveControl) -> Bools:
        return self.table.pin_active & one_of(self.roles.control[self.running], modes)

    def pin_reactive(self, *modes: ConverterReactiveControl) -> Bools:
        table = self.table
        control = np.where(table.forms_grid, ConverterReactiveControl.V, table.reactive_control)
        return table.pin_reactive & one_of(control, modes)

    @property
    def metered(self) -> Bools:
        """Those whose power at the AC bus is pinned or has a cost."""
        network, reactive = self.network, ConverterReactiveControl
        priced = np.concatenate([network.cost_terms.converter, network.cost_points.converter])
        pinned = self.pin_active(ActiveControl.P, ActiveControl.DROOP_AC)
        return pinned | self.pin_reactive(reactive.Q, reactive.V_DROOP) | np.isin(self.ids, priced)

    def require_expressible(self) -> None:
        network, table = self.network, self.table
        banded = table.pin_active & table.droops & (table.dead_band_pu > 0)
        banded |= self.pin_reactive(ConverterReactiveControl.V_DROOP) & (table.ac_dead_band_pu > 0)
        refused = {"the dead band in the pinned droop": banded}
        for kind, mode in _HOLDS_VOLTAGE.items():
            rivals = network.table(kind)
            held = regulated_rows(network, kind)[rivals["pinned"] & (rivals["control"] == mode)]
            shared = self.pin_reactive(ConverterReactiveControl.V) & np.isin(self.at, held)
            refused[f"a pinned {kind} that regulates the pinned voltage"] = shared
        for what, where in refused.items():
            if where.any():
                raise InputError(
                    f"{network.name}: the AC equivalent cannot express {what} of converter "
                    f"{listing(self.ids[where])}; use the direct method"
                )
