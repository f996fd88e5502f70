"""How much this process has solved so far, which tells a long solve from one that hangs."""

from dataclasses import dataclass


@dataclass(slots=True)
class Effort:
    evaluations: int = 0


EFFORT = Effort()
