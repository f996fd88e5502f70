"""What a publication reports, and on which network."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import zip_longest

from ..formats.cases import read_case
from ..network.edits import Value, table_from_rows, with_changes
from ..network.faults import Fault
from ..network.model import Network, with_rows

# The results of a solve by name, as in `generator.2.p_mw`.
Readings = Mapping[str, float]


@dataclass(frozen=True)
class Figure:
    """One number, with its printed digits. `independent` is from a separate Ipopt model.

    Ours must lie within `tolerance` of the published value, unless there is a reason `why_not`,
    and within one unit of the last digit of the independent one.
    """

    quantity: str
    published: Decimal | None
    independent: Decimal | None
    tolerance: float
    why_not: str = ""

    def __post_init__(self) -> None:
        if self.independent is None and (self.published is None or self.why_not):
            raise ValueError(f"{self.quantity} has nothing to be checked against")


@dataclass(frozen=True)
class Study:
    """One optimal power flow: a bundled case, with elements `added` and then `changes` made."""

    case: str
    variant: str
    cited: str
    headline: Sequence[Figure] = ()
    details: Sequence[Figure] = ()
    changes: Mapping[str, Value] = field(default_factory=dict)
    added: Mapping[str, Sequence[Mapping[str, Value]]] = field(default_factory=dict)
    objective: str = "cost"
    congestion_price: float = 0  # in $/h per unit of the severity index, minimised with the cost
    fault: Fault | None = None  # which the optimum does not survive

    @property
    def title(self) -> str:
        return f"{self.case}, {self.variant}" if self.variant else self.case

    def network(self) -> Network:
        network = read_case(self.case)
        for kind, rows in self.added.items():
            network = with_rows(network, table_from_rows(kind, rows))
        return with_changes(network, self.changes)


@dataclass(frozen=True)
class Source:
    """`derived` gives the quantities that the publication defines otherwise than we do."""

    name: str
    citation: str
    studies: Sequence[Study]
    derived: Mapping[str, Callable[[Readings], float]] = field(default_factory=dict)


@dataclass(frozen=True)
class Figures:
    """Makes figures from rows of numbers, with a source's tolerances by the end of their names."""

    tolerances: Mapping[str, float]

    def __call__(
        self,
        quantity: str,
        published: str = "",
        independent: str = "",
        *,
        first: int = 1,
        tolerance: float | None = None,
        why_not: str = "",
    ) -> list[Figure]:
        """`{}` in the quantity counts from `first`. A "." stands for no value."""
        if tolerance is None:
            tolerance = next(t for unit, t in self.tolerances.items() if quantity.endswith(unit))
        pairs = zip_longest(_decimals(published), _decimals(independent))
        return [
            Figure(quantity.format(number), printed, solved, tolerance, why_not)
            for number, (printed, solved) in enumerate(pairs, first)
        ]


def _decimals(row: str) -> list[Decimal | None]:
    return [None if word == "." else Decimal(word) for word in row.split()]
