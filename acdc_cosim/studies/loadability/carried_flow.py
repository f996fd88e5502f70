"""A power flow that goes on from an earlier solution, with the limits that were in force there."""

from dataclasses import dataclass

from ...network.model import Network
from ...network.table import Floats, Ints
from ..power_flow import WholeFlow


@dataclass(frozen=True, eq=False)
class Memory:
    x: Floats
    generator_sides: Ints
    converter_sides: Ints
    regulator_sides: Ints


class CarriedFlow(WholeFlow):
    """Near collapse, the equations without those limits may have no solution to find them from."""

    def __init__(self, network: Network) -> None:
        super().__init__(network, limits=True, shared_slack=False)
        self.generators = self.ac.generator_control

    def memory(self) -> Memory:
        sides = self.generators.reactive_sides(), self.converter_control.sides
        return Memory(self.ac.system.x.copy(), *sides, self.ac.regulation.sides)

    def recall(self, memory: Memory, afresh: bool) -> None:
        """With `afresh`, devices start off their limits, and Newton also tries a flat start."""
        self.ac.system.x[:] = self.ac.system.start[:] = memory.x
        self.generators.first_sides = memory.generator_sides
        self.converter_control.first_sides = None if afresh else memory.converter_sides
        self.ac.regulation.first_sides = None if afresh else memory.regulator_sides
        # A flat start at every low voltage would take most of the time on a large grid.
        self.ac.tries_flat_start = afresh
