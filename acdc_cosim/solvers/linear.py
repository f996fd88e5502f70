"""A term of plain multiples, which numpy evaluates in a fraction of a kernel's time."""

from .system import Entries, Floats, Ints


class LinearTerm:
    """Adds each of the `variables`, times its slope, to its row. Only Newton's method takes it."""

    def __init__(self, rows: Ints, variables: Ints, slopes: Floats) -> None:
        self._rows, self._variables, self.slopes = rows, variables, slopes

    def rows(self) -> Ints:
        return self._rows

    def values(self, x: Floats) -> Floats:
        return x[self._variables] * self.slopes

    def jacobian_entries(self) -> Entries:
        return self._rows, self._variables

    def jacobian(self, x: Floats) -> Floats:
        return self.slopes
