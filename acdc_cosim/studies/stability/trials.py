"""Whether synchronism holds under each of many clearing times of one fault."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...dynamics.ac.readings import rotors
from ...dynamics.ac.side import AcSide, Moment
from ...dynamics.simulation import SAME_TIME_S, Simulation
from ...errors import NoSolutionError
from ...network.dynamic_data import OUT_OF_STEP_RAD
from ...network.faults import Fault
from ...network.model import Network
from ...network.state import State
from ...network.table import Bools, Floats
from .swing import instants, step_ends


@dataclass(frozen=True)
class Trials:
    network: Network
    state: State
    fault: Fault
    horizon_s: float
    step_s: float

    @cached_property
    def _at_rest(self) -> Simulation:
        return Simulation(self.network, self.state.columns())

    def __getstate__(self) -> dict[str, Any]:
        """A worker builds its own models."""
        return {name: value for name, value in vars(self).items() if name != "_at_rest"}

    @property
    def only_machines(self) -> bool:
        return not (self._at_rest.followers or self._at_rest.leader.side.has_sources)

    def __call__(self, clear_s: float) -> bool | NoSolutionError:
        """One of them, on any grid."""
        simulation, fault = self._at_rest.fork(), replace(self.fault, clear_s=clear_s)
        steps = instants(simulation, self.network, fault, self.horizon_s, self.step_s)
        try:
            return all(simulation.rotors().spread() <= OUT_OF_STEP_RAD for _ in steps)
        except NoSolutionError as error:
            return error

    def side_by_side(self, clear_s: Floats, progress: Callable[[float], None]) -> Bools:
        """All at once, on a grid with only machines. Each takes the steps that it would alone."""
        grid = np.append(0.0, step_ends(self.horizon_s, self.step_s))
        place = np.searchsorted(grid, clear_s + SAME_TIME_S) - 1
        side, path = self._fault_on(grid[1 : place.max() + 1])
        held, cases = np.zeros(len(clear_s), bool), np.flatnonzero(place < len(path))
        if not len(cases):
            return held
        place, now_s = place[cases], clear_s[cases]
        moment = _with_machines(side, path[0], np.stack([path[at].machines for at in place], 1))
        moment = side.stepped(moment, (now_s - grid[place])[:, np.newaxis], moment.terminals)
        in_step = rotors(side, moment).spread() <= OUT_OF_STEP_RAD
        side, moment = side.switched(moment, self.fault.after(self.network), side.nortons)
        while True:
            held[cases] = in_step
            if not (going := in_step & (place < len(grid) - 1)).all():
                if not going.any():
                    return held
                cases, place, now_s = cases[going], place[going], now_s[going]
                moment = _with_machines(side, moment, moment.machines[:, going])
            place = place + 1
            moment = side.stepped(moment, (grid[place] - now_s)[:, np.newaxis], moment.terminals)
            in_step, now_s = rotors(side, moment).spread() <= OUT_OF_STEP_RAD, grid[place]
            progress(now_s[0] / self.horizon_s)

    def _fault_on(self, ends_s: Floats) -> tuple[AcSide, list[Moment]]:
        """From time 0, for as long as synchronism holds."""
        simulation = self._at_rest.fork()
        simulation.switch(self.fault.during(self.network))
        path = [simulation.leader.moment]
        for end_s in ends_s:
            simulation.advance(end_s)
            if simulation.rotors().spread() > OUT_OF_STEP_RAD:
                break
            path.append(simulation.leader.moment)
        return simulation.leader.side, path


def _with_machines(side: AcSide, moment: Moment, machines: Floats) -> Moment:
    return side.moment(machines, moment.sources, moment.terminals)
