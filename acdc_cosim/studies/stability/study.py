"""Whether an operating point survives a fault, by how much, and for how long a fault."""

from dataclasses import dataclass, field, replace
from math import degrees

import numpy as np

from ...errors import InputError
from ...network.dynamic_data import require_dynamic_data
from ...network.faults import Fault
from ...network.model import Network, with_columns
from ...network.state import State
from ...network.table import Floats
from ..batch.workers import Workers, using
from ..power_flow import PowerFlow
from ..progress import Progress, quietly
from ..set_points import set_points
from .clearing import Clearing, critical_clearing
from .sime import Assessment, assess, island_generators
from .swing import STEP_S, Swing, require_fault, simulate
from .traces import traces

DURATION_S = 10.0
_AT_REST_PU = 1e-3


@dataclass(frozen=True)
class Sime:
    """The one-machine equivalent where it goes unstable (tu), or where it swings back (tr)."""

    critical_generators: tuple[int, ...]
    backward: bool
    swing_number: int | None
    time_s: float | None
    angle_deg: float | None
    margin_pu_rad: float | None


@dataclass(frozen=True, eq=False)
class Stability:
    """`islands` has each one's generators with a machine, after the fault.

    `de_energised` has the AC and DC buses that had a voltage, and end without one.
    """

    fault: Fault
    stable: bool
    lost_at_s: float | None
    duration_s: float
    angle_spread_deg: float
    islands: tuple[tuple[int, ...], ...]
    de_energised: tuple[str, ...]
    sime: Sime | None
    clearing: Clearing | None
    traces: dict[str, Floats] = field(repr=False)
    swing: Swing = field(repr=False)
    assessment: Assessment = field(repr=False)

    @property
    def cct_s(self) -> float | None:
        return self.clearing.critical_s if self.clearing else None


def assess_stability(
    network: Network,
    fault: Fault,
    *,
    optimum: State | None = None,
    limits: bool = False,
    duration_s: float = DURATION_S,
    step_s: float = STEP_S,
    cct: bool = True,
    workers: Workers | None = None,
    progress: Progress = quietly,
) -> Stability:
    """Simulate the fault, read the swing by SIME, and with `cct` find the critical clearing time.

    It starts from the network's `optimum`, or else from its power flow, with or without `limits`.
    Losing synchronism is a result; `NoSolutionError` means that there is no verdict.
    """
    require_fault(network, fault, duration_s, step_s)
    require_dynamic_data(network)
    network, state = _start(network, optimum, limits)
    swing = simulate(network, state, fault, duration_s, step_s, signals=True, progress=progress)
    if optimum is not None and abs(swing.mechanical[0] - swing.electrical[0]).max() > _AT_REST_PU:
        raise _foreign(network)
    clearing, borrowed = None, None
    if cct:
        with using(workers) as pool:
            clearing = critical_clearing(
                network, state, fault, duration_s, step_s, workers=pool, progress=progress
            )
        if swing.stable and clearing.critical_s is not None:
            critical = replace(fault, clear_s=clearing.critical_s)
            lost = simulate(network, state, critical, duration_s, step_s, progress=progress)
            borrowed = assess(lost)
    assessment = assess(swing, borrowed)
    curves = traces(network, swing, assessment)
    return Stability(
        fault=fault,
        stable=swing.stable,
        lost_at_s=swing.lost_at_s,
        duration_s=duration_s,
        angle_spread_deg=float(curves["system.1.angle_spread_deg"].max()),
        islands=island_generators(swing),
        de_energised=swing.de_energised,
        sime=_sime(swing, assessment),
        clearing=clearing,
        traces=curves,
        swing=swing,
        assessment=assessment,
    )


def _sime(swing: Swing, found: Assessment) -> Sime | None:
    if found.equivalent is None:
        return None
    critical, backward = swing.generators(found.equivalent.critical), found.direction < 0
    angle_deg = None if found.angle is None else degrees(found.angle)
    return Sime(critical, backward, found.swing_number, found.time_s, angle_deg, found.margin)


def _start(network: Network, optimum: State | None, limits: bool) -> tuple[Network, State]:
    if optimum is None:
        return network, PowerFlow(network, limits=limits).solve()
    if limits:
        raise InputError("limits are for the power flow; an optimum keeps them anyway")
    if not isinstance(optimum, State):
        raise InputError(f"the optimum must be a State, not a {type(optimum).__name__}")
    for table in optimum.tables().values():
        if not np.array_equal(table.ids, network.table(table.kind).ids):
            raise _foreign(network)
    return with_columns(network, set_points(network, optimum)), optimum


def _foreign(network: Network) -> InputError:
    return InputError(f"{network.name}: the optimum that was given is not one of this network")
