"""The machines' swings through a fault and after it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import ceil
from numbers import Real

import numpy as np

from ...dynamics.ac.readings import Rotors
from ...dynamics.simulation import SAME_TIME_S, Simulation
from ...errors import InputError, NoSolutionError
from ...network.dynamic_data import OUT_OF_STEP_RAD
from ...network.faults import Fault
from ...network.model import Network
from ...network.state import State
from ...network.table import Bools, Columns, Complexes, Floats, Ints
from ..checks import row_in_service
from ..progress import Progress, quietly

STEP_S = 0.01
_STEPS_S = 0.001, 0.02
_LONGEST_S = 600.0
_SIGNALS = (
    *("bus.vm_pu", "dc_bus.v_pu", "converter.p_mw", "converter.q_mvar"),
    *("hpfc.p_mw", "hpfc.v_dc_pu"),
)


@dataclass(frozen=True, eq=False)
class Swing(Rotors):
    """Rotors with a row per instant. `island` is that after the fault.

    The start of the fault and its clearing each have two rows, before and after the switching. So
    row 0 is the steady state, and `cleared` is the first row after the fault, or the number of rows
    if synchronism was lost before that. A machine that is out reads zero.
    `de_energised` has the AC and DC buses that had a voltage, and end without one.
    """

    fault: Fault
    generator: Ints  # the id of each machine's generator
    island_before: Ints
    time_s: Floats
    cleared: int
    lost_at_s: float | None
    de_energised: tuple[str, ...]
    signals: Columns  # keyed `kind.quantity`, with a column per element
    terminal_voltages: Complexes
    terminal_currents: Complexes  # into their buses

    @property
    def stable(self) -> bool:
        return self.lost_at_s is None

    def generators(self, machines: Bools) -> tuple[int, ...]:
        return tuple(sorted(self.generator[machines].tolist()))

    def stages(self) -> tuple[Rotors, Rotors]:
        """The rows up to the clearing and those after it, each with the islands of its time."""

        def stage(rows: slice, island: Ints) -> Rotors:
            paths = self.angle[rows], self.speed[rows], self.mechanical[rows], self.electrical[rows]
            return Rotors(*paths, self.inertia, island)

        before, after = slice(self.cleared), slice(self.cleared, None)
        return stage(before, self.island_before), stage(after, self.island)

    def row_at(self, time_s: float) -> int:
        """The last one up to this time."""
        return int(np.searchsorted(self.time_s, time_s + SAME_TIME_S)) - 1


def simulate(
    network: Network,
    state: State,
    fault: Fault,
    duration_s: float,
    step_s: float = STEP_S,
    *,
    signals: bool = False,
    terminals: bool = False,
    progress: Progress = quietly,
) -> Swing:
    """From `state`, to which the network's set-points lead, until synchronism is lost at most."""
    require_fault(network, fault, duration_s, step_s)
    if not state.buses.vm_pu[network.buses.rows_of(fault.bus)] > 0:
        raise InputError(f"{network.name}: bus {fault.bus} has no voltage before the fault")
    simulation = Simulation(network, state.columns())
    energised = _energised(network, simulation)
    times, rotors, readings, phasors = [], [], [], []
    for time_s in instants(simulation, network, fault, duration_s, step_s):
        progress(f"simulating {fault}", time_s / duration_s)
        times.append(time_s)
        rotors.append(simulation.rotors())
        if signals:
            results = _results(simulation)
            readings.append({key: results[key] for key in _SIGNALS if key in results})
        if terminals:
            phasors.append(_at_terminals(simulation))
        if lost := rotors[-1].spread() > OUT_OF_STEP_RAD:
            break
    left = set(_energised(network, simulation))
    switchings = np.flatnonzero(np.diff(times) == 0) + 1
    voltages, currents = np.swapaxes(phasors, 0, 1) if terminals else np.zeros((2, 0, 0), complex)
    return Swing(
        angle=np.array([each.angle for each in rotors]),
        speed=np.array([each.speed for each in rotors]),
        mechanical=np.array([each.mechanical for each in rotors]),
        electrical=np.array([each.electrical for each in rotors]),
        inertia=rotors[0].inertia,
        island=rotors[-1].island,
        fault=fault,
        generator=network.machines.generator,
        island_before=rotors[0].island,
        time_s=np.array(times),
        cleared=int(switchings[1]) if len(switchings) > 1 else len(times),
        lost_at_s=times[-1] if lost else None,
        de_energised=tuple(name for name in energised if name not in left),
        signals={key: np.array([row[key] for row in readings]) for key in next(iter(readings), ())},
        terminal_voltages=voltages,
        terminal_currents=currents,
    )


def instants(
    simulation: Simulation, network: Network, fault: Fault, duration_s: float, step_s: float
) -> Iterator[float]:
    """Take a simulation at rest through the fault, and pause at every step and switching."""
    during, after, grid = fault.during(network), fault.after(network), step_ends(duration_s, step_s)
    before = grid[grid < fault.clear_s - SAME_TIME_S].tolist()
    stages = [
        (during, [*before, fault.clear_s] if fault.clear_s > SAME_TIME_S else []),
        (after, grid[grid > fault.clear_s + SAME_TIME_S].tolist()),
    ]
    yield 0.0
    try:
        for switched, ends in stages:
            simulation.switch(switched)
            yield simulation.time_s
            for end_s in ends:
                simulation.advance(end_s)
                yield end_s
    except NoSolutionError as error:
        failure = f"{fault}: the simulation fails after {simulation.time_s:g} s"
        raise NoSolutionError(f"{network.name}: {failure}: {error}") from None


def step_ends(duration_s: float, step_s: float) -> Floats:
    count = ceil((duration_s - SAME_TIME_S) / step_s)
    return np.minimum(np.round(np.arange(1, count + 1) * step_s, 12), duration_s)


def require_fault(network: Network, fault: Fault, duration_s: float, step_s: float) -> None:
    """All that can be checked before anything is solved."""
    require_times(fault, duration_s, step_s)
    row_in_service(network, network.buses, fault.bus)
    fault.after(network)


def require_times(fault: Fault, duration_s: float, step_s: float) -> None:
    if not isinstance(fault, Fault):
        raise InputError(f"expected a fault, as in Fault(7, 0.1, '5-7'), not {fault!r}")
    if not (isinstance(step_s, Real) and _STEPS_S[0] <= step_s <= _STEPS_S[1]):
        raise InputError(f"the step must be from {_STEPS_S[0]} to {_STEPS_S[1]} s, not {step_s!r}")
    if not (isinstance(duration_s, Real) and 0 < duration_s <= _LONGEST_S):
        raise InputError(
            f"the duration must be above 0 and at most {_LONGEST_S:g} s, not {duration_s!r}"
        )
    if fault.clear_s >= duration_s:
        raise InputError(
            f"the fault is cleared at {fault.clear_s:g} s, but the simulation ends at "
            f"{duration_s:g} s; both are in seconds"
        )


def _results(simulation: Simulation) -> Columns:
    return {key: values for part in simulation.results() for key, values in part.items()}


def _energised(network: Network, simulation: Simulation) -> list[str]:
    results = _results(simulation)
    return [
        f"{kind}.{number}"
        for kind, key in (("bus", "bus.vm_pu"), ("dc_bus", "dc_bus.v_pu"))
        if key in results
        for number in network.table(kind).ids[results[key] > 0]
    ]


def _at_terminals(simulation: Simulation) -> tuple[Complexes, Complexes]:
    side, moment = simulation.leader.side, simulation.leader.moment
    voltages = moment.voltages[side.of_terminals]
    return voltages, replace(side.nortons, current=moment.terminals).into_buses(voltages)
