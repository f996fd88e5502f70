"""AC/DC power flow as one Newton system."""

from ..devices.converter import Converters
from ..devices.converter_control import ConverterControl
from ..devices.dc_grid import DcGrid
from ..devices.hpfc.control import HpfcControl
from ..devices.terminal import TerminalControl, terminal_layout
from ..errors import NoSolutionError
from ..network.edits import variant
from ..network.model import Network
from ..network.state import State
from ..network.table import Columns
from ..network.terminals import Conditions, Measurements
from ..network.topology import require_dc_regulation, require_source
from .ac_flow import AcFlow
from .dc_flow import dc_results
from .whole_state import whole_state

_MAX_MODE_CHANGES = 100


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

    def solve(self, network: Network | None = None, *, load_scale: float = 1.0) -> State:
        """Solve the network, or a variant of it with the same elements, with all loads scaled.

        Raises `NoSolutionError` if the power flow does not converge.
        """
        self._flow.solve(variant(self._network, network, load_scale))
        return self._flow.state()


class WholeFlow:
    """Both sides' equations in one system, under the mode logic that the federates use."""

    def __init__(self, network: Network, *, limits: bool, shared_slack: bool) -> None:
        self.ac = AcFlow(
            network, *terminal_layout(network), limits=limits, shared_slack=shared_slack
        )
        terminals, count = self.ac.terminals, len(network.converters)
        self._of_converters, self._of_hpfcs = slice(count), slice(count, None)
        self._dc = DcGrid(self.ac.system, network)
        converters = Converters(self._dc, network, *terminals.of_converters(network))
        self._converters = ConverterControl(converters, limits=limits)
        self._hpfcs = HpfcControl(limits=limits)
        self._controls: list[TerminalControl] = [self._converters, self._hpfcs]

    def solve(self, network: Network) -> None:
        self._network = network
        self.ac.begin(network)
        for control in self._controls:
            control.begin(network)
        for _ in range(_MAX_MODE_CHANGES):
            try:
                measured = self._solve_in_present_modes()
            except NoSolutionError:
                easier = next((c for c in self._controls if c.can_fall_back), None)
                if easier is None:
                    raise
                easier.fall_back()
                continue
            self._converters.observe(measured.take(self._of_converters))
            self._hpfcs.observe(measured.take(self._of_hpfcs))
            unsettled = next((c for c in self._controls if c.unsettled), None)
            if unsettled is None:
                return
            unsettled.adjust()
        raise NoSolutionError("converters keep moving onto and off their limits")

    def _solve_in_present_modes(self) -> Measurements:
        # Blocking a converter can de-energise an island, and that another converter.
        for _ in range(_MAX_MODE_CHANGES):
            live = self.ac.hold(Conditions.join([c.conditions() for c in self._controls]))
            if not self._converters.energise(live[self._of_converters]):
                return self.ac.solve(self._close_converters)
        raise NoSolutionError("islands keep being energised and de-energised")

    def _close_converters(self) -> None:
        self.ac.terminals.drop_sources()
        self._converters.close()

    def state(self) -> State:
        return whole_state(
            self._network,
            self._dc.wind.state(),
            **self.ac.tables(),
            dc_buses=self._dc.bus_state(),
            dc_lines=self._dc.line_state(),
            converters=self._converters.state(),
            hpfcs=self._hpfcs.state(),
        )

    def results(self) -> list[Columns]:
        """What `ac`, `mtdc` and `hpfc` would each report."""
        dc_side = dc_results(self._network, self._dc, self._converters.state())
        return [self.ac.results(), dc_side, self._hpfcs.state().columns()]
