"""The equations of the converters' control modes, for a power flow and for a pinned optimum.

Holding P, Q or the AC voltage needs no equation here: that fixes a variable of the terminal.
"""

import casadi
import numpy as np

from ..network.elements import ActiveControl, ConverterReactiveControl
from ..network.elements.dc import DROOPING, HOLDING_V_DC
from ..network.model import Network
from ..network.table import Bools, Floats, Ints, one_of
from ..solvers.kernel import KernelTerm, Scalar
from .converter import Converters

# A dead band keeps this share of the slope, or a grid with every converter inside it is singular.
_DEAD_BAND_SLOPE = 1e-7
# Holding the DC power is a droop without a slope.
_ON_DROOP_ROW = (*DROOPING, ActiveControl.P_DC, ActiveControl.P_DC_AND_V_DC)
_REACTIVE = ConverterReactiveControl


def _beyond(error: Scalar, dead_band: Scalar) -> Scalar:
    inside = casadi.if_else(casadi.fabs(error) < dead_band, error, casadi.sign(error) * dead_band)
    return error - (1 - _DEAD_BAND_SLOPE) * inside


def droops(
    vm: Scalar,
    p: Scalar,
    q: Scalar,
    p_dc: Scalar,
    v_dc: Scalar,
    *,
    on_ac_side: Scalar,
    p_set: Scalar,
    v_dc_set: Scalar,
    dc_dead_band: Scalar,
    p_gain: Scalar,
    q_set: Scalar,
    vm_set: Scalar,
    ac_dead_band: Scalar,
    q_gain: Scalar,
) -> dict[str, Scalar]:
    power = on_ac_side * p + (1 - on_ac_side) * p_dc
    return {
        "active": p_set + p_gain * _beyond(v_dc - v_dc_set, dc_dead_band) - power,
        "reactive": q_set + q_gain * _beyond(vm_set - vm, ac_dead_band) - q,
    }


class ConverterLaws:
    def __init__(self, converters: Converters) -> None:
        self._converters = c = converters
        self._system, ids = c.system, range(1, len(c.p) + 1)
        self._rows = {
            name: c.system.new_rows(f"the {name}-power control of converter {{}}", ids)
            for name in ("active", "reactive")
        }
        self._term = c.system.add(
            KernelTerm(droops, [c.vm, c.p, c.q, c.p_dc, c.v_dc], **self._rows)
        )

    def load(self, network: Network) -> None:
        self._table, self._base_mva = table, base = network.converters, network.base_mva
        on_ac_side = table.active_control == ActiveControl.DROOP_AC
        self._v_droops = table.reactive_control == _REACTIVE.V_DROOP
        self._term.set(
            on_ac_side=on_ac_side,
            p_set=np.where(on_ac_side, table.p_set_mw, table.p_dc_set_mw) / base,
            v_dc_set=table.v_dc_set_pu,
            dc_dead_band=table.dead_band_pu,
            p_gain=1 / np.where(table.droops, table.droop_pu_per_mw * base, np.inf),
            q_set=table.q_set_mvar / base,
            vm_set=table.vm_set_pu,
            ac_dead_band=table.ac_dead_band_pu,
            q_gain=1 / np.where(self._v_droops, table.droop_pu_per_mvar * base, np.inf),
        )

    def impose(self, control: Ints, active: Bools, reactive: Bools) -> None:
        """Have the `active` ones follow `control`, and the `reactive` ones their own.

        The rows of the modulation and the susceptance of the others stay as they are.
        """
        table, converters, system = self._table, self._converters, self._system
        system.require(self._rows["active"], 0, where=active & one_of(control, _ON_DROOP_ROW))
        system.require(self._rows["reactive"], 0, where=reactive & self._v_droops)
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
        droop, inner = self._term.evaluate(x), converters.measured()
        active = np.select(
            [one_of(control, _ON_DROOP_ROW), control == ActiveControl.V_DC],
            [droop["active"], x[converters.v_dc] - table.v_dc_set_pu],
            np.where(
                control == ActiveControl.ANGLE,
                inner["shift"] - np.radians(table.shift_set_deg),
                table.p_set_mw / base - x[converters.p],
            ),
        )
        reactive = {
            _REACTIVE.Q: table.q_set_mvar / base - x[converters.q],
            _REACTIVE.V: table.vm_set_pu - x[converters.vm],
            _REACTIVE.V_DROOP: droop["reactive"],
            _REACTIVE.MODULATION: table.modulation_set - inner["modulation"],
            _REACTIVE.B: table.b_set_mvar / base - inner["b"],
        }
        chosen = [table.reactive_control == mode for mode in reactive]
        return np.array([active, np.select(chosen, list(reactive.values()))])
