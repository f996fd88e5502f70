"""The constants of the converters' controls and protection. All are our choice."""

# A converter without a rating is taken to be this much larger than its DC grid's largest flow.
SIZE_MARGIN = 1.25
# One without a current limit gets this one, over its size.
OVERLOAD = 1.5
# What a DC bus stores at 1 p.u., over the size of what is connected to it.
STORAGE_S = 0.04
# The reactance of a voltage source that has none, on its own size.
VIRTUAL_X_PU = 0.15
# A voltage source's current is not controlled, so it lags by only this share of a current loop.
SOURCE_LAG_SHARE = 0.4

PLL_RAD_S = 20.0  # critically damped
PLL_RANGE_RAD_S = 30.0
PLL_FADING_PU = 0.2, 0.5  # it coasts below the first voltage
PLL_FADING_WIDTH_PU = PLL_FADING_PU[1] - PLL_FADING_PU[0]
VOLTAGE_FILTER_S = 0.01
DC_VOLTAGE_RAD_S = 100.0
# An integrator round another is this much slower.
SLOW_SHARE = 0.1

# AC voltages: support begins below the first, integrators stop that much further down, and the
# active current falls with the voltage below the last.
FAULT_PU, FREEZING_PU, FADING_PU = 0.9, 0.1, 0.7

# How far the limits of its buses may widen the normal range of a DC grid, on each side.
WIDEST_RANGE_PU = 0.15
# DC voltages, counted from the normal range of their grid.
GUARD_PU = 0.06, 0.12
GUARD_REACH = 1.25  # over the current limit, so that it never acts inside the range
CHOPPER_PU = 0.12
CHOPPER_RAD_S = 400.0
RUN_BACK_PU = 0.13, 0.19
BLOCKING_PU = 0.4
# A DC load is a resistance below this voltage.
LOAD_FADING_PU = 0.5
LEAST_V_DC_PU = 0.1
