"""How an optimisation sees the state after an outage.

At first each device holds its set-points there, within its limits. In a power flow it may give way
at a limit instead, by rules that have no smooth equations. Regulators that did are taken as they
were left, and so are generators and HPFCs if they cannot hold theirs under any dispatch. The next
power flow checks the answer, and the limits that it still breaks are drawn in.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from ...network.edits import variant
from ...network.limits import Violation, drawn_in
from ...network.model import Cell, Network, with_cells
from .given_way import GivenWay

_MOST_REVISIONS, _MOST_WHEN_BLAMED = 6, 2
_FIRST_LOAD_MARGIN = 1e-3


@dataclass(frozen=True)
class View:
    """`margins` are by signal, and positive for an upper limit. `load_margin` is a share."""

    frozen: GivenWay = field(default_factory=GivenWay)
    margins: Mapping[str, float] = field(default_factory=dict)
    load_margin: float = 0
    revisions: int = 0

    @classmethod
    def first(cls, found: GivenWay) -> Self:
        return cls(GivenWay(found.regulators))

    @property
    def has_margins(self) -> bool:
        return bool(self.margins or self.load_margin)

    def applied_to(self, network: Network) -> Network:
        cells = {Cell.find(network, name): value for name, value in self.frozen.values.items()}
        network = with_cells(drawn_in(network, self.margins), cells)
        return variant(network, None, 1 + self.load_margin)

    def revised(
        self, found: GivenWay, broken: Sequence[Violation] | None, *, blamed: bool
    ) -> Self | None:
        """After a power flow that has `broken` limits, or with None no solution. None to give up.

        If the optimisation has `blamed` the outage too, only other devices are worth another try.
        """
        if not (blamed or self.frozen.others):
            found = GivenWay(found.regulators)
        revised = replace(self, frozen=found, revisions=self.revisions + 1)
        other_devices = found.values.keys() != self.frozen.values.keys()
        if blamed:
            return revised if other_devices and self.revisions < _MOST_WHEN_BLAMED else None
        if self.revisions >= _MOST_REVISIONS:
            return None
        if other_devices:
            return revised
        if broken is None:  # an optimum at the very nose of the curve is out of Newton's reach
            return replace(revised, load_margin=max(3 * self.load_margin, _FIRST_LOAD_MARGIN))
        margins, growth = dict(self.margins), 1 + self.revisions / 2
        for each in (each for each in broken if not each.is_lost_load):
            margins[each.signal] = margins.get(each.signal, 0) + growth * (each.value - each.limit)
        return replace(revised, margins=margins)
