"""What a MATLAB case file assigns, worked out without executing it.

Tables, arithmetic, indexed assignments and `if` are applied. An assignment that is not understood
spoils its variable, which is an error as soon as the case needs that. Any other statement could
change anything, and is an error at once.
"""

import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...network.table import Floats
from .. import limits
from .expression import Budget, Lookup, NotUnderstoodError, evaluate, evaluate_block
from .statements import Statement, statements
from .variable import Variable

_ASSIGNMENT = re.compile(r"([A-Za-z]\w*(?:\.\w+)*)\s*+([({].*?)?(?<![=<>~])=(?!=)(.*)")
_FUNCTION = re.compile(r"function\b\s*+(?:\[?\s*+(\w++)\s*+\]?\s*+=)?.*")
_INDICES = re.compile(r"\[([\w\s,~]*)\]\s*=\s*(idx_\w+)(?:\(\))?")
_DISPLAY = re.compile(r"(?:disp|fprintf|warning|clc|format|close)\b[^=]*")
_RUNS_TEXT = re.compile(r"\b(?:eval|evalc|evalin|assignin)\s*\(")
# We always use `dcline`; MATPOWER has to be told.
_DCLINE_ON = re.compile(r"""(\w+)\s*=\s*toggle_dcline\(\s*\1\s*,\s*['"](?:on|ON)['"]\s*\)""")
_BLOCK_WORDS = ("if", "for", "parfor", "while", "switch", "try")
_END_WORDS = ("end", "endfunction", "end_try_catch", *(f"end{word}" for word in _BLOCK_WORDS))

# What MATPOWER's index functions return, in order: names, and the columns that they stand for.
_INDEX_FUNCTIONS = {
    "idx_bus": (
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN "
        "LAM_P LAM_Q MU_VMAX MU_VMIN",
        [*range(1, 5), *range(1, 18)],
    ),
    "idx_brch": (
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT "
        "MU_SF MU_ST ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    ),
    "idx_gen": (
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        [*range(1, 11), *range(22, 26), *range(11, 22)],
    ),
    "idx_cost": ("PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST", [1, 2, *range(1, 6)]),
}


def read_variables(path: Path) -> dict[str, Variable]:
    """The fields of the case's struct or, in a file of version 1, the plain variables."""
    script = _Script(path)
    for statement in statements(path):
        script.run(statement)
    script.finish()
    prefix = f"{script.struct}."
    variables = script.variables
    fields = {n.removeprefix(prefix): v for n, v in variables.items() if n.startswith(prefix)}
    return fields or variables


class _Block(NamedTuple):
    opening: Statement
    runs: bool
    settled: bool  # no later branch may run


class _Script:
    def __init__(self, path: Path) -> None:
        self._path, self.struct = path, "mpc"
        self.variables: dict[str, Variable] = {}
        self._blocks: list[_Block] = []
        self._returned = False
        self._budget, self._statements = Budget(), 0

    def run(self, statement: Statement) -> None:
        code, where = statement.code, f"{self._path}, line {statement.line}"
        self._statements += 1
        limits.STATEMENTS.check(self._statements, where)
        limits.CHARACTERS.check(len(code) + len(statement.tail), where)
        limits.NESTING.check(len(self._blocks), where)
        word = "" if statement.rows is not None else re.split(r"\W", code, maxsplit=1)[0]
        if word in (*_BLOCK_WORDS, "elseif", "else", *_END_WORDS):
            self._branch(statement, word, code.removeprefix(word).strip())
        elif word == "function" and self.variables:  # a helper, which never runs
            self._blocks = [block for block in self._blocks if not _is_function(block)]
            self._blocks.append(_Block(statement, runs=False, settled=True))
        elif not self._running or _DCLINE_ON.fullmatch(code):
            return
        elif _RUNS_TEXT.search(f"{code} {statement.tail}"):
            raise self._refusal(statement, "it runs text as code")
        elif statement.rows is not None:
            self._assign_table(statement, statement.rows)
        elif function := _FUNCTION.fullmatch(code):
            self.struct = function[1] or self.struct
        elif word == "return":
            self._returned = True
        elif word == "define_constants":
            for names, columns in _INDEX_FUNCTIONS.values():
                self._define(statement, names, columns)
        elif call := _INDICES.fullmatch(code):
            self._define(statement, call[1], _INDEX_FUNCTIONS.get(call[2], ("", []))[1])
        elif assignment := _ASSIGNMENT.fullmatch(code):
            self._assign(statement, *assignment.groups())
        elif not (_DISPLAY.fullmatch(code) or (word == "clear" and not self.variables)):
            raise self._refusal(statement, "it is not a plain assignment")

    def finish(self) -> None:
        for block in self._blocks:
            if not _is_function(block):  # a function needs no end
                raise self._refusal(block.opening, "it has no end")

    @property
    def _running(self) -> bool:
        return not self._returned and all(block.runs for block in self._blocks)

    def _branch(self, statement: Statement, word: str, rest: str) -> None:
        settled = word in _BLOCK_WORDS or not self._blocks or self._blocks.pop().settled
        if word.startswith("end"):
            return
        if not self._running or (settled and word.startswith("else")):
            self._blocks.append(_Block(statement, runs=False, settled=True))
            return
        if word not in ("if", "elseif", "else"):
            raise self._refusal(statement, "of the control statements, only if is supported")
        try:
            condition = evaluate(rest or "true", self._lookup(), self._budget)
            self._budget.spend(condition.size)
        except NotUnderstoodError as error:
            raise self._refusal(statement, str(error)) from None
        holds = bool(condition.size and condition.all())
        self._blocks.append(_Block(statement, runs=holds, settled=holds))

    def _define(self, statement: Statement, names: str, columns: list[int]) -> None:
        for place, name in enumerate(names.replace(",", " ").split()):
            self._statements += 1
            self._store(statement, name, partial(_column_number, columns, place))

    def _assign_table(self, statement: Statement, rows: list[tuple[str, ...]]) -> None:
        name, lookup = statement.code, self._lookup()

        def numbers() -> Floats:
            table = _table(variable, rows, lookup, self._budget)
            if not statement.tail:
                return table
            # Arithmetic after the closing bracket, on a stand-in for the table.
            return evaluate(
                f"table__ {statement.tail}",
                lambda n: table if n == "table__" else lookup(n),
                self._budget,
            )

        variable = self._store(statement, name, numbers)

    def _assign(self, statement: Statement, name: str, index: str | None, expression: str) -> None:
        lookup, old = self._lookup(), self.variables.get(name)
        if name == self.struct and not index and expression.strip() in ("struct", "struct()"):
            self._forget_fields(name)
            return
        if name.removeprefix(f"{self.struct}.").lower() == "version":  # the one string that counts
            expression = expression.strip(" '\"")

        def numbers() -> Floats:
            value = evaluate(expression, lookup, self._budget)
            if not index:
                return value
            if old is None:
                raise NotUnderstoodError(f"{name} is not assigned yet")
            if not value.size:
                raise NotUnderstoodError("deleting rows or columns is not supported")
            self._budget.spend(old.numbers().size)
            matrix = old.numbers().copy()
            block = evaluate_block(index, matrix, lookup, self._budget)
            if value.size != 1 and value.shape != matrix[block].shape:
                raise NotUnderstoodError("the sizes do not match")
            matrix[block] = value
            return matrix

        variable = self._store(statement, name, numbers)
        if old and index:
            self.variables[name] = replace(old, numbers=variable.numbers)
        with suppress(InputError):  # now, or a long chain of assignments would nest too deeply
            variable.numbers()

    def _store(self, statement: Statement, name: str, numbers: Callable[[], Floats]) -> Variable:
        if name == self.struct:
            raise self._refusal(statement, "it replaces the whole case")

        @cache
        def outcome() -> Floats | InputError:
            try:
                return numbers()
            except NotUnderstoodError as error:
                return self._refusal(statement, str(error))
            except InputError as error:
                return error
            except RecursionError:
                return self._refusal(statement, "it is nested too deeply")

        def checked() -> Floats:
            if isinstance(result := outcome(), InputError):
                raise result.with_traceback(None)
            return result

        self._forget_fields(name)
        short = name.removeprefix(f"{self.struct}.")
        place = statement.lines, statement.column_names
        self.variables[name] = Variable(self._path, short, statement.line, checked, *place)
        limits.VARIABLES.check(len(self.variables), f"{self._path}, line {statement.line}")
        return self.variables[name]

    def _forget_fields(self, struct: str) -> None:
        for name in [name for name in self.variables if name.startswith(f"{struct}.")]:
            del self.variables[name]

    def _lookup(self) -> Lookup:
        """The variables as they are now."""
        known = dict(self.variables)
        return lambda name: known[name].numbers() if name in known else None

    def _refusal(self, statement: Statement, cause: str) -> InputError:
        code = (
            statement.code
            if statement.rows is None
            else f"{statement.code} = [...]{statement.tail}"
        )
        return InputError(
            f"{self._path}, line {statement.line}: cannot apply '{code[:70]}': {cause}"
        )


def _is_function(block: _Block) -> bool:
    return bool(_FUNCTION.fullmatch(block.opening.code))


def _column_number(columns: list[int], place: int) -> Floats:
    if place >= len(columns):
        raise NotUnderstoodError("the numbers that it returns are not known")
    return np.full((1, 1), float(columns[place]))


def _table(
    variable: Variable, rows: list[tuple[str, ...]], lookup: Lookup, budget: Budget
) -> Floats:
    for first, *others in rows:
        if not others and (named := lookup(first)) is not None and named.size != 1:
            raise NotUnderstoodError("joining tables is not supported")
    widths = [len(cells) for cells in rows]
    [(width, _)] = Counter(widths or [0]).most_common(1)
    for row, count in enumerate(widths):
        if count != width:
            raise variable.error(
                f"this row of {variable.name} has {count} values, not {width}", row
            )
    with suppress(ValueError):
        return np.array(rows, float).reshape(len(rows), width)
    table = np.zeros((len(rows), width))
    for row, cells in enumerate(rows):
        with suppress(ValueError):
            table[row] = np.array(cells, float)
            continue
        for column, cell in enumerate(cells):
            try:
                table[row, column] = evaluate(cell, lookup, budget).item()
            except ValueError:
                cause = f"'{cell[:40]}' in column {column + 1} of {variable.name} is not a number"
                raise variable.error(cause, row) from None
    return table
