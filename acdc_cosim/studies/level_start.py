"""Voltages to start an optimiser from, where a large case gives none.

A flat start drives enormous currents through transformers and phase shifters of low impedance.
"""

import numpy as np

from ..network.model import Network
from ..network.table import Floats

# A bus whose voltage may span 0.2 p.u. is drawn to the middle as if through 0.1 p.u. of impedance.
_PULL = 0.4


def level_voltages(network: Network) -> tuple[Floats, Floats]:
    """The magnitudes, and angles in radians, that put least across the series impedances."""
    from scipy import sparse  # slow to import, and not needed for small cases
    from scipy.sparse.linalg import spsolve

    buses, branches = network.buses, network.branches
    branches = branches.take(np.flatnonzero(branches.in_service))
    own = sparse.eye_array(len(buses), format="csr")
    across = own[buses.rows_of(branches.from_bus)] - own[buses.rows_of(branches.to_bus)]
    weighted = across.T @ sparse.diags_array(1 / np.hypot(branches.r_pu, branches.x_pu))

    def nearest(steps: Floats, wanted: Floats, pull: Floats) -> Floats:
        matrix = weighted @ across + sparse.diags_array(pull)
        return spsolve(matrix.tocsc(), weighted @ steps + pull * wanted)

    lowest, highest = np.clip([buses.vm_min_pu, buses.vm_max_pu], 0.5, 1.5)
    pull = _PULL / np.maximum(highest - lowest, 1e-4) ** 2
    vm_pu = np.exp(nearest(np.log(branches.ratio), np.log((lowest + highest) / 2), pull))
    faint = np.full(len(buses), 1e-6)  # it only settles each island's common angle
    return vm_pu, nearest(np.radians(branches.shift_deg), np.radians(buses.va_deg), faint)
