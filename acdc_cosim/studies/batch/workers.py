"""Who does the work of a batch."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Self, TypeVar

from ..progress import Progress, quietly

Item = TypeVar("Item")
Result = TypeVar("Result")


class Workers:
    def __init__(
        self,
        count: int | None = None,
        *,
        dask: str | None = None,
        checkpoint: str | Path | None = None,
    ) -> None:
        pass

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def map(
        self,
        job: Callable[[Item], Result],
        items: Sequence[Item],
        progress: Progress = quietly,
        task: str = "",
    ) -> list[Result]:
        """In the order of the items. The job is pickled, and depends on no earlier item."""
        results = []
        for done, item in enumerate(items):
            progress(task, done / len(items))
            results.append(job(item))
        return results
