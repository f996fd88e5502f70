"""The machines' start and swing, as rows beside those of the optimal power flow.

Every variable starts from a simulation, and every row must keep the value that it has there. That
value is what these equations leave out, such as a converter's controls, so they are exact there.
"""

import casadi
import numpy as np
from numpy.typing import ArrayLike

from ...devices.ac_grid import injection
from ...devices.branch_flows import branch_flows, two_port
from ...devices.phasor import Phasor
from ...dynamics.ac.machines import ANGLE, EMF, MECHANICAL, SPEED, machine_constants
from ...network.faults import Fault
from ...network.table import Bools, Floats, Ints
from ...solvers.kernel import Kernel, KernelTerm, Scalar
from ...solvers.stack import Block, Stack, multiple
from ..state_model import StateModel
from .motion import Motion, Reduction

# Keeps the slope of a magnitude finite at a solid fault.
_LEAST_VOLTAGE_PU = 1e-3
_NEGLIGIBLE_PU = 1e-7


def start(
    vm: Scalar,
    va: Scalar,
    p: Scalar,
    q: Scalar,
    angle: Scalar,
    mechanical: Scalar,
    emf: Scalar,
    *,
    r: Scalar,
    x: Scalar,
) -> dict[str, Scalar]:
    current = Phasor(p / vm, -q / vm)
    behind = Phasor(vm) + Phasor(r, x) * current
    return {
        "angle": angle - va - casadi.atan2(behind.imag, behind.real),
        "mechanical": mechanical - p - r * current.squared_magnitude(),
        "emf": emf - casadi.sqrt(behind.squared_magnitude()),
    }


def drawn(vm: Scalar, g: Scalar, b: Scalar) -> dict[str, Scalar]:
    return {"p": g * vm**2, "q": -b * vm**2}


def coupling(
    emf: Scalar, angle: Scalar, own_angle: Scalar, *, g: Scalar, b: Scalar
) -> dict[str, Scalar]:
    """What another machine adds to one's current: in phase with its emf, and across."""
    ahead = angle - own_angle
    current = Phasor(g, b) * Phasor(emf * casadi.cos(ahead), emf * casadi.sin(ahead))
    return {"along": current.real, "across": current.imag}


# The next three are half a step of the trapezoidal rule. `end` is -1 at its start and 1 at its end.
def rotor(
    angle: Scalar,
    speed: Scalar,
    mechanical: Scalar,
    emf: Scalar,
    along: Scalar,
    *,
    end: Scalar,
    half_s: Scalar,
    light: Scalar,
    damping: Scalar,
) -> dict[str, Scalar]:
    surplus = mechanical - emf * along - damping * speed
    return {"angle": end * angle - half_s * speed, "speed": end * speed - half_s * light * surplus}


def governor(
    mechanical: Scalar, first: Scalar, speed: Scalar, *, end: Scalar, share: Scalar, gain: Scalar
) -> dict[str, Scalar]:
    return {"value": end * mechanical - share * (first - gain * speed - mechanical)}


def exciter(
    emf: Scalar,
    first: Scalar,
    first_vm: Scalar,
    along: Scalar,
    across: Scalar,
    *,
    end: Scalar,
    share: Scalar,
    gain: Scalar,
    r: Scalar,
    x: Scalar,
) -> dict[str, Scalar]:
    voltage = Phasor(emf) - Phasor(r, x) * Phasor(along, across)
    vm = casadi.sqrt(voltage.squared_magnitude() + _LEAST_VOLTAGE_PU**2)
    return {"value": end * emf - share * (first + gain * (first_vm - vm) - emf)}


class SwingEquations:
    """Added to a `stack` whose `block` is the `model`, at the operating point of `reduction`.

    `first` has the machines' variables before any fault, and `at_rest` their simulated values.
    """

    def __init__(
        self, stack: Stack, block: Block, model: StateModel, reduction: Reduction, at_rest: Floats
    ) -> None:
        self._stack, self._reduction, self._first_row = stack, reduction, len(stack.row_lower)
        self._vm, self._va = map(block.variables, (model.grid.vm, model.grid.va))
        self._p, self._q = (
            block.variables(each[reduction.units])
            for each in (model.generators.p, model.generators.q)
        )
        self._impedance, self._inertia, self._damping = machine_constants(reduction.network)
        self._admittances: Ints | None = None
        self.first = first = self._unknowns(at_rest)
        stack.fix(first[SPEED], 0)
        at_bus = self._vm[reduction.at], self._va[reduction.at]
        self._add(
            start,
            [*at_bus, self._p, self._q, first[ANGLE], first[MECHANICAL], first[EMF]],
            dict(zip(("angle", "mechanical", "emf"), self._rows(3, len(self._p)), strict=True)),
            r=self._impedance.real,
            x=self._impedance.imag,
        )

    def through(self, fault: Fault, motion: Motion) -> Ints:
        """Gives the angles, by instant and machine."""
        network, simulated = self._reduction.network, motion.machines
        table, x = network.machines, np.repeat(self.first[:, np.newaxis], len(motion.time_s), 1)
        governed, excited = table.governor_droop_pu > 0, table.exciter_gain > 0
        every = np.ones(len(table), bool)
        for state, moving in (ANGLE, every), (SPEED, every), (MECHANICAL, governed), (EMF, excited):
            x[state][1:, moving] = self._unknowns(simulated[state][1:, moving])
        along, across = self._currents(fault, motion, x, excited)
        half_s = np.diff(motion.time_s)[:, np.newaxis] / 2
        running = simulated[EMF, 1:] > 0
        angles, speeds = self._rows(2, *running.shape)
        # One that stays at a limit for a step does not respond in it.
        responding_s = half_s * running * (np.diff(simulated, axis=1) != 0)
        powers, emfs = (self._rows_where(each, len(half_s)) for each in (governed, excited))
        droop_rad_s = (
            2 * np.pi * network.frequency_hz * np.where(governed, table.governor_droop_pu, 1)
        )
        for end, at in (-1, slice(-1)), (1, slice(1, None)):
            now = x[:, at]
            self._add(
                rotor,
                [*now, along[at]],
                {"angle": angles, "speed": speeds},
                end=end,
                half_s=half_s * running,
                light=1 / self._inertia,
                damping=self._damping,
            )
            self._add(
                governor,
                [now[MECHANICAL], self.first[MECHANICAL], now[SPEED]],
                {"value": powers},
                governed,
                end=end,
                share=responding_s[MECHANICAL] / table.governor_time_s,
                gain=table.rating_mva / network.base_mva / droop_rad_s,
            )
            self._add(
                exciter,
                [now[EMF], self.first[EMF], self._vm[self._reduction.at], along[at], across[at]],
                {"value": emfs},
                excited,
                end=end,
                share=responding_s[EMF] / table.exciter_time_s,
                gain=table.exciter_gain,
                r=self._impedance.real,
                x=self._impedance.imag,
            )
        return x[ANGLE]

    def close(self) -> None:
        """Have every row keep the value that it starts with."""
        stack = self._stack
        rows = np.arange(self._first_row, len(stack.row_lower))
        stack.require(rows, stack.values(stack.x)[rows], where=True)

    def _currents(self, fault: Fault, motion: Motion, x: Ints, excited: Bools) -> list[Ints]:
        """In each machine's frame: `along` its emf and, only if it has an exciter, `across`."""
        by_emf, by_admittance = self._reduction.currents(fault, motion)
        instants, count = x.shape[1:]
        own, others = np.diagonal(by_emf, 0, 1, 2), ~np.eye(count, dtype=bool)
        variables, every = [], np.ones(count, bool)
        for name, part, wanted in ("along", np.real, every), ("across", np.imag, excited):
            currents, rows = np.zeros((instants, count), int), self._rows_where(wanted, instants)
            currents[:, wanted] = self._unknowns(part(motion.currents)[:, wanted])
            self._add(multiple, [currents], {"value": rows}, wanted, factor=-1)
            self._add(multiple, [x[EMF]], {"value": rows}, wanted, factor=part(own))
            rows, wanted = rows[..., np.newaxis], wanted[:, np.newaxis]
            self._add(
                coupling,
                [x[EMF][:, np.newaxis], x[ANGLE][:, np.newaxis], x[ANGLE][..., np.newaxis]],
                {name: rows},
                wanted & others & (abs(by_emf) > _NEGLIGIBLE_PU),
                g=by_emf.real,
                b=by_emf.imag,
            )
            for each, unit in zip(self._varying(), (1, 1j), strict=True):
                slopes = part(by_admittance * unit)
                felt = wanted & (abs(slopes) > _NEGLIGIBLE_PU)
                self._add(multiple, [each], {"value": rows}, felt, factor=slopes)
            variables.append(currents)
        return variables

    def _varying(self) -> Ints:
        """The conductances and susceptances that balance their buses, with the case's shunts."""
        if self._admittances is not None:
            return self._admittances
        reduction, vm, va = self._reduction, self._vm, self._va
        network, varying = reduction.network, reduction.varying
        buses, branches = network.buses, reduction.branches(network)
        y = (reduction.admittances + (buses.g_mw + 1j * buses.b_mvar) / network.base_mva)[varying]
        self._admittances = self._unknowns(np.array([y.real, y.imag]))
        is_varying = np.isin(np.arange(len(buses)), varying)
        p, q = self._rows_where(is_varying, 2)
        self._add(drawn, [vm[varying], *self._admittances], {"p": p[varying], "q": q[varying]})
        at = reduction.at
        self._add(injection, [self._p, self._q], {"p": p[at], "q": q[at]}, is_varying[at])
        f, t = buses.rows_of(branches.from_bus), buses.rows_of(branches.to_bus)
        closed = branches.in_service & reduction.live[f] & reduction.live[t]
        ports = two_port(branches, closed, branches.ratio, np.radians(branches.shift_deg)).parts()
        for end, at in ("from", f), ("to", t):
            rows = {f"p_{end}": p[at], f"q_{end}": q[at]}
            self._add(branch_flows, [vm[f], vm[t], va[f], va[t]], rows, is_varying[at], **ports)
        return self._admittances

    def _unknowns(self, values: Floats) -> Ints:
        return self._stack.new_unknowns(values.size, values.ravel()).reshape(values.shape)

    def _rows(self, *shape: int) -> Ints:
        count = int(np.prod(shape))
        return self._stack.new_rows("the machines' swing", range(count)).reshape(shape)

    def _rows_where(self, wanted: Bools, count: int) -> Ints:
        rows = np.zeros((count, len(wanted)), int)
        rows[:, wanted] = self._rows(count, int(wanted.sum()))
        return rows

    def _add(
        self,
        kernel: Kernel,
        variables: list[Ints],
        rows: dict[str, Ints],
        where: Bools | bool = True,
        **parameters: ArrayLike,
    ) -> None:
        """All arrays are broadcast against each other."""
        shape = np.broadcast_shapes(*map(np.shape, [*variables, *rows.values(), where]))
        chosen = np.broadcast_to(where, shape)

        def flat(values: ArrayLike) -> np.ndarray:
            return np.broadcast_to(values, shape)[chosen]

        if chosen.any():
            outputs = {name: flat(each) for name, each in rows.items()}
            term = self._stack.add(KernelTerm(kernel, [*map(flat, variables)], **outputs))
            term.set(**{name: flat(values) for name, values in parameters.items()})
