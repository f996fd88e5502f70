"""The equations of the converters' control modes, for a power flow and for a pinned optimum.

Holding P, Q or the AC voltage needs no equation here: that fixes a variable of the terminal.
"""

import numpy as np

from ..network.elements import ActiveControl, ConverterReactiveControl
from ..network.elements.dc import DROOPING, HOLDING_V_DC
from ..network.model import Network
from ..network.table import Bools, Floats, Ints, one_of
from .converter import Converters
from .converter_droop import Droops

_ON_DROOP_ROW = (*DROOPING, ActiveControl.P_DC, ActiveControl.P_DC_AND_V_DC)
_REACTIVE = ConverterReactiveControl


class ConverterLaws:
    def __init__(self, converters: Converters) -> None:
        self._converters, self._system = converters, converters.system
        self.droops = Droops(converters)

    def load(self, network: Network) -> None:
        self._table, self._base_mva = network.converters, network.base_mva
        self.droops.load(network)

    def impose(self, control: Ints, active: Bools, reactive: Bools) -> None:
        """Have the `active` ones follow `control`, and the `reactive` ones their own.

        The rows of the modulation and the susceptance of the others stay as they are.
        """
        table, converters, system = self._table, self._converters, self._system
        on_voltage = table.reactive_control == _REACTIVE.V_DROOP
        self.droops.impose(active & one_of(control, _ON_DROOP_ROW), reactive & on_voltage)
        holding = active & one_of(control, HOLDING_V_DC)
        system.free(converters.v_dc[converters.running])
        system.fix(converters.v_dc[holding], table.v_dc_set_pu[holding])
        modulating = reactive & (table.reactive_control == _REACTIVE.MODULATION)
        susceptive = reactive & (table.reactive_control == _REACTIVE.B)
        susceptive |= active & (control == ActiveControl.DROOP_AND_B)
        for name, held, value in (
            ("modulation", modulating, table.modulation_set),
            ("b", susceptive, table.b_set_mvar / self._base_mva),
        ):
            system.require(converters.rows[name][held], value[held], where=True)

    def shortfalls(self, control: Ints) -> Floats:
        """Positive where the active or the reactive control wants more power into the AC bus."""
        table, converters, base = self._table, self._converters, self._base_mva
        x = self._system.x
        droop, inner = self.droops.shortfalls(), converters.measured()
        active = np.select(
            [one_of(control, _ON_DROOP_ROW), control == ActiveControl.V_DC],
            [droop[0], x[converters.v_dc] - table.v_dc_set_pu],
            np.where(
                control == ActiveControl.ANGLE,
                inner["shift"] - np.radians(table.shift_set_deg),
                table.p_set_mw / base - x[converters.p],
            ),
        )
        reactive = {
            _REACTIVE.Q: table.q_set_mvar / base - x[converters.q],
            _REACTIVE.V: table.vm_set_pu - x[converters.vm],
            _REACTIVE.V_DROOP: droop[1],
            _REACTIVE.MODULATION: table.modulation_set - inner["modulation"],
            _REACTIVE.B: table.b_set_mvar / base - inner["b"],
        }
        chosen = [table.reactive_control == mode for mode in reactive]
        return np.array([active, np.select(chosen, list(reactive.values()))])
