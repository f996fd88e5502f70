"""What the stability-constrained dispatch found."""

from dataclasses import dataclass, field

from ...network.faults import Fault
from ...network.model import Network
from ...network.state import State
from ..stability.clearing import Clearing
from ..stability.sime import island_generators
from ..stability.swing import Swing


@dataclass(frozen=True, eq=False)
class Verdict:
    """`stable` if synchronism holds for 10 s: after the fault, at a finer step, and if shorter."""

    fault: Fault
    stable: bool
    clearing: Clearing | None
    swing: Swing = field(repr=False)
    opf_swing: Swing = field(repr=False)  # from the plain optimum
    loss: Swing | None = field(repr=False)  # the one that makes it not stable
    opf_loss: Swing | None = field(repr=False)

    @property
    def cct_s(self) -> float | None:
        return self.clearing.critical_s if self.clearing else None

    @property
    def islands(self) -> tuple[tuple[int, ...], ...]:
        return island_generators(self.swing)

    @property
    def de_energised(self) -> tuple[str, ...]:
        return self.swing.de_energised


@dataclass(frozen=True)
class Round:
    """One solve with angle limits. `lost` has the faults that it did not survive, from 1 up."""

    method: str
    objective: float
    lost: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class StableDispatch:
    """If it is not `stable`, it is the best effort, and `notes` say why there is no better.

    `network` has its set-points. `method` is None if it is the plain optimum. `notes` also tell of
    each method that stalled before another took over.
    """

    state: State
    network: Network
    opf_objective: float
    method: str | None
    verdicts: tuple[Verdict, ...]
    rounds: tuple[Round, ...]
    notes: tuple[str, ...]

    @property
    def stable(self) -> bool:
        return all(each.stable for each in self.verdicts)

    @property
    def cct_s(self) -> float | None:
        """The least over the faults."""
        return min((each.cct_s for each in self.verdicts if each.cct_s is not None), default=None)
