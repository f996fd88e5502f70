"""The converters and DC grids as a device model."""

from math import ceil

import numpy as np

from ...network.equivalents import Nortons, Span, Thevenin
from ...network.model import Network
from ...network.table import Columns, Floats
from ..device import DeviceModel
from . import handover, readings, switching
from .equations import Equations, moving, steady, tuned
from .layout import Layout
from .memo import Memo
from .settings import Settings
from .start import at_rest

# Sub-steps shrink with the step, so that halving it shows the order of the whole.
_FEWEST_SUBSTEPS = 10


class MtdcModel(DeviceModel):
    def __init__(self, network: Network) -> None:
        self._layout = layout = Layout(network)
        self._memo = memo = Memo(layout)
        self._equations = Equations(network, layout, memo.settings(np.zeros(layout.size), network))

    def start(self, network: Network, solved: Columns, seen: Thevenin) -> Floats:
        def read(x: Floats) -> Columns:
            return self._read(x, network, seen)

        return at_rest(self._layout, self._memo, read, network, solved, seen)

    def advance(self, x: Floats, network: Network, span: Span) -> Floats:
        settings, states = self._memo.settings(x, network), self._layout.moving
        if not settings.live.any():
            return x
        count = max(_FEWEST_SUBSTEPS, ceil(span.length_s / settings.substep_s - 1e-6))
        given = self._parameters(settings, span.last, round(span.length_s / count, 14))
        voltages, after = span.voltages(np.arange(count + 1) / count), x.copy()
        after[states] = self._equations.advanced(x[states], voltages, given)
        return after

    def switch(self, x: Floats, network: Network, seen: Thevenin) -> Floats:
        layout, memo = self._layout, self._memo
        settings, v = memo.settings(x, network), x[layout.voltages]
        sound = switching.in_range(settings, v)

        def energised() -> Floats:
            after = x.copy()
            parts = layout.parts(after)
            switching.energise(parts, settings, seen.live, sound)
            switching.go_on(parts, memo.settings(after, network), seen)
            return after

        # Whether anything jumps depends on these alone, and most steps are like the last.
        alike = settings.key, seen.live.tobytes(), sound.tobytes()
        if memo(alike, lambda: not np.array_equal(energised(), x)):
            return energised()
        if not settings.has_stand_ins:
            return x
        side = handover.next_sides(settings, self._read(x, network, seen), v[settings.places.at])
        if np.array_equal(side, settings.side):
            return x
        after = x.copy()
        parts = layout.parts(after)
        parts.modes.side[:] = side
        switching.go_on(parts, memo.settings(after, network), seen, side != settings.side)
        return after

    def nortons(self, x: Floats, network: Network) -> Nortons:
        settings, count = self._memo.settings(x, network), self._layout.converters
        current = x[:count] + 1j * x[count : 2 * count]
        return Nortons(current, settings.shunt, np.zeros(count, complex), settings.roles.forms)

    def results(self, x: Floats, network: Network, seen: Thevenin) -> Columns:
        parts, read = self._layout.parts(x), self._read(x, network, seen)
        return readings.results(network, parts, self._memo.settings(x, network), read, seen.live)

    def _read(self, x: Floats, network: Network, seen: Thevenin) -> Columns:
        given = self._parameters(self._memo.settings(x, network), seen, 0.0)
        return self._equations.readings(x[self._layout.moving], seen.voltage, given)

    def _parameters(self, settings: Settings, seen: Thevenin, substep_s: float) -> Floats:
        memo, impedance = self._memo, seen.impedance
        parts = (
            memo((settings.key, substep_s), lambda: steady(settings, substep_s)),
            memo((settings.key, impedance.tobytes()), lambda: tuned(settings, impedance)),
            memo(settings, lambda: moving(settings)),
        )
        return np.concatenate(parts)
