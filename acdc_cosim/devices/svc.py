"""The static var compensator: a shunt susceptance that moves."""

from ..network.elements import SvcControl
from ..network.model import Network
from ..network.regulated import regulated_rows
from ..network.state import SvcState
from ..solvers.kernel import KernelTerm, Scalar
from .ac_grid import AcGrid
from .regulator import RangedRegulators


def svc(
    vm: Scalar, b: Scalar, vm_watched: Scalar, *, vm_set: Scalar, droop: Scalar
) -> dict[str, Scalar]:
    q = b * vm**2
    return {"q": -q, "loop": vm_set - droop * q - vm_watched}


class Svcs(RangedRegulators):
    def __init__(self, grid: AcGrid, network: Network) -> None:
        table, system = network.svcs, grid.system
        self._at, watched = grid.rows_of(table.bus), regulated_rows(network, table.kind)
        b, loop = (
            system.new_variables(len(table)),
            system.new_rows("the control of svc {}", table.ids),
        )
        super().__init__(grid, table, b, loop, watched)
        variables = [grid.vm[self._at], b, grid.vm[watched]]
        self._term = system.add(KernelTerm(svc, variables, q=grid.q_balance[self._at], loop=loop))

    def load(self, network: Network) -> None:
        self._table, self._base_mva = table, base = network.svcs, network.base_mva
        self.running = table.in_service & self.grid.live[self._at]
        self.automatic = table.control == SvcControl.V
        self.stiff = self.automatic & (table.droop_pu_per_mvar == 0)
        self.set_value = self.running * table.b_set_mvar / base
        self._set_range(table.b_min_mvar / base, table.b_max_mvar / base)
        self._term.set(vm_set=table.vm_set_pu, droop=table.droop_pu_per_mvar * base)

    def state(self) -> SvcState:
        x, table = self.system.x, self._table
        b_mvar = x[self.setting] * self._base_mva
        q_mvar = b_mvar * x[self.grid.vm[self._at]] ** 2
        return SvcState.build(len(table), bus=table.bus, q_mvar=q_mvar, b_mvar=b_mvar)
