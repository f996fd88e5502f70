"""What a MATLAB case file assigns, worked out without executing it.

Tables, arithmetic, indexed assignments and `if` are applied. An assignment that is not understood
spoils its variable, which is an error as soon as the case needs that. Any other statement could
change anything, and is an error at once.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...network.table import Floats
from .expression import Lookup, NotUnderstoodError, evaluate, evaluate_block
from .statements import Statement, statements
from .variable import Variable

_ASSIGNMENT = re.compile(r"([A-Za-z][\w.]*)\s*([({].*?)?\s*(?<![=<>~])=(?!=)(.*)")
_FUNCTION = re.compile(r"function\b\s*(?:\[?\s*(\w+)\s*\]?\s*=)?.*")
_INDICES = re.compile(r"\[([\w\s,~]*)\]\s*=\s*(idx_\w+)(?:\(\))?")
_PRINTING = re.compile(r"(?:disp|fprintf|warning|clc|format)\b[^=]*")
# We always use `dcline`; MATPOWER has to be told.
_DCLINE_ON = re.compile(r"""(\w+)\s*=\s*toggle_dcline\(\s*\1\s*,\s*['"](?:on|ON)['"]\s*\)""")
_BLOCK_WORDS = ("if", "for", "parfor", "while", "switch", "try")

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
    prefix = f"{script.struct}."
    variables = script.variables
    fields = {n.removeprefix(prefix): v for n, v in variables.items() if n.startswith(prefix)}
    return fields or variables


class _Script:
    def __init__(self, path: Path) -> None:
        self._path, self.struct = path, "mpc"
        self.variables: dict[str, Variable] = {}
        # Per open block: whether this branch runs, and whether no later one may.
        self._blocks: list[tuple[bool, bool]] = []
        self._returned = False

    def run(self, statement: Statement) -> None:
        code = statement.code
        word = "" if statement.rows is not None else re.split(r"\W", code, maxsplit=1)[0]
        if word in (*_BLOCK_WORDS, "elseif", "else", "end", "endif", "endfunction"):
            self._branch(statement, word, code.removeprefix(word).strip())
        elif not self._running or _DCLINE_ON.fullmatch(code):
            return
        elif statement.rows is not None:
            self._assign_table(statement, statement.rows)
        elif function := _FUNCTION.fullmatch(code):
            self._returned = bool(self.variables)  # a second function is a helper, and never runs
            self.struct = self.struct if self._returned else function[1] or self.struct
        elif word == "return":
            self._returned = True
        elif word == "define_constants":
            for names, columns in _INDEX_FUNCTIONS.values():
                self._define(statement, names, columns)
        elif (call := _INDICES.fullmatch(code)) and call[2] in _INDEX_FUNCTIONS:
            self._define(statement, call[1], _INDEX_FUNCTIONS[call[2]][1])
        elif assignment := _ASSIGNMENT.fullmatch(code):
            self._assign(statement, *assignment.groups())
        elif not (call or _PRINTING.fullmatch(code)):
            raise self._refusal(statement, "it is not an assignment")

    @property
    def _running(self) -> bool:
        return not self._returned and all(runs for runs, _ in self._blocks)

    def _branch(self, statement: Statement, word: str, rest: str) -> None:
        settled = word in _BLOCK_WORDS or not self._blocks or self._blocks.pop()[1]
        if word.startswith("end"):
            return
        if not self._running or (settled and word.startswith("else")):
            self._blocks.append((False, True))
            return
        if word not in ("if", "elseif", "else") or (word == "else" and rest):
            raise self._refusal(statement, "of the control statements, only if is supported")
        try:
            condition = evaluate(rest or "true", self._lookup())
        except NotUnderstoodError as error:
            raise self._refusal(statement, str(error)) from None
        holds = bool(condition.size and condition.all())
        self._blocks.append((holds, holds))

    def _define(self, statement: Statement, names: str, columns: list[int]) -> None:
        for name, column in zip(names.replace(",", " ").split(), columns, strict=False):
            self._store(statement, name, partial(np.full, (1, 1), float(column)))

    def _assign_table(self, statement: Statement, rows: list[list[str]]) -> None:
        name, lookup = statement.code, self._lookup()

        def numbers() -> Floats:
            table = _table(variable, rows, lookup)
            if not statement.tail:
                return table
            # Arithmetic after the closing bracket, on a stand-in for the table.
            return evaluate(
                f"table__ {statement.tail}", lambda n: table if n == "table__" else lookup(n)
            )

        variable = self._store(statement, name, numbers)

    def _assign(self, statement: Statement, name: str, index: str | None, expression: str) -> None:
        lookup, old = self._lookup(), self.variables.get(name)
        if name == self.struct and not index and expression.strip() in ("struct", "struct()"):
            return
        if name in ("version", f"{self.struct}.version"):  # the one string whose value counts
            expression = expression.strip(" '\"")

        def numbers() -> Floats:
            value = evaluate(expression, lookup)
            if not index:
                return value
            if old is None:
                raise NotUnderstoodError(f"{name} is not assigned yet")
            matrix = old.numbers().copy()
            block = evaluate_block(index, matrix, lookup)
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

        def checked() -> Floats:
            if isinstance(result := outcome(), InputError):
                raise result
            return result

        short = name.removeprefix(f"{self.struct}.")
        place = statement.lines, statement.column_names
        self.variables[name] = Variable(self._path, short, statement.line, checked, *place)
        return self.variables[name]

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


def _table(variable: Variable, rows: list[list[str]], lookup: Lookup) -> Floats:
    widths = [len(cells) for cells in rows]
    width = max(set(widths), key=widths.count, default=0)
    for row, count in enumerate(widths):
        if count != width:
            raise variable.error(
                f"this row of {variable.name} has {count} values, not {width}", row
            )
    with suppress(ValueError):
        return np.array(rows, float).reshape(len(rows), width)
    table = np.zeros((len(rows), width))
    for (row, column), cell in np.ndenumerate(np.array(rows)):
        try:
            table[row, column] = evaluate(cell, lookup).item()
        except ValueError:
            cause = f"'{cell}' in column {column + 1} of {variable.name} is not a number"
            raise variable.error(cause, row) from None
    return table
