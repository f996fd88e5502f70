"""How large the converters and the DC capacitors are, also where the case does not say."""

import numpy as np

from ...network.elements import Converters
from ...network.model import Network
from ...network.table import NONE, Floats, Ints
from . import tuning
from .layout import First

# An optimum may be this far beyond a limit that it keeps.
_ROUNDING_PU = 1e-4
_HAIR_PU = 1e-5
_HEADROOM = 0.05


def converter_sizes(network: Network, first: First) -> Floats:
    """Per unit: the tightest of its current and MVA limits."""
    table, base = network.converters, network.base_mva
    rated = np.minimum(table.i_max_pu, np.minimum(table.rating_mva, table.sc_max_mva) / base)
    flow = np.hypot(first.p, first.q)
    assumed = max(1.0, tuning.SIZE_MARGIN * flow[np.isinf(rated)].max(initial=0))
    return np.where(np.isfinite(rated), np.maximum(rated, flow), assumed)


def asked_of_unrated(table: Converters) -> Floats:
    """In MVA. Without any rating, a converter is taken to be able to follow its set-points."""
    asked = np.hypot(np.maximum(abs(table.p_set_mw), abs(table.p_dc_set_mw)), table.q_set_mvar)
    return asked * np.isinf([table.rating_mva, table.sc_max_mva, table.i_max_pu]).all(axis=0)


def widened(network: Network, first: First, size: Floats) -> Converters:
    """The converters, with limits that take in their start. Each has a current limit."""
    table, base = network.converters, network.base_mva
    assumed = tuning.OVERLOAD * np.maximum(size, asked_of_unrated(table) / base)
    table = table.changed(i_max_pu=np.where(np.isfinite(table.i_max_pu), table.i_max_pu, assumed))

    def wider(name: str, value: Floats, unit: float, scale: Floats | float) -> Floats:
        side = -1 if "_min" in name else 1
        limit, value = side * table[name] / unit, side * value
        # One that was not enforced leaves room to regulate.
        beyond = value > limit + _ROUNDING_PU
        room = np.where(beyond, _HEADROOM * scale, _HAIR_PU * (first.limited == 0))
        return side * unit * np.where(first.ec > 0, np.maximum(limit, value + room), limit)

    starts: dict[tuple[str, ...], tuple[Floats, float, Floats | float]] = {
        ("i_max_pu",): (first.current, 1, size),
        ("rating_mva",): (np.maximum(np.hypot(first.p, first.q), abs(first.p_dc)), base, size),
        ("sc_max_mva",): (np.hypot(first.pc, first.qc), base, size),
        ("pc_min_mw", "pc_max_mw"): (first.pc, base, size),
        ("qc_min_mvar", "qc_max_mvar"): (first.qc, base, size),
        ("b_min_mvar", "b_max_mvar"): (first.b, base, size),
        ("ec_min_pu", "ec_max_pu"): (first.ec, 1, 1.0),
        ("modulation_min", "modulation_max"): (first.modulation, 1, 1.0),
    }
    return table.changed(**{n: wider(n, *start) for names, start in starts.items() for n in names})


def at_dc_buses(network: Network, per_farm: Floats) -> Floats:
    farms, buses = network.wind_farms, network.dc_buses
    here = farms.dc_bus != NONE
    return np.bincount(buses.rows_of(farms.dc_bus[here]), per_farm[here], len(buses)).astype(float)


def bus_sizes(network: Network, at: Ints, size: Floats) -> Floats:
    """What is connected to each DC bus. A bare one has its cables: a tenth of a mean converter."""
    rating_mw = network.wind_farms.rating_mw
    wind_mw = np.where(np.isfinite(rating_mw), rating_mw, 0)
    connected = np.bincount(at, size, len(network.dc_buses))
    least = (size.mean() if len(size) else 1) / 10
    return np.maximum(connected + at_dc_buses(network, wind_mw) / network.base_mva, least)


def capacitances(network: Network, bus_size: Floats) -> Floats:
    """In p.u. times seconds, so that a bus stores C v² / 2."""
    given = network.dc_buses.stored_energy_mj / network.base_mva
    return 2 * np.where(np.isnan(given), tuning.STORAGE_S * bus_size, given)
