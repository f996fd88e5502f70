"""Who does the work of a batch."""

import os
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from numbers import Integral
from pathlib import Path
from typing import Self, TypeVar

from ...errors import InputError
from ..progress import Progress, quietly
from .checkpoint import Checkpoint
from .cluster import Cluster
from .fingerprint import fingerprints
from .jobs import Outcome, inside_job
from .processes import Processes

Item = TypeVar("Item")
Result = TypeVar("Result")


class Workers:
    """`count` local processes, one per core by default, or the Dask cluster at the address `dask`.

    With a `checkpoint` file, finished work is kept there and never done again.
    """

    def __init__(
        self,
        count: int | None = None,
        *,
        dask: str | None = None,
        checkpoint: str | Path | None = None,
    ) -> None:
        if count is not None and (not isinstance(count, Integral) or count < 1):
            raise InputError(f"the number of workers must be a positive whole number: {count!r}")
        if count is not None and dask is not None:
            raise InputError("give a number of local workers or a Dask cluster, not both")
        self._one_batch = threading.RLock()
        with ExitStack() as opened:
            pool = Processes(count or _cores()) if dask is None else Cluster(dask)
            self._pool = opened.enter_context(closing(pool))
            self._checkpoint = None if checkpoint is None else Checkpoint(Path(checkpoint))
            opened.pop_all()
        weakref.finalize(self, pool.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.close()

    def map(
        self,
        job: Callable[[Item], Result],
        items: Sequence[Item],
        progress: Progress = quietly,
        task: str = "",
    ) -> list[Result]:
        """In the order of the items. The job is pickled, and depends on no earlier item.

        If it raises for several items, the error is that of the first of them.
        """
        items, checkpoint = list(items), self._checkpoint
        keys = fingerprints(job, items) if checkpoint else []
        kept = checkpoint.read(keys) if checkpoint else {}
        outcomes = {place: Outcome(kept[key]) for place, key in enumerate(keys) if key in kept}
        left = {place: item for place, item in enumerate(items) if place not in outcomes}
        results: list[Result] = []
        with self._one_batch, closing(self._pool.run(job, left)) as arriving:
            while len(results) < len(items):
                if len(results) in outcomes:
                    results.append(outcomes[len(results)].result())
                    continue
                progress(task, len(outcomes) / len(items))
                place, outcome = next(arriving)
                outcomes[place] = outcome
                if checkpoint and outcome.error is None:
                    checkpoint.add(keys[place], outcome.value)
        return results


@contextmanager
def using(workers: Workers | None) -> Iterator[Workers]:
    """The caller's workers, which stay open, or else default ones, which end with the block."""
    if workers is not None and not isinstance(workers, Workers):
        raise InputError(f"workers must be a Workers, as in Workers(2), not {workers!r}")
    with ExitStack() as own:
        yield workers or own.enter_context(Workers())


def _cores() -> int:
    if inside_job.get():
        return 1  # the batch around this one has the cores
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
