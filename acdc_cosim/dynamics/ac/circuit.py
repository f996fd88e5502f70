"""The AC network between two switchings: linear, with loads and faults as admittances."""

from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csc_array
from scipy.sparse.linalg import splu

from ...devices.branch_flows import two_port
from ...errors import NoSolutionError
from ...network.elements import Branches
from ...network.equivalents import Nortons
from ...network.groups import among
from ...network.model import Network
from ...network.table import Bools, Complexes, Floats, Ints
from ...network.topology import DEAD, ac_components

# A solid fault. The voltage that is left is below every tolerance, and still tells a live bus.
SOLID_FAULT_PU = 1e-9
# Up to this many ports, a dense matrix between them is faster than the sparse factors.
_MOST_DENSE_PORTS = 200
# Up to this many buses, solving densely takes less time than setting up a sparse matrix.
_MOST_DENSE_BUSES = 60


class Response:
    """A linear network, fed and measured at `ports`. Leading axes are separate cases."""

    def __init__(
        self, values: NDArray[Any], places: tuple[Ints, Ints], ports: Ints, live: Bools
    ) -> None:
        """Its matrix has the sums of the `values` at their `places`. Dead buses take no current."""
        size, count = len(live), len(ports)
        self._ports, self._at_buses, self._dense = ports, None, None
        try:
            if size <= _MOST_DENSE_BUSES:
                matrix = np.zeros((size, size), values.dtype)
                np.add.at(matrix, places, values)
                self._at_buses = np.linalg.solve(matrix, np.diag(live)[:, ports]).T
                self._dense = self._at_buses[:, ports]
                return
            self._factors = splu(coo_array((values, places)).tocsc())
        except (RuntimeError, np.linalg.LinAlgError):
            raise NoSolutionError("the network's admittance matrix is singular") from None
        entries = live[ports].astype(values.dtype), (ports, np.arange(count))
        self._feeds = csc_array(entries, shape=(size, count))
        if count <= _MOST_DENSE_PORTS:
            self._dense = self.to_unit_currents(np.arange(count))

    def __call__(self, currents: NDArray[Any]) -> NDArray[Any]:
        if self._dense is not None:
            return currents @ self._dense
        return self.everywhere(currents)[..., self._ports]

    def everywhere(self, currents: NDArray[Any]) -> NDArray[Any]:
        if self._at_buses is not None:
            return currents @ self._at_buses
        return self._factors.solve(self._feeds @ currents.T).T

    def to_unit_currents(self, ports: Ints) -> NDArray[Any]:
        """At every port, with a row for each of these."""
        if self._dense is not None:
            return self._dense[ports]
        return self._factors.solve(self._feeds[:, ports].toarray())[self._ports].T


class Circuit:
    """`shunts` are the admittances at each bus of all but the case's own shunts and faults.

    `sources` are those of whatever holds a voltage, which a live island needs. `terminals` and
    `ports` are rows of buses.
    """

    def __init__(
        self,
        network: Network,
        branches: Branches,
        shunts: Complexes,
        sources: Floats,
        terminals: Ints,
        nortons: Nortons,
        ports: Ints,
    ) -> None:
        buses, self._sources, self._ports = network.buses, sources, ports
        ties = np.flatnonzero(nortons.series)
        groups = ac_components(network, terminals[ties], terminals[ties + 1])
        self.live = live = among(groups, groups[(sources > 0) & buses.in_service])
        self.island = np.where(live, groups, DEAD)
        self.ends = one, other = buses.rows_of(branches.from_bus), buses.rows_of(branches.to_bus)
        self.closed = branches.in_service & live[one] & live[other]
        self.y = y = two_port(branches, self.closed, branches.ratio, np.radians(branches.shift_deg))
        one, other = np.append(one, terminals[ties]), np.append(other, terminals[ties + 1])
        every = np.arange(len(buses))
        self._places = (
            np.hstack([every, one, one, other, other]),
            np.hstack([every, one, other, one, other]),
        )
        tie = nortons.series[ties] * live[terminals[ties]] * live[terminals[ties + 1]]
        self._links = abs(np.append(y.ft, tie))
        fault_pu = buses.fault_r_pu + 1j * buses.fault_x_pu
        fault_pu = np.where(abs(fault_pu) > SOLID_FAULT_PU, fault_pu, SOLID_FAULT_PU)
        self._own = (buses.g_mw + 1j * buses.b_mvar) / network.base_mva + buses.faulted / fault_pu
        self._between = np.hstack([y.ff, tie, y.ft, -tie, y.tf, -tie, y.tt, tie])
        self.voltages = self._response(shunts + self._own, self._between)

    def with_shunts(self, shunts: Complexes) -> Self:
        twin = copy(self)
        twin.voltages = self._response(shunts + self._own, self._between)
        return twin

    @cached_property
    def speeds(self) -> Response:
        """Fed with each source's speed times its admittance, it gives the buses' frequencies.

        They are means of those speeds, weighted by nearness (Milano and Ortega's frequency
        divider). Unlike the derivative of an angle, that has no spike at a switching.
        """
        links = self._links
        return self._response(self._sources, np.hstack([links, -links, -links, links]))

    def _response(self, own: NDArray[Any], between: NDArray[Any]) -> Response:
        values = np.concatenate([np.where(self.live, own, 1), between])
        return Response(values, self._places, self._ports, self.live)
