"""The VSC: transformer, filter, reactor and a converter with losses.

The ladder is explicit in the AC bus's voltage and power, so any of its elements may be absent.
With the reactor alone it is the compound-transformer VSC, and the FUBM's.
"""

import casadi
import numpy as np
from numpy.typing import NDArray

from ..network import elements
from ..network.model import Network
from ..network.state import ConverterState
from ..network.table import Bools, Floats, Ints
from ..network.topology import dc_grids
from ..solvers.kernel import KernelTerm, Scalar
from .dc_grid import DcGrid
from .phasor import Phasor

# The loss has kinks at zero current and a jump where the power turns. They are rounded over these
# widths, so that an idle converter is an ordinary point to Newton and Ipopt.
IDLE_CURRENT_PU = 1e-4
TURNING_POWER_PU = 1e-3


def valve_loss(
    pc: Scalar,
    i: Scalar,
    i_squared: Scalar,
    v_dc: Scalar,
    a: Scalar,
    b: Scalar,
    c_rectifying: Scalar,
    c_inverting: Scalar,
    g: Scalar,
) -> Scalar:
    """The converter's own loss, but for the part that goes with its DC current."""
    inverting = (1 + casadi.tanh(pc / TURNING_POWER_PU)) / 2
    c = c_rectifying + inverting * (c_inverting - c_rectifying)
    return a + b * i + c * i_squared + g * v_dc**2


def station(
    vm: Scalar,
    va: Scalar,
    p: Scalar,
    q: Scalar,
    v_dc: Scalar,
    p_dc: Scalar,
    i: Scalar,
    i_dc: Scalar,
    pc: Scalar,
    qc: Scalar,
    ec: Scalar,
    ec_angle: Scalar,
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
    loss_g_pu: Scalar,
    loss_dc_pu: Scalar,
    b_at_dc: Scalar,
) -> dict[str, Scalar]:
    v_inner = vm / transformer_ratio
    i_transformer = Phasor(p / v_inner, -q / v_inner)
    v_filter = Phasor(v_inner) + Phasor(transformer_r_pu, transformer_x_pu) * i_transformer
    current = i_transformer + Phasor(0, filter_b_pu) * v_filter
    voltage = v_filter + Phasor(reactor_r_pu, reactor_x_pu) * current
    power, i_squared = voltage * current.conjugate(), current.squared_magnitude()
    i_dc_squared = (p_dc / v_dc) ** 2
    factors = loss_a_pu, loss_b_pu, loss_c_rectifying_pu, loss_c_inverting_pu, loss_g_pu
    loss = valve_loss(power.real, i, i_squared, v_dc, *factors) + loss_dc_pu * i_dc
    return {
        "drawn": p_dc,
        "balance": power.real + loss - p_dc,
        "pc": pc - power.real,
        "qc": qc - power.imag,
        "ec": ec - casadi.sqrt(voltage.squared_magnitude()),
        "ec_angle": ec_angle - va - casadi.atan2(voltage.imag, voltage.real),
        "i_as_root": i - casadi.sqrt(i_squared + IDLE_CURRENT_PU**2),
        "i_as_square": i**2 - i_squared - IDLE_CURRENT_PU**2,
        "i_dc_as_root": i_dc - casadi.sqrt(i_dc_squared + IDLE_CURRENT_PU**2),
        "i_dc_as_square": i_dc**2 - i_dc_squared - IDLE_CURRENT_PU**2,
        "i_squared": i_squared,
        "s_squared": p**2 + q**2,
        "sc_squared": pc**2 + qc**2,
        "modulation": ec / v_dc,
        "b": qc / casadi.if_else(b_at_dc, v_dc, ec) ** 2,
    }


def shift(dc_angle: Scalar, ec_angle: Scalar) -> dict[str, Scalar]:
    return {"shift": dc_angle - ec_angle}


_ROWS = {
    "balance": "power balance",
    **dict.fromkeys(["pc", "qc", "ec", "ec_angle"], "circuit"),
    **dict.fromkeys(["i_as_root", "i_as_square", "i_dc_as_root", "i_dc_as_square"], "current"),
    "i_squared": "current limit",
    **dict.fromkeys(["s_squared", "sc_squared"], "MVA limit"),
    "modulation": "modulation",
    "b": "susceptance",
}
_FROM_TABLE = (
    *("transformer_r_pu", "transformer_x_pu", "filter_b_pu", "reactor_r_pu", "reactor_x_pu"),
    *("loss_b_pu", "loss_c_rectifying_pu", "loss_c_inverting_pu", "loss_g_pu", "loss_dc_pu"),
    "b_at_dc",
)


class Converters:
    """`vm`, `va`, `p` and `q` are the variables of the AC terminals, which belong to the caller."""

    def __init__(self, dc: DcGrid, network: Network, vm: Ints, va: Ints, p: Ints, q: Ints) -> None:
        table, system = network.converters, dc.system
        self.dc, self.system = dc, system
        self.at = network.dc_buses.rows_of(table.dc_bus)
        self.vm, self.va, self.p, self.q, self.v_dc = vm, va, p, q, dc.v[self.at]

        def limited(what: str, start: float = 0) -> Ints:
            variables = system.new_variables(len(table), start)
            return system.name(variables, f"the {what} limit of converter {{}}", table.ids)

        self.p_dc, self.ec = limited("MVA"), limited("voltage", start=1)
        self.pc, self.qc = limited("active-power"), limited("reactive-power")
        self._i, self._i_dc = (system.new_variables(len(table), start=1) for _ in range(2))
        self._ec_angle = system.new_variables(len(table))
        self._inner = [self.p_dc, self._i, self._i_dc, self.pc, self.qc, self.ec, self._ec_angle]
        self.rows = {
            name: system.new_rows(f"the {label} of converter {{}}", table.ids)
            for name, label in _ROWS.items()
        }
        variables = [vm, va, p, q, self.v_dc, *self._inner]
        self._term = system.add(
            KernelTerm(station, variables, drawn=dc.balance[self.at], **self.rows)
        )
        self.rows["shift"] = system.new_rows("the shift of converter {}", table.ids)
        # Each DC grid uses the angle of its first bus.
        self._dc_angles = system.new_variables(len(dc.v))
        self._shift: KernelTerm | None = None
        self.grid = np.full(len(table), -1)

    def load(self, network: Network, running: Bools) -> None:
        table, base, system, rows = network.converters, network.base_mva, self.system, self.rows
        self._network, self.running = network, running
        self._term.set(**{name: table[name] for name in _FROM_TABLE})
        self._term.set(loss_a_pu=table.loss_a_mw / base)
        self._term.set(transformer_ratio=np.where(running, table.transformer_ratio, 1))
        self._needs_i_dc = running & (table.loss_dc_pu != 0)
        for variables in self._inner:
            system.free(variables)
            unused = variables[~(self._needs_i_dc if variables is self._i_dc else running)]
            system.fix(unused, system.start[unused])
        system.fix(self.p_dc[~running], 0)
        for name in "balance", "pc", "qc", "ec", "ec_angle", "i_as_root":
            system.require(rows[name], 0, where=running)
        system.require(rows["i_dc_as_root"], 0, where=self._needs_i_dc)
        grid = dc_grids(network)[self.at]
        if (grid != self.grid).any():
            term = KernelTerm(shift, [self._dc_angles[grid], self._ec_angle], shift=rows["shift"])
            self._shift, self.grid = system.add(term, replacing=self._shift), grid

    def tie(self, tied: Bools, shift_deg: Floats) -> None:
        """Hold these at their shifts. They give their DC grid its angle."""
        system = self.system
        system.require(self.rows["shift"], np.radians(shift_deg), where=tied)
        defined = np.zeros(len(self._dc_angles), bool)
        defined[self.grid[tied]] = True
        system.free(self._dc_angles)
        system.fix(self._dc_angles[~defined], 0)

    def release(self, tied: Bools) -> None:
        """Leave both powers to an optimiser, within every limit."""
        table, base, system = self._network.converters, self._network.base_mva, self.system
        running, rows = self.running, self.rows
        system.free(self.p[running])
        system.free(self.q[running])
        # Ipopt circles round the root's kink when a converter idles. With the square, the barrier
        # on the current's bound leads it there smoothly.
        for name, variables, used in (
            ("i", self._i, running),
            ("i_dc", self._i_dc, self._needs_i_dc),
        ):
            system.require(rows[f"{name}_as_root"], 0, where=False)
            system.require(rows[f"{name}_as_square"], 0, where=used)
            system.bound(variables, 0, np.inf)
        system.bound(self.p_dc, -table.rating_mva / base, table.rating_mva / base)
        system.bound(self.pc, table.pc_min_mw / base, table.pc_max_mw / base)
        system.bound(self.qc, table.qc_min_mvar / base, table.qc_max_mvar / base)
        system.bound(self.ec, _if_positive(table.ec_min_pu), table.ec_max_pu)
        for name, lower, upper in (
            ("i_squared", -np.inf, table.i_max_pu**2),
            ("s_squared", -np.inf, (table.rating_mva / base) ** 2),
            ("sc_squared", -np.inf, (table.sc_max_mva / base) ** 2),
            ("modulation", _if_positive(table.modulation_min), table.modulation_max),
            ("b", table.b_min_mvar / base, table.b_max_mvar / base),
        ):
            system.limit(rows[name], lower, upper, where=running)
        self.tie(tied, table.optimised_shift_deg)
        ranged = running & ~tied & ~system.fixed[self._dc_angles[self.grid]]
        low, high = np.radians(table.shift_min_deg), np.radians(table.shift_max_deg)
        system.limit(rows["shift"][ranged], low[ranged], high[ranged], where=True)

    def measured(self) -> dict[str, Floats]:
        """The station's outputs, and its shift: 0 in a DC grid that has no angle."""
        x, angles = self.system.x, self._dc_angles[self.grid]
        shift = (x[angles] - x[self._ec_angle]) * ~self.system.fixed[angles]
        return self._term.evaluate(x) | {"shift": shift}

    def state(self, control: Ints) -> ConverterState:
        table, base, running = self._network.converters, self._network.base_mva, self.running
        x, inner = self.system.x, {name: v * running for name, v in self.measured().items()}
        p_mw, q_mvar, p_dc_mw, pc_mw, qc_mvar = (
            x[variables] * base * running
            for variables in (self.p, self.q, self.p_dc, self.pc, self.qc)
        )
        used = np.sqrt(inner["i_squared"]), np.hypot(p_mw, q_mvar), np.hypot(pc_mw, qc_mvar)
        return ConverterState.build(
            len(table),
            bus=table.bus,
            dc_bus=table.dc_bus,
            p_mw=p_mw,
            q_mvar=q_mvar,
            p_dc_mw=p_dc_mw,
            loss_mw=p_dc_mw - p_mw,
            pc_mw=pc_mw,
            qc_mvar=qc_mvar,
            ec_pu=x[self.ec] * running,
            ec_deg=np.degrees(x[self._ec_angle]) * running,
            modulation=inner["modulation"],
            shift_deg=np.degrees(inner["shift"]),
            b_mvar=inner["b"] * base,
            loading_pct=loading_pct(table, running, *used, p_dc_mw),
            control=control,
        )


def loading_pct(
    table: elements.Converters,
    running: Bools | bool,
    i_pu: Floats,
    s_mva: Floats,
    sc_mva: Floats,
    p_dc_mw: Floats,
) -> Floats:
    """Of the tightest of the current and MVA limits."""
    shares = (
        (i_pu, table.i_max_pu),
        (np.maximum(s_mva, abs(p_dc_mw)), table.rating_mva),
        (sc_mva, table.sc_max_mva),
    )
    return 100 * np.max([used / np.where(running, most, np.inf) for used, most in shares], axis=0)


def ladder_constants(table: elements.Converters) -> tuple[NDArray[np.complex128], ...]:
    """A, B, C and D of `Ec = A V + B I` and `Ic = C V + D I`, with I flowing into the AC bus."""
    ratio = np.where(table.in_service, table.transformer_ratio, 1)
    transformer = table.transformer_r_pu + 1j * table.transformer_x_pu
    shunt, reactor = 1j * table.filter_b_pu, table.reactor_r_pu + 1j * table.reactor_x_pu
    c, d = shunt / ratio, ratio * (1 + shunt * transformer)
    return 1 / ratio + reactor * c, ratio * transformer + reactor * d, c, d


def _if_positive(lower: Floats) -> Floats:
    """A lower limit of zero on a magnitude is none."""
    return np.where(lower > 0, lower, -np.inf)
