"""One direction of a controller's link, with its delay, noise and dropout."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import filter as matching
from math import ceil, inf
from typing import Generic, TypeVar

import numpy as np

from ..errors import InputError, listing
from ..formats.scenario import Scenario
from ..network.table import Floats
from .v1 import control_pb2 as pb

T = TypeVar("T")

_MOST_STEPS_ON_THE_WAY = 10_000


@dataclass(frozen=True, eq=False)
class Flaws:
    delay_steps: int
    deviations: Floats  # by signal
    dropout: float
    seed: tuple[int, int]

    def draw(self, step: int) -> Floats | None:
        """The noise on a step's message, or None if it is lost. No other step has a say in it."""
        if not (self.dropout or self.deviations.any()):
            return self.deviations
        random = np.random.default_rng([step, *self.seed])
        if random.random() < self.dropout:
            return None
        return self.deviations * random.standard_normal(len(self.deviations))


def read_flaws(field: str, terms: pb.Controller, names: Sequence[str], scenario: Scenario) -> Flaws:
    """`field` is "measurements" or "commands", and `names` are the signals that go that way."""
    given: pb.Impairment = getattr(terms, field)
    longest_s = _MOST_STEPS_ON_THE_WAY * (step_s := scenario.settings.step_s)
    if not 0 <= given.delay_s <= longest_s:
        raise InputError(f"{field}: delay_s must be from 0 to {longest_s:g}, not {given.delay_s:g}")
    if not 0 <= given.dropout <= 1:
        raise InputError(f"{field}: dropout must be from 0 to 1, not {given.dropout:g}")
    noise: dict[str, float] = {}
    for pattern, deviation in sorted(given.noise.items()):
        if not 0 <= deviation < inf:
            raise InputError(f"{field}: noise on {pattern} must be 0 or more, not {deviation:g}")
        if not (found := matching(names, pattern)):
            among = listing(names) or "no signals"
            raise InputError(f"{field}: noise on '{pattern}' matches none of {among}")
        if twice := noise.keys() & found:
            raise InputError(f"{field}: {min(twice)} is given noise twice")
        noise |= dict.fromkeys(found, deviation)
    return Flaws(
        ceil(round(given.delay_s / step_s, 9)),
        np.array([noise.get(name, 0.0) for name in names]),
        given.dropout,
        (field == "commands", terms.seed),
    )


class DelayLine(Generic[T]):
    """Takes at most one message in a step, and is asked at every step."""

    def __init__(self, steps: int) -> None:
        self._steps, self._messages = steps, deque[tuple[int, T]]()

    def __bool__(self) -> bool:
        return bool(self._messages)

    def put(self, step: int, message: T) -> None:
        self._messages.append((step + self._steps, message))

    def take(self, step: int) -> T | None:
        is_due = self._messages and self._messages[0][0] <= step
        return self._messages.popleft()[1] if is_due else None

    def clear(self) -> None:
        self._messages.clear()
