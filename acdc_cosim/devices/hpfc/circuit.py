"""Two series converters on one DC link, with a shunt between them.

V1 = Vm + Vx      V2 = Vm + Vy      Is - Ir = j B Vm      P1 = P2
"""

import casadi
import numpy as np

from ...network.elements import HpfcMode
from ...network.elements.facts import CONVERTING
from ...network.model import Network
from ...network.state import HpfcState
from ...network.table import Complexes, Floats, Ints, one_of
from ...network.terminals import Measurements
from ...solvers.kernel import Scalar
from ..phasor import Phasor

# Below this a phasor's angle, or a share of a flow, is noise.
_NOTHING_PU = 1e-6


def circuit(
    vm_1: Scalar,
    vm_2: Scalar,
    va_1: Scalar,
    va_2: Scalar,
    p_1: Scalar,
    q_1: Scalar,
    p_2: Scalar,
    q_2: Scalar,
    vx_re: Scalar,
    vx_im: Scalar,
    b: Scalar,
) -> dict[str, Scalar]:
    """In the frame of terminal 1, with powers into the buses."""
    turn = Phasor(casadi.cos(va_2 - va_1), casadi.sin(va_2 - va_1))
    vx = Phasor(vx_re, vx_im)
    v_middle = Phasor(vm_1) - vx
    i_sending = Phasor(-p_1 / vm_1, q_1 / vm_1)
    i_receiving = Phasor(p_2 / vm_2, -q_2 / vm_2) * turn
    mismatch = i_sending - i_receiving - Phasor(0, b) * v_middle
    return {
        "current_re": mismatch.real,
        "current_im": mismatch.imag,
        "vx_squared": vx.squared_magnitude(),
        "vy_squared": (Phasor(vm_2) * turn - v_middle).squared_magnitude(),
        "is_squared": i_sending.squared_magnitude(),
        "ir_squared": i_receiving.squared_magnitude(),
    }


class Ports:
    """Per device: its terminals' phasors in p.u., with currents from terminal 1 towards 2."""

    def __init__(self, measured: Measurements, base_mva: float) -> None:
        self.measured, self.live = measured, measured.live[::2] & measured.live[1::2]
        v = (measured.vm_pu * np.exp(1j * np.radians(measured.va_deg))).astype(complex)
        power = (measured.p_mw + 1j * measured.q_mvar) / base_mva
        into_bus = (power / np.where(measured.live, v, 1)).conj()
        self.v1, self.v2, self.i_s, self.i_r = v[::2], v[1::2], -into_bus[::2], into_bus[1::2]


def hpfc_state(
    network: Network, mode: Ints, ports: Ports, b_mvar: Floats, v_shunt: Complexes
) -> HpfcState:
    """`v_shunt` counts where the converters are active; elsewhere it is the terminals' voltage."""
    table, measured, converting = network.hpfcs, ports.measured, one_of(mode, CONVERTING)
    v_shunt = np.where(converting, v_shunt, ports.v1)
    vx, vy = (ports.v1 - v_shunt) * converting, (ports.v2 - v_shunt) * converting
    is_pu, ir_pu = abs(ports.i_s), abs(ports.i_r)
    total_mw, on = measured.corridor_mw[::2], mode != HpfcMode.OFF
    flowing = abs(total_mw) > _NOTHING_PU * network.base_mva
    return HpfcState.build(
        len(mode),
        mode=mode,
        p_mw=measured.p_mw[1::2],
        q1_mvar=-measured.q_mvar[::2],
        q2_mvar=measured.q_mvar[1::2],
        v1_pu=measured.vm_pu[::2],
        v2_pu=measured.vm_pu[1::2],
        share_pct=100 * measured.own_mw[::2] / np.where(flowing, total_mw, np.inf),
        b_mvar=b_mvar * on,
        bank_step=table.nearest_step(b_mvar * on),
        v_shunt_pu=abs(v_shunt),
        v_shunt_deg=_degrees(v_shunt),
        vx_pu=abs(vx),
        vx_deg=_degrees(vx),
        vy_pu=abs(vy),
        vy_deg=_degrees(vy),
        is_pu=is_pu,
        ir_pu=ir_pu,
        p_link_mw=(vx * ports.i_s.conj()).real * network.base_mva,
        loading_pct=100 * np.maximum(is_pu, ir_pu) / np.where(converting, table.i_max_pu, np.inf),
    )


def _degrees(phasors: Complexes) -> Floats:
    return np.where(abs(phasors) > _NOTHING_PU, np.angle(phasors, deg=True), 0)
