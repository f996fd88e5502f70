"""What stands where in the DC side's state vector."""

from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from ...network.model import Network
from ...network.table import Floats
from ...solvers.kernel import Scalar


class Loops(NamedTuple):
    """The converters' continuous states."""

    source_re: Scalar  # the Norton current
    source_im: Scalar
    pll_angle: Scalar
    pll_speed: Scalar
    vm_filtered: Scalar
    active: Scalar  # the integrator of the active power
    reactive: Scalar  # that of the reactive power, or a voltage source's magnitude
    angle: Scalar  # of a voltage source
    speed: Scalar
    level: Scalar  # how far DROOP_AND_B has moved its DC grid's voltage from the set-point


class Modes(NamedTuple):
    """What changes only between two spans."""

    running: Floats
    charging: Floats  # could charge its DC grid, which it does when this turns true
    control: Floats
    kind: Floats  # a `Kind`
    side: Floats  # +1 or -1 while it is at a limit and has left the DC voltage to another


class First(NamedTuple):
    """The converters at the start, from which their sizes and limits follow."""

    vm: Floats
    current: Floats
    p: Floats
    q: Floats
    p_dc: Floats
    pc: Floats
    qc: Floats
    ec: Floats
    modulation: Floats
    b: Floats
    limited: Floats
    voltage_rank: Floats  # +1 if it held its AC voltage, and -1 if something else did
    # The margins by which the power flow's limit differs from the one here.
    p_above: Floats
    p_below: Floats
    q_above: Floats
    q_below: Floats


class Parts(NamedTuple):
    """Views of a state vector. `grid` is the DC voltages, then the inductive lines' currents."""

    loops: Loops
    grid: Floats
    modes: Modes
    live: Floats
    first: First
    first_v: Floats


class Layout:
    """`moving` is the part that is integrated, and `fixed` the rest."""

    def __init__(self, network: Network) -> None:
        self.converters, self.buses = count, buses = len(network.converters), len(network.dc_buses)
        self.inductive = np.flatnonzero(network.dc_lines.l_over_r_s > 0)
        loops, modes, first = (count * len(each._fields) for each in (Loops, Modes, First))
        sizes = loops, buses + len(self.inductive), modes, buses, first, buses
        self._spans = [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
        self.size, self.moving = sum(sizes), slice(0, loops + sizes[1])
        self.fixed, self.voltages = slice(self.moving.stop, None), slice(loops, loops + buses)

    def parts(self, x: Floats) -> Parts:
        loops, grid, modes, live, first, first_v = (x[span] for span in self._spans)

        def rows(kind: Any, values: Floats) -> Any:
            return kind(*values.reshape(len(kind._fields), self.converters))

        return Parts(
            rows(Loops, loops), grid, rows(Modes, modes), live, rows(First, first), first_v
        )
