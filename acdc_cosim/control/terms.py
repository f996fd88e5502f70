"""What a controller asks for when it joins, checked against the run."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from ..errors import InputError, listing
from ..network.model import Cell
from ..network.settable import settable_range, settable_value
from ..network.table import Floats
from ..runtime.commands import Command
from ..runtime.signals import select
from ..runtime.supervisor import Run
from .link import read_flaws
from .v1 import control_pb2 as pb

_DEADLINE_S, _LONGEST_DEADLINE_S = 5.0, 3600.0


class Terms:
    def __init__(self, message: pb.Controller, run: Run) -> None:
        self._network, self._signals = run.scenario.network, run.signals
        self.name, self.lockstep = message.name, not message.free_running
        if not re.fullmatch(r"[\w.-]{1,64}", self.name, re.ASCII):
            raise InputError(
                f"a controller's name has 1 to 64 letters, digits, _, - or ., unlike {self.name!r}"
            )
        self.deadline_s = message.deadline_s if message.HasField("deadline_s") else _DEADLINE_S
        if not 0 < self.deadline_s <= _LONGEST_DEADLINE_S:
            raise InputError(
                f"deadline_s must be above 0 and at most {_LONGEST_DEADLINE_S:g}, "
                f"not {self.deadline_s:g}"
            )
        positions = run.signals.positions
        self.reads = select(positions, message.reads)
        self.read_positions = np.array([positions[name] for name in self.reads])
        self.writes = select(positions, message.writes) if message.writes else []
        # A DC element's switch also goes by the name of the branch that stands in for it.
        self._own_names = {name: self._cell(name).name(self._network) for name in self.writes}
        self.claims = set(self._own_names.values())

        self.fallback = message.fallback or pb.FALLBACK_RELEASE
        if self.fallback not in pb.Fallback.values():
            raise InputError(f"there is no fallback {self.fallback}")
        if bool(message.safe_values) != (self.fallback == pb.FALLBACK_SAFE_VALUES):
            raise InputError("FALLBACK_SAFE_VALUES needs safe_values, and no other takes them")
        self.safe_values = self.command(message.safe_values, ()).set

        self.measurements = read_flaws("measurements", message, self.reads, run.scenario)
        self.commands = read_flaws("commands", message, self.writes, run.scenario)
        self._noisy = {
            self._own_names[self.writes[at]]: (at, self._range(self.writes[at]))
            for at in np.flatnonzero(self.commands.deviations)
        }

    def command(self, values: Mapping[str, float], release: Iterable[str]) -> Command:
        """Checked as far as that can be done without knowing the step that it lands in."""
        # A map has no order, and the run file's should not depend on chance.
        numbers = {
            self._own_name(name): settable_value(self._network, self._own_name(name), value)
            for name, value in sorted(values.items())
        }
        released = sorted(set(map(self._own_name, release)))
        if both := numbers.keys() & released:
            raise InputError(f"{min(both)} is both set and released")
        return Command(numbers, released)

    def with_noise(self, command: Command, noise: Floats) -> Command:
        """Noise is not the controller's fault, so it never takes a value out of its range."""
        noisy = {
            name: min(max(command.set[name] + noise[at], low), high)
            for name, (at, (low, high)) in self._noisy.items()
            if name in command.set
        }
        return Command({**command.set, **noisy}, command.release)

    def _own_name(self, name: str) -> str:
        if name not in self._own_names:
            self._signals.require_writable(name)
            writes = listing(self.writes) or "none"
            raise InputError(f"{name} is not among the controller's writes: {writes}")
        return self._own_names[name]

    def _cell(self, name: str) -> Cell:
        self._signals.require_writable(name)
        return Cell.find(self._network, name)

    def _range(self, name: str) -> tuple[float, float]:
        cell = self._cell(name)
        if self._network.table(cell.kind)[cell.quantity].dtype.kind != "f":
            raise InputError(f"commands: {name} takes only whole numbers, and so no noise")
        return settable_range(self._network, cell)
