"""A branch's equations: a pi section behind a complex ratio at the from end, with end shunts."""

from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np

from ..network import elements
from ..network.model import Network
from ..network.table import Bools, Complexes, Floats, Ints, Table
from ..solvers.kernel import Kernel, KernelTerm, Scalar
from .ac_grid import AcGrid


@dataclass(frozen=True)
class TwoPort:
    """Current into the from end is `ff` times its voltage plus `ft` times the to end's."""

    ff: Complexes
    ft: Complexes
    tf: Complexes
    tt: Complexes

    def parts(self) -> dict[str, Floats]:
        """Conductances and susceptances, as the kernels name them."""
        named = vars(self).items()
        return {f"g_{k}": y.real for k, y in named} | {f"b_{k}": y.imag for k, y in named}


def two_port(
    branches: elements.Branches, closed: Bools, ratio: Floats | float, shift: Floats | float
) -> TwoPort:
    series: Any = closed / np.where(closed, branches.r_pu + 1j * branches.x_pu, 1)
    own = series + closed * 0.5j * branches.b_pu
    turns = np.where(closed, ratio, 1) * np.exp(1j * shift)
    at_from = (own + closed * 1j * branches.b_eq_pu) / abs(turns) ** 2
    return TwoPort(
        at_from + closed * (branches.g_from_pu + 1j * branches.b_from_pu),
        -series / turns.conj(),
        -series / turns,
        own + closed * (branches.g_to_pu + 1j * branches.b_to_pu),
    )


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
    rated_current_squared: Scalar,
) -> dict[str, Scalar]:
    """A current rating lets the apparent power grow with the voltage."""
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
        "s_from_squared": p_from**2 + q_from**2 - rated_current_squared * (vm_from**2 - 1),
        "s_to_squared": p_to**2 + q_to**2 - rated_current_squared * (vm_to**2 - 1),
        "angle": angle,
    }


def tapped_flows(
    vm_from: Scalar,
    vm_to: Scalar,
    va_from: Scalar,
    va_to: Scalar,
    ratio: Scalar,
    shift: Scalar,
    *,
    g_ff: Scalar,
    b_ff: Scalar,
    g_ft: Scalar,
    b_ft: Scalar,
    g_tf: Scalar,
    b_tf: Scalar,
    g_tt: Scalar,
    b_tt: Scalar,
    rated_current_squared: Scalar,
    g_from: Scalar,
    b_from: Scalar,
    watch_p_from: Scalar,
    watch_p_to: Scalar,
    watch_q_from: Scalar,
    watch_q_to: Scalar,
) -> dict[str, Scalar]:
    """The admittances are those at nominal ratio, and the from end's shunt lies outside it."""
    flows = branch_flows(
        *(vm_from, vm_to, va_from - shift, va_to),
        g_ff=g_from + (g_ff - g_from) / ratio**2,
        b_ff=b_from + (b_ff - b_from) / ratio**2,
        g_ft=g_ft / ratio,
        b_ft=b_ft / ratio,
        g_tf=g_tf / ratio,
        b_tf=b_tf / ratio,
        g_tt=g_tt,
        b_tt=b_tt,
        rated_current_squared=rated_current_squared,
    )
    return flows | {
        "angle": va_from - va_to,
        "shift_loop": watch_p_from * flows["p_from"] + watch_p_to * flows["p_to"],
        "ratio_loop": watch_q_from * flows["q_from"] + watch_q_to * flows["q_to"],
    }


class Flows:
    """Some branches one by one, with their limits and second derivatives."""

    def __init__(
        self, grid: AcGrid, network: Network, rows: Ints, kernel: Kernel, *more: Ints, **loops: Ints
    ) -> None:
        self.grid, self.rows, system = grid, rows, grid.system
        f, t = (grid.rows_of(network.branches[end][rows]) for end in ("from_bus", "to_bus"))
        self._ratings = [system.new_rows("the rating of branch {}", rows + 1) for _ in (f, t)]
        self._angles = system.new_rows("the angle limit of branch {}", rows + 1)
        self._term = system.add(
            KernelTerm(
                kernel,
                [grid.vm[f], grid.vm[t], grid.va[f], grid.va[t], *more],
                p_from=grid.p_balance[f],
                q_from=grid.q_balance[f],
                p_to=grid.p_balance[t],
                q_to=grid.q_balance[t],
                s_from_squared=self._ratings[0],
                s_to_squared=self._ratings[1],
                angle=self._angles,
                **loops,
            )
        )

    def set_admittances(self, y: TwoPort) -> None:
        self._term.set(**y.parts())

    def limit(self, network: Network, closed: Bools) -> None:
        system, branches, closed = (
            self.grid.system,
            network.branches.take(self.rows),
            closed[self.rows],
        )
        most = (branches.rating_mva / network.base_mva) ** 2
        by_current = branches.rated_by_current & np.isfinite(most)
        self._term.set(rated_current_squared=np.where(by_current, most, 0))
        for rows in self._ratings:
            system.limit(rows, -np.inf, most, where=closed)
        angles = np.radians(branches.angle_min_deg), np.radians(branches.angle_max_deg)
        system.limit(self._angles, *angles, where=closed)
        # About the angle across a branch at its rating, with 0.9 p.u. at both ends.
        reach = np.sqrt(most) * np.where(closed, np.hypot(branches.r_pu, branches.x_pu), 1) / 0.9**2
        shift = np.radians(branches.shift_deg)
        system.implied[self._angles] = (angles[0] < shift - reach) & (shift + reach < angles[1])


class TappedBranches(Flows):
    """Those with a tap changer or a phase shifter, whose ratio and shift are variables."""

    def __init__(self, grid: AcGrid, network: Network) -> None:
        system, branches = grid.system, network.branches
        ids = np.union1d(network.tap_changers.branch, network.phase_shifters.branch)
        self.ratio = system.new_variables(len(ids), branches.ratio[ids - 1], max_step=0.2)
        start = np.radians(branches.shift_deg[ids - 1])
        self.shift = system.new_variables(len(ids), start, max_step=0.5)
        self.ratio_loop, self.shift_loop = (
            system.new_rows(f"the control of {table.kind} {{}}", _ids_on(ids, table))
            for table in (network.tap_changers, network.phase_shifters)
        )
        loops = {"ratio_loop": self.ratio_loop, "shift_loop": self.shift_loop}
        super().__init__(grid, network, ids - 1, tapped_flows, self.ratio, self.shift, **loops)
        self._has_tap = np.isin(ids, network.tap_changers.branch)
        self._has_shifter = np.isin(ids, network.phase_shifters.branch)
        self.closed = np.zeros(len(ids), bool)

    def places(self, branch_ids: Ints) -> Ints:
        return np.searchsorted(self.rows, branch_ids - 1)

    def load(self, network: Network, closed: Bools) -> None:
        branches, system = network.branches.take(self.rows), self.grid.system
        self.closed = closed = closed[self.rows]
        self._term.set(**_at_nominal_ratio(branches, closed))
        own = ~self._has_tap
        system.fix(self.ratio[own], np.where(closed, branches.ratio, 1)[own])
        own = ~self._has_shifter
        system.fix(self.shift[own], np.radians(branches.shift_deg[own]))

    def watch(self, places: Ints, **weights: Floats) -> None:
        """Weigh the flows that the loops of these branches see."""
        for name, values in weights.items():
            self._term.set(**{name: np.bincount(places, values, len(self.rows))})


class Meters:
    """Adds the active power into the ends of some branches, weighted, to the rows `into`."""

    def __init__(self, tapped: TappedBranches, network: Network, rows: Ints, into: Ints) -> None:
        grid, self._rows = tapped.grid, rows
        self._system = system = grid.system
        f, t = (grid.rows_of(network.branches[end][rows]) for end in ("from_bus", "to_bus"))
        # A branch with neither a tap changer nor a phase shifter gets fixed variables instead.
        self._ratio, self._shift = (system.new_variables(len(rows)) for _ in range(2))
        ratio, shift, moving = self._ratio.copy(), self._shift.copy(), np.isin(rows, tapped.rows)
        places = tapped.places(rows[moving] + 1)
        ratio[moving], shift[moving] = tapped.ratio[places], tapped.shift[places]
        variables = [grid.vm[f], grid.vm[t], grid.va[f], grid.va[t], ratio, shift]
        self._term = system.add(KernelTerm(tapped_flows, variables, shift_loop=into))

    def load(self, network: Network, closed: Bools, at_from: Floats, at_to: Floats) -> None:
        branches, closed = network.branches.take(self._rows), closed[self._rows]
        self._system.fix(self._ratio, np.where(closed, branches.ratio, 1))
        self._system.fix(self._shift, np.radians(branches.shift_deg))
        self._term.set(
            **_at_nominal_ratio(branches, closed), watch_p_from=at_from, watch_p_to=at_to
        )


def _at_nominal_ratio(branches: elements.Branches, closed: Bools) -> dict[str, Floats]:
    """The admittances that `tapped_flows` takes."""
    from_end = {"g_from": closed * branches.g_from_pu, "b_from": closed * branches.b_from_pu}
    return two_port(branches, closed, 1.0, 0.0).parts() | from_end


def _ids_on(branch_ids: Ints, devices: Table) -> Ints:
    """The id of the device on each of these branches, or 0."""
    ids = np.zeros(len(branch_ids), int)
    ids[np.searchsorted(branch_ids, devices["branch"])] = devices.ids
    return ids
