"""How converters close a power flow: who follows which control, and who is at a limit."""

import numpy as np

from ..network.dc_roles import DcRoles, dc_roles, floating
from ..network.elements import ActiveControl, ConverterReactiveControl
from ..network.groups import among, first_by_rank
from ..network.model import Network
from ..network.state import ConverterState, LimitCause
from ..network.table import NONE, Bools, Floats, Ints, one_of
from ..network.terminals import Conditions, Measurements, Reactive, Sensitivities
from ..network.topology import beside_generators, energise_dc
from .converter import Converters, ladder_constants
from .converter_capability import Capability
from .converter_laws import ConverterLaws

_TOLERANCE = 1e-7
_MISSED_PU = 1e-5
# A converter that has left a limit this often in one solve stays there, which ends any cycle.
_MAX_RELEASES = 2
_REACTIVE = ConverterReactiveControl


class ConverterControl:
    """Sides have a row for each power: +1 where a limit caps it from above, -1 from below."""

    can_fall_back = False
    first_sides: Ints | None = None  # where a solve starts, for a continuation to carry along
    _roles: DcRoles
    _is_as_begun = False

    def __init__(self, converters: Converters, *, limits: bool) -> None:
        self._converters, self._system, self._limits = converters, converters.system, limits
        self._laws, self._capability = ConverterLaws(converters), Capability(converters)

    def begin(self, network: Network) -> None:
        table = network.converters
        self._network, self._table = network, table
        self._regulating = table.regulates_dc
        self._laws.load(network)
        self._capability.load(network)
        given = self.first_sides
        self.sides = (self._beyond_reach() if given is None else given.copy()) * self._limits
        self._releases = np.zeros_like(self.sides)
        self._last_control = table.active_control
        self._voltage_limited = np.zeros(len(table), bool)
        self._ac_live: Bools | None = None
        self.energise(np.ones(len(table), bool))
        self._is_as_begun = True

    def begin_again(self, network: Network) -> None:
        """As `begin`, for one who has only solved since. Mostly just loads and wind are new."""
        if self._is_as_begun and not self.unsettled and _same_stations(self._network, network):
            self._network = network
            self._converters.dc.feed(network)
        else:
            self.begin(network)

    def _beyond_reach(self) -> Ints:
        """A set-point far beyond a limit may leave the network no solution to learn that from."""
        table, base = self._table, self._network.base_mva
        by_dc, by_b = (
            table.active_control == ActiveControl.P_DC,
            table.reactive_control == _REACTIVE.B,
        )
        p_mw = np.where(by_dc, table.p_dc_set_mw, table.p_set_mw)
        asked = np.array([p_mw, np.where(by_b, table.b_set_mvar, table.q_set_mvar)])
        is_set = np.array(
            [
                by_dc | (table.active_control == ActiveControl.P),
                by_b | (table.reactive_control == _REACTIVE.Q),
            ]
        )
        # The boxes are on the power behind the reactor, so only twice their size is sure.
        box = np.where(
            asked > 0, [table.pc_max_mw, table.qc_max_mvar], [table.pc_min_mw, table.qc_min_mvar]
        )
        too_much = abs(asked) > np.minimum(
            self._capability.reach_pu * base, 2 * abs(box) + base / 10
        )
        return (np.sign(asked) * (too_much & is_set & ~table.forms_grid)).astype(int)

    def energise(self, ac_live: Bools) -> bool:
        """Block converters that have no AC or no DC voltage. Says whether anything changed."""
        if self._ac_live is not None and (ac_live == self._ac_live).all():
            return False
        self._ac_live, self._is_as_begun, converters = ac_live, False, self._converters
        dc_live, running = energise_dc(self._network, ac_live, self._regulating)
        converters.dc.load(self._network, dc_live)
        converters.load(self._network, running)
        self.forming = running & self._table.forms_grid
        self._enter(self.sides)
        return True

    def asked_powers(self) -> tuple[Floats, Floats]:
        """In MW and Mvar: the set-points, or what the DC side has last made of them."""
        table, converters, x = self._table, self._converters, self._system.x
        base, running = self._network.base_mva, converters.running
        p_mw = np.where(self._decides_p, x[converters.p] * base, table.p_set_mw)
        q_mvar = np.where(self._decides_q, x[converters.q] * base, table.q_set_mvar)
        return p_mw * running, q_mvar * running

    def conditions(self) -> Conditions:
        p_mw, q_mvar = self.asked_powers()
        asked = self._conditions.changed(p_mw=p_mw, q_mvar=q_mvar)
        inner, linked = asked.reactive == Reactive.INNER_VOLTAGE, asked.angle_group != NONE
        if not (inner | linked).any():
            return asked
        # The source that gives the present powers at the present voltage.
        converters, x = self._converters, self._system.x
        vm, power = x[converters.vm], x[converters.p] + 1j * x[converters.q]
        source = vm + (asked.r_pu + 1j * asked.x_pu) * power.conj() / vm
        return asked.changed(
            vm_pu=np.where(inner, abs(source), asked.vm_pu),
            va_deg=linked * np.degrees(x[converters.va] + np.angle(source)),
        )

    def close(self) -> None:
        """With the terminals fixed at `conditions`, free the powers that the DC side decides."""
        self._system.free(self._converters.p[self._decides_p])
        self._system.free(self._converters.q[self._decides_q])

    def observe(self, measured: Measurements) -> None:
        self._next_pieces = self._laws.droops.next_pieces(self._converters.grid)
        self._next_sides = self.sides
        if not self._limits or self.unsettled:
            return
        beyond = self._capability.beyond(_TOLERANCE) * (self._converters.running & ~self.forming)
        if (linked := self._roles.angle_group != NONE).any() and beyond[0].any():
            # An island that has nothing else takes what it needs, as from a grid-forming one.
            beyond[0] *= ~linked | beside_generators(self._network)
        recovered = self.sides.any() and (
            self.sides * self._laws.shortfalls(self._last_control) < -_TOLERANCE
        )
        may_return = self._releases < _MAX_RELEASES
        sides = np.where(self.sides == 0, beyond, self.sides * ~(recovered & may_return))
        # A converter that balances its DC grid may be overloaded only by another's excess. Beside a
        # backup's voltage it could not tell later, so it waits for the others, then tries again.
        balancing = ~one_of(self._last_control, (ActiveControl.P, ActiveControl.P_DC))
        if (changed := (sides[0] != self.sides[0]) & ~balancing).any():
            grid = self._converters.grid
            waiting = balancing & among(grid, grid[changed])
            sides[0] = np.where(waiting, self.sides[0] * ~may_return[0], sides[0])
        self._next_sides = sides.astype(int)

    @property
    def unsettled(self) -> bool:
        return bool((self._next_sides != self.sides).any()) or self._changes_pieces

    @property
    def _changes_pieces(self) -> bool:
        return bool((self._next_pieces != self._laws.droops.pieces).any())

    def adjust(self, sensitivities: Sensitivities | None = None) -> None:
        self._is_as_begun = False
        if self._changes_pieces:
            self._laws.droops.use(self._next_pieces)
            return
        self._releases += (self.sides != 0) & (self._next_sides == 0)
        cause = self._capability.causes(self._next_sides > 0)[1]
        self._voltage_limited = one_of(cause, (LimitCause.VOLTAGE, LimitCause.MODULATION))
        self._enter(self._next_sides)

    def fall_back(self) -> None:
        """Converters have no easier mode."""

    def state(self) -> ConverterState:
        state = self._converters.state(self._roles.control)
        error_pu = self._system.x[self._converters.vm] - self._table.vm_set_pu
        outranked = self.holding_voltage & (abs(error_pu) > _MISSED_PU)
        if not (self._limited.any() or outranked.any()):
            return state
        p_limited, q_limited = self._limited
        causes = [*self._capability.causes(self.sides > 0), LimitCause.OUTRANKED]
        return state.changed(
            limit=q_limited + 2 * p_limited,
            limited_by=np.select([p_limited, q_limited, outranked], causes),
        )

    def _enter(self, sides: Ints) -> None:
        """Work out who controls what, with these active and reactive sides."""
        table, converters = self._table, self._converters
        grid, running = converters.grid, converters.running
        self.sides = self._next_sides = sides
        self._limited = limited = (sides != 0) & running
        # The last converter to hold a DC grid's voltage overloads instead.
        regulating = running & self._regulating
        stranded = regulating & ~among(grid, grid[regulating & ~limited[0]])
        if stranded.any():
            limited[0] &= ~first_by_rank(grid, stranded, table.is_backup)
        active, reactive = running & ~self.forming & ~limited
        # Only through a fixed modulation does a susceptance set the level of the DC voltage.
        modulating = reactive & (table.reactive_control == _REACTIVE.MODULATION)
        self._roles = roles = dc_roles(table, grid, active, b_held=~modulating)
        # One at its limit is released by the control that took it there.
        self._last_control = np.where(limited[0], self._last_control, roles.control)
        self.holding_voltage = reactive & (table.reactive_control == _REACTIVE.V) | self.forming
        self._decides_p = limited[0] | active & (roles.control != ActiveControl.P)
        by_terminal = one_of(table.reactive_control, (_REACTIVE.Q, _REACTIVE.V))
        self._decides_q = limited[1] | reactive & ~by_terminal
        self._capability.hold(sides * limited)
        for name in "modulation", "b":
            self._system.require(converters.rows[name], 0, where=False)
        self._laws.impose(roles.control, active, reactive)
        self._laws.droops.lead_out(floating(table, grid, active, roles.control))
        self._next_pieces = self._laws.droops.pieces
        converters.tie(roles.tied, table.shift_set_deg)
        self._conditions = self._form(reactive, limited[1] & self._voltage_limited)

    def _form(self, reactive: Bools, voltage_limited: Bools) -> Conditions:
        """A converter whose power swings with its bus's voltage shows the AC network that slope."""
        table, roles = self._table, self._roles
        drooping = reactive & (table.reactive_control == _REACTIVE.V_DROOP)
        modulating = reactive & (table.reactive_control == _REACTIVE.MODULATION)
        inner = (
            drooping | voltage_limited | modulating & (roles.control != ActiveControl.DROOP_AND_B)
        )
        impedance = np.zeros(len(table), complex)
        if (linked := roles.angle_group != NONE).any() or inner.any():
            a, b, _, _ = ladder_constants(table)
            slope = 1j * table.droop_pu_per_mvar * self._network.base_mva
            impedance = np.where(drooping & ~linked, slope, b / a)
        return Conditions.build(
            len(table),
            bus=table.bus,
            holds_angle=self.forming,
            reactive=np.where(
                self.holding_voltage,
                Reactive.VOLTAGE,
                np.where(inner, Reactive.INNER_VOLTAGE, Reactive.Q),
            ),
            vm_pu=table.vm_set_pu,
            angle_group=roles.angle_group,
            r_pu=impedance.real,
            x_pu=impedance.imag,
        )


def _same_stations(one: Network, other: Network) -> bool:
    return all(one.table(kind) is other.table(kind) for kind in ("converter", "dc_line", "bus"))
