"""What keeps an HPFC's mode and bank from chattering over the steps of a run.

For `dwell_s` after a change of mode it goes to no better one, unless it gets new set-points. For as
long after a step of its bank, the bank is locked. A limit is never passed for either.
"""

from dataclasses import dataclass

import numpy as np

from ...network.elements import HpfcMode, Hpfcs
from ...network.holds import Holds, with_holds
from ...network.model import Network
from ...network.table import NONE, Bools, Columns, Floats, Ints

_SET_POINTS = (
    *("mode_set", "in_service", "active_control", "p_set_mw", "share_set_pct"),
    *("v1_set_pu", "v2_set_pu", "q1_set_mvar", "q2_set_mvar", "bank_step_set"),
)


@dataclass(frozen=True, eq=False)
class Past:
    """Per device, what a solve must know of the steps before it."""

    best_mode: Ints  # OFF where any will do
    b_mvar: Floats  # NaN before the first solution
    locked: Bools  # by its dwell time, and not by the case or a client


class Dwell:
    def __init__(self, case: Network) -> None:
        self._case, count = case, len(case.hpfcs)
        self._last: Columns = {
            **dict.fromkeys(["mode", "first_mode", "bank_step", "b_mvar"], np.full(count, np.nan)),
            **dict.fromkeys(["mode_until_s", "step_until_s"], np.full(count, -np.inf)),
            "set_points": np.full(count * len(_SET_POINTS), np.nan),
        }

    def locks(self, holds: Holds, time_s: float) -> Columns:
        """Start a step. A client's change of the mode or the step acts at once."""
        last, self._time_s = self._last, time_s
        held = with_holds(self._case, {c: v for c, v in holds.items() if c.kind == "hpfc"}).hpfcs
        self._locked = (time_s < last["step_until_s"]) & (held.bank_step_locked == NONE)
        self._locked &= held.first_mode == last["first_mode"]
        steps = np.where(self._locked, last["bank_step"], self._case.hpfcs.bank_step_locked)
        return {"hpfc.bank_step_locked": steps}

    def past(self, table: Hpfcs) -> Past:
        last = self._last
        waiting = (self._time_s < last["mode_until_s"]) & self._same_set_points(table)
        modes = np.where(waiting, last["mode"], HpfcMode.OFF).astype(int)
        return Past(modes, last["b_mvar"], self._locked)

    def advance(self, table: Hpfcs, results: Columns) -> None:
        """Take in a step's solution."""
        last, until_s = self._last, np.round(self._time_s + table.dwell_s, 9)
        now = {name: results[f"hpfc.{name}"] for name in ("mode", "bank_step", "b_mvar")}
        for name, timer in ("mode", "mode_until_s"), ("bank_step", "step_until_s"):
            changed = abs(now[name] - last[name]) > 0  # and not at the first solution
            now[timer] = np.where(changed, until_s, last[timer])
        self._last = now | {"first_mode": table.first_mode, "set_points": _set_points(table)}

    def save(self) -> Columns:
        return {f"dwell.{name}": values for name, values in self._last.items()}

    def restore(self, saved: Columns) -> None:
        self._last = {name: saved[f"dwell.{name}"] for name in self._last}

    def _same_set_points(self, table: Hpfcs) -> Bools:
        same = _set_points(table) == self._last["set_points"]
        return same.reshape(len(_SET_POINTS), len(table)).all(axis=0)


def _set_points(table: Hpfcs) -> Floats:
    return np.concatenate([table[name] for name in _SET_POINTS], dtype=float)
