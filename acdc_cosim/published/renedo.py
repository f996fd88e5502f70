"""Renedo et al.: converter stations and meshed DC grids in the optimal power flow."""

from .reference import Figures, Source, Study

# Half of the last printed digit.
figures = Figures({"_pu": 5e-4, "": 0.005})

_ROUNDING = "Ours is -4.9149, which is 0.0001 degrees short of rounding to the published angle."
_LOW_LOSSES = (
    "The paper's results have too little converter loss. Its formula gives 1.16 MW for station 1, "
    "where they show 1.09 MW."
)

_FIVE_BUSES = Study(
    "stagg5-mtdc",
    "",
    "tables IV-VI",
    objective="losses",
    headline=[
        *figures("losses_mw", "4.14", "4.1377"),
        *figures("converter.{}.p_mw", "-37.90 12.54 24.86", "-37.896 12.543 24.856"),
        *figures("bus.3.va_deg", "-4.92", "-4.915", why_not=_ROUNDING),
    ],
    details=[
        *figures("converter.{}.q_mvar", "0.00 9.07 6.16", "0.000 9.065 6.162"),
        *figures("converter.{}.ec_pu", "1.010 1.019 1.011"),
        *figures("generator.{}.p_mw", "129.14 40.00"),
        *figures("generator.{}.q_mvar", "-8.37 15.00", "-8.367 15.005"),
        *figures("bus.{}.vm_pu", "1.020 1.006 0.992 0.991 0.991"),
        *figures("bus.2.va_deg", "-3.15", "-3.148"),
        *figures("bus.{}.va_deg", "-5.28 -5.48", "-5.281 -5.479", first=4),
        *figures("dc_bus.{}.v_pu", "1.015 1.010 1.008"),
    ],
)
_THIRTY_BUSES = Study(
    "ieee30-mtdc", "", "table XI", figures("cost_per_h", "5822.80", "5833.15", why_not=_LOW_LOSSES)
)

SOURCE = Source(
    "renedo",
    'J. Renedo et al., "A simplified algorithm to solve optimal power flows in hybrid VSC-based '
    'AC/DC systems", 2019',
    [_FIVE_BUSES, _THIRTY_BUSES],
)
