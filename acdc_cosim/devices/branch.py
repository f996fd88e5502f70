"""Lines and transformers: a pi section behind a complex ratio at the from end."""

from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np
from numpy.typing import NDArray

from ..network.model import Network
from ..network.state import BranchState
from ..network.table import Bools
from ..solvers.kernel import KernelTerm, Scalar
from ..solvers.system import OBJECTIVE
from .ac_grid import AcGrid
from .admittance import AdmittanceTerm

Complexes = NDArray[np.complex128]


@dataclass(frozen=True)
class TwoPort:
    """Current into the from end is `ff` times its voltage plus `ft` times the to end's."""

    ff: Complexes
    ft: Complexes
    tf: Complexes
    tt: Complexes


def two_port(network: Network, closed: Bools) -> TwoPort:
    branches = network.branches
    series: Any = closed / np.where(closed, branches.r_pu + 1j * branches.x_pu, 1)
    own = series + closed * 0.5j * branches.b_pu
    ratio = np.where(closed, branches.ratio, 1) * np.exp(1j * np.radians(branches.shift_deg))
    return TwoPort(own / abs(ratio) ** 2, -series / ratio.conj(), -series / ratio, own)


class Branches:
    """What both forms below share: the admittances, and the flows of a solution."""

    def __init__(self, grid: AcGrid, network: Network) -> None:
        self._grid = grid
        self._from = grid.rows_of(network.branches.from_bus)
        self._to = grid.rows_of(network.branches.to_bus)

    def load(self, network: Network) -> None:
        live, buses = self._grid.live, network.buses
        self._network = network
        self._closed = network.branches.in_service & live[self._from] & live[self._to]
        self._y = two_port(network, self._closed)
        self._shunts = (buses.g_mw + 1j * buses.b_mvar) / network.base_mva

    def state(self) -> BranchState:
        branches, y, v = self._network.branches, self._y, self._grid.voltages()
        v_from, v_to = v[self._from], v[self._to]
        s_from = v_from * (y.ff * v_from + y.ft * v_to).conj() * self._network.base_mva
        s_to = v_to * (y.tf * v_from + y.tt * v_to).conj() * self._network.base_mva
        rating_mva = np.where(self._closed, branches.rating_mva, np.inf)
        return BranchState.build(
            len(branches),
            from_bus=branches.from_bus,
            to_bus=branches.to_bus,
            p_from_mw=s_from.real,
            q_from_mvar=s_from.imag,
            p_to_mw=s_to.real,
            q_to_mvar=s_to.imag,
            loading_pct=100 * np.maximum(abs(s_from), abs(s_to)) / rating_mva,
        )


class BranchMatrix(Branches):
    """Branches and shunts as one admittance matrix, which is what Newton is fastest on."""

    def __init__(self, grid: AcGrid, network: Network) -> None:
        super().__init__(grid, network)
        own = np.arange(len(network.buses))
        rows = np.concatenate([self._from, self._from, self._to, self._to, own])
        columns = np.concatenate([self._from, self._to, self._from, self._to, own])
        self._term = grid.system.add(AdmittanceTerm(grid, rows, columns))

    def load(self, network: Network) -> None:
        super().load(network)
        y = self._y
        self._term.set(np.concatenate([y.ff, y.ft, y.tf, y.tt, self._shunts]))


def branch_flows(
    vm_from: Scalar,
    vm_to: Scalar,
    va_from: Scalar,
    va_to: Scalar,
    *,
    g_ff: Scalar,
    b_ff: Scalar,
    g_ft: Scalar,
    b_ft: Scalar,
    g_tf: Scalar,
    b_tf: Scalar,
    g_tt: Scalar,
    b_tt: Scalar,
) -> dict[str, Scalar]:
    angle = va_from - va_to
    cos, sin = vm_from * vm_to * casadi.cos(angle), vm_from * vm_to * casadi.sin(angle)
    p_from = g_ff * vm_from**2 + g_ft * cos + b_ft * sin
    q_from = -b_ff * vm_from**2 + g_ft * sin - b_ft * cos
    p_to = g_tt * vm_to**2 + g_tf * cos - b_tf * sin
    q_to = -b_tt * vm_to**2 - g_tf * sin - b_tf * cos
    return {
        "p_from": p_from,
        "q_from": q_from,
        "p_to": p_to,
        "q_to": q_to,
        "s_from_squared": p_from**2 + q_from**2,
        "s_to_squared": p_to**2 + q_to**2,
        "angle": angle,
    }


def shunt(vm: Scalar, *, g: Scalar, b: Scalar, price: Scalar) -> dict[str, Scalar]:
    return {"p": g * vm**2, "q": -b * vm**2, "cost": price * g * vm**2}


class BranchFlows(Branches):
    """Branches and shunts one by one, with their limits and second derivatives."""

    def __init__(self, grid: AcGrid, network: Network) -> None:
        super().__init__(grid, network)
        system, ids, f, t = grid.system, network.branches.ids, self._from, self._to
        self._ratings = [system.new_rows("the rating of branch {}", ids) for _ in (f, t)]
        self._angles = system.new_rows("the angle limit of branch {}", ids)
        self._flows = system.add(
            KernelTerm(
                branch_flows,
                [grid.vm[f], grid.vm[t], grid.va[f], grid.va[t]],
                p_from=grid.p_balance[f],
                q_from=grid.q_balance[f],
                p_to=grid.p_balance[t],
                q_to=grid.q_balance[t],
                s_from_squared=self._ratings[0],
                s_to_squared=self._ratings[1],
                angle=self._angles,
            )
        )
        objective = np.full(len(grid.vm), OBJECTIVE)
        term = KernelTerm(shunt, [grid.vm], p=grid.p_balance, q=grid.q_balance, cost=objective)
        self._shunt_term = system.add(term)

    def load(self, network: Network) -> None:
        super().load(network)
        system, branches = self._grid.system, network.branches
        for name, y in vars(self._y).items():
            self._flows.set(**{f"g_{name}": y.real, f"b_{name}": y.imag})
        self._shunt_term.set(g=self._shunts.real, b=self._shunts.imag)
        for rows in self._ratings:
            system.limit(rows, -np.inf, (branches.rating_mva / network.base_mva) ** 2, self._closed)
        angles = np.radians(branches.angle_min_deg), np.radians(branches.angle_max_deg)
        system.limit(self._angles, *angles, where=self._closed)

    def price_shunt_power(self, per_mw: float) -> None:
        self._shunt_term.set(price=per_mw * self._network.base_mva * self._grid.live)
