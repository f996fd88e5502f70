"""HPFCs as an optimiser sees them."""

import numpy as np

from ...network.elements import HpfcMode
from ...network.model import Network
from ...network.state import HpfcLimit, HpfcState
from ...network.terminals import Measurements
from ...network.topology import only_paths
from ...solvers.kernel import KernelTerm
from ..terminal import Terminals
from .circuit import Ports, circuit, hpfc_state

_ROWS = {
    **dict.fromkeys(["current_re", "current_im"], "current balance"),
    **dict.fromkeys(["vx_squared", "vy_squared"], "series-voltage limit"),
    **dict.fromkeys(["is_squared", "ir_squared"], "current limit"),
}


class Hpfcs:
    """The series devices among `terminals`, with every degree of freedom open."""

    def __init__(self, terminals: Terminals, network: Network) -> None:
        self._terminals = t = terminals
        system, ids = terminals.system, network.hpfcs.ids
        self._vx = [system.new_variables(len(ids)) for _ in ("re", "im")]
        self._b = t.b[t.first]
        self._rows = {
            name: system.new_rows(f"the {label} of HPFC {{}}", ids) for name, label in _ROWS.items()
        }
        voltages = [each[ends] for each in (t.vm, t.va) for ends in (t.first, t.second)]
        powers = [each[ends] for ends in (t.first, t.second) for each in (t.p, t.q)]
        variables = [*voltages, *powers, *self._vx, self._b]
        self._term = system.add(KernelTerm(circuit, variables, **self._rows))

    def load(self, network: Network) -> None:
        """A device that is the only path between its buses cannot set its power: it is bypassed."""
        table, terminals, system = network.hpfcs, self._terminals, self._terminals.system
        bus_live = terminals.grid.live[terminals.at]
        live = bus_live[terminals.first] & bus_live[terminals.second]
        self._only_path = live & only_paths(network)
        mode = np.where(self._only_path, HpfcMode.V, table.first_mode)
        self._network, self.mode = network, np.where(live, mode, HpfcMode.OFF)
        active = self.mode == HpfcMode.PVV
        terminals.link(active, bypassed=live & ~active)
        b_min, b_max = table.b_min_mvar / network.base_mva, table.b_max_mvar / network.base_mva
        start = np.where(self.mode == HpfcMode.Z, b_max, (b_min + b_max) / 2)
        system.fix(self._b, start * (self.mode != HpfcMode.OFF))
        system.free(self._b[active | (self.mode == HpfcMode.V)])
        system.bound(self._b, b_min, b_max)
        for part in self._vx:
            system.fix(part, 0)
            system.free(part[active])
        for name, rows in self._rows.items():
            if name.startswith("current"):
                system.require(rows, 0, where=active)
            else:
                limit = table.v_series_max_pu if name.startswith("v") else table.i_max_pu
                system.limit(rows, -np.inf, limit**2, where=active)

    def state(self, measured: Measurements) -> HpfcState:
        x, network, t = self._terminals.system.x, self._network, self._terminals
        ports = Ports(measured, network.base_mva)
        vx = (x[self._vx[0]] + 1j * x[self._vx[1]]) * np.exp(1j * x[t.va[t.first]])
        b_mvar = x[self._b] * network.base_mva
        state = hpfc_state(network, self.mode, ports, b_mvar, ports.v1 - vx)
        return state.changed(limit=self._only_path * HpfcLimit.ONLY_PATH)
