"""The arithmetic that MATLAB case files use: numbers, operators, a few functions, and indexing."""

import re
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ...network.table import Floats, Ints
from .. import limits

_TOKEN = re.compile(
    r"(?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?|[A-Za-z]\w*(?:\.\w+)*|\.[*/^]|\S"
)
_CONSTANTS = {
    "pi": np.pi,
    "Inf": np.inf,
    "inf": np.inf,
    "NaN": np.nan,
    "nan": np.nan,
    "true": 1,
    "false": 0,
}
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    **{name: getattr(np, name) for name in ("sqrt", "abs", "exp", "log", "sin", "cos", "tan")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
}

T = TypeVar("T")
Lookup = Callable[[str], Floats | None]
Block = tuple[Ints, Ints]  # rows and columns, as `np.ix_` makes them


class NotUnderstoodError(ValueError):
    pass


class Budget:
    """The numbers that a file may still compute, which bounds its time and its memory."""

    def __init__(self) -> None:
        self._left: float = limits.COMPUTED.most

    def spend(self, count: float) -> None:
        if count > self._left:
            raise NotUnderstoodError(limits.COMPUTED.cause)
        self._left -= count


def evaluate(text: str, lookup: Lookup, budget: Budget) -> Floats:
    """Every value is a matrix. `lookup` gives variables, and None for other names."""
    parser = _Parser(text, lookup, budget)
    return parser.whole(parser.range)


def evaluate_block(text: str, matrix: Floats, lookup: Lookup, budget: Budget) -> Block:
    """The part of a matrix that `(rows, columns)` means."""
    parser = _Parser(text, lookup, budget)
    return parser.whole(lambda: parser.block(matrix))


class _Parser:
    """Recursive descent, with one method per level of MATLAB's precedence."""

    def __init__(self, text: str, lookup: Lookup, budget: Budget) -> None:
        if len(text) > limits.CHARACTERS.most:
            raise NotUnderstoodError(limits.CHARACTERS.cause)
        self._text, self._lookup, self._spend = text, lookup, budget.spend
        self._tokens, self._at = list(_TOKEN.finditer(text)), 0
        self._ends: list[int] = []  # what `end` means in the indices that are open
        self._in_brackets = False

    def whole(self, rule: Callable[[], T]) -> T:
        try:
            with np.errstate(all="ignore"):
                result = rule()
        except RecursionError:
            raise NotUnderstoodError("it is nested too deeply") from None
        if self._peek():
            raise NotUnderstoodError(f"'{self._peek()}' is not understood")
        return result

    def range(self) -> Floats:
        first = self._sum()
        if not self._take(":"):
            return first
        last = self._sum()
        if first.size != 1 or last.size != 1 or not np.isfinite(last - first):
            raise NotUnderstoodError("a range needs two plain numbers")
        count = max(np.floor(round((last - first).item(), 9)) + 1, 0)
        self._spend(count)
        return first + np.arange(count)

    def block(self, matrix: Floats) -> Block:
        self._expect("(")
        rows = self._index(matrix.shape[0])
        self._expect(",")
        columns = self._index(matrix.shape[1])
        self._expect(")")
        self._spend(max(len(rows), 1) * max(len(columns), 1))
        return rows[:, np.newaxis], columns

    def _index(self, size: int) -> Ints:
        if self._take(":"):
            return np.arange(size)
        self._ends.append(size)
        places = self._enclosed(in_brackets=False).ravel()
        self._ends.pop()
        self._spend(places.size)
        if not ((places >= 1) & (places <= size) & (places == places.round())).all():
            raise NotUnderstoodError(f"an index is not a whole number from 1 to {size}")
        if len(np.unique(places)) < len(places):  # a mask of trues would pass for ones
            raise NotUnderstoodError("logical and repeated indices are not supported")
        return places.astype(int) - 1

    def _sum(self) -> Floats:
        value = self._product()
        while not self._sign_opens_next_item() and (sign := self._take("+", "-")):
            value = self._combine(np.add if sign == "+" else np.subtract, value, self._product())
        return value

    def _product(self) -> Floats:
        value = self._signed(self._power)
        while operator := self._take("*", "/", ".*", "./"):
            other = self._signed(self._power)
            if other.size != 1 and (operator == "/" or (operator == "*" and value.size != 1)):
                raise NotUnderstoodError("matrix products are not supported")
            value = self._combine(np.multiply if "*" in operator else np.divide, value, other)
        return value

    def _signed(self, rule: Callable[[], Floats]) -> Floats:
        sign = self._take("+", "-")
        if not sign:
            return rule()
        return self._combine(np.multiply, self._signed(rule), np.array(float(f"{sign}1")))

    def _power(self) -> Floats:
        value = self._atom()
        while operator := self._take("^", ".^"):
            other = self._signed(self._atom)
            if operator == "^" and value.size * other.size != 1:
                raise NotUnderstoodError("matrix powers are not supported")
            value = self._combine(np.power, value, other)
        return value

    def _atom(self) -> Floats:
        token = self._peek()
        self._at += 1
        if token == "(":
            value = self._enclosed(in_brackets=False)
            self._expect(")")
            return value
        if token == "[":
            items = [np.zeros(0)]
            while not self._take("]"):
                items.append(self._enclosed(in_brackets=True))
                if items[-1].shape[0] != 1:
                    raise NotUnderstoodError("joining columns is not supported")
                self._spend(items[-1].size)
                self._take(",")
            return np.concatenate([item.ravel() for item in items])[np.newaxis]
        if re.match(r"\.?\d", token):
            return np.array([[float(token.lower().replace("d", "e"))]])
        return self._named(token)

    def _named(self, name: str) -> Floats:
        if name == "end" and self._ends:
            return np.array([[self._ends[-1]]], float)
        if (value := self._lookup(name)) is not None:
            indexed = self._peek() == "(" and not (self._in_brackets and self._follows_blank())
            return value[self.block(value)] if indexed else value
        if name in _FUNCTIONS and self._peek() == "(":
            self._spend((argument := self._atom()).size)
            return _FUNCTIONS[name](argument)
        if name in _CONSTANTS:
            return np.array([[_CONSTANTS[name]]], float)
        raise NotUnderstoodError(f"'{name}' is not understood" if name else "it ends too early")

    def _combine(self, operation: np.ufunc, one: Floats, other: Floats) -> Floats:
        if 1 not in (one.size, other.size) and one.shape != other.shape:
            raise NotUnderstoodError("the sizes do not match")
        self._spend(max(one.size, other.size))
        return operation(one, other)

    def _enclosed(self, *, in_brackets: bool) -> Floats:
        outer, self._in_brackets = self._in_brackets, in_brackets
        value = self.range()
        self._in_brackets = outer
        return value

    def _sign_opens_next_item(self) -> bool:
        """`[a -b]` has two items, and `[a - b]` one."""
        return self._in_brackets and self._follows_blank() and not self._follows_blank(1)

    def _follows_blank(self, ahead: int = 0) -> bool:
        at = self._at + ahead
        return at < len(self._tokens) and self._text[self._tokens[at].start() - 1].isspace()

    def _peek(self) -> str:
        return self._tokens[self._at][0] if self._at < len(self._tokens) else ""

    def _take(self, *options: str) -> str:
        token = self._peek()
        self._at += token in options
        return token if token in options else ""

    def _expect(self, token: str) -> None:
        if not self._take(token):
            raise NotUnderstoodError(f"'{token}' is missing")
