"""What PLCs have written, on its way into the run."""

import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import isnan

from ...errors import CommandError, Error, InputError, listing
from ...network.settable import settable_value
from ...runtime.commands import Command, Orders, Rules
from ...runtime.supervisor import Run
from .refusal import Code, Refusal
from .register_map import Point

_NOTHING = Command({}, [])


@dataclass(frozen=True)
class _State:
    values: Mapping[str, float] = field(default_factory=dict)  # as last written
    disabled: frozenset[str] = frozenset()
    touched: frozenset[str] = frozenset()  # written since the last step began
    held: Mapping[str, float] = field(default_factory=dict)  # on the PLCs' word

    @property
    def wanted(self) -> dict[str, float]:
        acting = sorted((self.touched - self.disabled) & self.values.keys())
        return {name: self.values[name] for name in acting}

    def command(self, holds: Mapping[str, float]) -> Command:
        """Only what changes the run's holds. One that another has set since is left to them."""
        wanted = self.wanted
        changed = {name: value for name, value in wanted.items() if holds.get(name) != value}
        given_up = [name for name in self.held if name in self.touched and name not in wanted]
        return Command(changed, [name for name in given_up if holds.get(name) == self.held[name]])

    def landed(self) -> "_State":
        kept = {name: value for name, value in self.held.items() if name not in self.touched}
        return replace(self, touched=frozenset(), held=kept | self.wanted)


class Writes:
    """Checks each write at once, and hands the run one command a step, however fast a PLC scans."""

    def __init__(self, run: Run, gated: set[str], watchdog_s: float | None) -> None:
        self._run, self._rules = run, Rules(run.scenario, run.signals)
        self._watchdog_s, self._written_at = watchdog_s, 0.0
        self._state = self._at_rest = _State(disabled=frozenset(gated))
        self._lock, self._is_too_late = threading.Lock(), False

    def take(self, written: Mapping[Point, float]) -> None:
        """All of them, or none. For the server's thread."""
        with self._lock:
            if self._is_too_late:
                raise Refusal(Code.DEVICE_FAILURE, "the run has begun its last step")
            try:
                state, holds = self._after(written), self._run.status().holds
                command = state.command(holds)
                if command not in (_NOTHING, self._state.command(holds)):
                    self._rules.checked(command, Orders(0, holds, ""))
            except InputError as error:
                raise Refusal(Code.ILLEGAL_VALUE, str(error)) from None
            except CommandError as error:
                raise Refusal(Code.DEVICE_FAILURE, str(error)) from None
            self._state, self._written_at = state, time.monotonic()

    def land(self, step: int) -> frozenset[str]:
        """Returns the signals that are disabled in this step. For the run's thread."""
        with self._lock:
            self._is_too_late = step == self._run.scenario.steps - 1
            self._watch()
            if self._state.touched and not self._offer():
                # Another client got in the way since the check. What was disabled must still go.
                self._state = replace(
                    self._state, touched=self._state.touched & self._state.disabled
                )
                self._offer()
            return self._state.disabled

    def _offer(self) -> bool:
        command = self._state.command(self._run.status().holds)
        try:
            if command != _NOTHING:
                self._run.offer(command, "modbus")
        except Error as error:
            self._run.note("modbus_refused", f"{command}: {error}")
            return False
        self._state = self._state.landed()
        return True

    def _after(self, written: Mapping[Point, float]) -> _State:
        values, disabled = dict(self._state.values), self._state.disabled
        for point, value in written.items():
            name = point.name
            if isnan(value):
                raise InputError(f"{point} was given no finite value")
            if point.kind == "signal":
                if values.get(name) != value:
                    values[name] = settable_value(self._run.scenario.network, name, value)
            elif value in (0, 1):
                disabled = disabled - {name} if value else disabled | {name}
            else:
                raise InputError(f"{point} must be 0 or 1, not {value:g}")
        touched = self._state.touched | {point.name for point in written}
        return _State(values, disabled, touched, self._state.held)

    def _watch(self) -> None:
        state, limit_s = self._state, self._watchdog_s
        if limit_s and state != self._at_rest and time.monotonic() - self._written_at > limit_s:
            self._state = replace(self._at_rest, touched=frozenset(state.held), held=state.held)
            released = listing(self._state.command(self._run.status().holds).release) or "nothing"
            self._run.note("modbus_silent", f"no write for {limit_s:g} s; released {released}")
