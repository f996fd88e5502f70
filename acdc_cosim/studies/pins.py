"""The set-points that an optimisation must keep: those pinned in the case, and those held."""

from collections.abc import Collection, Iterator

import numpy as np

from ..devices.converter import Converters
from ..devices.converter_laws import ConverterLaws
from ..devices.generator import Generators
from ..devices.hpfc.held_share import HeldShares
from ..devices.terminal import Terminals
from ..errors import NoSolutionError, listing
from ..network.corridors import can_share
from ..network.dc_roles import dc_roles
from ..network.elements import ActiveControl, ConverterReactiveControl, HpfcActiveControl, HpfcMode
from ..network.elements.dc import DROOPING, HOLDING_V_DC
from ..network.elements.facts import CONVERTING
from ..network.groups import spanning_preferring
from ..network.limits import violations
from ..network.model import Cell, Network, with_columns
from ..network.state import State
from ..network.table import Bools, Ints, one_of
from ..network.topology import Islands
from ..solvers.system import Named


class Pins:
    """`variables` and `rows` are what it has fixed and required for the present solve."""

    def __init__(
        self,
        generators: Generators,
        converters: Converters,
        terminals: Terminals,
        shares: HeldShares,
    ) -> None:
        self._shares = shares
        self._generators, self._converters, self._terminals = generators, converters, terminals
        self._system, self._laws = generators.system, ConverterLaws(converters)

    def release_converters(self, network: Network, islands: Islands) -> None:
        """Free each power of each converter, unless its control is pinned."""
        table, converters, system = network.converters, self._converters, self._system
        following = converters.running & ~table.forms_grid
        roles = dc_roles(table, converters.grid, following)
        self.control, self.tied = roles.control, roles.tied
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
        generators, converters, base = self._generators, self._converters, network.base_mva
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
        }
        for cell in (cell for cell in held if cell.column in targets):
            variables, followed, unit = targets[cell.column]
            chosen = followed & (np.arange(len(followed)) == cell.row)
            self._fix(network, cell.column, variables, chosen, unit)
        if len(network.hpfcs):
            self._hold_hpfcs(network, held, hpfc_mode)

    def _hold_hpfcs(self, network: Network, held: Collection[Cell], mode: Ints) -> None:
        """Each follows those of its set-points that its mode uses."""
        terminals, table, base = self._terminals, network.hpfcs, network.base_mva
        first, second = terminals.first, terminals.second

        def is_held(quantity: str) -> Bools:
            return np.array([Cell("hpfc", row, quantity) in held for row in range(len(table))])

        converting = one_of(mode, CONVERTING)
        sharing = converting & is_held("share_set_pct") & can_share(network)
        self._shares.require(network, sharing)
        self.rows = np.append(self.rows, self._shares.rows[sharing])
        in_pvv, in_pqq, in_v = (mode == each for each in (HpfcMode.PVV, HpfcMode.PQQ, HpfcMode.V))
        # Bypassed, it holds the mean of its two voltage set-points.
        both = in_v & is_held("v1_set_pu") & is_held("v2_set_pu")
        mean_pu = np.where(both, table.v_bypass_set_pu, table.v1_set_pu)
        network = with_columns(network, {"hpfc.v1_set_pu": mean_pu})
        for quantity, variables, followed, unit in (
            ("p_set_mw", terminals.p[second], converting & ~sharing, base),
            ("q1_set_mvar", terminals.q[first], in_pqq, -base),
            ("q2_set_mvar", terminals.q[second], in_pqq, base),
            ("v1_set_pu", terminals.vm[first], in_pvv | in_v, 1),
            ("v2_set_pu", terminals.vm[second], in_pvv | in_v & ~both, 1),
        ):
            self._fix(network, f"hpfc.{quantity}", variables, followed & is_held(quantity), unit)


def hpfc_set_points(network: Network) -> list[Cell]:
    """What to hold so that every HPFC follows its own controls."""
    names = "p_set_mw", "v1_set_pu", "v2_set_pu", "q1_set_mvar", "q2_set_mvar"
    sharing = network.hpfcs.active_control == HpfcActiveControl.SHARE
    return [
        *(Cell("hpfc", row, name) for row in range(len(sharing)) for name in names),
        *(Cell("hpfc", int(row), "share_set_pct") for row in np.flatnonzero(sharing)),
    ]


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
