"""What the loss of a branch takes out of its buses' balances."""

from cmath import rect
from collections.abc import Sequence

import numpy as np

from ...devices.ac_grid import AcGrid
from ...devices.branch_flows import branch_flows, two_port
from ...network.model import Network
from ...network.table import Bools, Floats
from ...solvers.compensation import Addition
from ...solvers.kernel import KernelTerm


class Openings:
    """With the slopes at the grid's present voltages."""

    def __init__(self, grid: AcGrid, network: Network) -> None:
        branches, p, q = network.branches, grid.p_balance, grid.q_balance
        self.ends = f, t = grid.rows_of(branches.from_bus), grid.rows_of(branches.to_bus)
        self.closed = branches.in_service & grid.live[f] & grid.live[t]
        y = two_port(branches, self.closed, branches.ratio, np.radians(branches.shift_deg))
        self._admittances = np.column_stack([y.ff, y.ft, y.tf, y.tt])
        variables = [grid.vm[f], grid.vm[t], grid.va[f], grid.va[t]]
        flows = KernelTerm(branch_flows, variables, p_from=p[f], q_from=q[f], p_to=p[t], q_to=q[t])
        flows.set(**y.parts())
        self._rows, self._variables = flows.output_rows, flows.variables
        self._slopes = -flows.jacobian(grid.system.x).reshape(-1, 4, 4).transpose(0, 2, 1)

    def of(self, row: int, dead: Bools) -> Addition:
        """Minus the branch's flows, at each end that is not `dead`."""
        f, t = self.ends
        kept = slice(2 if dead[f[row]] else 0, 2 if dead[t[row]] else 4)
        variables, (ff, ft, tf, tt) = self._variables[row], self._admittances[row].tolist()

        def values(x: Floats) -> Sequence[float]:
            vm_from, vm_to, va_from, va_to = x[variables].tolist()
            v_from, v_to = rect(vm_from, va_from), rect(vm_to, va_to)
            s_from = -v_from * (ff * v_from + ft * v_to).conjugate()
            s_to = -v_to * (tf * v_from + tt * v_to).conjugate()
            return (s_from.real, s_from.imag, s_to.real, s_to.imag)[kept]

        return Addition(self._rows[row, kept], variables, self._slopes[row, kept], values)
