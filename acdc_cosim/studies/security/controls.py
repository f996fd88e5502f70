"""What each device holds in a state that follows from another: the power flow's choice."""

from dataclasses import dataclass

import numpy as np

from ...network.corridors import can_share
from ...network.elements import (
    ActiveControl,
    ConverterReactiveControl,
    HpfcActiveControl,
    HpfcMode,
)
from ...network.elements.facts import CONVERTING
from ...network.groups import components, first_in_group
from ...network.model import Network, with_columns
from ...network.table import Bools, Floats, Ints, one_of
from ..state_model import StateModel

_REACTIVE = ConverterReactiveControl


@dataclass(frozen=True, eq=False)
class Controls:
    shares: Floats  # per generator, of its island's imbalance
    regulating: Bools  # the generators that hold their bus's voltage
    leading: Bools  # one of those per bus
    forming: Bools  # the converters that give their island its angle
    active: Ints  # per converter, the control in force; 0 if it has none
    reactive: Ints
    holding: Bools  # the terminals that hold their voltage
    hpfc_sharing: Bools
    node: Ints  # per bus, the lowest that a bypass joins it to
    held_nodes: Ints


def controls_of(model: StateModel, *, shared_slack: bool) -> Controls:
    network, terminals, islands = model.network, model.terminals, model.islands
    table, mode = network.converters, model.hpfcs.mode
    running, forming = model.converters.running, islands.reference_formers
    bypassed = ~one_of(mode, CONVERTING)
    ends = terminals.at[terminals.first[bypassed]], terminals.at[terminals.second[bypassed]]
    node = components(len(network.buses), *ends)
    by_voltage = running & ((table.reactive_control == _REACTIVE.V) | table.forms_grid)
    pairs = np.column_stack([one_of(mode, (HpfcMode.PVV, HpfcMode.V)), mode == HpfcMode.PVV])
    asking = np.concatenate([by_voltage, pairs.ravel()])
    holding, regulating, held = terminals.voltage_holders(node, asking, model.generators, islands)

    units, at = network.generators, model.generators.at
    # What has no range to move in leaves the work to the others.
    regulating &= np.bincount(at, regulating & (units.q_min_mvar < units.q_max_mvar))[at] > 0
    weights = units.weights * (units.p_min_mw < units.p_max_mw) * shared_slack
    active = np.where(table.forms_grid, ActiveControl.P, model.pins.control)
    at_terminal = np.where(holding[: len(table)], _REACTIVE.V, _REACTIVE.Q)
    sharing = (network.hpfcs.active_control == HpfcActiveControl.SHARE) & can_share(network)
    return Controls(
        shares=model.generators.shares(islands, weights)[0],
        regulating=regulating,
        leading=first_in_group(at, regulating),
        forming=forming,
        active=active * (running & ~forming),
        reactive=np.where(by_voltage, at_terminal, table.reactive_control) * running,
        holding=holding,
        hpfc_sharing=sharing & ~bypassed,
        node=node,
        held_nodes=held,
    )


def unpinned(network: Network) -> Network:
    """A pin holds in the intact state. After it, the links to that state do the same work."""
    kinds = "tap_changer", "phase_shifter", "svc", "statcom"
    pins = ("converter.pin_active", "converter.pin_reactive", *(f"{k}.pinned" for k in kinds))
    return with_columns(network, dict.fromkeys(pins, False))
