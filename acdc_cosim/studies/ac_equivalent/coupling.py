"""The linear constraints that join a station's two generators, and that hold its limits and pins.

They act on x = [Va, Vm, Pg, Qg] of the equivalent, in radians and per unit, as MATPOWER's do.
What is not linear in x is replaced by its tangent at the estimate. Once that has settled, values
and slopes are both exact, so an optimum of the equivalent is one of the AC/DC problem.
"""

import casadi
import numpy as np
from scipy.sparse import coo_array

from ...devices.converter import ladder_constants
from ...devices.phasor import Phasor
from ...network.elements import ActiveControl, ConverterReactiveControl
from ...network.elements.dc import DROOPING
from ...network.table import NONE, Bools, Floats, Ints
from ...solvers.kernel import KernelTerm, Scalar
from ...solvers.system import OBJECTIVE, System
from .angles import Angles
from .circuit import Circuit
from .estimate import Point, resistance_pu

Range = tuple[Floats | float, Floats | float]


def station(
    vm: Scalar,
    ec: Scalar,
    v_dc: Scalar,
    vm_ac_unit: Scalar,
    p_ac_unit: Scalar,
    qc: Scalar,
    vm_dc_unit: Scalar,
    p_dc_unit: Scalar,
    p_meter: Scalar,
    q_meter: Scalar,
    *,
    r_ac: Scalar,
    loss_constant: Scalar,
    loss_ac: Scalar,
    loss_dc: Scalar,
    loss_turning: Scalar,
    loss_g: Scalar,
    a_re: Scalar,
    a_im: Scalar,
    b_re: Scalar,
    b_im: Scalar,
    c_re: Scalar,
    c_im: Scalar,
    d_re: Scalar,
    d_im: Scalar,
    modulation_min: Scalar,
    modulation_max: Scalar,
    b_at_dc: Scalar,
    on_ac_side: Scalar,
    p_gain: Scalar,
    q_gain: Scalar,
) -> dict[str, Scalar]:
    """The converter's quantities, from those of its generators. A to D are the ladder's."""
    i_squared = (p_ac_unit**2 + qc**2) / vm_ac_unit**2
    pc = p_ac_unit - r_ac * i_squared
    p_dc = loss_g * v_dc**2 - p_dc_unit * v_dc / vm_dc_unit
    loss = loss_constant + loss_ac * i_squared + loss_dc * (p_dc / v_dc) ** 2 + loss_g * v_dc**2
    loss += loss_turning * pc
    inner, current = Phasor(ec), Phasor(pc / ec, -qc / ec)
    v_bus = Phasor(d_re, d_im) * inner - Phasor(b_re, b_im) * current
    s = v_bus * (Phasor(a_re, a_im) * current - Phasor(c_re, c_im) * inner).conjugate()
    return {
        "p": s.real,
        "q": s.imag,
        "balance": pc + loss - p_dc,
        "pc": pc,
        "p_dc": p_dc,
        "ec": ec,
        "above_modulation_min": ec - modulation_min * v_dc,
        "above_modulation_max": ec - modulation_max * v_dc,
        "b": qc / casadi.if_else(b_at_dc, v_dc, ec) ** 2,
        "active": casadi.if_else(on_ac_side, p_meter, p_dc) - p_gain * v_dc,
        "reactive": q_meter + q_gain * vm,
    }


def proportional(x: Scalar, *, slope: Scalar) -> dict[str, Scalar]:
    return {"value": slope * x}


_LABELS = {
    "balance": "power balance",
    "pc": "active-power limit",
    "p_dc": "MVA limit",
    "ec": "voltage limit",
    **dict.fromkeys(["above_modulation_min", "above_modulation_max"], "modulation"),
    "b": "susceptance",
    "active": "active-power control",
    "reactive": "reactive-power control",
}


class Coupling:
    """`lower <= matrix @ x <= upper`. The places of the entries do not depend on the estimate."""

    def __init__(self, circuit: Circuit, angles: Angles) -> None:
        self._circuit, ids = circuit, circuit.stations.ids
        self._system = system = System()
        self._owners = [np.array([NONE])]  # of each row, from the objective's on
        buses, units = len(circuit.network.buses), len(circuit.network.generators)
        vm, p, q = buses, 2 * buses, 2 * buses + units
        self._variables: list[Ints] = [
            vm + circuit.stations.at,
            vm + circuit.inner,
            vm + circuit.dc_buses[circuit.stations.dc_at],
            *(vm + circuit.ac_source, p + circuit.ac_unit, q + circuit.ac_unit),
            *(vm + circuit.dc_source, p + circuit.dc_unit),
            # A station without a meter has no rows on these, so that any variable will do.
            *(first + circuit.bus_meter.unit.clip(0) for first in (p, q)),
        ]
        rows = {name: self._new_rows(label, ids) for name, label in _LABELS.items()}
        self._term = system.add(KernelTerm(station, self._variables, **rows))
        self._set_circuit()
        for name, ends in (self._limits() | self._modulation() | self._controls()).items():
            system.limit(rows[name], *ends, where=True)

        for cut, at, copy, unit, counter in circuit.bus_meter, circuit.inner_meter:
            for label, one, sign, other in (
                ("voltage", vm + at, -1, vm + copy),
                ("active power", p + unit, 1, p + counter),
                ("reactive power", q + unit, 1, q + counter),
            ):
                joined = self._new_rows(f"{label} across a cut", ids[cut])
                self._add_entries(joined, one[cut], 1)
                self._add_entries(joined, other[cut], sign)
                system.require(joined, 0, where=True)

        shifts, (of, by) = self._new_rows("shift", ids), np.nonzero(angles.shift_slopes)
        self._add_entries(shifts[of], angles.buses[by], angles.shift_slopes[of, by])
        ends = angles.shift_min - angles.shift_offsets, angles.shift_max - angles.shift_offsets
        system.limit(shifts, *ends, where=True)
        self._linearise(self._variables_at(circuit.estimate.point, q + units))

    def point(self, x: Floats) -> Point:
        vm, ec, v_dc, _, _, qc, *_ = (x[each] for each in self._variables)
        found = self._term.evaluate(x)
        return Point(
            vm, found["p"] + 1j * found["q"], ec, found["pc"] + 1j * qc, v_dc, found["p_dc"]
        )

    def errors_pu(self, x: Floats) -> Floats:
        """How far each row is from what it stands for."""
        return abs(self._beyond_matrix(x) - self._offsets)

    def _new_rows(self, label: str, ids: Ints) -> Ints:
        self._owners.append(ids)
        return self._system.new_rows(f"the {label} of converter {{}}", ids)

    def _add_entries(self, rows: Ints, columns: Ints, slopes: Floats | float) -> None:
        self._system.add(KernelTerm(proportional, [columns], value=rows)).set(slope=slopes)

    def _linearise(self, x0: Floats) -> None:
        system = self._system
        if not system.terms:  # no station runs; an entry in the objective's row is left out below
            self._add_entries(np.array([OBJECTIVE]), np.array([0]), 0)
        self._kept = kept = np.isfinite(system.row_lower) | np.isfinite(system.row_upper)
        self.names = [system.describe(row) for row in np.flatnonzero(kept).tolist()]
        self.converters = np.concatenate(self._owners)[kept]
        rows, columns = system.jacobian_entries()
        used = kept[rows]
        places = np.cumsum(kept)[rows[used]] - 1, columns[used]
        self.matrix = coo_array((system.jacobian(x0)[used], places), shape=(kept.sum(), len(x0)))
        self._offsets = offsets = self._beyond_matrix(x0)
        self.lower, self.upper = system.row_lower[kept] - offsets, system.row_upper[kept] - offsets

    def _beyond_matrix(self, x: Floats) -> Floats:
        return self._system.values(x)[self._kept] - self.matrix @ x

    def _variables_at(self, point: Point, size: int) -> Floats:
        """All but the meters', on which the rows are linear anyway."""
        estimate, table = self._circuit.estimate, self._circuit.stations.table
        i_dc = table.loss_g_pu * point.v_dc - point.p_dc / point.v_dc
        v_unit = point.v_dc + resistance_pu(estimate.dc) * (table.loss_dc_pu != 0) * i_dc
        values = [
            *(point.vm, point.ec, point.v_dc),
            *(*estimate.ac_source, point.sc.imag),
            *(v_unit, v_unit * i_dc),
        ]
        x = np.zeros(size)
        x[np.concatenate(self._variables[: len(values)])] = np.concatenate(values)
        return x

    def _set_circuit(self) -> None:
        estimate, table = self._circuit.estimate, self._circuit.stations.table
        self._term.set(
            r_ac=resistance_pu(estimate.ac),
            loss_constant=estimate.constant,
            loss_ac=estimate.ac,
            loss_dc=estimate.dc,
            loss_turning=estimate.turning,
            loss_g=table.loss_g_pu,
            b_at_dc=table.b_at_dc,
        )
        for name, constant in zip("abcd", ladder_constants(table), strict=True):
            self._term.set(**{f"{name}_re": constant.real, f"{name}_im": constant.imag})

    def _limits(self) -> dict[str, Range]:
        """Those that no bus, branch or generator of the equivalent holds."""
        stations, table = self._circuit.stations, self._circuit.stations.table
        base = stations.network.base_mva
        at_bus, boxed = self._circuit.inner == stations.at, self._circuit.inner_meter.where
        b_held = stations.pin_reactive(ConverterReactiveControl.B)
        b_held |= stations.pin_active(ActiveControl.DROOP_AND_B)
        return {
            "balance": (0, 0),
            "pc": (
                np.where(boxed, -np.inf, table.pc_min_mw / base),
                np.where(boxed, np.inf, table.pc_max_mw / base),
            ),
            "p_dc": (-table.rating_mva / base, table.rating_mva / base),
            "ec": (
                np.where(at_bus & (table.ec_min_pu > 0), table.ec_min_pu, -np.inf),
                np.where(at_bus, table.ec_max_pu, np.inf),
            ),
            "b": _held(
                b_held, table.b_set_mvar / base, table.b_min_mvar / base, table.b_max_mvar / base
            ),
        }

    def _modulation(self) -> dict[str, Range]:
        """The DC voltage is a variable here. Frozen, it would hide what raising it gains."""
        table = self._circuit.stations.table
        held = self._circuit.stations.pin_reactive(ConverterReactiveControl.MODULATION)
        least, most = _held(held, table.modulation_set, table.modulation_min, table.modulation_max)
        self._term.set(modulation_min=least, modulation_max=np.where(np.isfinite(most), most, 0))
        single = least == most
        return {
            "above_modulation_min": (np.where((least > 0) & ~single, 0, -np.inf), np.inf),
            "above_modulation_max": _held(single, 0, -np.inf, np.where(most < np.inf, 0, np.inf)),
        }

    def _controls(self) -> dict[str, Range]:
        """Holding a power is a droop without a slope."""
        stations, table = self._circuit.stations, self._circuit.stations.table
        base, reactive = stations.network.base_mva, ConverterReactiveControl
        on_ac_side = stations.pin_active(ActiveControl.P, ActiveControl.DROOP_AC)
        drooping, v_drooping = (
            stations.pin_active(*DROOPING),
            stations.pin_reactive(reactive.V_DROOP),
        )
        p_gain = 1 / np.where(drooping, table.droop_pu_per_mw * base, np.inf)
        q_gain = 1 / np.where(v_drooping, table.droop_pu_per_mvar * base, np.inf)
        self._term.set(on_ac_side=on_ac_side, p_gain=p_gain, q_gain=q_gain)
        p_set = np.where(on_ac_side, table.p_set_mw, table.p_dc_set_mw) / base
        on_dc_side = stations.pin_active(ActiveControl.P_DC, ActiveControl.P_DC_AND_V_DC)
        p_held = on_ac_side | on_dc_side | drooping
        q_held = v_drooping | stations.pin_reactive(reactive.Q)
        return {
            "active": _held(p_held, p_set - p_gain * table.v_dc_set_pu),
            "reactive": _held(q_held, table.q_set_mvar / base + q_gain * table.vm_set_pu),
        }


def _held(
    where: Bools,
    value: Floats | float,
    lower: Floats | float = -np.inf,
    upper: Floats | float = np.inf,
) -> tuple[Floats, Floats]:
    """A range that closes on `value` in some rows."""
    return np.where(where, value, lower), np.where(where, value, upper)
