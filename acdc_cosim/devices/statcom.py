"""The STATCOM: a voltage source behind an impedance, whose active power is its store's.

At a limit the reactive power gives way first. An optimum takes the store's schedule as given.
"""

import casadi
import numpy as np

from ..network.elements import StatcomControl
from ..network.model import Network
from ..network.regulated import regulated_rows
from ..network.state import StatcomState
from ..network.table import Bools
from ..solvers.kernel import KernelTerm, Scalar
from .ac_grid import AcGrid
from .phasor import Phasor
from .regulator import UNLIMITED, Regulators

ACTIVE_SHARE = 0.98  # of the current limit, that the store may take
# Should active power take the whole current, this much room keeps the root's slope finite.
_LEAST_ROOM_PU = 1e-4


def statcom(
    vm: Scalar,
    p: Scalar,
    q: Scalar,
    vm_watched: Scalar,
    *,
    r: Scalar,
    x: Scalar,
    i_max: Scalar,
    ec_min: Scalar,
    ec_max: Scalar,
    admittance: Scalar,
    control: Scalar,
    vm_set: Scalar,
    droop: Scalar,
    q_set: Scalar,
    scheduled: Scalar,
) -> dict[str, Scalar]:
    current = Phasor(p / vm, -q / vm)
    voltage = Phasor(vm) + Phasor(r, x) * current
    power, ec = voltage * current.conjugate(), casadi.sqrt(voltage.squared_magnitude())
    room = casadi.sqrt(casadi.fmax((i_max * vm) ** 2 - p**2, _LEAST_ROOM_PU**2))
    most_stored = ACTIVE_SHARE * i_max * vm
    held = casadi.if_else(control == int(StatcomControl.QC), power.imag, q)
    by_voltage = control == int(StatcomControl.V)
    return {
        "p": -p,
        "q": -q,
        "pc": power.real,
        "store": power.real - casadi.fmin(casadi.fmax(scheduled, -most_stored), most_stored),
        "qc": power.imag,
        "ec": ec,
        "i_squared": current.squared_magnitude(),
        "loop": casadi.if_else(by_voltage, vm_set - droop * q - vm_watched, q_set - held),
        "above": casadi.fmax(q - room, (ec - ec_max) * admittance),
        "below": casadi.fmax(-q - room, (ec_min - ec) * admittance),
    }


class Statcoms(Regulators):
    def __init__(self, grid: AcGrid, network: Network) -> None:
        table, system = network.statcoms, grid.system
        self._at = at = grid.rows_of(table.bus)
        self._p, q = (system.new_variables(len(table)) for _ in "pq")
        loop = system.new_rows("the control of statcom {}", table.ids)
        self.stores = system.new_rows("the store of statcom {}", table.ids)
        super().__init__(grid, table, q, loop, regulated_rows(network, table.kind))
        self._limits = {
            name: system.new_rows(f"the {label} limit of statcom {{}}", table.ids)
            for name, label in (("i_squared", "current"), ("ec", "voltage"))
        }
        rows = self._limits | {
            "loop": loop,
            "store": self.stores,
            "above": self.above,
            "below": self.below,
        }
        variables = [grid.vm[at], self._p, q, grid.vm[self.watched]]
        self._term = system.add(
            KernelTerm(statcom, variables, p=grid.p_balance[at], q=grid.q_balance[at], **rows)
        )

    def load(self, network: Network) -> None:
        self._table, self._base_mva = table, base = network.statcoms, network.base_mva
        self.running = running = table.in_service & self.grid.live[self._at]
        self.automatic, self.rigid = np.ones(len(table), bool), np.zeros(len(table), bool)
        self.stiff = (table.control == StatcomControl.V) & (table.droop_pu_per_mvar == 0)
        self.set_value = running * (table.q_set_mvar / base).clip(-table.i_max_pu, table.i_max_pu)
        self.system.fix(self._p, running * table.scheduled_mw / base)
        self.system.free(self._p[running])
        self.system.require(self.stores, 0, where=running)
        impedance = np.hypot(table.r_pu, table.x_pu)
        self._term.set(
            r=table.r_pu,
            x=table.x_pu,
            i_max=table.i_max_pu.clip(max=UNLIMITED),
            ec_min=np.where(table.ec_min_pu > 0, table.ec_min_pu, -UNLIMITED),
            ec_max=table.ec_max_pu.clip(max=UNLIMITED),
            admittance=1 / np.where(impedance > 0, impedance, 1),
            control=table.control,
            vm_set=table.vm_set_pu,
            droop=table.droop_pu_per_mvar * base,
            q_set=table.q_set_mvar / base,
            scheduled=table.scheduled_mw / base,
        )

    def keep_within_limits(self, where: Bools) -> None:
        """One by one, as `above` has a kink where both bind."""
        table = self._table
        self.system.limit(self._limits["i_squared"], -np.inf, table.i_max_pu**2, where)
        self.system.limit(self._limits["ec"], table.ec_min_pu, table.ec_max_pu, where)

    def state(self) -> StatcomState:
        x, table, base = self.system.x, self._table, self._base_mva
        inner = {name: values * self.running for name, values in self._term.evaluate(x).items()}
        i_pu = np.hypot(x[self._p], x[self.setting]) / x[self.grid.vm[self._at]]
        return StatcomState.build(
            len(table),
            bus=table.bus,
            p_mw=x[self._p] * base,
            q_mvar=x[self.setting] * base,
            pc_mw=inner["pc"] * base,
            qc_mvar=inner["qc"] * base,
            ec_pu=inner["ec"],
            loading_pct=100 * i_pu / np.where(self.running, table.i_max_pu, np.inf),
        )
