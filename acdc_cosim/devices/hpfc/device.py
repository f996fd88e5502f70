"""One HPFC during one solve: what it asks of the network, and how it stands against its limits."""

from enum import Enum, auto
from math import inf, isnan

import numpy as np

from ...network.elements import HpfcActiveControl, HpfcMode
from ...network.model import Network
from ...network.state import HpfcLimit
from ...network.table import NONE, Floats
from ...network.terminals import Reactive
from .circuit import Ports
from .shunt import best_continuous, best_step, shunt_voltage

# How far a limit may be passed, and a share be missed.
TOLERANCE_PU = 1e-6
TOUCHING_PU = 1e-5
# Hysteresis: the last step of a bank counts as nearer than it is, by this share of a step.
_LOYALTY = 0.1
# How far the voltage may pass its set-point while a device waits in Z.
_WAITING_BAND_PU = 0.01


class Stage(Enum):
    FOLLOWING = auto()  # holds its set-points: PVV, or PQQ if it is set to that
    YIELDING = auto()  # PQQ, at the point within its limits that is nearest to its target
    PROBING = auto()  # bypassed for now, to find a solution to go on from
    BYPASSED = auto()  # V, Z or off, until the next solve


class Device:
    """All in p.u. `asked`, `found` and `target` are each P, Q1 and Q2."""

    def __init__(self, network: Network, row: int, *, can_share: bool, last_b: float) -> None:
        """It starts switched off. `last_b` is NaN unless it has a step before this one."""
        table, self._base = network.hpfcs, network.base_mva
        self.row, self._table, self.first_mode = row, table, HpfcMode(table.mode_set[row])
        self.i_max, self.v_max = float(table.i_max_pu[row]), float(table.v_series_max_pu[row])
        self.b_range = tuple(float(end[row]) / self._base for end in table.b_range_mvar)
        self._b_ends = table.b_min_mvar[row] / self._base, table.b_max_mvar[row] / self._base
        self.steps, self._preferred = self._bank(last_b)
        self._last_b, self._step_size = last_b, table.step_mvar[row] / self._base
        sharing = can_share and table.active_control[row] == HpfcActiveControl.SHARE
        self.share = table.share_set_pct[row] / 100 if sharing else None
        names = "p_set_mw", "q1_set_mvar", "q2_set_mvar"
        self._set_points = np.array([table[name][row] for name in names]) / self._base
        self.asked = self._set_points
        self.target: Floats | None = None
        self.stage, self.mode, self.cause = Stage.BYPASSED, HpfcMode.OFF, HpfcLimit.NONE
        self._held_b: float | None = 0.0
        self.live = self.waits_in_z = False
        self.spent: set[HpfcMode] = set()  # the modes that it may not return to

    def _bank(self, last_b: float) -> tuple[Floats | None, list[float]]:
        """The steps that are open to it, and those that it would rather take."""
        table, (low, high) = self._table, self.b_range
        if not (count := table.bank_steps[self.row]):
            return None, []
        if low == high:
            return np.array([low]), []
        steps, wish = np.linspace(low, high, count + 1), table.bank_step_set[self.row]
        preferred = [] if wish == NONE else [steps[wish]]
        return steps, preferred if isnan(last_b) else [*preferred, _nearest(steps, last_b)]

    def follow(self) -> None:
        self.stage, self.mode = Stage.FOLLOWING, self.first_mode
        self.target, self.cause = None, HpfcLimit.NONE
        self.asked = np.array([self._wanted_p(), *self._set_points[1:]])

    def give_way(self) -> None:
        """Stay where the network is, and from there aim at what the set-points lead to."""
        if self.target is None:
            by_q = self.first_mode is HpfcMode.PQQ
            reactive = (self._set_points if by_q else self.found)[1:]
            self.target = np.array([self._wanted_p(), *reactive])
        overloaded = self.converting and self.excess > 0
        self.cause = self.limit if overloaded else HpfcLimit.NETWORK
        self.stage, self.mode, self.asked = Stage.YIELDING, HpfcMode.PQQ, self.found

    def probe(self) -> None:
        self.stage, self.mode, self._held_b = Stage.PROBING, HpfcMode.V, None

    def bypass(self, cause: HpfcLimit) -> None:
        self.stage, self.mode, self._held_b, self.cause = Stage.BYPASSED, HpfcMode.V, None, cause
        self.waits_in_z = False

    def stop_regulating(self, b: float = inf) -> None:
        """Mode Z, as near to this susceptance as the shunt can be."""
        self.mode, self._held_b = HpfcMode.Z, min(max(b, self.b_range[0]), self.b_range[1])

    def fix_shunt(self) -> None:
        """Take the step, or the end of the range, that is nearest to what the voltage needs."""
        wanted = self.b
        self._held_b = min(max(wanted, self.b_range[0]), self.b_range[1])
        if self.steps is not None:
            self._held_b = float(
                min(self.steps, key=lambda b: abs(b - wanted) - 2 * self.favour(b))
            )
        # A bank that is locked elsewhere has not run out of steps.
        if self.beyond_shunt and self._held_b == np.clip(wanted, *self._b_ends):
            self.mode = HpfcMode.Z

    def favour(self, b: float) -> float:
        """What comes off the distance that this step of the bank leaves to the set-points."""
        return _LOYALTY * self._step_size * (abs(b - self._last_b) < self._step_size / 2)

    def prefer(self, b: float) -> None:
        self._preferred = [b]

    @property
    def converting(self) -> bool:
        return self.stage in (Stage.FOLLOWING, Stage.YIELDING)

    @property
    def regulating(self) -> bool:
        """Whether it is bypassed, and leaves its susceptance to the network's solution."""
        return not self.converting and self._held_b is None

    @property
    def has_shunt_left(self) -> bool:
        """Whether it is bypassed, and not yet at the most that its shunt can give."""
        bypassed = self.mode in (HpfcMode.V, HpfcMode.Z)
        return bypassed and self._held_b != self.b_range[1]

    @property
    def steered(self) -> bool:
        """Whether its powers are found by iteration."""
        return self.stage is Stage.YIELDING or (self.converting and self.share is not None)

    def conditions(self) -> dict[str, tuple[float, float]]:
        """The values at its two terminals."""
        p_mw, q1_mvar, q2_mvar = self.asked * self._base
        v1_pu, v2_pu = self._table.v1_set_pu[self.row], self._table.v2_set_pu[self.row]
        if self.converting:
            reactive = Reactive.VOLTAGE if self.mode is HpfcMode.PVV else Reactive.Q
            return {
                "p_mw": (-p_mw, p_mw),
                "reactive": (reactive, reactive),
                "q_mvar": (-q1_mvar, q2_mvar),
                "vm_pu": (v1_pu, v2_pu),
                "b_mvar": (0, 0),
            }
        shunt_mvar = (self._set_points[2] - self._set_points[1]) * self._base
        return {
            "p_mw": (0, 0),
            "reactive": (Reactive.VOLTAGE if self.regulating else Reactive.SUSCEPTANCE, Reactive.Q),
            "q_mvar": (shunt_mvar * self.regulating, 0),
            "vm_pu": (self._table.v_bypass_set_pu[self.row], v2_pu),
            "b_mvar": ((self._held_b or 0) * self._base, 0),
        }

    def observe(self, ports: Ports) -> None:
        """Work out the inner state, with the shunt where it spares the converters most."""
        row, measured = self.row, ports.measured
        self.live, one, two = bool(ports.live[row]), 2 * row, 2 * row + 1
        self.v1, self.v2 = v1, v2 = complex(ports.v1[row]), complex(ports.v2[row])
        powers = measured.p_mw[two], -measured.q_mvar[one], measured.q_mvar[two]
        self.found = np.array(powers) / self._base
        own, total = measured.own_mw[one] / self._base, measured.corridor_mw[one] / self._base
        self.share_error = 0.0 if self.share is None else own - self.share * total
        self._current = max(abs(ports.i_s[row]), abs(ports.i_r[row]))
        self.b, self.v_shunt, self._series = 0.0, v1, 0.0
        if self.live and self.converting:
            given = v1, v2, complex(ports.i_s[row] - ports.i_r[row])
            if self.steps is None:
                self.b = best_continuous(*given, *self.b_range)
            else:
                self.b = best_step(*given, self.steps, self._preferred, self.v_max + TOLERANCE_PU)
            self.v_shunt = shunt_voltage(*given, self.b)
            self._series = max(abs(v1 - self.v_shunt), abs(v2 - self.v_shunt))
        elif self.live:
            needed = (self.found[2] - self.found[1]) / abs(v1) ** 2
            self.b = needed if self._held_b is None else self._held_b

    @property
    def excess(self) -> float:
        """By what share of a converter's limit it is overloaded; negative within them."""
        series, current = self._series - TOLERANCE_PU, self._current - TOLERANCE_PU
        return max(series / self.v_max, current / self.i_max) - 1

    @property
    def could_convert(self) -> bool:
        """Whether it has left PQQ for a bypass whose flow the converters could carry as it is."""
        return self.target is not None and self._current < self.i_max

    @property
    def could_regulate(self) -> bool:
        """Whether its voltage in mode Z has passed the set-point."""
        push = 1 if self._held_b == self.b_range[1] else -1
        error_pu = abs(self.v1) - self._table.v_bypass_set_pu[self.row]
        band_pu = _WAITING_BAND_PU if self.waits_in_z else TOUCHING_PU
        return self.mode is HpfcMode.Z and push * error_pu > band_pu

    def could_mend_voltage(self, lowest_pu: float, highest_pu: float) -> bool:
        """Whether a terminal is outside this band, and the whole shunt has room to help."""
        sizes, (least, most) = (abs(self.v1), abs(self.v2)), self._b_ends
        too_high, too_low = max(sizes) > highest_pu, min(sizes) < lowest_pu
        room_below, room_above = self.b - least > TOLERANCE_PU, most - self.b > TOLERANCE_PU
        return self.live and ((too_high and room_below) or (too_low and room_above))

    @property
    def misses_share(self) -> bool:
        return self.stage is Stage.FOLLOWING and abs(self.share_error) > TOLERANCE_PU

    @property
    def beyond_shunt(self) -> bool:
        return not self._b_ends[0] - TOLERANCE_PU <= self.b <= self._b_ends[1] + TOLERANCE_PU

    @property
    def strain(self) -> float:
        """How far the power that it wants is from the one that flows, against its rating."""
        return abs(self._wanted_p() - self.found[0]) / self.i_max

    @property
    def limit(self) -> HpfcLimit:
        """A converter's limit that it has reached, or else why it left its first mode."""
        if self.converting and (self.stage is Stage.YIELDING or self.excess > 0):
            if self._current > self.i_max - TOUCHING_PU:
                return HpfcLimit.CURRENT
            if self._series > self.v_max - TOUCHING_PU:
                return HpfcLimit.SERIES_VOLTAGE
            if self.b == 0 and not self.unhindered:
                return HpfcLimit.SHUNT
        if self.cause:
            return self.cause
        if self.mode is HpfcMode.Z and self.first_mode is not HpfcMode.Z:
            return HpfcLimit.SHUNT
        return HpfcLimit.OUTRANKED if self._outranked else HpfcLimit.NONE

    @property
    def unhindered(self) -> bool:
        """Whether it has reached its target with room to spare."""
        at_target = self.target is not None and abs(self.found - self.target).max() < TOUCHING_PU
        room = min(self.v_max - self._series, self.i_max - self._current)
        return at_target and room > TOUCHING_PU

    @property
    def _outranked(self) -> bool:
        asked = self.conditions()
        return any(
            reactive == Reactive.VOLTAGE and abs(abs(v) - vm_pu) > TOUCHING_PU
            for reactive, vm_pu, v in zip(
                asked["reactive"], asked["vm_pu"], (self.v1, self.v2), strict=True
            )
        )

    def _wanted_p(self) -> float:
        return self._set_points[0] if self.share is None else self.found[0] - self.share_error


def _nearest(steps: Floats, b: float) -> float:
    return float(steps[abs(steps - b).argmin()])
