"""Several systems as one, to be linked by further rows."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .kernel import Kernel, KernelTerm, Scalar
from .search import Steps
from .system import OBJECTIVE, Floats, Ints, Named, System

_PER_VARIABLE = ("x", "start", "lower", "upper", "max_step", "fixed")


def multiple(variable: Scalar, *, factor: Scalar) -> dict[str, Scalar]:
    return {"value": factor * variable}


class Block:
    """The place of a system in a stack."""

    def __init__(self, stack: "Stack", part: System) -> None:
        self._stack, self._part = stack, part
        self._first_variable, self._first_row = len(stack.x), len(stack.row_lower)
        self._size = len(part.x), len(part.row_lower)
        self._values = np.full(len(part.row_lower), -1)
        self.frozen = False

    def variables(self, own: Ints) -> Ints:
        return own + self._first_variable

    def rows(self, own: Ints) -> Ints:
        return own + self._first_row

    def values(self, own_rows: Ints) -> Ints:
        """Variables that equal these rows, and that take over their ranges."""
        stack, new = self._stack, np.unique(own_rows[self._values[own_rows] < 0])
        if len(new):
            start = self._part.values(self._part.x)[new]
            self._values[new] = variables = stack.new_variables(len(new), start)
            if not self.frozen:
                rows = self.rows(new)
                stack.free(variables)
                stack.bound(variables, stack.row_lower[rows], stack.row_upper[rows])
                self.equate(new, variables)
        return self._values[own_rows]

    def equate(self, own_rows: Ints, variables: Ints) -> None:
        """These rows equal these variables of the stack, whatever their ranges were."""
        stack, self._values[own_rows] = self._stack, variables
        stack.require(self.rows(own_rows), 0, where=True)
        stack.add_multiples(self.rows(own_rows), variables, -1)
        for rows, excess in self._part.excesses:
            stack.fix(self.variables(excess[np.isin(rows, own_rows)]), 0)

    def steps(self, own: Steps) -> Steps:
        """Without those whose bounds were lifted, as they follow another variable."""
        variables = self.variables(own.variables)
        bounded = np.isfinite(self._stack.lower[variables])
        return Steps(variables[bounded], own.sizes[bounded], own.label, own.ids[bounded])

    def of_variables(self, values: Floats) -> Floats:
        return values[self._first_variable :][: self._size[0]]

    def of_rows(self, values: Floats) -> Floats:
        return values[self._first_row :][: self._size[1]]


class Stack(System):
    """It copies each part as it stands. The objective is a weighted sum of theirs."""

    def place(self, part: System, name: str, weight: float) -> Block:
        """`name` ends the labels of its rows and bounds."""
        block = self._place_variables(part)
        ending = f" {name}".rstrip().replace("{", "{{").replace("}", "}}")
        rows, scales = block.rows(np.arange(len(part.row_lower))), np.ones(len(part.row_lower))
        self.labels += [(int(rows[0]) + at, label + ending, ids) for at, label, ids in part.labels]
        self.named += [
            Named(block.variables(variables), label + ending, ids, its_weight)
            for variables, label, ids, its_weight in part.named
        ]
        self.row_lower = np.append(self.row_lower, part.row_lower)
        self.row_upper = np.append(self.row_upper, part.row_upper)
        self.implied = np.append(self.implied, part.implied)
        rows[part.objective], scales[part.objective] = OBJECTIVE, weight
        for term in part.terms:
            assert isinstance(term, KernelTerm)
            own = term.output_rows
            arrays = block.variables(term.variables), rows[own], term.parameters, scales[own]
            self.add(_Scaled(term.kernel, term.outputs, *arrays))
        return block

    def place_frozen(self, part: System) -> Block:
        """Only its present values, as constants."""
        block = self._place_variables(part)
        self.fixed[block.variables(np.arange(len(part.x)))] = block.frozen = True
        return block

    def new_unknowns(
        self,
        count: int,
        start: ArrayLike = 0,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
    ) -> Ints:
        variables = self.new_variables(count, np.clip(start, lower, upper))
        self.bound(variables, lower, upper)
        self.fixed[variables] = self.lower[variables] == self.upper[variables]
        return variables

    def new_equations(self, label: str, ids: Ints, target: ArrayLike = 0) -> Ints:
        rows = self.new_rows(label, ids)
        self.require(rows, target, where=True)
        return rows

    def add_multiples(self, rows: Ints | int, variables: Ints, factors: ArrayLike) -> None:
        if len(variables):
            rows = np.broadcast_to(rows, len(variables))
            self.add(KernelTerm(multiple, [variables], value=rows)).set(factor=factors)

    def merge_terms(self) -> None:
        """One call per kernel, however many parts there are. Parameters are final from here on."""
        alike: dict[tuple[Kernel, tuple[str, ...]], list[KernelTerm]] = defaultdict(list)
        for term in self.terms:
            assert isinstance(term, KernelTerm)
            alike[term.kernel, term.outputs].append(term)
        self.terms = []
        for terms in alike.values():
            self.add(_merged(terms))

    def _place_variables(self, part: System) -> Block:
        block = Block(self, part)
        for name in _PER_VARIABLE:
            setattr(self, name, np.append(getattr(self, name), getattr(part, name)))
        return block


class _Scaled(KernelTerm):
    """Each output of each device has a factor."""

    def __init__(
        self,
        kernel: Kernel,
        outputs: Sequence[str],
        variables: Ints,
        rows: Ints,
        parameters: Floats,
        scales: Floats,
    ) -> None:
        super().__init__(kernel, list(variables.T), **dict(zip(outputs, rows.T, strict=True)))
        self.parameters[:], self.scales = parameters, scales

    def values(self, x: Floats) -> Floats:
        return super().values(x) * self.scales.ravel()

    def jacobian(self, x: Floats) -> Floats:
        return super().jacobian(x) * self.scales[:, self._jacobian.rows].ravel()

    def hessian(self, x: Floats, row_weights: Floats) -> Floats:
        self._hessian.weights[:] = row_weights[self.output_rows] * self.scales
        return self._call(self._hessian, x)


def _merged(terms: Sequence[KernelTerm]) -> _Scaled:
    names = "variables", "output_rows", "parameters"
    arrays = [np.concatenate([getattr(term, name) for term in terms]) for name in names]
    scales = [t.scales if isinstance(t, _Scaled) else np.ones(t.output_rows.shape) for t in terms]
    variables, rows, parameters = arrays
    first = terms[0]
    return _Scaled(first.kernel, first.outputs, variables, rows, parameters, np.concatenate(scales))
