"""The few values that were used last, of those that take long to make."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

T = TypeVar("T")


class Recent(Generic[T]):
    def __init__(self, count: int) -> None:
        self._count = count
        self.kept: dict[Hashable, T] = {}

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        value = self.kept.pop(key, None)
        self.kept[key] = value = make() if value is None else value
        if len(self.kept) > self._count:
            del self.kept[next(iter(self.kept))]
        return value
