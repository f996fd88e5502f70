"""A voltage droop for the converter at bus 5: python controller.py [HOST:PORT]"""

import sys

import acdc_cosim as ac

VOLTAGE, SET_POINT = "bus.5.vm_pu", "converter.3.q_set_mvar"
GAIN_MVAR_PER_PU = 1000
# An answer acts a step later, so going all the way at once would ring.
SMOOTHING = 0.3

with (
    ac.Client(*sys.argv[1:]) as grid,
    grid.control("droop", reads=[VOLTAGE], writes=[SET_POINT]) as loop,
):
    grid.resume()
    q_mvar = 0.0
    for sample in loop:
        if sample.failure is None:
            q_mvar += SMOOTHING * (GAIN_MVAR_PER_PU * (1 - sample[VOLTAGE]) - q_mvar)
            loop.answer({SET_POINT: q_mvar})
            print(f"{sample.time_s:4.1f} s  {sample[VOLTAGE]:.4f} p.u.  {q_mvar:6.2f} Mvar")
