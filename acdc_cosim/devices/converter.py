"""The VSC station: transformer, filter, reactor and a converter with losses.

The ladder is explicit in the AC bus's voltage and power, so it needs no inner voltages and any of
its elements may be absent.
"""

import casadi
import numpy as np

from ..network.model import Network
from ..network.state import ConverterState
from ..network.table import Bools, Ints
from ..solvers.kernel import KernelTerm, Scalar
from .dc_grid import DcGrid
from .phasor import Phasor

# The loss has a kink at zero current and a jump where the power turns. Both are rounded over these
# widths, so that an idle converter is an ordinary point to Newton and Ipopt.
_IDLE_CURRENT_PU = 1e-4
_TURNING_POWER_PU = 1e-3


def station(
    vm: Scalar,
    p: Scalar,
    q: Scalar,
    p_dc: Scalar,
    v_dc: Scalar,
    i: Scalar,
    *,
    transformer_r_pu: Scalar,
    transformer_x_pu: Scalar,
    transformer_ratio: Scalar,
    filter_b_pu: Scalar,
    reactor_r_pu: Scalar,
    reactor_x_pu: Scalar,
    loss_a_pu: Scalar,
    loss_b_pu: Scalar,
    loss_c_rectifying_pu: Scalar,
    loss_c_inverting_pu: Scalar,
) -> dict[str, Scalar]:
    v_inner = vm / transformer_ratio
    i_transformer = Phasor(p / v_inner, -q / v_inner)
    v_filter = Phasor(v_inner) + Phasor(transformer_r_pu, transformer_x_pu) * i_transformer
    current = i_transformer + Phasor(0, filter_b_pu) * v_filter
    ec = v_filter + Phasor(reactor_r_pu, reactor_x_pu) * current
    power, i_squared = ec * current.conjugate(), current.squared_magnitude()
    inverting = (1 + casadi.tanh(power.re / _TURNING_POWER_PU)) / 2
    loss_c = loss_c_rectifying_pu + inverting * (loss_c_inverting_pu - loss_c_rectifying_pu)
    loss = loss_a_pu + loss_b_pu * i + loss_c * i_squared
    return {
        "drawn": p_dc,
        "balance": power.re + loss - p_dc,
        "i_as_root": i - casadi.sqrt(i_squared + _IDLE_CURRENT_PU**2),
        "i_as_square": i**2 - i_squared - _IDLE_CURRENT_PU**2,
        "pc": power.re,
        "qc": power.im,
        "i_squared": i_squared,
        "ec_squared": ec.squared_magnitude(),
        "modulation_squared": ec.squared_magnitude() / v_dc**2,
    }


_ROWS = {
    "balance": "power balance",
    "i_as_root": "current",
    "i_as_square": "current",
    "pc": "active-power limit",
    "qc": "reactive-power limit",
    "i_squared": "current limit",
    "ec_squared": "voltage limit",
    "modulation_squared": "modulation limit",
}
_FROM_TABLE = (
    *("transformer_r_pu", "transformer_x_pu", "transformer_ratio", "filter_b_pu"),
    *("reactor_r_pu", "reactor_x_pu", "loss_b_pu", "loss_c_rectifying_pu", "loss_c_inverting_pu"),
)


class Converters:
    """`vm`, `p` and `q` are the variables of the AC terminals, which belong to the caller."""

    def __init__(self, dc: DcGrid, network: Network, vm: Ints, p: Ints, q: Ints) -> None:
        table, system = network.converters, dc.system
        self.dc, self.system = dc, system
        self.at = network.dc_buses.rows_of(table.dc_bus)
        self.vm, self.p, self.q, self.v_dc = vm, p, q, dc.v[self.at]
        self.p_dc = system.new_variables(len(table))
        self._i = system.new_variables(len(table), start=1)
        self._rows = {
            name: system.new_rows(f"the {label} of converter {{}}", table.ids)
            for name, label in _ROWS.items()
        }
        variables = [vm, p, q, self.p_dc, self.v_dc, self._i]
        self._term = system.add(
            KernelTerm(station, variables, drawn=dc.balance[self.at], **self._rows)
        )

    def load(self, network: Network, running: Bools) -> None:
        table, base, system, rows = network.converters, network.base_mva, self.system, self._rows
        self._network, self.running = network, running
        self._term.set(**{name: table[name] for name in _FROM_TABLE})
        self._term.set(loss_a_pu=table.loss_a_mw / base)
        self._term.set(transformer_ratio=np.where(running, table.transformer_ratio, 1))
        for variables in self.p_dc, self._i:
            system.free(variables)
            system.fix(variables[~running], 0)
        for name in "balance", "i_as_root":
            system.require(rows[name], 0, where=running)

    def release(self) -> None:
        """Leave both powers to an optimiser, within every limit."""
        table, base, system = self._network.converters, self._network.base_mva, self.system
        system.free(self.p[self.running])
        system.free(self.q[self.running])
        # Ipopt circles round the root's kink when a converter idles. With the square, the barrier
        # on the current's bound leads it there smoothly.
        system.require(self._rows["i_as_root"], 0, where=False)
        system.bound(self._i, 0, np.inf)
        ec_min_squared = np.where(table.ec_min_pu > 0, table.ec_min_pu**2, -np.inf)
        for name, lower, upper in (
            ("i_as_square", 0, 0),
            ("pc", table.pc_min_mw / base, table.pc_max_mw / base),
            ("qc", table.qc_min_mvar / base, table.qc_max_mvar / base),
            ("i_squared", -np.inf, table.i_max_pu**2),
            ("ec_squared", ec_min_squared, table.ec_max_pu**2),
            ("modulation_squared", -np.inf, table.modulation_max**2),
        ):
            system.limit(self._rows[name], lower, upper, where=self.running)

    def state(self) -> ConverterState:
        table, base, x = self._network.converters, self._network.base_mva, self.system.x
        inner = {name: values * self.running for name, values in self._term.evaluate(x).items()}
        p_mw, q_mvar, p_dc_mw = (x[v] * base * self.running for v in (self.p, self.q, self.p_dc))
        i_max_pu = np.where(self.running, table.i_max_pu, np.inf)
        return ConverterState.build(
            len(table),
            bus=table.bus,
            dc_bus=table.dc_bus,
            p_mw=p_mw,
            q_mvar=q_mvar,
            p_dc_mw=p_dc_mw,
            loss_mw=p_dc_mw - p_mw,
            pc_mw=inner["pc"] * base,
            qc_mvar=inner["qc"] * base,
            ec_pu=np.sqrt(inner["ec_squared"]),
            loading_pct=100 * np.sqrt(inner["i_squared"]) / i_max_pu,
        )
