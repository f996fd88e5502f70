"""How an HPFC closes a power flow: PVV while its converters can, then bypassed in V, then Z.

Modes only go down that list within one solve, so the search always ends. Each solve starts at the
top again, which is how a device recovers.
"""

import numpy as np

from ...network.elements import HpfcMode
from ...network.model import Network
from ...network.state import HpfcState
from ...network.table import Floats, Ints
from ...network.terminals import Conditions, Measurements, Reactive
from .circuit import Ports, hpfc_state
from .shunt import best_continuous, shunt_voltage

_TOLERANCE = 1e-6


class HpfcControl:
    def __init__(self, *, limits: bool) -> None:
        self._limits = limits

    def begin(self, network: Network) -> None:
        table, buses = network.hpfcs, network.buses
        self._network, self._table = network, table
        self._bus = _interleaved(table.from_bus, table.to_bus)
        self._connected = buses.in_service[buses.rows_of(self._bus)].reshape(-1, 2).all(axis=1)
        self._enter(np.where(self._connected, table.first_mode, HpfcMode.OFF), table.b_max_mvar)

    def conditions(self) -> Conditions:
        return self._conditions

    def _enter(self, mode: Ints, b_mvar: Floats) -> None:
        """`b_mvar` is what mode Z holds."""
        table = self._table
        self._mode = self._next_mode = mode
        self._b_mvar = self._next_b_mvar = b_mvar
        active, in_v = mode == HpfcMode.PVV, mode == HpfcMode.V
        first = np.where(active | in_v, Reactive.VOLTAGE, Reactive.SUSCEPTANCE)
        v1_pu = np.where(in_v, (table.v1_set_pu + table.v2_set_pu) / 2, table.v1_set_pu)
        shunt_mvar = (table.q2_set_mvar - table.q1_set_mvar) * in_v
        self.can_fall_back = self._limits and bool((active | in_v).any())
        self._conditions = Conditions.build(
            len(self._bus),
            bus=self._bus,
            p_mw=_interleaved(-table.p_set_mw * active, table.p_set_mw * active),
            reactive=_interleaved(first, np.where(active, Reactive.VOLTAGE, Reactive.Q)),
            q_mvar=_interleaved(
                shunt_mvar - table.q1_set_mvar * active, table.q2_set_mvar * active
            ),
            vm_pu=_interleaved(v1_pu, table.v2_set_pu),
            b_mvar=_interleaved(b_mvar * (mode == HpfcMode.Z), 0),
            series=_interleaved(np.ones_like(active), False),
            bypassed=_interleaved(self._connected & ~active, False),
        )

    def observe(self, measured: Measurements) -> None:
        table, mode = self._table, self._mode
        live = measured.live.reshape(-1, 2).all(axis=1)
        self._state = state = inner_state(self._network, mode * live, measured)
        only_path = measured.island[::2] != measured.island[1::2]
        overloaded = (np.maximum(state.vx_pu, state.vy_pu) > table.v_series_max_pu + _TOLERANCE) | (
            state.loading_pct > 100 * (1 + _TOLERANCE)
        )
        allowed_mvar = state.b_mvar.clip(table.b_min_mvar, table.b_max_mvar)
        out_of_range = abs(state.b_mvar - allowed_mvar) > _TOLERANCE * self._network.base_mva
        to_v = (mode == HpfcMode.PVV) & (only_path | overloaded & self._limits)
        to_z = (mode == HpfcMode.V) & live & out_of_range & self._limits
        self._next_mode = np.where(to_v, HpfcMode.V, np.where(to_z, HpfcMode.Z, mode))
        self._next_b_mvar = np.where(to_z, allowed_mvar, self._b_mvar)

    @property
    def unsettled(self) -> bool:
        return bool((self._next_mode != self._mode).any())

    def adjust(self) -> None:
        self._enter(self._next_mode, self._next_b_mvar)

    def fall_back(self) -> None:
        active = self._mode == HpfcMode.PVV
        if active.any():
            self._enter(np.where(active, HpfcMode.V, self._mode), self._b_mvar)
        else:
            self._enter(np.where(self._mode == HpfcMode.V, HpfcMode.Z, self._mode), self._b_mvar)

    def state(self) -> HpfcState:
        return self._state


def _interleaved(first: np.ndarray, second: np.ndarray | int) -> np.ndarray:
    both = first.repeat(2)
    both[1::2] = second
    return both


def inner_state(network: Network, mode: Ints, measured: Measurements) -> HpfcState:
    ports, base = Ports(measured, network.base_mva), network.base_mva
    b_pu = (measured.q_mvar[::2] + measured.q_mvar[1::2]) / base / abs(ports.v1).clip(1e-9) ** 2
    v_shunt, (low, high) = ports.v1.copy(), network.hpfcs.b_range_mvar
    for row in np.flatnonzero(mode == HpfcMode.PVV):
        given = ports.v1[row], ports.v2[row], ports.i_s[row] - ports.i_r[row]
        b_pu[row] = best_continuous(*given, low[row] / base, high[row] / base)
        v_shunt[row] = shunt_voltage(*given, b_pu[row])
    return hpfc_state(network, mode, ports, b_pu * base, v_shunt)
