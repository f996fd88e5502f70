"""Lines, transformers and bus shunts, in the forms that Newton and Ipopt are fastest on."""

from abc import ABC, abstractmethod

import numpy as np

from ..network.model import Network
from ..network.state import BranchState
from ..network.table import Bools, Complexes, Floats
from ..solvers.kernel import KernelTerm, Scalar
from ..solvers.system import OBJECTIVE
from .ac_grid import AcGrid
from .admittance import AdmittanceTerm
from .branch_flows import Flows, TappedBranches, TwoPort, branch_flows, two_port
from .corridor_meter import CorridorMeter


class Branches(ABC):
    """What both forms below share: the admittances, and the flows of a solution."""

    def __init__(self, grid: AcGrid, network: Network) -> None:
        self._grid = grid
        self._from = grid.rows_of(network.branches.from_bus)
        self._to = grid.rows_of(network.branches.to_bus)
        self.tapped = TappedBranches(grid, network)
        self._plain = np.ones(len(network.branches), bool)
        self._plain[self.tapped.rows] = False
        self._meter = CorridorMeter(grid, network)
        self._loaded: tuple[object, ...] = ()

    def load(self, network: Network) -> None:
        live, buses, branches = self._grid.live, network.buses, network.branches
        self._network = network
        if (loaded := (buses, branches, live.tobytes())) != self._loaded:
            self._loaded, self.closed = (
                loaded,
                branches.in_service & live[self._from] & live[self._to],
            )
            shift = np.radians(branches.shift_deg)
            self._y = two_port(branches, self.closed & self._plain, branches.ratio, shift)
            self._use((buses.g_mw + 1j * buses.b_mvar).astype(complex) / network.base_mva)
        if len(self.tapped.rows):
            self.tapped.load(network, self.closed)

    @abstractmethod
    def _use(self, shunts: Complexes) -> None:
        """Put new admittances into the equations."""

    def state(self) -> BranchState:
        y, v = self._present_admittances(), self._grid.voltages()
        return branch_state(self._network, y, self.closed, v[self._from], v[self._to])

    def corridor_flows_mw(self, passed_pu: Floats) -> Floats:
        return self._meter.flows_mw(self._present_admittances(), passed_pu)

    def _present_admittances(self) -> TwoPort:
        branches, tapped, x = self._network.branches, self.tapped, self._grid.system.x
        if not len(tapped.rows):
            return self._y
        ratio, shift = branches.ratio.copy(), np.radians(branches.shift_deg)
        ratio[tapped.rows], shift[tapped.rows] = x[tapped.ratio], x[tapped.shift]
        return two_port(branches, self.closed, ratio, shift)


def branch_state(
    network: Network, y: TwoPort, closed: Bools, v_from: Complexes, v_to: Complexes
) -> BranchState:
    branches = network.branches
    s_from = v_from * (y.ff * v_from + y.ft * v_to).conj() * network.base_mva
    s_to = v_to * (y.tf * v_from + y.tt * v_to).conj() * network.base_mva
    used = abs(s_from), abs(s_to)
    if (by_current := closed & branches.rated_by_current).any():
        for mva, v in zip(used, (v_from, v_to), strict=True):
            np.divide(mva, abs(v), out=mva, where=by_current)
    rating_mva = np.where(closed, branches.rating_mva, np.inf)
    return BranchState.build(
        len(branches),
        from_bus=branches.from_bus,
        to_bus=branches.to_bus,
        p_from_mw=s_from.real,
        q_from_mvar=s_from.imag,
        p_to_mw=s_to.real,
        q_to_mvar=s_to.imag,
        loading_pct=100 * np.maximum(*used) / rating_mva,
    )


class BranchMatrix(Branches):
    """Branches and shunts as one admittance matrix, which is what Newton is fastest on."""

    def __init__(self, grid: AcGrid, network: Network) -> None:
        super().__init__(grid, network)
        own = np.arange(len(network.buses))
        rows = np.concatenate([self._from, self._from, self._to, self._to, own])
        columns = np.concatenate([self._from, self._to, self._from, self._to, own])
        self._term = grid.system.add(AdmittanceTerm(grid, rows, columns))

    def _use(self, shunts: Complexes) -> None:
        y = self._y
        self._term.set(np.concatenate([y.ff, y.ft, y.tf, y.tt, shunts]))


def shunt(vm: Scalar, *, g: Scalar, b: Scalar, price: Scalar) -> dict[str, Scalar]:
    return {"p": g * vm**2, "q": -b * vm**2, "cost": price * g * vm**2}


class BranchFlows(Branches):
    """Branches and shunts one by one, as an optimiser needs them."""

    def __init__(self, grid: AcGrid, network: Network) -> None:
        super().__init__(grid, network)
        self._flows = Flows(grid, network, np.flatnonzero(self._plain), branch_flows)
        objective = np.full(len(grid.vm), OBJECTIVE)
        term = KernelTerm(shunt, [grid.vm], p=grid.p_balance, q=grid.q_balance, cost=objective)
        self._shunt_term = grid.system.add(term)

    def _use(self, shunts: Complexes) -> None:
        self._flows.set_admittances(TwoPort(*(y[self._plain] for y in vars(self._y).values())))
        self._shunt_term.set(g=shunts.real, b=shunts.imag)

    def load(self, network: Network) -> None:
        super().load(network)
        for flows in self._flows, self.tapped:
            flows.limit(network, self.closed)

    def price_shunt_power(self, per_mw: float) -> None:
        self._shunt_term.set(price=per_mw * self._network.base_mva * self._grid.live)
