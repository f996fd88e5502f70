"""What keeps an HPFC's mode and bank from chattering over the steps of a run.

For `dwell_s` after a change of mode it goes to no better one, and for as long after a step of its
bank, the bank is locked. docs/hpfc.md has the exceptions.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...network.elements import HpfcMode, Hpfcs
from ...network.holds import Holds, with_holds
from ...network.model import Cell, Network
from ...network.table import NONE, Bools, Columns, Floats, Ints

_DISPATCHED = "p_set_mw", "v1_set_pu", "v2_set_pu"
_DISPATCH_NOISE = 1e-5


@dataclass(frozen=True, eq=False)
class Past:
    """Per device, what a solve must know of the steps before it."""

    best_mode: Ints  # OFF where any will do
    b_mvar: Floats  # NaN unless it was in service
    locked: Bools  # by its dwell time, and not by the case or a client

    @classmethod
    def none(cls, count: int) -> Self:
        return cls(np.zeros(count, int), np.full(count, np.nan), np.zeros(count, bool))


class Dwell:
    def __init__(self, case: Network) -> None:
        self._case, count = case, len(case.hpfcs)
        unknown = "mode", "first_mode", "bank_step", "b_mvar", *_DISPATCHED
        self._last: Columns = {
            **dict.fromkeys(unknown, np.full(count, np.nan)),
            **dict.fromkeys(["mode_until_s", "step_until_s"], np.full(count, -np.inf)),
        }

    def locks(self, holds: Holds, time_s: float) -> Columns:
        """Start a step. A client's change of the mode or the step acts at once."""
        self._time_s, self._holds = time_s, {c: v for c, v in holds.items() if c.kind == "hpfc"}
        last, held = self._last, with_holds(self._case, self._holds).hpfcs
        same_mode, self._free = held.first_mode == last["first_mode"], held.bank_step_locked == NONE
        self._waiting = (time_s < last["mode_until_s"]) & same_mode
        self._locked = (time_s < last["step_until_s"]) & same_mode & self._free
        steps = np.where(self._locked, last["bank_step"], self._case.hpfcs.bank_step_locked)
        return {"hpfc.bank_step_locked": steps}

    def past(self, table: Hpfcs) -> Past:
        """Nothing is switched between PQQ and PVV, so a new dispatch need not wait for that."""
        last = self._last
        waiting = self._waiting & ~((last["mode"] == HpfcMode.PQQ) & self._redispatched(table))
        modes = np.where(waiting, last["mode"], HpfcMode.OFF).astype(int)
        return Past(modes, last["b_mvar"], self._locked)

    def advance(self, table: Hpfcs, results: Columns) -> None:
        """Take in a step's solution."""
        last, on = self._last, results["hpfc.mode"] != HpfcMode.OFF
        now = {n: np.where(on, results[f"hpfc.{n}"], np.nan) for n in ("bank_step", "b_mvar")}
        now["mode"], until_s = results["hpfc.mode"], np.round(self._time_s + table.dwell_s, 9)
        # Coming into service, or going out of it, is no step of the bank.
        changed, stepped = (abs(now[name] - last[name]) > 0 for name in ("mode", "bank_step"))
        for timer, starts, runs in (
            ("mode_until_s", changed, self._waiting),
            ("step_until_s", stepped & self._free, self._locked & on),
        ):
            now[timer] = np.where(starts, until_s, np.where(runs, last[timer], -np.inf))
        self._last = now | {name: table[name] for name in ("first_mode", *_DISPATCHED)}

    def save(self) -> Columns:
        return {f"dwell.{name}": values for name, values in self._last.items()}

    def restore(self, saved: Columns) -> None:
        self._last = {name: saved[f"dwell.{name}"] for name in self._last}

    def _redispatched(self, table: Hpfcs) -> Bools:
        found = np.zeros(len(table), bool)
        for name in _DISPATCHED:
            for row in np.flatnonzero(abs(table[name] - self._last[name]) > _DISPATCH_NOISE):
                found[row] |= Cell("hpfc", int(row), name) not in self._holds
        return found
