"""The set-points that an optimisation must keep: those pinned in the case, and those held."""

from collections.abc import Collection, Iterator

import numpy as np

from ..devices.converter import Converters
from ..devices.converter_laws import ConverterLaws
from ..devices.generator import Generators
from ..devices.terminal import Terminals
from ..errors import NoSolutionError, listing
from ..network.dc_roles import dc_roles
from ..network.elements import ActiveControl, ConverterReactiveControl, HpfcMode
from ..network.elements.dc import DROOPING, HOLDING_V_DC
from ..network.groups import spanning_preferring
from ..network.limits import violations
from ..network.model import Cell, Network
from ..network.state import State
from ..network.table import Bools, Ints, one_of
from ..network.topology import Islands
from ..solvers.system import Named


class Pins:
    """`variables` and `rows` are what it has fixed and required for the present solve."""

    def __init__(self, generators: Generators, converters: Converters, terminals: Terminals):
        self._generators, self._converters, self._terminals = generators, converters, terminals
        self._system, self._laws = generators.system, ConverterLaws(converters)

    def release_converters(self, network: Network, islands: Islands) -> None:
        """Free each power of each converter, unless its control is pinned."""
        table, converters, system = network.converters, self._converters, self._system
        following = converters.running & ~table.forms_grid
        roles = dc_roles(table, converters.grid, following)
        self.control = roles.control
        converters.release(self._needed_ties(roles.tied, table.pin_active, islands))
        active, reactive = following & table.pin_active, following & table.pin_reactive
        self._laws.load(network)
        self._laws.impose(roles.control, active, reactive)
        by_p = active & (roles.control == ActiveControl.P)
        by_q = reactive & (table.reactive_control == ConverterReactiveControl.Q)
        by_vm = (table.reactive_control == ConverterReactiveControl.V) | table.forms_grid
        by_vm &= converters.running & table.pin_reactive
        self.variables: list[Named] = []
        self._fix(network, "converter.p_set_mw", converters.p, by_p, network.base_mva)
        self._fix(network, "converter.q_set_mvar", converters.q, by_q, network.base_mva)
        self._fix(network, "converter.vm_set_pu", converters.vm, by_vm, 1)
        by_v_dc = active & one_of(roles.control, HOLDING_V_DC)
        self._fix(network, "converter.v_dc_set_pu", converters.v_dc, by_v_dc, 1)
        laws = [self._laws.droops.rows, *(converters.rows[n] for n in ("modulation", "b", "shift"))]
        rows = np.concatenate(laws)
        self.rows = rows[system.row_lower[rows] == system.row_upper[rows]]

    def _fix(self, network: Network, key: str, variables: Ints, where: Bools, unit: float) -> None:
        kind, quantity = key.split(".")
        table = network.table(kind)
        self._system.fix(variables[where], table[quantity][where] / unit)
        self.variables.append(
            Named(variables[where], f"{quantity} of {kind} {{}}", table.ids[where], 1)
        )

    def stages(self) -> Iterator[None]:
        """Each leaves a problem to solve, from the optimum of the one before."""
        return self._laws.droops.stages()

    def _needed_ties(self, tied: Bools, pinned: Bools, islands: Islands) -> Bools:
        """The pinned ties, and as many more as give every island and DC grid an angle.

        Those restrict nothing, as they close no loop.
        """
        grid, count = self._generators.grid, len(islands.label)
        island = islands.label[self._terminals.at[: len(tied)]]
        referenced = np.isin(island, islands.label[self._system.fixed[grid.va] & islands.live])
        ends = np.where(referenced | ~tied, count, island), count + 1 + self._converters.grid
        return tied & pinned | spanning_preferring(*ends, tied, pinned)

    def hold(self, network: Network, held: Collection[Cell], hpfc_mode: Ints) -> None:
        """Holding a set-point that is not listed here pins its element, or acts in its table."""
        generators, converters, terminals = self._generators, self._converters, self._terminals
        base, in_pvv = network.base_mva, hpfc_mode == HpfcMode.PVV
        holds_voltage = in_pvv | (hpfc_mode == HpfcMode.V)
        vm_1, vm_2 = terminals.vm[terminals.first], terminals.vm[terminals.second]
        # A backup that has taken over follows its DC voltage and nothing else, and only then.
        active = converters.running & ~network.converters.pin_active
        as_set = active & (self.control == network.converters.active_control)
        on_v_dc = active & one_of(self.control, (*HOLDING_V_DC, *DROOPING))
        reactive = converters.running & ~network.converters.pin_reactive
        # Per set-point: its variables, where it is followed, and its unit's size.
        targets: dict[str, tuple[Ints, Bools, float]] = {
            "generator.p_set_mw": (generators.p, generators.running, base),
            "generator.q_set_mvar": (generators.q, generators.running, base),
            "generator.vm_set_pu": (generators.grid.vm[generators.at], generators.running, 1),
            "converter.p_set_mw": (converters.p, as_set, base),
            "converter.q_set_mvar": (converters.q, reactive, base),
            "converter.vm_set_pu": (converters.vm, reactive, 1),
            "converter.p_dc_set_mw": (converters.p_dc, as_set, base),
            "converter.v_dc_set_pu": (converters.v_dc, on_v_dc, 1),
            "hpfc.p_set_mw": (terminals.p[terminals.second], in_pvv, base),
            "hpfc.v1_set_pu": (vm_1, holds_voltage, 1),
            "hpfc.v2_set_pu": (np.where(in_pvv, vm_2, vm_1), holds_voltage, 1),
        }
        for cell in (cell for cell in held if cell.column in targets):
            variables, followed, unit = targets[cell.column]
            chosen = followed & (np.arange(len(followed)) == cell.row)
            self._fix(network, cell.column, variables, chosen, unit)


def require_pins_in_range(network: Network, optimum: State, keys: Collection[str]) -> None:
    """What is pinned is not the optimiser's to limit. `keys` are of the form `kind.quantity`."""
    # An unserved DC load shows as a voltage of zero, which no pin is to blame for.
    broken = [
        v for v in violations(network, optimum.columns()) if v.value or "v_pu" not in v.signal
    ]
    if wrong := [v for v in broken if ".".join(v.signal.split(".")[::2]) in keys]:
        raise NoSolutionError(
            f"no point meets every limit; with the pinned set-points, {listing(wrong, 6, '; ')}"
        )
