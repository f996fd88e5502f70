"""HPFCs as an optimiser sees them."""

import casadi
import numpy as np

from ...network.elements import HpfcMode
from ...network.elements.facts import CONVERTING
from ...network.model import Network
from ...network.state import HpfcLimit, HpfcState
from ...network.table import Ints, one_of
from ...network.terminals import Measurements
from ...network.topology import only_paths
from ...solvers.kernel import KernelTerm, Scalar
from ...solvers.search import Start, Steps
from ..phasor import Phasor
from ..terminal import Terminals
from .circuit import Ports, circuit, hpfc_state
from .device import TOUCHING_PU

_CURRENT_ROWS = {
    **dict.fromkeys(["current_re", "current_im"], "current balance"),
    **dict.fromkeys(["is_squared", "ir_squared"], "current limit"),
}
_VOLTAGE_ROWS = {
    **dict.fromkeys(["loop_re", "loop_im"], "voltage balance"),
    **dict.fromkeys(["vx_squared", "vy_squared"], "series-voltage limit"),
    "gap": "equal converter loading",
}
# Any number of turns by this angle are spread evenly round the circle.
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def series_voltages(
    vm_1: Scalar,
    vm_2: Scalar,
    va_1: Scalar,
    va_2: Scalar,
    vx_re: Scalar,
    vx_im: Scalar,
    vy_re: Scalar,
    vy_im: Scalar,
    *,
    most_gap: Scalar,
) -> dict[str, Scalar]:
    """In the frame of terminal 1. `gap` is within `most_gap` exactly where |Vx| - |Vy| is.

    Unlike that difference, it is smooth at zero: at the limit, its root equals |Vx| + |Vy|.
    """
    vx, vy = Phasor(vx_re, vx_im), Phasor(vy_re, vy_im)
    v2 = Phasor(vm_2 * casadi.cos(va_2 - va_1), vm_2 * casadi.sin(va_2 - va_1))
    loop = Phasor(vm_1) - vx + vy - v2
    x, y = vx.squared_magnitude(), vy.squared_magnitude()
    # Keeps the root real where both voltages are too small to break the limit.
    floor = casadi.fmax(most_gap**2 - x - y, 0) ** 2 / most_gap**2
    return {
        "loop_re": loop.real,
        "loop_im": loop.imag,
        "vx_squared": x,
        "vy_squared": y,
        "gap": (x - y) / casadi.sqrt(2 * (x + y + floor) - most_gap**2),
    }


class Hpfcs:
    """The series devices among `terminals`, with every degree of freedom open.

    Both series voltages are variables, so that a start can set them whatever the network's are.
    """

    def __init__(self, terminals: Terminals, network: Network) -> None:
        self._terminals = t = terminals
        system, ids = terminals.system, network.hpfcs.ids
        # The real and imaginary parts of Vx, then those of Vy.
        self._series = np.array([system.new_variables(len(ids)) for _ in range(4)])
        self.b = t.b[t.first]
        currents, voltages = (
            {name: system.new_rows(f"the {text} of HPFC {{}}", ids) for name, text in rows.items()}
            for rows in (_CURRENT_ROWS, _VOLTAGE_ROWS)
        )
        self._rows = currents | voltages
        buses = [each[ends] for each in (t.vm, t.va) for ends in (t.first, t.second)]
        powers = [each[ends] for ends in (t.first, t.second) for each in (t.p, t.q)]
        system.add(KernelTerm(circuit, [*buses, *powers, *self._series[:2], self.b], **currents))
        self._term = system.add(KernelTerm(series_voltages, [*buses, *self._series], **voltages))

    def load(self, network: Network) -> None:
        """A device that is the only path between its buses cannot set its power: it is bypassed."""
        table, terminals, system = network.hpfcs, self._terminals, self._terminals.system
        bus_live = terminals.grid.live[terminals.at]
        live = bus_live[terminals.first] & bus_live[terminals.second]
        self._only_path = live & only_paths(network)
        mode = np.where(self._only_path, HpfcMode.V, table.first_mode)
        self._network, self.mode = network, np.where(live, mode, HpfcMode.OFF)
        self._converting = active = one_of(self.mode, CONVERTING)
        terminals.link(active, bypassed=live & ~active)
        b_min, b_max = (b_mvar / network.base_mva for b_mvar in table.b_range_mvar)
        start = np.where(self.mode == HpfcMode.Z, b_max, (b_min + b_max) / 2)
        system.fix(self.b, start * (self.mode != HpfcMode.OFF))
        self._adjustable = active | (self.mode == HpfcMode.V)
        system.free(self.b[self._adjustable])
        system.bound(self.b, b_min, b_max)
        system.fix(self._series, 0)
        system.free(self._series[:, active])
        self._constrain()

    def _constrain(self) -> None:
        table, system, active = self._network.hpfcs, self._terminals.system, self._converting
        for name in "current_re", "current_im", "loop_re", "loop_im":
            system.require(self._rows[name], 0, where=active)
        for name in "is_squared", "ir_squared":
            system.limit(self._rows[name], -np.inf, table.i_max_pu**2, where=active)
        for name in "vx_squared", "vy_squared":
            system.limit(self._rows[name], -np.inf, table.v_series_max_pu**2, where=active)
        gap_pu = table.v_series_gap_pu
        self._term.set(most_gap=np.where(np.isfinite(gap_pu), gap_pu, 1))
        system.limit(self._rows["gap"], -gap_pu, gap_pu, where=active)

    def gap_rows(self) -> Ints:
        """The limits on unequal loading that are in force."""
        limited = np.isfinite(self._network.hpfcs.v_series_gap_pu)
        return self._rows["gap"][self._converting & limited]

    def further_starts(self, count: int) -> list[Start]:
        """Series voltages to try besides zero; none if all converters are bypassed."""
        return [self._start(number + 1) for number in range(count * self._converting.any())]

    def _start(self, number: int) -> Start:
        """Local optima differ in where the voltages point, and in whether they oppose each other.

        Opposed, they act as a series element. Aligned, they move the shunt's voltage.
        """
        table = self._network.hpfcs.take(self._converting)
        angle = np.pi / 2 + _GOLDEN_ANGLE * number * table.ids
        vx = 0.9 * table.v_series_max_pu * np.exp(1j * angle)
        vy = vx if number % 2 else -vx
        values = np.concatenate([vx.real, vx.imag, vy.real, vy.imag])
        return Start(self._series[:, self._converting].ravel(), values)

    def steps(self) -> Steps:
        """The susceptances of the banks that have a choice."""
        table, (low, high) = self._network.hpfcs, self._network.hpfcs.b_range_mvar
        banks = self._adjustable & (table.bank_steps > 0) & (low < high)
        size_pu = table.step_mvar[banks] / self._network.base_mva
        return Steps(self.b[banks], size_pu, "the bank of HPFC {}", table.ids[banks])

    def state(self, measured: Measurements) -> HpfcState:
        x, network, t = self._terminals.system.x, self._network, self._terminals
        ports, b_mvar = Ports(measured, network.base_mva), x[self.b] * network.base_mva
        vx = (x[self._series[0]] + 1j * x[self._series[1]]) * np.exp(1j * x[t.va[t.first]])
        # An open shunt leaves its voltage free. The midpoint spares the converters most.
        v_shunt = np.where(b_mvar == 0, (ports.v1 + ports.v2) / 2, ports.v1 - vx)
        state = hpfc_state(network, self.mode, ports, b_mvar, v_shunt)
        return state.changed(limit=self._binding(state))

    def _binding(self, state: HpfcState) -> Ints:
        """The first limit that each device has reached."""
        table, active = self._network.hpfcs, self._converting
        current_room_pu = table.i_max_pu - np.maximum(state.is_pu, state.ir_pu)
        voltage_room_pu = table.v_series_max_pu - np.maximum(state.vx_pu, state.vy_pu)
        room_mvar = np.minimum(state.b_mvar - table.b_min_mvar, table.b_max_mvar - state.b_mvar)
        reached = {
            HpfcLimit.ONLY_PATH: self._only_path,
            HpfcLimit.CURRENT: active & (current_room_pu < TOUCHING_PU),
            HpfcLimit.SERIES_VOLTAGE: active & (voltage_room_pu < TOUCHING_PU),
            HpfcLimit.SHUNT: self._adjustable & (room_mvar < TOUCHING_PU * self._network.base_mva),
        }
        return np.select(list(reached.values()), list(reached), HpfcLimit.NONE)
