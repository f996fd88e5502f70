"""The units that a profile may be in, and the one that its column's name gives."""

import re
from typing import Literal

Unit = Literal["W", "kW", "MW", "GW", "m/s", "km/h", "mph", "kn"]

POWERS_MW = {"W": 1e-6, "kW": 1e-3, "MW": 1.0, "GW": 1e3}
SPEEDS_M_S = {"m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704, "kn": 1852 / 3600}
# A bare W may be the west, so it counts only between brackets.
_SPELLINGS = {
    "W": r"(?<=[(\[])w(?=[)\]])",
    "m/s": "m[/_]s",
    "km/h": "km[/_]?h",
    "kn": "kn|knots|kts?",
}


def unit_in(name: str, units: dict[str, float]) -> str | None:
    """At its end, or else before a closing bracket. Elsewhere, KW may be a Kraftwerk."""
    for after in r"[)\]]?$", r"[)\]]":
        for unit in units:
            if re.search(rf"(?<![a-z0-9])(?:{_SPELLINGS.get(unit, unit.lower())}){after}", name):
                return unit
    return None
