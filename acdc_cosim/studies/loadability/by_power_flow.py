"""The P-V curve by continuation: steps that shorten towards each limit and towards the nose."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from math import floor, inf, isclose

import numpy as np

from ...errors import InputError, NoSolutionError, listing
from ...network.elements import HpfcMode
from ...network.table import Bools
from ..progress import Progress
from .footholds import DeviceLimitError, Foothold, Footholds
from .growth import MOST_PU, Growth, round_step
from .results import Loadability, Point, QLimit, limits_passed

# A step moves no voltage by more than this, along the tangent.
_STEP_PU = 0.01
# Of the end of the curve and of a change of mode, as parts of the added load and of a step.
_TOLERANCE, _MODE_TOLERANCE = 1e-6, 0.01
_NEAR = 20  # tolerances, within which something counts as the cause of the end
_AT_LIMIT = 0.999
_MOST_SOLVES, _MOST_BREAKS = 10_000, 5
# Where to look for solutions beyond a failure, as parts of the added load.
_BEYOND = (1e-4, 1e-3, 0.003, 0.01, 0.02, 0.04, 0.08)
_LIMITS = {1: "max", -1: "min", 0: "none"}


class Continuation:
    def __init__(self, growth: Growth, step_mw: float | None, progress: Progress) -> None:
        self._growth, self._step_mw, self._progress = growth, step_mw, progress
        self._footholds, self._solves = Footholds(growth), 0
        self._has_hpfc = growth.network.hpfcs.first_mode.any().item()
        self._shown_mw, self._unsolved_mw = {0.0}, list[float]()
        self._failure = NoSolutionError()
        try:
            self._path = [self._footholds.solve(0.0)]
        except NoSolutionError as error:
            raise NoSolutionError(f"with no load added, {error}") from None

    def follow(self) -> Loadability:
        growth, path = self._growth, self._path
        if self._step_mw and self._step_mw < (least_mw := self._natural_step_mw(path[0]) / 100):
            raise InputError(f"the step is too small for this case; take {least_mw:g} MW or more")
        warnings: list[str] = []
        while True:
            self._climb()
            ended_by, reason = self._ending()
            if len(warnings) == _MOST_BREAKS:
                ended_by, reason = "no_solution", f"the curve has broken {_MOST_BREAKS} times"
                break
            if not self._leap(stuck=ended_by == "no_solution"):
                break
            warnings.append(
                f"the curve breaks at {path[-2].added_mw:.6g} MW added, and goes on from another "
                f"solution. Its first part is ended by this: {reason}"
            )
        warnings += limits_passed(growth.network, path)
        if self._unsolved_mw:
            loads = listing(f"{added_mw:.6g}" for added_mw in self._unsolved_mw)
            warnings.append(f"the curve has gaps: there is no solution at {loads} MW added")
        if ended_by == "no_solution":
            warnings.append("the curve ends short of a nose, so the answer is a lower bound")
        return Loadability(
            growth.bus,
            growth.generator,
            "pf",
            list(self._points()),
            ended_by,
            reason,
            q_limits=sorted(self._q_limits(), key=lambda each: each.added_mw),
            unsolved_mw=self._unsolved_mw,
            warnings=warnings,
        )

    def _climb(self) -> None:
        """Go on until the smallest step fails. A long step that fails proves nothing."""
        failed_mw = inf
        while True:
            here = self._path[-1]
            target_mw = self._next_mw(failed_mw)
            if found := self._try(target_mw, here):
                self._path += [*self._between(here, found), found]
                if target_mw >= failed_mw or not found.has_controls_of(here):
                    failed_mw = inf
            elif target_mw - here.added_mw <= 2 * self._tolerance_mw:
                return
            else:
                failed_mw = target_mw

    def _next_mw(self, failed_mw: float) -> float:
        here, least_mw = self._path[-1], self._tolerance_mw
        step_mw = self._natural_step_mw(here)
        regular_mw = _next_multiple(here.added_mw, self._step_mw or step_mw)
        self._shown_mw.add(regular_mw)
        # A generator's limit is crossed from close by, where the tangent tells its place well.
        switch_mw = float(here.to_switch_mw.min())
        close = switch_mw < step_mw / 8 and failed_mw == inf
        switch_mw = 1.1 * switch_mw + least_mw if close else 0.9 * switch_mw
        stride_mw = min(step_mw, switch_mw, 0.9 * self._to_nose_mw())
        if stride_mw > 0.95 * (room_mw := failed_mw - here.added_mw):
            stride_mw = room_mw / 2
        return min(regular_mw, here.added_mw + max(stride_mw, least_mw))

    def _natural_step_mw(self, here: Foothold) -> float:
        most_mw = MOST_PU * self._growth.network.base_mva
        step_mw = _STEP_PU / here.speed if here.speed * most_mw > 1 else here.to_switch_mw.min()
        if here.added_mw + step_mw > most_mw:
            raise InputError(
                f"{self._growth.network.name}: the load at bus {self._growth.bus} is served at "
                "that very bus, so the curve has no nose; name another bus or generator"
            )
        return round_step(max(step_mw, self._tolerance_mw))

    @property
    def _tolerance_mw(self) -> float:
        return _TOLERANCE * max(self._path[-1].added_mw, self._growth.network.base_mva / 10)

    @property
    def _switching(self) -> Bools:
        """On the way to a nose, Q moves twice as far as its tangent says, and no further."""
        reach_mw = min(_NEAR * self._tolerance_mw, 2 * self._to_nose_mw())
        return self._path[-1].to_switch_mw < reach_mw

    def _to_nose_mw(self) -> float:
        """Towards a nose, one over the squared speed falls linearly to zero."""
        before, here = self._path[-2:] if len(self._path) > 1 else self._path * 2
        if not (here.has_controls_of(before) and here.speed > before.speed > 0):
            return inf
        return (here.added_mw - before.added_mw) / ((here.speed / before.speed) ** 2 - 1)

    def _try(
        self, added_mw: float, near: Foothold, afresh: bool = False, stuck: bool = False
    ) -> Foothold | None:
        """A regulator that gives up jumps to its set value, so that is only for when `stuck`."""
        self._solves += 1
        if self._solves > _MOST_SOLVES:
            raise NoSolutionError(
                f"the curve has not ended after {_MOST_SOLVES} power flows, at {added_mw:.6g} MW"
            )
        self._progress(f"power flow at {added_mw:.2f} MW", None)
        try:
            found = self._footholds.solve(added_mw, near, afresh)
        except NoSolutionError as error:
            self._failure = error
            return None
        if not stuck and (regulators := found.given_up_since(near)):
            self._failure = NoSolutionError(f"{listing(regulators)} cannot act on its set-point")
            return None
        return found

    def _between(self, low: Foothold, high: Foothold) -> list[Foothold]:
        """Points that close in on each change of an HPFC's mode or bank step."""
        close_mw = max(_MODE_TOLERANCE * self._natural_step_mw(low), self._tolerance_mw)
        if high.added_mw - low.added_mw <= close_mw or self._leaning(low) == self._leaning(high):
            return []
        middle_mw = (low.added_mw + high.added_mw) / 2
        if middle := self._try(middle_mw, low):
            return [*self._between(low, middle), middle, *self._between(middle, high)]
        self._unsolved_mw.append(middle_mw)
        return []

    def _leaning(self, point: Foothold) -> tuple[int, ...]:
        """A window of PVV can hide between two points in PQQ that miss its voltages either way."""
        table, found = self._growth.network.hpfcs, point.state.hpfcs
        high = found.v1_pu + found.v2_pu > table.v1_set_pu + table.v2_set_pu
        return (*point.hpfc_settings, *(high & (found.mode == HpfcMode.PQQ)))

    def _leap(self, *, stuck: bool) -> bool:
        """A unit that leaves a limit, or a device that changes its mode, can catch the fall."""
        here, failed_mw = self._path[-1], list[float]()
        # Falling voltages take units off their lower limits, and leave the others at their upper.
        sides = np.where(self._switching, 1, here.sides.clip(0))
        fallen = replace(here, memory=replace(here.memory, generator_sides=sides))
        for part in _BEYOND if stuck or self._has_hpfc else _BEYOND[:1]:
            added_mw = here.added_mw * (1 + part) + self._tolerance_mw
            if found := self._try(added_mw, fallen, afresh=True, stuck=stuck):
                self._path.append(found)
                self._shown_mw |= {here.added_mw, added_mw}
                self._unsolved_mw += failed_mw
                return True
            failed_mw.append(added_mw)
        return False

    def _ending(self) -> tuple[str, str]:
        collapse = "which tips the voltages over (a limit-induced bifurcation)"
        if len(units := np.flatnonzero(self._switching) + 1):
            met = f"generator {listing(units)} reaches its reactive limit"
            return "generator_limit", f"{met}, {collapse}"
        if isinstance(self._failure, DeviceLimitError):
            return "device_limit", f"{self._failure}, {collapse}"
        if self._to_nose_mw() < _NEAR * self._tolerance_mw:
            return "nose", "the nose of the curve (a saddle-node bifurcation)"
        return self._hpfc_ending() or ("no_solution", f"with more load, {self._failure}")

    def _hpfc_ending(self) -> tuple[str, str] | None:
        """Three limits at once leave a device's three powers no freedom. Fewer prove nothing."""
        table, found = self._growth.network.hpfcs, self._path[-1].state.hpfcs
        if not (yielding := found.mode == HpfcMode.PQQ).any():
            return None
        voltage = np.minimum(found.vx_pu, found.vy_pu) / table.v_series_max_pu
        name, rest = f"HPFC {listing(table.ids[yielding])}", "and a bypass has no solution"
        if (np.minimum(voltage, found.loading_pct / 100)[yielding] > _AT_LIMIT).all():
            return "device_limit", f"{name} is at its series-voltage and current limits, {rest}"
        return "no_solution", f"with more load, {name} finds no point within its limits, {rest}"

    def _points(self) -> Iterator[Point]:
        """The regular steps, both sides of a change of mode, generators' limits, and the tip."""
        path, last = self._path, self._path[0]
        tip_mw = max(each.added_mw for each in path if each.added_mw in self._shown_mw)
        for before, here, after in zip([last, *path], path, [*path[1:], None], strict=False):
            if (
                after is None
                or here.added_mw in self._shown_mw
                or not here.has_controls_of(before)
                or here.hpfc_settings != after.hpfc_settings
                or (here.added_mw > tip_mw and abs(here.vm_pu - last.vm_pu) > _STEP_PU / 2)
            ):
                last = here
                yield Point(here.added_mw, here.vm_pu, here.state)

    def _q_limits(self) -> Iterator[QLimit]:
        buses, first = self._growth.network.generators.bus.tolist(), self._path[0]
        for row in np.flatnonzero(first.sides).tolist():
            yield QLimit(row + 1, buses[row], 0.0, _LIMITS[first.sides[row]])
        for before, here in pairwise(self._path):
            for row in np.flatnonzero(before.sides != here.sides).tolist():
                added_mw = min(before.added_mw + before.to_switch_mw[row], here.added_mw)
                yield QLimit(row + 1, buses[row], float(added_mw), _LIMITS[here.sides[row]])


def _next_multiple(value: float, step: float) -> float:
    count = floor(value / step) + 1
    return float(f"{(count + isclose(count * step, value)) * step:.12g}")
