"""How HPFCs close a power flow: PVV while the converters can, then PQQ, then bypassed in V and Z.

Within one solve a device goes down that list, but for one return from PQQ, so the search ends. Each
solve starts at the top again, which is how a device recovers. docs/models.md has the rules.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ...network.corridors import can_share
from ...network.elements import HpfcMode
from ...network.model import Network, with_columns
from ...network.state import HpfcLimit, HpfcState
from ...network.table import NONE, Bools
from ...network.terminals import Conditions, Measurements, Sensitivities
from ...network.topology import only_paths
from .circuit import Ports, hpfc_state
from .device import Device, Stage
from .dwell import Past
from .steering import Steering

# Beyond this many changes in one solve, a device that has not come to rest is bypassed.
_MAX_ROUNDS = 60


class HpfcControl:
    def __init__(self, *, limits: bool) -> None:
        self._limits, self._topology = limits, b""

    def begin(self, network: Network, past: Past | None = None) -> None:
        table, buses, count = network.hpfcs, network.buses, len(network.hpfcs)
        self._network, self._rounds = network, 0
        self._past = past or Past(
            np.zeros(count, int), np.full(count, np.nan), np.zeros(count, bool)
        )
        ends = np.column_stack([table.from_bus, table.to_bus])
        self._bus = ends.ravel()
        self._connected = np.logical_and(*buses.in_service[buses.rows_of(ends)].T)
        only_path, sharing = self._only_paths(), can_share(network)
        self._devices = [self._started(row, only_path[row], sharing[row]) for row in range(count)]
        self._steer_anew()

    def _only_paths(self) -> Bools:
        network = self._network
        parts = network.hpfcs.first_mode, network.branches.in_service, network.buses.in_service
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
        if mode < HpfcMode.V:
            # The flow through the bypass tells what a share comes to.
            device.follow() if device.share is None else device.probe()
            return device
        waiting = HpfcLimit.DWELL if mode > first else HpfcLimit.NONE
        device.bypass(HpfcLimit.ONLY_PATH if only_path else waiting)
        if mode == HpfcMode.Z:
            device.stop_regulating(last_b if mode > first else np.inf)
        return device

    def conditions(self) -> Conditions:
        return self._conditions

    def observe(self, measured: Measurements) -> None:
        self._ports = Ports(measured, self._network.base_mva)
        for device in self._devices:
            device.observe(self._ports)
        self._steering_on = self._rounds < _MAX_ROUNDS and self._steering.unfinished
        self._change = None if self._steering_on else self._next_change()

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

    def _next_change(self) -> Callable[[], None] | None:
        """The gravest trouble comes first, as mending it may end the others."""
        if probing := self._at(Stage.PROBING):
            return partial(self._resume, probing)
        if self._limits and (change := self._against_limits()):
            return change
        if shunts := [each for each in self._at(Stage.BYPASSED) if self._must_fix_shunt(each)]:
            return partial(_each, Device.fix_shunt, shunts)
        free = [each for each in self._at(Stage.YIELDING) if each.unhindered]
        if free := [each for each in free if not each.has_returned]:
            return partial(_each, _return, free)
        return None

    def _against_limits(self) -> Callable[[], None] | None:
        stuck = [each for each in self._at(Stage.YIELDING) if each.excess > 0]
        missing = [each for each in self._at(Stage.FOLLOWING) if each.misses_share]
        overloaded = [each for each in self._at(Stage.FOLLOWING) if each.excess > 0]
        if self._rounds >= _MAX_ROUNDS and (restless := [*stuck, *missing, *overloaded]):
            return partial(_each, _give_up, restless)
        if missing:
            return partial(_each, Device.give_way, missing)
        if stuck:
            return partial(_each, _give_up, _worse_half(stuck))
        return partial(_each, Device.give_way, _worse_half(overloaded)) if overloaded else None

    def _must_fix_shunt(self, device: Device) -> bool:
        stepped = device.steps is not None
        return device.regulating and (self._limits if device.beyond_shunt else stepped)

    def _resume(self, probing: Sequence[Device]) -> None:
        """Of those whose set-points left the network no solution, the boldest gives way."""
        suspects = [each for each in probing if each.has_failed and each.target is None]
        boldest = max(suspects, key=lambda each: each.strain, default=None)
        for each in probing:
            each.give_way() if each is boldest or each.target is not None else each.follow()

    @property
    def can_fall_back(self) -> bool:
        return self._next_fall_back() is not None

    def fall_back(self) -> None:
        fall_back = self._next_fall_back()
        assert fall_back
        self._rounds += 1
        fall_back()
        self._ask() if fall_back == self._steering.retreat else self._steer_anew()

    def _next_fall_back(self) -> Callable[[], None] | None:
        if self._steering.can_retreat:
            return self._steering.retreat
        stages = Stage.FOLLOWING, Stage.YIELDING
        for stage in stages[::-1] if self._steering.has_moved else stages:
            if self._limits and (blamed := [d for d in self._devices if d.stage is stage]):
                return partial(_each, self._recover, blamed)
        bypassed = [each for each in self._devices if each.has_shunt_left]
        if bypassed := [d for d in bypassed if self._limits or d.stage is Stage.PROBING]:
            return partial(_each, _to_full_shunt, bypassed)
        if self._past.locked.any() or (self._past.best_mode > HpfcMode.PQQ).any():
            return self._end_waiting
        return None

    def _recover(self, device: Device) -> None:
        """Start again from the bypass, unless the way from there has failed already."""
        if (device.has_failed and device.stage is Stage.YIELDING) or self._rounds > _MAX_ROUNDS:
            device.bypass(HpfcLimit.NETWORK)
        else:
            device.has_failed = True
            device.probe()

    def _end_waiting(self) -> None:
        """A dwell time is no reason for a step to fail."""
        steps = np.where(self._past.locked, NONE, self._network.hpfcs.bank_step_locked)
        self.begin(with_columns(self._network, {"hpfc.bank_step_locked": steps}))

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

    def _at(self, stage: Stage) -> list[Device]:
        return [each for each in self._devices if each.stage is stage and each.live]

    def _steer_anew(self) -> None:
        self._steering = Steering(self._devices, self._network.base_mva)
        self._steering_on, self._change = False, None
        self._ask()

    def _ask(self) -> None:
        devices, first = self._devices, np.arange(len(self._bus)) % 2 == 0
        asked = [each.conditions() for each in devices]
        bypassed = self._connected & np.array([not each.converting for each in devices], bool)
        self._conditions = Conditions.build(
            len(self._bus),
            bus=self._bus,
            series=first,
            bypassed=bypassed.repeat(2) & first,
            sensed=np.repeat([each.steered for each in devices], 2),
            **{name: np.ravel([each[name] for each in asked]) for name in (asked or [{}])[0]},
        )


def _each(change: Callable[[Device], None], devices: Sequence[Device]) -> None:
    for device in devices:
        change(device)


def _worse_half(devices: Sequence[Device]) -> list[Device]:
    """Not all at once, as one device's excess can be the only cause of another's."""
    return sorted(devices, key=lambda each: -round(each.excess, 4))[: max(len(devices) // 2, 1)]


def _give_up(device: Device) -> None:
    device.bypass(device.limit or HpfcLimit.NETWORK)


def _return(device: Device) -> None:
    device.has_returned = True
    device.follow()


def _to_full_shunt(device: Device) -> None:
    if device.stage is Stage.BYPASSED:
        device.bypass(HpfcLimit.NETWORK)
    device.stop_regulating()
