"""Hamzah's thesis: the 30-bus system with offshore wind, its severity index and its planning total.

The AC-only results are reproduced. The hybrid network is not printed in full, so ours is a
reconstruction, and is checked against an independent solve of that reconstruction.
"""

from collections.abc import Mapping
from dataclasses import replace

from ..network.edits import Value
from ..studies.planning.prices import Prices
from .reference import Figures, Readings, Source, Study

figures = Figures({"_per_h": 1e-3, "losses_mw": 1e-3, "_mw": 5e-3, "severity": 2e-4, "": 0.05})

_PRICES, _CONVERTER_MW = Prices(), 50  # table 5.1
_RECONSTRUCTED = (
    "The thesis does not list its DC connections, so the network is our reconstruction. The "
    "independent value is for that network; the published one is only a guide."
)
_DROOP = (
    "The network is our reconstruction, and the printed setting of VSC 2 may be wrong: with 15 MW "
    "in place of 25, the cost is within 1 % of the published one."
)

# Its droop gain of -0.1 has the sign of MATPOWER-FUBM's case files.
DROOP_SETTINGS: dict[str, Value] = {
    "converter.1.active_control": "droop_and_b",
    "converter.1.p_dc_set_mw": 25,
    "converter.1.droop_pu_per_mw": -0.1,
    "converter.3.active_control": "angle",
    "converter.3.reactive_control": "q",
    "converter.3.q_set_mvar": 25,
}


def _total(results: Readings) -> float:
    converters = sum(name.startswith("converter.") and name.endswith(".p_mw") for name in results)
    congestion = _PRICES.congestion_price * results["severity_index"]
    return results["cost_per_h"] + congestion + _PRICES.thesis_cost(_CONVERTER_MW * converters)


def _reconstructed(
    variant: str,
    published: str,
    independent: str,
    changes: Mapping[str, Value],
    why_not: str = _RECONSTRUCTED,
) -> Study:
    cost = figures("cost_per_h", published, independent, why_not=why_not)
    return Study("hamzah30", f"reconstructed, {variant}", "table 3.6", cost, changes=changes)


_AC_ONLY = Study(
    "hamzah30-ac",
    "",
    "tables 5.2-5.4, section 5.5.1",
    headline=[
        *figures("cost_per_h", "576.8923", "576.8923"),
        *figures("losses_mw", "2.86", "2.860"),
        *figures("branch.35.severity", "0.8737"),
        *figures("FT", "5113.54", "5113.51"),
    ],
    details=[
        *figures("generator.2.p_mw", "55.402", "55.402"),
        *figures("generator.5.p_mw", "16.267", "16.267"),
        *figures("branch.10.severity", "0.5542"),
        *figures("branch.33.severity", "0.4882"),
    ],
)
_AC_MINIMISED = Study(
    "hamzah30-ac",
    "FT minimised",
    "",
    congestion_price=_PRICES.congestion_price,
    headline=figures("FT", "", "4682.36"),
    details=[*figures("cost_per_h", "", "591.23"), *figures("severity_index", "", "4.0911")],
)
_BASE = replace(
    _reconstructed("base", "472.54", "472.3795", {}),
    details=[
        *figures("severity_index", "", "4.7310"),
        *figures("converter.1.p_dc_mw", "", "-7.270"),
        *figures("dc_bus.{}.v_pu", "", "1.00000 0.99494 0.99744"),
    ],
)
_MORE_POWER = {"converter.2.p_dc_set_mw": 30, "converter.3.p_dc_set_mw": 18}

SOURCE = Source(
    "hamzah",
    'S. K. Hamzah, "Modelling and optimisation for a coordinated interconnected multi-terminal DC '
    'transmission infrastructure for integration of offshore wind energy", PhD thesis, '
    "Durham, 2024",
    [
        _AC_ONLY,
        _AC_MINIMISED,
        _BASE,
        _reconstructed("0.98 p.u.", "469.46", "470.2921", {"converter.1.v_dc_set_pu": 0.98}),
        _reconstructed("power +20 %", "476.89", "476.7379", _MORE_POWER),
        _reconstructed("droop", "475.07", "485.2924", DROOP_SETTINGS, _DROOP),
        _reconstructed(
            "droop, VSC 2 at 15 MW",
            "475.07",
            "478.5468",
            DROOP_SETTINGS | {"converter.2.p_dc_set_mw": 15},
        ),
        Study(
            "hamzah30-4vsc",
            "reconstructed",
            "table 5.3",
            figures("cost_per_h", "476.136", "476.7039", why_not=_RECONSTRUCTED),
        ),
    ],
    derived={"FT": _total},
)
