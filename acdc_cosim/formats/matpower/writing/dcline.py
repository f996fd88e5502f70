"""`dcline`, from each DC bus that joins two converters and nothing else."""

import numpy as np

from ....network.elements import ActiveControl
from ....network.model import Network
from ...matlab.output import Fields, Matrix
from .. import columns
from .costs import dclinecost


def link_ends(network: Network) -> list[tuple[int, int]]:
    """The converter rows at the from end and the to end of each link."""
    converters, lines = network.converters, network.dc_lines
    holding = converters.active_control == ActiveControl.V_DC
    links = []
    for bus in network.dc_buses.id[~np.isin(network.dc_buses.id, [lines.from_bus, lines.to_bus])]:
        here = converters.dc_bus == bus
        if here.sum() == 2 and (here & holding).sum() == 1:
            links.append((int((here & ~holding).argmax()), int((here & holding).argmax())))
    return links


def dcline_fields(network: Network) -> Fields:
    if not (links := link_ends(network)):
        return {}
    from_rows, to_rows = np.array(links).T
    start, end = network.converters.take(from_rows), network.converters.take(to_rows)
    p_mw, loss_mw = -start.p_set_mw, start.loss_a_mw + end.loss_a_mw
    loss_share = start.loss_dc_pu + end.loss_dc_pu
    values = {
        "fbus": start.bus,
        "tbus": end.bus,
        "status": start.in_service & end.in_service,
        "Pf": p_mw,
        "Pt": p_mw - loss_mw - loss_share * abs(p_mw),
        "Qf": start.q_set_mvar,
        "Qt": end.q_set_mvar,
        "Vf": start.vm_set_pu,
        "Vt": end.vm_set_pu,
        "Pmin": np.maximum(-start.pc_max_mw, end.pc_min_mw),
        "Pmax": np.minimum(-start.pc_min_mw, end.pc_max_mw),
        "QminF": start.qc_min_mvar,
        "QmaxF": start.qc_max_mvar,
        "QminT": end.qc_min_mvar,
        "QmaxT": end.qc_max_mvar,
        "loss0": loss_mw,
        "loss1": loss_share,
    }
    table = Matrix.of(len(links), columns.DCLINE, values)
    return {"dcline": table} | dclinecost(network, from_rows + 1)
