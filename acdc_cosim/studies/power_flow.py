"""AC/DC power flow as one Newton system."""

from itertools import compress
from typing import Any

import numpy as np

from ..devices.converter import Converters
from ..devices.converter_control import ConverterControl
from ..devices.dc_grid import DcGrid
from ..devices.hpfc.control import HpfcControl
from ..devices.hpfc.dwell import Past
from ..devices.terminal import TerminalControl, terminal_layout
from ..errors import NoSolutionError
from ..network.edits import variant
from ..network.model import Network
from ..network.state import HpfcState, State
from ..network.table import Columns
from ..network.terminals import Conditions, Measurements
from ..network.topology import require_dc_regulation, require_source
from .ac_flow import AcFlow
from .dc_flow import dc_results
from .whole_state import whole_state

_MAX_MODE_CHANGES = 200
_NO_CONDITIONS, _NO_HPFCS = Conditions.build(0), HpfcState.build(0)


class PowerFlow:
    """Solves a network again and again, each time from the last solution.

    With `limits`, generators, converters and FACTS devices stay within theirs. With `shared_slack`,
    each island's generators share its imbalance by participation factor.
    """

    def __init__(self, network: Network, *, limits: bool = False, shared_slack: bool = False):
        require_source(network)
        require_dc_regulation(network)
        self._network = network
        self._flow = WholeFlow(network, limits=limits, shared_slack=shared_slack)

    def solve(
        self, network: Network | None = None, *, load_scale: float = 1.0, flat_start: bool = False
    ) -> State:
        """Solve the network, or a variant of it with the same elements, with all loads scaled.

        With `flat_start`, it starts from 1 p.u. and the angle of each island's reference.
        Raises `NoSolutionError` if the power flow does not converge.
        """
        self._flow.solve(variant(self._network, network, load_scale), flat_start=flat_start)
        return self._flow.state()


class WholeFlow:
    """Both sides' equations in one system, under the mode logic that the federates use."""

    def __init__(self, network: Network, *, limits: bool, shared_slack: bool) -> None:
        self.ac = AcFlow(
            network, *terminal_layout(network), limits=limits, shared_slack=shared_slack
        )
        terminals, count = self.ac.terminals, len(network.converters)
        self._of_converters = slice(0, count)
        self._dc = DcGrid(self.ac.system, network)
        converters = Converters(self._dc, network, *terminals.of_converters(network))
        self.converter_control = ConverterControl(converters, limits=limits)
        self._hpfcs = HpfcControl(limits=limits)
        controls: dict[TerminalControl, slice] = {
            self.converter_control: self._of_converters,
            self._hpfcs: slice(count, None),
        }
        # Devices that a grid does not have cost nothing per solve.
        self._has_dc, self._has_hpfcs = bool(len(network.dc_buses)), bool(len(network.hpfcs))
        self._controls = dict(compress(controls.items(), (self._has_dc, self._has_hpfcs)))
        if not self._has_dc:
            self.converter_control.begin(network)
            self._no_dc = self._dc_tables()

    def solve(
        self, network: Network, past: Past | None = None, *, flat_start: bool = False
    ) -> None:
        self._network = network
        self.ac.begin(network, flat_start=flat_start)
        if self._has_dc:
            self.converter_control.begin(network)
        if self._has_hpfcs:
            self._hpfcs.begin(network, past)
        for _ in range(_MAX_MODE_CHANGES):
            try:
                if self._solve_and_adjust():
                    return
            except NoSolutionError:
                easier = next((c for c in self._controls if c.can_fall_back), None)
                if easier is None:
                    raise
                easier.fall_back()
        raise NoSolutionError("converters or HPFCs keep moving onto and off their limits")

    def _solve_and_adjust(self) -> bool:
        """Says whether every device is content with the solution."""
        measured = self._solve_in_present_modes()
        for control, rows in self._controls.items():
            control.observe(measured.take(rows))
        for control, rows in self._controls.items():
            if control.unsettled:
                sensed = rows.start + np.flatnonzero(control.conditions().sensed)
                control.adjust(self.ac.sensitivities(sensed))
                return False
        return True

    def _solve_in_present_modes(self) -> Measurements:
        if not self._controls:
            self.ac.hold(_NO_CONDITIONS)
            return self.ac.solve()
        # Blocking a converter can de-energise an island, and that another converter.
        for _ in range(_MAX_MODE_CHANGES):
            live = self.ac.hold(Conditions.join([c.conditions() for c in self._controls]))
            if not self.converter_control.energise(live[self._of_converters]):
                return self.ac.solve(self._close_converters)
        raise NoSolutionError("islands keep being energised and de-energised")

    def _close_converters(self) -> None:
        self.ac.terminals.drop_sources()
        self.converter_control.close()

    def state(self) -> State:
        dc_side = self._dc_tables() if self._has_dc else self._no_dc
        return whole_state(self._network, **self.ac.tables(), **dc_side, hpfcs=self._hpfc_state())

    def results(self) -> list[Columns]:
        """What `ac`, `mtdc` and `hpfc` would each report."""
        dc_side = dc_results(self._network, self._dc, self.converter_control.state())
        return [self.ac.results(), dc_side, self._hpfc_state().columns()]

    def _dc_tables(self) -> dict[str, Any]:
        return {
            "dc_wind": self._dc.wind.state(),
            "dc_buses": self._dc.bus_state(),
            "dc_lines": self._dc.line_state(),
            "converters": self.converter_control.state(),
        }

    def _hpfc_state(self) -> HpfcState:
        return self._hpfcs.state() if self._has_hpfcs else _NO_HPFCS
