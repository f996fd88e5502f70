"""The Hybrid Power Flow Controller: two series converters on one DC link, and a shunt between.

    V1 = Vm + Vx      V2 = Vm + Vy      Is - Ir = j B Vm      P1 = P2

`Hpfcs` gives these equations to an optimiser. `inner_state` solves them for known terminals.
"""

import casadi
import numpy as np

from ..network.elements import HpfcMode
from ..network.model import Network
from ..network.state import HpfcState
from ..network.table import Bools, Floats, Ints
from ..network.terminals import Measurements
from ..solvers.kernel import KernelTerm, Scalar
from .phasor import Phasor
from .terminal import Terminals

# Below this shunt current its direction is noise, and the shunt counts as open.
_OPEN_SHUNT_PU = 1e-7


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
        "current_re": mismatch.re,
        "current_im": mismatch.im,
        "vx_squared": vx.squared_magnitude(),
        "vy_squared": (Phasor(vm_2) * turn - v_middle).squared_magnitude(),
        "is_squared": i_sending.squared_magnitude(),
        "ir_squared": i_receiving.squared_magnitude(),
    }


_ROWS = {
    **dict.fromkeys(["current_re", "current_im"], "current balance"),
    **dict.fromkeys(["vx_squared", "vy_squared"], "series-voltage limit"),
    **dict.fromkeys(["is_squared", "ir_squared"], "current limit"),
}


class Hpfcs:
    """The series devices among `terminals`, with every degree of freedom open."""

    def __init__(self, terminals: Terminals, network: Network) -> None:
        self._terminals = t = terminals
        system, ids = terminals.system, network.hpfcs.ids
        self._vx = [system.new_variables(len(ids)) for _ in ("re", "im")]
        self._b = t.b[t.first]
        self._rows = {
            name: system.new_rows(f"the {label} of HPFC {{}}", ids) for name, label in _ROWS.items()
        }
        voltages = [each[ends] for each in (t.vm, t.va) for ends in (t.first, t.second)]
        powers = [each[ends] for ends in (t.first, t.second) for each in (t.p, t.q)]
        variables = [*voltages, *powers, *self._vx, self._b]
        self._term = system.add(KernelTerm(circuit, variables, **self._rows))

    def load(self, network: Network, only_path: Bools) -> None:
        """A device that is the only path between its buses cannot set its power: it is bypassed."""
        table, terminals, system = network.hpfcs, self._terminals, self._terminals.system
        bus_live = terminals.grid.live[terminals.at]
        live = bus_live[terminals.first] & bus_live[terminals.second]
        mode = np.where(
            only_path & (table.first_mode == HpfcMode.PVV), HpfcMode.V, table.first_mode
        )
        self._network, self.mode = network, np.where(live, mode, HpfcMode.OFF)
        active = self.mode == HpfcMode.PVV
        terminals.link(active, bypassed=live & ~active)
        b_min, b_max = table.b_min_mvar / network.base_mva, table.b_max_mvar / network.base_mva
        start = np.where(self.mode == HpfcMode.Z, b_max, (b_min + b_max) / 2)
        system.fix(self._b, start * (self.mode != HpfcMode.OFF))
        system.free(self._b[active | (self.mode == HpfcMode.V)])
        system.bound(self._b, b_min, b_max)
        for part in self._vx:
            system.fix(part, 0)
            system.free(part[active])
        for name, rows in self._rows.items():
            if name.startswith("current"):
                system.require(rows, 0, where=active)
            else:
                limit = table.v_series_max_pu if name.startswith("v") else table.i_max_pu
                system.limit(rows, -np.inf, limit**2, where=active)

    def state(self, measured: Measurements) -> HpfcState:
        x, active = self._terminals.system.x, self.mode == HpfcMode.PVV
        inner = self._term.evaluate(x)
        return terminal_state(self._network, self.mode, measured).changed(
            b_mvar=x[self._b] * self._network.base_mva,
            vx_pu=np.sqrt(inner["vx_squared"]) * active,
            vy_pu=np.sqrt(inner["vy_squared"]) * active,
        )


def terminal_state(network: Network, mode: Ints, measured: Measurements) -> HpfcState:
    """What the terminals alone tell: everything for a bypassed device."""
    one, two = measured.take(slice(0, None, 2)), measured.take(slice(1, None, 2))
    vm_pu = np.where(measured.live, measured.vm_pu, 1)
    i_pu = (np.hypot(measured.p_mw, measured.q_mvar) / network.base_mva / vm_pu).reshape(-1, 2)
    i_max_pu = np.where(mode == HpfcMode.PVV, network.hpfcs.i_max_pu, np.inf)
    return HpfcState.build(
        len(mode),
        mode=mode,
        p_mw=two.p_mw,
        q1_mvar=-one.q_mvar,
        q2_mvar=two.q_mvar,
        v1_pu=one.vm_pu,
        v2_pu=two.vm_pu,
        b_mvar=(one.q_mvar + two.q_mvar) / vm_pu[::2] ** 2,
        vx_pu=0,
        vy_pu=0,
        loading_pct=100 * i_pu.max(axis=1) / i_max_pu,
    )


def inner_state(network: Network, mode: Ints, measured: Measurements) -> HpfcState:
    """With the converters active, the shunt takes the value that spares them most."""
    table, base, state = network.hpfcs, network.base_mva, terminal_state(network, mode, measured)
    b_mvar, vx_pu, vy_pu = state.b_mvar.copy(), state.vx_pu.copy(), state.vy_pu.copy()
    v = (measured.vm_pu * np.exp(1j * np.radians(measured.va_deg))).reshape(-1, 2)
    power = (measured.p_mw + 1j * measured.q_mvar).reshape(-1, 2) / base
    for row in np.flatnonzero(mode == HpfcMode.PVV):
        shunt_current = -(power[row] / v[row]).conj().sum()
        b_range = np.array([table.b_min_mvar[row], table.b_max_mvar[row]]) / base
        b, v_middle = _best_shunt(v[row], shunt_current, b_range)
        b_mvar[row], (vx_pu[row], vy_pu[row]) = b * base, abs(v[row] - v_middle)
    return state.changed(b_mvar=b_mvar, vx_pu=vx_pu, vy_pu=vy_pu)


def _best_shunt(v: np.ndarray, current: complex, b_range: Floats) -> tuple[float, complex]:
    """The susceptance that makes the larger series voltage smallest, and the voltage across it."""
    size = abs(current)
    if size < _OPEN_SHUNT_PU and b_range[0] == 0:
        return 0.0, v.mean()
    # The shunt's voltage lies on this ray, at a distance that the susceptance sets.
    ray = current / 1j / size if size else 1
    along = (v / ray).real
    gap = along[0] - along[1]
    equidistant = (abs(v[0]) ** 2 - abs(v[1]) ** 2) / (2 * gap) if gap else along[0]
    distance = max(np.clip(equidistant, along.min(), along.max()), _OPEN_SHUNT_PU)
    b = float(np.clip(size / distance, *b_range))
    return b, ray * size / max(b, _OPEN_SHUNT_PU)
