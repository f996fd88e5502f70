"""What the federates of some distribution simulators expect: voltage goes down, load comes up."""

from typing import Any

from ...errors import InputError
from ...formats.peer_keys import PeerKeys, ValueKeys
from ...network.model import Network, id_range


def preset_values(
    network: Network, gateway: str, peer: PeerKeys
) -> tuple[list[ValueKeys], list[ValueKeys]]:
    """Those that we publish, and those that we subscribe to."""
    if peer.load is None:
        return [], []
    if peer.load not in network.loads.ids:
        hint = id_range(network.loads) or "; add one with [[add.load]]"
        raise InputError(f"the case has no load {peer.load}{hint}")
    bus = network.loads.bus[peer.load - 1]
    magnitude, angle = f"bus.{bus}.vm_pu", f"bus.{bus}.va_deg"

    def phasor(key: str, unit: str) -> ValueKeys:
        key = peer.voltage_key or key
        return ValueKeys(key=key, signal=[magnitude, angle], type="complex", unit=[unit])

    def load(key: str, unit: str, **others: Any) -> ValueKeys:
        powers = [f"load.{peer.load}.p_set_mw", f"load.{peer.load}.q_set_mvar"]
        key, scale = peer.load_key or key, peer.scale or 1.0
        return ValueKeys(key=key, signal=powers, unit=[unit], scale=scale, **others)

    if peer.preset == "gridlabd":
        down = [phasor(f"{gateway}/transmission_voltage", "V_ln")]
        return down, [load(f"{peer.name}/totalLoad", "VA", type="complex")]
    if peer.preset == "matpower_wrapper":
        down = [phasor(f"{gateway}.pcc.{bus}.pnv", "kV")]
        return down, [load(f"{peer.name}.pcc.{bus}.pq", "MVA", type="complex")]
    stem = peer.voltage_key or f"{gateway}.bus.{bus}"
    down = [
        ValueKeys(key=f"{stem}.pu", signal=[magnitude]),
        ValueKeys(key=f"{stem}.angle", signal=[angle]),
    ]
    return down, [load(f"{peer.name}.Circuit.{peer.name}.TotalPower", "kVA", sign=-1)]
