"""Which HPFCs change their stage next: after a solution, or after the network has found none.

Within one solve a device goes down from PVV through PQQ to V and Z. It returns to each once at
most, so the search ends.
"""

from collections.abc import Callable, Sequence
from functools import partial

from ...network.elements import HpfcMode
from ...network.state import HpfcLimit
from .device import Device, Stage

Devices = Sequence[Device]
Change = Callable[[], None]


def after_solution(devices: Devices, *, limits: bool, hurried: bool) -> Change | None:
    """The gravest trouble comes first, as mending it may end the others.

    When `hurried`, a device that has not come to rest is bypassed.
    """

    def may_return(device: Device, mode: HpfcMode) -> bool:
        return not hurried and mode not in device.spent

    at = {stage: [d for d in devices if d.stage is stage and d.live] for stage in Stage}
    if at[Stage.PROBING]:
        return partial(_resume, at[Stage.PROBING])
    following, yielding, bypassed = at[Stage.FOLLOWING], at[Stage.YIELDING], at[Stage.BYPASSED]
    missing = [each for each in following if limits and each.misses_share]
    overloaded = [each for each in following if limits and each.excess > 0]
    stuck = [each for each in yielding if each.excess > 0]
    return _first_with_devices(
        (_give_up, [*missing, *overloaded, *stuck] if hurried else []),
        (Device.fix_shunt, [each for each in bypassed if _must_fix_shunt(each, limits)]),
        (Device.give_way, missing),
        (_give_up, _worse_half(stuck)),
        (Device.give_way, _worse_half(overloaded)),
        (_back_to_v, [d for d in bypassed if d.could_regulate and may_return(d, HpfcMode.V)]),
        (_back_to_pqq, [d for d in bypassed if d.could_convert and may_return(d, HpfcMode.PQQ)]),
        (_back_to_pvv, [d for d in yielding if d.unhindered and may_return(d, HpfcMode.PVV)]),
    )


def after_failure(devices: Devices, *, limits: bool, hurried: bool, steered: bool) -> Change | None:
    """`steered` says whether the last thing to change was the powers of those in PQQ."""
    following, yielding = (
        [each for each in devices if limits and each.stage is stage]
        for stage in (Stage.FOLLOWING, Stage.YIELDING)
    )
    blamed = (yielding or following) if steered else (following or yielding)
    bypassed = [each for each in devices if limits or each.stage is Stage.PROBING]
    return _first_with_devices(
        (partial(_start_from_bypass, hurried=hurried), blamed),
        (_to_full_shunt, [each for each in bypassed if each.has_shunt_left]),
    )


def _first_with_devices(*options: tuple[Callable[[Device], None], Devices]) -> Change | None:
    def apply(change: Callable[[Device], None], devices: Devices) -> None:
        for device in devices:
            change(device)

    return next((partial(apply, *option) for option in options if option[1]), None)


def _worse_half(devices: Devices) -> Devices:
    """Not all at once, as one device's excess can be the only cause of another's."""
    return sorted(devices, key=lambda each: -round(each.excess, 4))[: max(len(devices) // 2, 1)]


def _must_fix_shunt(device: Device, limits: bool) -> bool:
    return device.regulating and (limits if device.beyond_shunt else device.steps is not None)


def _resume(probing: Devices) -> None:
    """Of those whose set-points left the network no solution, the boldest gives way."""
    suspects = [each for each in probing if HpfcMode.PQQ in each.spent and each.target is None]
    boldest = max(suspects, key=lambda each: each.strain, default=None)
    for each in probing:
        if each is boldest or each.target is not None:
            each.give_way()
        else:
            each.follow()


def _start_from_bypass(device: Device, *, hurried: bool) -> None:
    if hurried or (HpfcMode.PQQ in device.spent and device.stage is Stage.YIELDING):
        device.bypass(HpfcLimit.NETWORK)
    else:
        device.spent.add(HpfcMode.PQQ)
        device.probe()


def _give_up(device: Device) -> None:
    device.bypass(device.limit or HpfcLimit.NETWORK)


def _back_to_v(device: Device) -> None:
    device.spent.add(HpfcMode.V)
    only_set_to_v = device.cause is HpfcLimit.DWELL and device.first_mode is HpfcMode.V
    device.bypass(HpfcLimit.NONE if only_set_to_v else device.cause)


def _back_to_pqq(device: Device) -> None:
    device.spent.add(HpfcMode.PQQ)
    device.give_way()


def _back_to_pvv(device: Device) -> None:
    device.spent.add(HpfcMode.PVV)
    device.follow()


def _to_full_shunt(device: Device) -> None:
    if device.stage is Stage.BYPASSED:
        device.spent.add(HpfcMode.V)
        device.bypass(
            HpfcLimit.ONLY_PATH if device.cause is HpfcLimit.ONLY_PATH else HpfcLimit.NETWORK
        )
    device.stop_regulating()
