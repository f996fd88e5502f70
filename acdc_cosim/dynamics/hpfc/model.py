"""Hybrid Power Flow Controllers in the time domain. See docs/dynamics-hpfc.md."""

from collections.abc import Iterable
from math import ceil

import numpy as np
from numpy.typing import ArrayLike

from ...devices.hpfc.circuit import Ports, hpfc_state
from ...network.elements import HpfcMode
from ...network.equivalents import Nortons, Span, Thevenin
from ...network.model import Network
from ...network.state import HpfcLimit, HpfcState
from ...network.table import Columns, Floats
from ...network.terminals import Measurements
from ...network.topology import DEAD
from ..device import DeviceModel
from .records import Record, Settings, State
from .rest import at_rest, in_force
from .settings import ordered
from .substep import compiled
from .supervisor import Terminals, protect, renew_norton, stiffness, supervise

_LONGEST_SUBSTEP_S = 0.001


class HpfcModel(DeviceModel):
    """`x` has each device's state, and then each one's first orders and its settings at rest."""

    def __init__(self, network: Network) -> None:
        self._count = len(network.hpfcs)
        self._substeps = compiled(self._count)
        self._moving = self._count * State.size()
        self._known: dict[bytes, tuple[list[Settings], Floats]] = {}

    def start(self, network: Network, solved: Columns, seen: Thevenin) -> Floats:
        found, voltages = HpfcState.from_columns(solved), seen.voltage.reshape(-1, 2).tolist()
        states: list[State] = []
        origins: list[Settings] = []
        for row, (first, (v1, v2)) in enumerate(zip(ordered(network), voltages, strict=True)):
            state, resting = at_rest(first, found, row, v1, v2, network.base_mva)
            renew_norton(state, resting)
            states.append(state)
            origins += first, resting
        return _vector([*states, *origins])

    def advance(self, x: Floats, network: Network, span: Span) -> Floats:
        (settings, given), first, last = self._settings(x, network), span.first, span.last
        states = self._states(x)
        terminals = _terminals(states, first)
        for state, own, at in zip(states, settings, terminals, strict=True):
            protect(state, own, at)
        count = max(ceil(span.length_s / _LONGEST_SUBSTEP_S - 1e-6), 1)
        shares, wanted = np.arange(1, count + 1) / count, np.array([s.share for s in settings])
        before, after = (
            (end.own_mw[::2] - wanted * end.corridor_mw[::2]) / network.base_mva
            for end in (first, last)
        )
        excess = before + shares[:, np.newaxis] * (after - before)
        speeds = (first.speed_rad_s + last.speed_rad_s) / 2
        parameters: list[ArrayLike] = [
            given,
            last.impedance.ravel().view(float),
            (speeds[::2] + speeds[1::2]) / 2,
            [at.live for at in terminals],
            [span.length_s / count],
        ]
        inputs = np.concatenate([span.voltages(shares).view(float), excess], axis=1)
        moved = self._substeps(_vector(states), inputs, np.concatenate(parameters))
        return np.concatenate([moved, x[self._moving :]])

    def switch(self, x: Floats, network: Network, seen: Thevenin) -> Floats:
        states = self._states(x)
        for each in zip(
            states, self._settings(x, network)[0], _terminals(states, seen), strict=True
        ):
            supervise(*each)
        return np.concatenate([_vector(states), x[self._moving :]])

    def nortons(self, x: Floats, network: Network) -> Nortons:
        parts = [
            ((each.source_1, each.source_2), (1j * each.b_beside, 0), (1j * each.b_across, 0))
            for each in self._states(x)
        ]
        current, shunt, series = np.array(parts).swapaxes(0, 1).reshape(3, -1)
        return Nortons(current, shunt, series, np.zeros(2 * self._count, bool))

    def results(self, x: Floats, network: Network, seen: Thevenin) -> Columns:
        nortons, base = self.nortons(x, network), network.base_mva
        voltage = seen.under(nortons.current) * seen.live
        power = voltage * nortons.into_buses(voltage).conj() * base
        measured = Measurements.build(
            len(voltage),
            vm_pu=abs(voltage),
            va_deg=np.angle(voltage, deg=True),
            p_mw=power.real,
            q_mvar=power.imag,
            island=np.where(voltage == 0, DEAD, seen.island),
            own_mw=seen.own_mw,
            corridor_mw=seen.corridor_mw,
        )
        ports, states = Ports(measured, base), self._states(x)
        both = list(zip(states, self._settings(x, network)[0], strict=True))
        mode, limit = np.array([_standing(*each) for each in both], int).T * ports.live
        # Just after a switching, the terminals are not where the last sub-step left them.
        jump = (ports.v1 + ports.v2 - [each.v1 + each.v2 for each in states]) / 2
        v_shunt = jump * [stiffness(*each) for each in both] + [each.v_shunt for each in states]
        b_mvar = np.array([each.b for each in states]) * base
        table = hpfc_state(network, mode, ports, b_mvar, v_shunt).changed(limit=limit)
        return table.columns() | {
            "hpfc.v_dc_pu": np.array([each.v_dc for each in states]),
            "hpfc.stage": np.array([each.stage for each in states], int) * ports.live,
        }

    def _states(self, x: Floats) -> list[State]:
        values = iter(x[: self._moving].tolist())
        return [State.taken(values) for _ in range(self._count)]

    def _settings(self, x: Floats, network: Network) -> tuple[list[Settings], Floats]:
        """Also as a vector. They are worked out anew only when something that counts changes."""
        switches = network.buses.in_service, network.branches.in_service
        origins = x[self._moving :]
        parts = *vars(network.hpfcs).values(), *switches, network.phase_shifters.control, origins
        if (key := b"".join([part.tobytes() for part in parts])) not in self._known:
            values = iter(origins.tolist())
            settings = [
                in_force(own, Settings.taken(values), Settings.taken(values))
                for own in ordered(network)
            ]
            # A span that ends in a change needs those before it and after.
            self._known = dict([*self._known.items()][-1:]) | {key: (settings, _vector(settings))}
        return self._known[key]


def _vector(records: Iterable[Record]) -> Floats:
    return np.array([value for each in records for value in each.flat()], float)


def _terminals(states: list[State], seen: Thevenin) -> list[Terminals]:
    sources = np.array([source for each in states for source in (each.source_1, each.source_2)])
    v, z, live = seen.under(sources).tolist(), seen.impedance.tolist(), seen.live.tolist()
    return [
        Terminals(live[a] and live[b], v[a], v[b], z[a][a] - z[a][b] - z[b][a] + z[b][b])
        for a, b in zip(range(0, len(v), 2), range(1, len(v), 2), strict=True)
    ]


def _standing(state: State, settings: Settings) -> tuple[int, int]:
    """Its mode, and what keeps it from its set-points."""
    if state.tripped:
        return HpfcMode.Z, HpfcLimit.CURRENT
    beyond = max(state.b_wanted - settings.b_high, settings.b_low - state.b_wanted) > 1e-4
    if settings.mode == HpfcMode.V and beyond and state.b in (settings.b_low, settings.b_high):
        return HpfcMode.Z, settings.cause or HpfcLimit.SHUNT
    return settings.mode, state.limit or settings.cause
