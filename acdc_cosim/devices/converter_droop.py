"""The converters' droops: active power on the DC voltage, and reactive power on the AC voltage."""

from collections.abc import Iterator

import casadi
import numpy as np

from ..network.elements import ActiveControl, ConverterReactiveControl
from ..network.groups import among, first_by_rank
from ..network.model import Network
from ..network.table import Bools, Floats, Ints
from ..solvers.kernel import KernelTerm, Scalar
from .converter import Converters

# A dead band keeps this share of the slope, or a grid with every converter inside it is singular.
_DEAD_BAND_SLOPE = 1e-7
# Widths over which the band's edges are rounded.
_SHARP_PU, _ROUND_PU = 1e-12, 1e-3
_AT_EDGE_PU = 1e-6
_INSIDE_PU = 1e-7
_WHOLE = 2  # the whole curve, in place of its piece below (-1), inside (0) or above (1) the band


def beyond_band(error: Scalar, band: Scalar, edge: Scalar) -> Scalar:
    """Zero inside a dead band, whose edges are rounded over the width `edge`."""

    def ramp(x: Scalar) -> Scalar:
        return (x + casadi.sqrt(x**2 + edge**2)) / 2

    return ramp(error - band) - ramp(-error - band)


def droop(
    power: Scalar,
    other_power: Scalar,
    voltage: Scalar,
    *,
    on_other: Scalar,
    power_set: Scalar,
    voltage_set: Scalar,
    band: Scalar,
    gain: Scalar,
    edge: Scalar,
    piece: Scalar,
) -> dict[str, Scalar]:
    error = voltage - voltage_set
    whole = beyond_band(error, band, edge)
    outside = casadi.if_else(piece == _WHOLE, whole, piece**2 * error - piece * band)
    wanted = power_set + gain * (outside + _DEAD_BAND_SLOPE * (error - outside))
    return {"shortfall": wanted - casadi.if_else(on_other, other_power, power), "error": error}


class Droops:
    """Arrays have the active droops in one row, and the reactive ones in another."""

    def __init__(self, converters: Converters) -> None:
        c, ids = converters, range(1, len(converters.p) + 1)
        self._system = system = c.system
        self.rows, self._ranges = (
            np.concatenate([system.new_rows(f"the {what} of converter {{}}", ids) for what in pair])
            for pair in (("DC-power control", "AC-voltage droop"), ("dead band", "AC dead band"))
        )
        variables = [np.concatenate(pair) for pair in ((c.p_dc, c.q), (c.p, c.p), (c.v_dc, c.vm))]
        self._term = system.add(
            KernelTerm(droop, variables, shortfall=self.rows, error=self._ranges)
        )

    def load(self, network: Network) -> None:
        """A converter that holds its DC power has a droop without a slope."""
        table, base = network.converters, network.base_mva
        on_ac_side = table.active_control == ActiveControl.DROOP_AC
        on_voltage = table.reactive_control == ConverterReactiveControl.V_DROOP
        p_set_mw = np.where(on_ac_side, table.p_set_mw, table.p_dc_set_mw)
        slopes = np.concatenate([table.droop_pu_per_mw, -table.droop_pu_per_mvar]) * base
        sloped = np.concatenate([table.droops, on_voltage])
        self._band = np.concatenate([table.dead_band_pu, table.ac_dead_band_pu]) * sloped
        self._term.set(
            on_other=np.concatenate([on_ac_side, np.zeros_like(on_ac_side)]),
            power_set=np.concatenate([p_set_mw, table.q_set_mvar]) / base,
            voltage_set=np.concatenate([table.v_dc_set_pu, table.vm_set_pu]),
            band=self._band,
            gain=1 / np.where(sloped, slopes, np.inf),
            edge=_SHARP_PU,
            piece=_WHOLE,
        )
        self._system.require(self._ranges, 0, where=False)

    def impose(self, active: Bools, reactive: Bools) -> None:
        self._imposed = np.concatenate([active, reactive])
        self._system.require(self.rows, 0, where=self._imposed)

    def shortfalls(self) -> Floats:
        return self._term.evaluate(self._system.x)["shortfall"].reshape(2, -1)

    def lead_out(self, floating: Bools) -> None:
        """Start a power flow with the `floating` active droops above their bands.

        Inside them, only line losses tell Newton's method which way to go, and they mislead it.
        """
        self._floating = floating
        self.use(np.where(floating, 1, _WHOLE))

    def use(self, pieces: Ints) -> None:
        self.pieces = pieces
        self._term.set(piece=np.concatenate([pieces, np.full(len(pieces), _WHOLE)]))

    def next_pieces(self, grid: Ints) -> Ints:
        """Those that a solution shows off their piece take the whole curve, bar one per DC grid.

        If that one is off too, the grid is tried below its bands, and then on the whole curves.
        """
        pieces, led = self.pieces.copy(), self.pieces != _WHOLE
        if not led.any():
            return pieces
        margin = pieces * self._errors()[: len(grid)] - self._band[: len(grid)]
        off = led & (margin < -_INSIDE_PU)
        alone = off & (np.bincount(grid, led)[grid] == 1)
        pieces[off & ~first_by_rank(grid, led, -margin) | alone] = _WHOLE
        pieces[self._floating & among(grid, grid[alone & (self.pieces == 1)])] = -1
        return pieces

    def stages(self) -> Iterator[None]:
        """Problems for an optimiser to solve in turn, as it circles round a dead band's corners.

        A rounded curve tells which straight piece each droop is on. One that ends at an edge of its
        piece then tries the next, where that point is feasible too.
        """
        banded = self._imposed & (self._band > 0)
        if not banded.any():
            yield
            return
        self._term.set(edge=_ROUND_PU)
        yield
        piece = (np.sign(self._errors()) * (abs(self._errors()) > self._band)).astype(int)
        crossed = np.zeros_like(piece)  # the direction in which each has moved
        while True:
            self._keep_to(piece, banded)
            yield
            edge = np.sign(self._errors()).astype(int)
            stuck = banded & (abs(abs(self._errors()) - self._band) < _AT_EDGE_PU)
            # It may go on in its direction, over the other edge, but never back.
            step = np.where(piece == 0, edge, -piece) * stuck
            step[step * crossed < 0] = 0
            if not step.any():
                return
            piece, crossed = piece + step, np.where(step != 0, step, crossed)

    def _keep_to(self, piece: Ints, banded: Bools) -> None:
        self._term.set(piece=np.where(banded, piece, _WHOLE))
        low = np.where(piece < 0, -np.inf, (2 * piece - 1) * self._band)
        high = np.where(piece > 0, np.inf, (2 * piece + 1) * self._band)
        self._system.limit(self._ranges, low, high, where=banded)

    def _errors(self) -> Floats:
        return self._term.evaluate(self._system.x)["error"]
