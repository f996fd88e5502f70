"""An optimised state in a stack, with the set-points that other states start from."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...network.model import Cell
from ...network.table import Bools, Floats, Ints
from ...solvers.stack import Block, Stack
from ..set_points import droop_origins
from ..state_model import StateModel


@dataclass(frozen=True, eq=False)
class Origin:
    """`gains` are the variables that multiply the DC droops' gains.

    In the states that follow from it, corners are rounded over `edge_pu`.
    """

    stack: Stack
    model: StateModel
    block: Block
    gains: Ints
    edge_pu: float
    held: Collection[Cell] = ()

    @cached_property
    def converter_set_points(self) -> dict[str, Ints]:
        """Variables for what `set_points` makes of the optimum, in p.u."""
        network, converters = self.model.network, self.model.converters
        table, base = network.converters, network.base_mva
        dc_kept, ac_kept, lowered_pu = droop_origins(
            network, converters.running, self.model.pins.control
        )
        return {
            "p_set_mw": self._set_point(converters.p, dc_kept, table.p_set_mw / base),
            "p_dc_set_mw": self._set_point(converters.p_dc, dc_kept, table.p_dc_set_mw / base),
            "v_dc_set_pu": self._set_point(converters.v_dc, dc_kept, table.v_dc_set_pu, lowered_pu),
            "q_set_mvar": self._set_point(converters.q, ac_kept, table.q_set_mvar / base),
            "vm_set_pu": self._set_point(converters.vm, ac_kept, table.vm_set_pu),
        }

    def _set_point(self, own: Ints, kept: Bools, value: Floats, less: Floats | None = None) -> Ints:
        stack, variables = self.stack, self.block.variables(own)
        if less is not None and (lowered := (less != 0) & ~kept).any():
            found = variables[lowered]
            variables[lowered] = new = stack.new_unknowns(
                len(found), stack.x[found] - less[lowered]
            )
            ids = np.flatnonzero(lowered) + 1
            rows = stack.new_equations("the droop origin of converter {}", ids, less[lowered])
            stack.add_multiples(rows, found, 1)
            stack.add_multiples(rows, new, -1)
        variables[kept] = stack.new_variables(int(kept.sum()), value[kept])
        return variables
