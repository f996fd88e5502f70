"""What a converter can give, as a power flow needs it: how far each power is beyond its limits.

Under a limit on both powers together, the one without `priority` gives way first, down to a reserve
of a fifth of that limit. The other gives way after that. The reserve keeps the limit's slope
finite, without which one power would swing between nothing and much when the other is at its most.
"""

from collections.abc import Mapping

import casadi
import numpy as np

from ..network import elements
from ..network.elements import Power
from ..network.model import Network
from ..network.state import LimitCause
from ..network.table import Bools, Columns, Floats, Ints
from ..solvers.kernel import KernelTerm, Scalar
from .converter import Converters, ladder_constants

RESERVE = 0.2
_UNLIMITED_PU = 1e6


def _rooms(kept: Scalar, yielding: Scalar, reach: Scalar, yields: Scalar) -> tuple[Scalar, Scalar]:
    """How far each of two powers may go within a circle."""
    reserve_squared = (RESERVE * reach) ** 2
    taken = casadi.if_else(yields, reserve_squared, casadi.fmin(yielding**2, reserve_squared))
    left = casadi.fmax(reach**2 - kept**2, reserve_squared)
    return casadi.sqrt(reach**2 - taken), casadi.sqrt(left)


def _worst(excesses: Mapping[LimitCause, Scalar]) -> tuple[Scalar, Scalar]:
    worst, cause = -np.inf, 0
    for candidate, excess in excesses.items():
        is_worse = excess > worst
        worst = casadi.if_else(is_worse, excess, worst)
        cause = casadi.if_else(is_worse, int(candidate), cause)
    return worst, cause


def capability(
    vm: Scalar,
    p: Scalar,
    q: Scalar,
    v_dc: Scalar,
    p_dc: Scalar,
    pc: Scalar,
    qc: Scalar,
    ec: Scalar,
    *,
    centre_p: Scalar,
    centre_q: Scalar,
    radius: Scalar,
    rating: Scalar,
    sc_max: Scalar,
    pc_min: Scalar,
    pc_max: Scalar,
    qc_min: Scalar,
    qc_max: Scalar,
    b_min: Scalar,
    b_max: Scalar,
    b_at_dc: Scalar,
    ec_min: Scalar,
    ec_max: Scalar,
    modulation_min: Scalar,
    modulation_max: Scalar,
    admittance: Scalar,
    q_first: Scalar,
    p_side: Scalar,
    q_side: Scalar,
) -> dict[str, Scalar]:
    """The current limit is a circle in the plane of the terminal's power, given here at 1 p.u."""

    def circle(p: Scalar, q: Scalar, reach: Scalar, side: int) -> tuple[Scalar, Scalar]:
        p_kept, q_left = _rooms(p, q, reach, q_side != 0)
        q_kept, p_left = _rooms(q, p, reach, p_side != 0)
        return (
            side * p - casadi.if_else(q_first, p_left, p_kept),
            side * q - casadi.if_else(q_first, q_kept, q_left),
        )

    outputs = {}
    for name, side, pc_end, qc_end, b_end, ec_end, modulation_end in (
        ("above", 1, pc_max, qc_max, b_max, ec_max, modulation_max),
        ("below", -1, pc_min, qc_min, b_min, ec_min, modulation_min),
    ):
        current = circle(p - centre_p * vm**2, q - centre_q * vm**2, radius * vm, side)
        at_bus, inside = circle(p, q, rating, side), circle(pc, qc, sc_max, side)
        outputs[f"p_{name}"], outputs[f"p_{name}_cause"] = _worst(
            {
                LimitCause.CURRENT: current[0],
                LimitCause.MVA: casadi.fmax(
                    casadi.fmax(at_bus[0], inside[0]), side * p_dc - rating
                ),
                LimitCause.POWER: side * (pc - pc_end),
            }
        )
        outputs[f"q_{name}"], outputs[f"q_{name}_cause"] = _worst(
            {
                LimitCause.CURRENT: current[1],
                LimitCause.MVA: casadi.fmax(at_bus[1], inside[1]),
                LimitCause.POWER: side * (qc - qc_end),
                LimitCause.SUSCEPTANCE: side
                * (qc - b_end * casadi.if_else(b_at_dc, v_dc, ec) ** 2),
                # Times the admittance, a voltage weighs as the reactive power that it drives.
                LimitCause.VOLTAGE: side * (ec - ec_end) * admittance,
                LimitCause.MODULATION: side * (ec - modulation_end * v_dc) * admittance,
            }
        )
    for power, side in ("p", p_side), ("q", q_side):
        above, below = outputs[f"{power}_above"], outputs[f"{power}_below"]
        outputs[f"{power}_at_limit"] = casadi.if_else(side > 0, above, below)
    return outputs


def limits_of(table: elements.Converters, base: float) -> Columns:
    """The parameters of `capability` that the case gives."""
    _, _, c, d = ladder_constants(table)
    centre = -(c / d).conj()
    # Without an impedance, the converter's voltage is the bus's, and not its to limit.
    behind = table.has_impedance
    circles = {
        "radius": table.i_max_pu / abs(d),
        "rating": table.rating_mva / base,
        "sc_max": table.sc_max_mva / base,
    }
    ends = {
        "pc_min": table.pc_min_mw / base,
        "pc_max": table.pc_max_mw / base,
        "qc_min": table.qc_min_mvar / base,
        "qc_max": table.qc_max_mvar / base,
        "b_min": table.b_min_mvar / base,
        "b_max": table.b_max_mvar / base,
        "ec_min": np.where(behind, table.ec_min_pu, -np.inf),
        "ec_max": np.where(behind, table.ec_max_pu, np.inf),
        "modulation_min": np.where(behind, table.modulation_min, -np.inf),
        "modulation_max": np.where(behind, table.modulation_max, np.inf),
    }
    return {
        **{name: size.clip(1 / _UNLIMITED_PU, _UNLIMITED_PU) for name, size in circles.items()},
        **{name: end.clip(-_UNLIMITED_PU, _UNLIMITED_PU) for name, end in ends.items()},
        "centre_p": centre.real,
        "centre_q": centre.imag,
        "b_at_dc": table.b_at_dc,
        "q_first": table.priority == Power.Q,
    }


class Capability:
    """Arrays have a row for each power. A side is +1 at an upper limit and -1 at a lower one."""

    def __init__(self, converters: Converters) -> None:
        self._converters = c = converters
        ids = range(1, len(c.p) + 1)
        self._rows = [c.system.new_rows("the limit of converter {}", ids) for _ in "pq"]
        variables = [c.vm, c.p, c.q, c.v_dc, c.p_dc, c.pc, c.qc, c.ec]
        self._term = c.system.add(
            KernelTerm(capability, variables, p_at_limit=self._rows[0], q_at_limit=self._rows[1])
        )

    def load(self, network: Network) -> None:
        table = network.converters
        limits, impedance = limits_of(table, network.base_mva), abs(ladder_constants(table)[1])
        self.reach_pu = np.min([limits[name] for name in ("radius", "rating", "sc_max")], axis=0)
        self._term.set(**limits, admittance=1 / np.where(impedance > 0, impedance, 1))

    def hold(self, sides: Ints) -> None:
        self._term.set(p_side=sides[0], q_side=sides[1])
        for rows, side in zip(self._rows, sides, strict=True):
            self._converters.system.require(rows, 0, where=side != 0)

    def beyond(self, tolerance: float) -> Ints:
        """The side on which each power is outside, or 0."""
        above, below = self._both("")
        return np.where(above > below, 1, -1) * (np.maximum(above, below) > tolerance)

    def causes(self, upper: Bools) -> Ints:
        """The tightest limit of each power, on its `upper` side or else on its lower one."""
        return np.where(upper, *self._both("_cause")).astype(int)

    def _both(self, ending: str) -> list[Floats]:
        found = self._term.evaluate(self._converters.system.x)
        names = [[f"{power}_{side}{ending}" for power in "pq"] for side in ("above", "below")]
        return [np.array([found[name] for name in pair]) for pair in names]
