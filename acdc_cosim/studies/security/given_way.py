"""The devices that a power flow has taken off their set-points, frozen as it left them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...network.elements import (
    HpfcMode,
    ReactiveControl,
    ShiftControl,
    StatcomControl,
    SvcControl,
    TapControl,
)
from ...network.model import Network
from ...network.state import State
from ...network.table import Bools, Floats

_SAG_PU, _AT_LIMIT_MVAR = 1e-5, 1e-3
Values = Mapping[str, float]


@dataclass(frozen=True)
class GivenWay:
    """The changes of the case, by name, that freeze the `regulators` and the `others`.

    An HPFC becomes a bypass. By its row, `drops` has how far voltage and angle fall across it, in
    p.u. and radians. The shunts of those in `open_shunts` are left to an optimisation.
    """

    regulators: Values = field(default_factory=dict)
    others: Values = field(default_factory=dict)
    drops: Mapping[int, tuple[float, float]] = field(default_factory=dict)
    open_shunts: Sequence[int] = ()

    @property
    def values(self) -> Values:
        return {**self.regulators, **self.others}


def given_way(network: Network, state: State) -> GivenWay:
    hpfcs, rows_of = state.hpfcs, network.buses.rows_of
    left = (hpfcs.mode != HpfcMode.OFF) & (hpfcs.limit > 0)
    b_mvar = (hpfcs.q2_mvar - hpfcs.q1_mvar) / np.where(left, hpfcs.v1_pu, 1) ** 2
    va_deg = (state.buses.va_deg[rows_of(network.hpfcs[end])] for end in ("from_bus", "to_bus"))
    drops = np.column_stack([hpfcs.v1_pu - hpfcs.v2_pu, np.radians(np.subtract(*va_deg))]).tolist()
    shunts = dict.fromkeys(["b_min_mvar", "b_max_mvar"], b_mvar)
    ranges = dict.fromkeys(["q_min_mvar", "q_max_mvar"], state.generators.q_mvar)
    sagging = sags_pu(network, state) > 0
    return GivenWay(
        _regulators(state),
        _named("hpfc", left, mode_set=HpfcMode.Z, bank_steps=0, **shunts)
        | _named("generator", sagging, reactive_control=ReactiveControl.Q, **ranges),
        {row: tuple(drops[row]) for row in np.flatnonzero(left).tolist()},
    )


def last_resort(network: Network) -> GivenWay:
    """What a power flow with no solution has tried last: taps at rest, and HPFCs bypassed."""
    taps: dict[str, float] = {}
    on = network.hpfcs.first_mode != HpfcMode.OFF
    for kind, fixed in ("tap_changer", TapControl.FIXED), ("phase_shifter", ShiftControl.FIXED):
        taps |= _named(kind, np.ones(len(network.table(kind)), bool), control=fixed, pinned=True)
    bypassed = _named("hpfc", on, mode_set=HpfcMode.Z)
    return GivenWay(taps, bypassed, open_shunts=np.flatnonzero(on).tolist())


def _regulators(state: State) -> Values:
    # A STATCOM's limits depend on the voltage, and it keeps them by itself.
    unlimited = {"i_max_pu": np.inf, "ec_min_pu": 0, "ec_max_pu": np.inf}
    values = _named("statcom", state.statcoms.limit > 0, **unlimited)
    for table, control, setting, result in (
        (state.tap_changers, TapControl.FIXED, "ratio_set", "ratio"),
        (state.phase_shifters, ShiftControl.FIXED, "shift_set_deg", "shift_deg"),
        (state.svcs, SvcControl.B, "b_set_mvar", "b_mvar"),
        (state.statcoms, StatcomControl.Q, "q_set_mvar", "q_mvar"),
    ):
        found = {setting: table[result]}
        values |= _named(table.kind, table["limit"] > 0, control=control, pinned=True, **found)
    return values


def sags_pu(network: Network, state: State) -> Floats:
    """How far a reactive limit has taken each generator off its voltage."""
    units, q_mvar = network.generators, state.generators.q_mvar
    vm_pu = state.buses.vm_pu[network.buses.rows_of(units.bus)]
    room_mvar = np.minimum(units.q_max_mvar - q_mvar, q_mvar - units.q_min_mvar)
    stopped = (room_mvar < _AT_LIMIT_MVAR) & (units.q_min_mvar < units.q_max_mvar)
    holding = units.in_service & (vm_pu > 0) & (units.reactive_control == ReactiveControl.V)
    sag_pu = abs(vm_pu - units.vm_set_pu)
    return sag_pu * (holding & stopped & (sag_pu > _SAG_PU))


def _named(kind: str, where: Bools, **columns: Floats | float) -> dict[str, float]:
    return {
        f"{kind}.{row + 1}.{name}": float(np.broadcast_to(values, len(where))[row])
        for row in np.flatnonzero(where)
        for name, values in columns.items()
    }
