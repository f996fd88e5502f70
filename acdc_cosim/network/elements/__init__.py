"""The tables of a network. docs/cases.md explains each column.

A column's name is also its key in case files and, for a set-point, its signal's quantity.
Impedances and currents are per unit on the network's `base_mva`.
"""

from .ac import Branches, Buses, Generators, Loads, Machines, Power, ReactiveControl, WindFarms
from .costs import CostPoints, CostTerms
from .dc import ActiveControl, ConverterReactiveControl, Converters, DcBuses, DcLines
from .facts import (
    Corridors,
    End,
    HpfcActiveControl,
    HpfcMode,
    Hpfcs,
    PhaseShifters,
    ShiftControl,
    StatcomControl,
    Statcoms,
    SvcControl,
    Svcs,
    TapChangers,
    TapControl,
)

__all__ = [
    "ActiveControl",
    "Branches",
    "Buses",
    "ConverterReactiveControl",
    "Converters",
    "Corridors",
    "CostPoints",
    "CostTerms",
    "DcBuses",
    "DcLines",
    "End",
    "Generators",
    "HpfcActiveControl",
    "HpfcMode",
    "Hpfcs",
    "Loads",
    "Machines",
    "PhaseShifters",
    "Power",
    "ReactiveControl",
    "ShiftControl",
    "StatcomControl",
    "Statcoms",
    "SvcControl",
    "Svcs",
    "TapChangers",
    "TapControl",
    "WindFarms",
]
