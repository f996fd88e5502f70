"""The whole DC side as one compiled sub-step.

The scheme is Cox and Matthews' exponential Runge-Kutta method of second order. It takes the DC
lines exactly, however stiff they are, and is Heun's method for all else.
"""

from collections.abc import Iterator
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import casadi
import numpy as np

from ...devices.phasor import Phasor
from ...network.model import Network
from ...network.table import Columns, Complexes, Floats, Ints
from ...solvers.kernel import Scalar
from ...solvers.substeps import Substeps, clip
from . import tuning
from .layout import Layout, Loops
from .settings import Settings
from .sizes import at_dc_buses
from .station import Stations, run_back_share


def _steady_groups(settings: Settings, substep_s: float) -> list[Columns]:
    first, second = settings.weights(substep_s)
    whole = {
        "watching": settings.watching,
        "conductance": settings.conductance,
        "substep_s": np.array([substep_s]),
        "first": first,
        "second": second,
    }
    return [settings.stations, settings.limits, settings.buses, whole]


def _tuned_group(settings: Settings, impedance: Complexes) -> Columns:
    return settings.gains(impedance) | {"impedance": impedance.astype(complex)}


def _vector(*groups: Columns) -> Floats:
    def real() -> Iterator[np.ndarray]:
        for group in groups:
            for values in group.values():
                flat = values.ravel("F")
                yield from (flat.real, flat.imag) if flat.dtype == complex else (flat,)

    return np.concatenate(list(real()), dtype=float)


def steady(settings: Settings, substep_s: float) -> Floats:
    """The first of the parameters."""
    return _vector(*_steady_groups(settings, substep_s))


def tuned(settings: Settings, impedance: Complexes) -> Floats:
    """The next ones, which move with the AC network's loads."""
    return _vector(_tuned_group(settings, impedance))


def moving(settings: Settings) -> Floats:
    """The last ones: the converters' aims, and the load and the wind at each DC bus."""
    return _vector(settings.aims(), _fed_group(settings.network))


def _fed_group(network: Network) -> Columns:
    farms, base = network.wind_farms, network.base_mva
    wind_mw = at_dc_buses(network, farms.scheduled_mw * farms.in_service)
    return {"load": network.dc_buses.load_mw / base, "wind": wind_mw / base}


def _picking(rows: Ints, count: int) -> Any:
    """The sparse matrix that takes these rows of a vector."""
    return casadi.DM(casadi.Sparsity.triplet(len(rows), count, range(len(rows)), rows.tolist()), 1)


class Equations:
    """`sample` gives the names and shapes of the parameters, and none of their values."""

    def __init__(self, network: Network, layout: Layout, sample: Settings) -> None:
        self._layout, count, lines = layout, layout.converters, network.dc_lines
        later = _tuned_group(sample, np.zeros((count, count), complex)), sample.aims()
        self._shapes = [*_steady_groups(sample, 0), *later, _fed_group(network)]
        self._parameters = len(_vector(*self._shapes))

        def at(ids: Ints) -> Any:
            return _picking(network.dc_buses.rows_of(ids), layout.buses)

        self._at, self._ends = at(network.converters.dc_bus), at(lines.from_bus) - at(lines.to_bus)
        self._inductive = _picking(layout.inductive, len(lines))
        self._plain = casadi.DM((lines.l_over_r_s == 0).astype(float))
        self._per_s = casadi.DM(1 / lines.l_over_r_s[layout.inductive])

    def advanced(self, x: Floats, voltages: Complexes, given: Floats) -> Floats:
        """`voltages` has a row for each end of a sub-step."""
        ends = np.hstack([voltages.real, voltages.imag])
        return self._substeps(x, np.hstack([ends[:-1], ends[1:]]), given)

    def readings(self, x: Floats, voltage: Complexes, given: Floats) -> Columns:
        buffer, run, spans, size = self._probe
        arrays = np.array(x), np.concatenate([voltage.real, voltage.imag]), given
        for position, array in enumerate(arrays):
            buffer.set_arg(position, array.data)
        result = np.empty(size)
        buffer.set_res(0, result.data)
        run()
        return {name: result[span] for name, span in spans.items()}

    @cached_property
    def _substeps(self) -> Substeps:
        layout = self._layout
        return Substeps(self._step, layout.moving.stop, 4 * layout.converters, self._parameters)

    @cached_property
    def _probe(self) -> tuple[Any, Any, dict[str, slice], int]:
        sizes = self._layout.moving.stop, 2 * self._layout.converters, self._parameters
        x, u, p = (casadi.SX.sym(name, size) for name, size in zip("xup", sizes, strict=True))
        readings, spans, size = self._rates(x, u, self._named(p))[-1], {}, 0
        for name, values in readings.items():
            spans[name], size = slice(size, size + values.numel()), size + values.numel()
        joined = casadi.densify(casadi.vertcat(*readings.values()))
        buffer, run = casadi.Function("readings", [x, u, p], [joined]).buffer()
        return buffer, run, spans, size

    def _named(self, p: Scalar) -> list[SimpleNamespace]:
        taken = 0

        def take(like: np.ndarray) -> Scalar:
            nonlocal taken
            if like.dtype == complex:
                return Phasor(take(like.real), take(like.real))
            taken += like.size
            shape = like.shape if like.ndim == 2 else (like.size, 1)
            return casadi.reshape(p[taken - like.size : taken], shape)

        return [SimpleNamespace(**{n: take(v) for n, v in each.items()}) for each in self._shapes]

    def _step(self, x: Scalar, u: Scalar, p: Scalar) -> Scalar:
        named = self._named(p)
        whole, middle = named[3], 2 * self._layout.converters
        early, late = casadi.vertsplit(u, [0, middle, 2 * middle])
        loops, fed, lines, _ = self._rates(x, early, named)
        guess = x + casadi.vertcat(whole.substep_s * loops, whole.first @ (fed + lines))
        later_loops, later_fed, _, _ = self._rates(guess, late, named)
        return guess + casadi.vertcat(
            whole.substep_s / 2 * (later_loops - loops), whole.second @ (later_fed - fed)
        )

    def _rates(
        self, x: Scalar, unfed: Scalar, named: list[SimpleNamespace]
    ) -> tuple[Scalar, Scalar, Scalar, dict[str, Scalar]]:
        """Of the converters; of the DC grid, by what feeds it and by its lines; and readings."""
        (own_laws, limits, buses, whole, gains, aims, given), count = named, self._layout.converters
        s = SimpleNamespace(**vars(own_laws), **vars(gains), **vars(aims))
        ends = [count * row for row in range(len(Loops._fields) + 1)]
        *rows, v, inductive = casadi.vertsplit(x, [*ends, self._layout.voltages.stop, x.numel()])
        loops, z = Loops(*rows), s.impedance
        voltage = Phasor(*casadi.vertsplit(unfed, [0, count, 2 * count])) + Phasor(
            z.real @ loops.source_re - z.imag @ loops.source_im,
            z.real @ loops.source_im + z.imag @ loops.source_re,
        )
        own = Phasor(casadi.diag(z.real), casadi.diag(z.imag)) * Phasor(
            loops.source_re, loops.source_im
        )
        stations = Stations(
            loops, voltage, voltage - own, self._at @ v, s, vars(limits), whole.watching
        )
        wind_share = 1 - buses.run_back * run_back_share(v, buses.v_high)
        excess = v - buses.v_high - tuning.CHOPPER_PU
        chopper = clip(buses.chopper_slope * excess, 0, buses.chopper_max)
        load = given.load * clip(v / tuning.LOAD_FADING_PU, 0, 1) ** 2
        surplus = given.wind * wind_share - load - chopper - self._at.T @ stations.p_dc
        fed = buses.elastance * surplus / casadi.fmax(v, tuning.LEAST_V_DC_PU)
        driven = whole.conductance * (self._ends @ v)
        currents = self._plain * driven + self._inductive.T @ inductive
        lines = casadi.vertcat(
            -buses.elastance * (self._ends.T @ currents),
            self._per_s * (self._inductive @ driven - inductive),
        )
        return (
            casadi.vertcat(*(rate * s.running for rate in stations.rates)),
            casadi.vertcat(fed, 0 * inductive),
            lines,
            stations.readings | {"wind_share": wind_share, "chopper": chopper, "line": currents},
        )
