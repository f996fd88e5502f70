"""How HPFCs close a power flow: PVV while the converters can, then PQQ, then bypassed in V and Z.

Each solve starts at the top of that list, which is how a device recovers. See docs/hpfc.md.
"""

from collections import defaultdict
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from ...network.corridors import can_share
from ...network.elements import HpfcMode
from ...network.model import Network, with_columns
from ...network.state import HpfcLimit, HpfcState
from ...network.table import NONE, Bools
from ...network.terminals import Conditions, Measurements, Sensitivities
from ...network.topology import only_paths
from .circuit import Ports, hpfc_state
from .device import Device
from .dwell import Past
from .steering import Steering
from .transitions import Change, after_failure, after_solution

# Beyond this many changes in one solve, a device that has not come to rest is bypassed.
_MAX_ROUNDS = 60


class HpfcControl:
    def __init__(self, *, limits: bool) -> None:
        self._limits, self._topology = limits, b""
        self._change: Change | None = None

    def begin(self, network: Network, past: Past | None = None) -> None:
        table, buses, count = network.hpfcs, network.buses, len(network.hpfcs)
        self._network, self._rounds = network, 0
        self._past = past or Past.none(count)
        ends = np.column_stack([table.from_bus, table.to_bus])
        self._bus = ends.ravel()
        self._connected = np.logical_and(*buses.in_service[buses.rows_of(ends)].T)
        only_path, sharing = self._only_paths(), can_share(network)
        self._devices = [self._started(row, only_path[row], sharing[row]) for row in range(count)]
        self._steer_anew()

    def _only_paths(self) -> Bools:
        network = self._network
        switches = network.branches.in_service, network.buses.in_service
        parts = *switches, network.hpfcs.first_mode, network.phase_shifters.control
        if (topology := b"".join(part.tobytes() for part in parts)) != self._topology:
            self._topology = topology
            self._only_path = only_paths(network) if len(network.hpfcs) else np.zeros(0, bool)
        return self._only_path

    def _started(self, row: int, only_path: bool, sharing: bool) -> Device:
        last_b = self._past.b_mvar[row] / self._network.base_mva
        device = Device(self._network, row, can_share=sharing, last_b=last_b)
        first = self._network.hpfcs.first_mode[row] if self._connected[row] else HpfcMode.OFF
        if first == HpfcMode.OFF:
            return device
        mode = max(first, self._past.best_mode[row], HpfcMode.V if only_path else first)
        if mode >= HpfcMode.V:
            waiting = HpfcLimit.DWELL if mode > first else HpfcLimit.NONE
            device.bypass(HpfcLimit.ONLY_PATH if only_path else waiting)
        elif device.share is None:
            device.follow()
        else:  # the flow through the bypass tells what the share comes to
            device.probe()
        if first == HpfcMode.Z:
            device.spent.add(HpfcMode.V)
            device.stop_regulating()
        elif mode == HpfcMode.Z:
            device.waits_in_z = True
            device.stop_regulating(last_b)
        return device

    def conditions(self) -> Conditions:
        return self._conditions

    def observe(self, measured: Measurements) -> None:
        self._ports = Ports(measured, self._network.base_mva)
        for device in self._devices:
            device.observe(self._ports)
        self._steering_on, self._change = not self._hurried and self._steering.unfinished, None
        if not self._steering_on:
            change = after_solution(self._devices, limits=self._limits, hurried=self._hurried)
            self._change = change or self._against_locks()

    def _against_locks(self) -> Change | None:
        """A dwell time is no reason for a terminal to leave its voltage limits."""
        buses, mending = self._network.buses, self._past.locked.copy()
        for row in np.flatnonzero(mending):
            at = buses.rows_of(self._bus[2 * row : 2 * row + 2])
            band_pu = buses.vm_min_pu[at].max(), buses.vm_max_pu[at].min()
            mending[row] = self._devices[row].could_mend_voltage(*band_pu)
        past = replace(self._past, locked=self._past.locked & ~mending)
        return partial(self._begin_again, past) if mending.any() else None

    @property
    def unsettled(self) -> bool:
        return self._steering_on or self._change is not None

    def adjust(self, sensitivities: Sensitivities) -> None:
        self._rounds += 1
        if self._change:
            self._change()
            self._steer_anew()
        else:
            self._steering.move(sensitivities)
            self._ask()

    @property
    def can_fall_back(self) -> bool:
        return self._steering.can_retreat or self._way_out() is not None

    def fall_back(self) -> None:
        if self._steering.can_retreat:
            self._steering.retreat()
            self._ask()
        elif way_out := self._way_out():
            way_out()
            self._steer_anew()
        self._rounds += 1

    def _way_out(self) -> Change | None:
        steered, past = self._steering.has_moved, self._past
        change = after_failure(
            self._devices, limits=self._limits, hurried=self._hurried, steered=steered
        )
        # Nor is a dwell time a reason for a step to fail.
        if change is None and (past.locked.any() or (past.best_mode > HpfcMode.PQQ).any()):
            return partial(self._begin_again, Past.none(len(self._devices)))
        return change

    @property
    def _hurried(self) -> bool:
        return self._rounds >= _MAX_ROUNDS

    def _begin_again(self, past: Past) -> None:
        """With fewer locks and waits."""
        freed = self._past.locked & ~past.locked
        steps = np.where(freed, NONE, self._network.hpfcs.bank_step_locked)
        self.begin(with_columns(self._network, {"hpfc.bank_step_locked": steps}), past)

    def state(self) -> HpfcState:
        devices, network = self._devices, self._network
        mode = np.array([each.mode * each.live for each in devices], int)
        limit = np.array([each.limit * each.live for each in devices], int)
        # PQQ at the powers of PVV is the same point, so only the name has to wait.
        waiting = (mode == HpfcMode.PVV) & (self._past.best_mode == HpfcMode.PQQ)
        mode[waiting], limit[waiting] = HpfcMode.PQQ, HpfcLimit.DWELL
        b_mvar = np.array([each.b for each in devices]) * network.base_mva
        v_shunt = np.array([each.v_shunt for each in devices], complex)
        return hpfc_state(network, mode, self._ports, b_mvar, v_shunt).changed(limit=limit)

    def _steer_anew(self) -> None:
        self._steering = Steering(self._devices, self._network.base_mva)
        self._steering_on, self._change = False, None
        self._ask()

    def _ask(self) -> None:
        devices, first = self._devices, np.arange(len(self._bus)) % 2 == 0
        asked: dict[str, list[float]] = defaultdict(list)
        for name, ends in chain.from_iterable(each.conditions().items() for each in devices):
            asked[name] += ends
        bypassed = self._connected & np.array([not each.converting for each in devices], bool)
        self._conditions = Conditions.build(
            len(self._bus),
            bus=self._bus,
            series=first,
            bypassed=bypassed.repeat(2) & first,
            sensed=np.repeat([each.steered for each in devices], 2),
            **asked,
        )
