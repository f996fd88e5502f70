"""The links by which a state follows from another: set-points stay, or move within their reach."""

from typing import NamedTuple

import numpy as np

from ...devices.converter_droop import beyond_band
from ...devices.regulation import following
from ...network.elements import ActiveControl, ConverterReactiveControl, HpfcMode
from ...network.elements.dc import DROOPING, HOLDING_V_DC
from ...network.elements.facts import CONVERTING
from ...network.table import Bools, Floats, Ints, one_of
from ...solvers.kernel import KernelTerm, Scalar
from ...solvers.stack import Block
from ..state_model import StateModel
from .controls import controls_of
from .moves import Moves
from .origin import Origin

_REACTIVE = ConverterReactiveControl
# A smaller move is what an interior-point method leaves of none.
_LEAST_MOVE_PU = 2e-7
_NO_LIMIT_PU = 1e4
_SAME_CONTROL = (
    {"p_set_mw", "p_dc_set_mw", "v_dc_set_pu", "share_set_pct"},
    {"q_set_mvar", "vm_set_pu"},
    *({f"q{end}_set_mvar", f"v{end}_set_pu"} for end in (1, 2)),
)


def sloped(
    voltage: Scalar, origin: Scalar, factor: Scalar, *, gain: Scalar, band: Scalar, edge: Scalar
) -> dict[str, Scalar]:
    return {"value": -factor * gain * beyond_band(voltage - origin, band, edge)}


def saturated(
    before: Scalar,
    move: Scalar,
    imbalance: Scalar,
    *,
    share: Scalar,
    middle: Scalar,
    half: Scalar,
    edge: Scalar,
) -> dict[str, Scalar]:
    return {"value": beyond_band(before + move + share * imbalance - middle, half, edge)}


def scaled_alike(
    setting: Scalar, leader: Scalar, before: Scalar, leader_before: Scalar, *, way: Scalar
) -> dict[str, Scalar]:
    return following(setting, leader, way=way, set_value=before, leader_set=leader_before)


def share_of(share: Scalar, total: Scalar) -> dict[str, Scalar]:
    return {"value": -share * total}


class Link(NamedTuple):
    """A set-point of some elements: its variables before, its moves, and the rows that keep it."""

    column: str
    elements: Ints
    before: Ints
    moves: Ints
    rows: Ints
    unit: float


class Response:
    """The state of `model`, at `block`, under the set-points of `origin`.

    Units that share an imbalance need room for their shares, unless they are `saturating`.
    """

    def __init__(
        self,
        origin: Origin,
        model: StateModel,
        block: Block,
        moves: Moves,
        *,
        shared_slack: bool,
        saturating: bool = False,
    ) -> None:
        self.origin, self.model, self.block, self.stack = origin, model, block, origin.stack
        self._network = network = model.network
        self._moves = moves
        self.controls = controls_of(model, shared_slack=shared_slack)
        self.reach_pu = moves.reach_pu(network)
        # One that balances its island alone gets there by the moves of the others.
        self.alone = self.controls.shares == 1
        self.links: list[Link] = []
        self._keep_generators(saturating)
        if len(network.converters):
            self._keep_converters()
        if len(network.hpfcs):
            self._keep_hpfcs()
        self._keep_regulators()

    def keep_wind(self) -> None:
        """Unless this is called, the farms are dispatched anew."""
        for farms in self.model.wind, self.model.dc.wind:
            free, own = np.zeros((2, len(self._network.wind_farms)), int)
            free[farms.rows], own[farms.rows] = ~self.model.system.fixed[farms.p], farms.p
            moves = self._keep("wind.p_set_mw", own, free > 0, self.reach_pu["wind"]).moves
            self.stack.upper[moves] = 0

    def action(self, x: Floats, least_pu: float = _LEAST_MOVE_PU) -> dict[str, float]:
        """The set-points that move by more than `least_pu`, by signal, with their new values."""
        found, at = {}, self._network.generators.bus
        for column, elements, before, moves, _, unit in self.links:
            kind, quantity = column.split(".")
            for row, old, move in zip(elements, x[before], x[moves], strict=True):
                # One bus has one voltage.
                shared = column == "generator.vm_set_pu"
                for each in np.flatnonzero(at == at[row]) if shared else [row]:
                    if abs(move) > least_pu:
                        found[f"{kind}.{each + 1}.{quantity}"] = float((old + move) * unit)
        return found

    def _keep_generators(self, saturating: bool) -> None:
        generators, controls, table = self.model.generators, self.controls, self._network.generators
        sharing, running = controls.shares > 0, generators.running
        reach = np.where(
            ~self.alone & (table.p_min_mw < table.p_max_mw), self.reach_pu["generator"], 0
        )
        # Even where limits may be broken, no action sends a unit beyond its range.
        ends = (
            each[~sharing] / self._network.base_mva for each in (table.p_min_mw, table.p_max_mw)
        )
        self.stack.bound(self.block.variables(generators.p[~sharing]), *ends)
        link = self._keep("generator.p_set_mw", generators.p, running, reach, only=~sharing)
        islands, island = np.unique(
            self.model.islands.label[generators.at[sharing]], return_inverse=True
        )
        imbalances = self.stack.new_unknowns(len(islands))[island]
        self.stack.add_multiples(link.rows[sharing[running]], imbalances, -controls.shares[sharing])
        if saturating:
            self._saturate(link, imbalances[~self.alone[sharing]], sharing & ~self.alone)
        vm = generators.grid.vm[generators.at]
        self._keep("generator.vm_set_pu", vm, controls.leading, self._moves.voltage_pu)
        rigid = running & (table.q_min_mvar == table.q_max_mvar)
        q_pu = table.q_max_mvar[rigid] / self._network.base_mva
        self.stack.fix(self.block.variables(generators.q[rigid]), q_pu)
        by_q = running & ~controls.regulating & ~rigid
        self._keep("generator.q_set_mvar", generators.q, by_q, 0)

    def _saturate(self, link: Link, imbalances: Ints, units: Bools) -> None:
        table, linked = self._network.generators, units[link.elements]
        ends_mw = table.p_min_mw[units], table.p_max_mw[units]
        low, high = (
            np.clip(each / self._network.base_mva, -_NO_LIMIT_PU, _NO_LIMIT_PU) for each in ends_mw
        )
        variables = [link.before[linked], link.moves[linked], imbalances]
        term = self.stack.add(KernelTerm(saturated, variables, value=link.rows[linked]))
        term.set(share=self.controls.shares[units], edge=self.origin.edge_pu)
        term.set(middle=(low + high) / 2, half=(high - low) / 2)
        self.stack.bound(self.block.variables(self.model.generators.p[units]), -np.inf, np.inf)
        # Beyond the range, the power flow would take a set-point as the limit.
        moving = ~self.stack.fixed[link.moves[linked]]
        rows = self.stack.new_rows(
            "the active-power limit of generator {}", table.ids[units][moving]
        )
        self.stack.limit(rows, low[moving], high[moving], where=True)
        for part in variables[:2]:
            self.stack.add_multiples(rows, part[moving], 1)

    def _keep_converters(self) -> None:
        converters, table = self.model.converters, self._network.converters
        active, reactive = self.controls.active, self.controls.reactive
        set_points, base = self.origin.converter_set_points, self._network.base_mva

        def keep(quantity: str, own: Ints, where: Bools, sloping: Bools | None = None) -> Ints:
            reach = self._moves.voltage_pu if quantity[-2:] == "pu" else self.reach_pu["converter"]
            both = where if sloping is None else where | sloping
            link = self._keep(
                f"converter.{quantity}", own, both, reach, where, set_points[quantity]
            )
            return link.rows[~where[both]]

        on_ac = active == ActiveControl.DROOP_AC
        on_dc, on_vm = one_of(active, DROOPING) & ~on_ac, reactive == _REACTIVE.V_DROOP
        by_p_dc = one_of(active, (ActiveControl.P_DC, ActiveControl.P_DC_AND_V_DC))
        for rows, where in (
            (keep("p_set_mw", converters.p, active == ActiveControl.P, on_ac), on_ac),
            (keep("p_dc_set_mw", converters.p_dc, by_p_dc, on_dc), on_dc),
        ):
            droop = converters.v_dc, set_points["v_dc_set_pu"], self.origin.gains
            self._slope(rows, where, droop, table.droop_pu_per_mw * base, table.dead_band_pu)
        rows = keep("q_set_mvar", converters.q, reactive == _REACTIVE.Q, on_vm)
        droop = converters.vm, set_points["vm_set_pu"], self.stack.new_variables(len(table), 1)
        self._slope(rows, on_vm, droop, -table.droop_pu_per_mvar * base, table.ac_dead_band_pu)
        keep("v_dc_set_pu", converters.v_dc, one_of(active, HOLDING_V_DC))
        keep("vm_set_pu", converters.vm, reactive == _REACTIVE.V)
        by_b = (reactive == _REACTIVE.B) | (active == ActiveControl.DROOP_AND_B)
        modulating, tied = reactive == _REACTIVE.MODULATION, self.model.pins.tied
        for name, where in ("modulation", modulating), ("b", by_b), ("shift", tied):
            self._keep_rows(converters.rows[name][where])

    def _slope(
        self, rows: Ints, where: Bools, droop: tuple[Ints, Ints, Ints], slope: Floats, band: Floats
    ) -> None:
        """`droop` has the variables of the voltage, its origin, and the factor on the gain."""
        variables = [each[where] for each in (self.block.variables(droop[0]), *droop[1:])]
        term = self.stack.add(KernelTerm(sloped, variables, value=rows))
        edge = np.where(
            band[where] > 0, self.origin.edge_pu, 1
        )  # without a band it changes nothing
        term.set(gain=1 / slope[where], band=band[where], edge=edge)

    def _keep_hpfcs(self) -> None:
        model, t, controls = self.model, self.model.terminals, self.controls
        mode, reach, voltage_pu = model.hpfcs.mode, self.reach_pu["hpfc"], self._moves.voltage_pu
        converting = one_of(mode, CONVERTING)
        self._keep("hpfc.p_set_mw", t.p[t.second], converting & ~controls.hpfc_sharing, reach)
        for number, ends, sign in (1, t.first, -1), (2, t.second, 1):
            holding = converting & controls.holding[ends]
            self._keep(f"hpfc.v{number}_set_pu", t.vm[ends], holding, voltage_pu)
            # One that is outranked in PVV keeps its reactive power, but takes no order for it.
            by_q, its_reach = converting & ~holding, reach * (mode == HpfcMode.PQQ)
            self._keep(f"hpfc.q{number}_set_mvar", t.q[ends], by_q, its_reach, sign=sign)
        self._keep_shares()
        # Bypassed, a continuous shunt holds the mean of both voltages. A bank stays on its step.
        table = self._network.hpfcs
        holding = (mode == HpfcMode.V) & controls.holding[t.first] & (table.bank_steps == 0)
        rows = self.stack.new_equations("the voltage of hpfc {}", table.ids[holding])
        self.stack.add_multiples(rows, self.block.variables(t.vm[t.first[holding]]), 1)
        for ends in t.first[holding], t.second[holding]:
            self.stack.add_multiples(rows, self.origin.block.variables(t.vm[ends]), -0.5)
        staying = (mode == HpfcMode.V) & ~holding & np.less(*table.b_range_mvar)
        self._keep("hpfc.b_mvar", model.hpfcs.b, staying, 0)

    def _keep_shares(self) -> None:
        """A share moves by `hpfc_pct` percentage points."""
        stack, shares, before = self.stack, self.model.shares, self.origin.block
        elements = np.flatnonzero(self.controls.hpfc_sharing)
        reach = self._unless_held("hpfc.share_set_pct", self._moves.hpfc_pct / 100)[elements]
        set_share = self._network.hpfcs.share_set_pct[elements] / 100
        old, moves = stack.new_unknowns(len(elements), set_share), self._moves_within(reach)
        for block, parts in (before, [old]), (self.block, [old, moves]):
            rows = stack.new_equations("the share of hpfc {}", elements + 1)
            totals = block.values(shares.totals[elements])
            stack.add_multiples(rows, block.values(shares.rows[elements]), 1)
            stack.add_multiples(rows, totals, set_share)
            for part in parts:
                stack.add(KernelTerm(share_of, [part, totals], value=rows))
        self.links.append(Link("hpfc.share_set_pct", elements, old, moves, rows, 100))

    def _keep_regulators(self) -> None:
        regulation, controls, before = self.model.regulation, self.controls, self.origin.block
        loops, *own, ways = regulation.what_stays(self._network, controls.node, controls.held_nodes)
        stores = regulation.stores[np.isfinite(self.model.system.row_lower[regulation.stores])]
        self._keep_rows(np.concatenate([loops, stores]))
        rows = self.stack.new_equations("the setting of regulator {}", np.arange(len(ways)) + 1)
        variables = [block.variables(each) for block in (self.block, before) for each in own]
        self.stack.add(KernelTerm(scaled_alike, variables, loop=rows)).set(way=ways)

    def _keep_rows(self, own: Ints) -> None:
        self.block.equate(own, self.origin.block.values(own))

    def _keep(
        self,
        column: str,
        own: Ints,
        where: Bools,
        reach: Floats | float,
        only: Bools | bool = True,
        before: Ints | None = None,
        sign: int = 1,
    ) -> Link:
        """Link the model's `own` variables to the set-points `before`, by default the origin's own.

        Of those that `only` marks, the caller adds nothing to the rows.
        """
        stack, (kind, quantity), elements = self.stack, column.split("."), np.flatnonzero(where)
        before = (self.origin.block.variables(own) if before is None else before)[where]
        after, reach = self.block.variables(own[where]), self._unless_held(column, reach)
        moves = self._moves_within(reach[where])
        rows = stack.new_equations(f"{quantity} of {kind} {{}}", elements + 1)
        for variables, factor in (after, 1), (before, -1), (moves, -1):
            stack.add_multiples(rows, variables, factor)
        # The same bound twice over would leave the multipliers undetermined.
        stack.bound(self.block.variables(own[where & only & (reach == 0)]), -np.inf, np.inf)
        unit = sign * (1 if quantity.endswith("_pu") else self._network.base_mva)
        self.links.append(link := Link(column, elements, before, moves, rows, unit))
        return link

    def _moves_within(self, reach: Floats) -> Ints:
        return self.stack.new_unknowns(len(reach), 0, -reach, reach)

    def _unless_held(self, column: str, reach: Floats | float) -> Floats:
        """A held set-point keeps its element's active or its reactive control from moving."""
        kind, quantity = column.split(".")
        held = np.zeros(len(self._network.table(kind)), bool)
        for cell in (each for each in self.origin.held if each.kind == kind):
            if any({cell.quantity, quantity} <= group for group in _SAME_CONTROL):
                held[cell.row] = True
        return np.where(held, 0, reach)
