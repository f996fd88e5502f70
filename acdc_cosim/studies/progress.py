"""How a long study tells where it stands."""

from collections.abc import Callable

# Told what is being solved and, if that is known, which part of the work is done.
Progress = Callable[[str, float | None], None]


def quietly(task: str, done: float | None) -> None:
    """Shows no progress."""
