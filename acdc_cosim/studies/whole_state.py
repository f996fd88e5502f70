"""From the results of the AC and the DC side to one operating point."""

from dataclasses import replace
from typing import Any

from ..network.model import Network
from ..network.stand_ins import stand_in_columns
from ..network.state import State, WindState, ac_losses_mw, dc_losses_mw


def whole_state(network: Network, dc_wind: WindState, **tables: Any) -> State:
    if len(dc_wind):
        ac_wind = tables["wind_farms"]
        tables["wind_farms"] = ac_wind.changed(p_mw=ac_wind.p_mw + dc_wind.p_mw)
    losses_mw = ac_losses_mw(tables["branches"], tables["statcoms"])
    if not len(network.dc_buses):
        return State(**tables, losses_mw=losses_mw)
    losses_mw += dc_losses_mw(tables["dc_lines"], tables["converters"])
    state = State(**tables, losses_mw=losses_mw)
    results = state.columns()
    if not (filled := stand_in_columns(network, results)):
        return state
    results |= filled
    return replace(
        state,
        buses=state.buses.from_columns(results),
        branches=state.branches.from_columns(results),
    )
