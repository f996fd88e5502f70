"""Something outside the federation that follows a run and commands it, step by step."""

from .run_file import Step


class Coupling:
    """Each method is called on the run's thread, and an `Error` from one fails the run.

    One that waits must call the run's `check` several times a second. Those that never do have
    their turn last, and so take in what has come during the others' waits.
    """

    may_wait = True

    def open(self) -> None:
        """Before the federates start. Not for one that is attached to a run under way."""

    def before_step(self, step: int) -> None:
        """The step is due, and this is the last moment to `offer` a command for it."""

    def after_step(self, step: Step) -> None:
        """The step is stored. Its values are in the order of the run's signals."""

    def close(self, *, orderly: bool) -> None:
        """The run ends. This comes even if `open` failed or was never reached."""
