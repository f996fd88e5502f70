"""The run as a Modbus device: tables that show one step, and take writes for the next."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ...formats.modbus_keys import ModbusKeys
from ...runtime.run_file import Step
from ...runtime.supervisor import Run
from .refusal import Code, Refusal
from .register_map import Point, RegisterMap, Table
from .writes import Writes

_MOST_TOLD = 100


class Device:
    """`read` and `write` are for the server's thread, and the rest for the run's."""

    def __init__(self, run: Run, keys: ModbusKeys) -> None:
        self._run, self._map = run, RegisterMap(run.scenario, run.signals, keys)
        self._writes = Writes(run, self._map.gated, keys.watchdog_s)
        self._disabled: frozenset[str] = frozenset()
        # Replaced whole, so that a read needs no lock to see one step.
        self._shown: tuple[Step, frozenset[str]] | None = None
        self._told: set[tuple[str, Code]] = set()

    def begin(self, step: int) -> None:
        self._disabled = self._writes.land(step)

    def show(self, step: Step) -> None:
        self._shown = step, self._disabled

    def read(self, unit_id: int, table: Table, address: int, count: int) -> list[int]:
        with self._telling(f"a read of {table} {address}"):
            points = self._map.points(unit_id, table, address, count)
        if (shown := self._shown) is None:
            raise Refusal(Code.BUSY, "no step has been solved yet")
        words = [0] * count
        for point in points:
            value = self._value(point, *shown)
            words[point.address - address : point.end - address] = point.encoding.words(value)
        return words

    def write(self, unit_id: int, table: Table, address: int, words: Sequence[int]) -> None:
        with self._telling(f"a write to {table} {address}"):
            points = self._map.points(unit_id, table, address, len(words))
            if fixed := [point for point in points if not point.writable]:
                raise Refusal(Code.ILLEGAL_ADDRESS, f"{fixed[0]} is not writable")
            if sum(point.encoding.width for point in points) < len(words):
                raise Refusal(Code.ILLEGAL_ADDRESS, "a part of that range is not in the map")
            self._writes.take(
                {p: p.encoding.value(words[p.address - address : p.end - address]) for p in points}
            )

    @contextmanager
    def _telling(self, request: str) -> Iterator[None]:
        """An exception code carries no cause. Tell it once: a PLC repeats a mistake every scan."""
        try:
            yield
        except Refusal as refusal:
            if (request, refusal.code) not in self._told and len(self._told) < _MOST_TOLD:
                self._told.add((request, refusal.code))
                self._run.note("modbus_refused", f"{request}: {refusal}")
            raise

    def _value(self, point: Point, step: Step, disabled: frozenset[str]) -> float:
        if point.kind == "signal":
            return float(step.values[self._run.signals.positions[point.name]])
        if point.kind == "enable":
            return point.name not in disabled
        if point.name == "step":
            return step.step % 2 ** (16 * point.encoding.width)
        return step.time_s if point.name == "time_s" else step.failure is None
