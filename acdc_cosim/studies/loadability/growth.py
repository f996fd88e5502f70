"""Load that is added at one bus, and the generator that serves it."""

from math import floor, log10

import numpy as np

from ...errors import InputError
from ...network.elements import Loads
from ...network.model import Network, with_columns, with_rows
from ...network.state import State
from ...network.topology import able_to_feed, energise, require_source
from ..checks import row_in_service

# Beyond this, nothing is taken to limit the load.
MOST_PU = 1e5
# Tolerances are in MW, so with more than this they would swallow the curve.
_MOST_MVAR_PER_MW = 1000


class Growth:
    """`network` has one more load than the case, its last, which is the added one."""

    def __init__(
        self, case: Network, bus: int, generator: int | None = None, mvar_per_mw: float = 0.0
    ) -> None:
        require_source(case)
        if not abs(mvar_per_mw) <= _MOST_MVAR_PER_MW:
            raise InputError(
                f"the Mvar per MW must be from -{_MOST_MVAR_PER_MW} to {_MOST_MVAR_PER_MW}, "
                f"not {mvar_per_mw:g}"
            )
        self.bus, self.generator, self.mvar_per_mw = bus, generator, mvar_per_mw
        self._islands = energise(case, able_to_feed(case))[0]
        self.bus_row = row_in_service(case, case.buses, bus)
        if not self._islands.live[self.bus_row]:
            raise InputError(f"{case.name}: bus {bus} is de-energised")
        self.source_row = None if generator is None else self._bus_row_of(case, generator)
        self.network = with_rows(case, Loads.build(1, bus=bus, p_set_mw=0))

    def at(self, added_mw: float) -> Network:
        loads, generators = self.network.loads, self.network.generators
        serving = generators.ids == self.generator
        columns = {
            "load.p_set_mw": np.append(loads.p_set_mw[:-1], added_mw),
            "load.q_set_mvar": np.append(loads.q_set_mvar[:-1], added_mw * self.mvar_per_mw),
            "generator.p_set_mw": generators.p_set_mw + added_mw * serving,
        }
        return with_columns(self.network, columns)

    def voltage_pu(self, state: State) -> float:
        return float(state.buses.vm_pu[self.bus_row])

    def _bus_row_of(self, case: Network, generator: int) -> int:
        bus = case.generators.bus[row_in_service(case, case.generators, generator)]
        row, label = int(case.buses.rows_of(bus)), self._islands.label
        if not self._islands.live[row]:
            raise InputError(
                f"{case.name}: generator {generator} is at bus {bus}, which is de-energised"
            )
        if label[row] != label[self.bus_row]:
            raise InputError(
                f"{case.name}: generator {generator}, at bus {bus}, is in another AC island than "
                f"bus {self.bus}; name one in that island, or none to let its slack serve the load"
            )
        return row


def round_step(most: float) -> float:
    """The largest of 1, 2 or 5 times a power of ten that is at most `most`."""
    unit = 10.0 ** floor(log10(most))
    return unit * max(digit for digit in (0.5, 1, 2, 5) if digit * unit <= most)
