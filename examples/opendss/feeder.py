"""An OpenDSS feeder as a HELICS federate. It knows nothing of acdc-cosim."""

import sys
from pathlib import Path

import helics
import opendssdirect as dss

STEP_S, DURATION_S = 60, 1200
port = sys.argv[1] if len(sys.argv) > 1 else 23404

dss.Text.Command(f'Redirect "{Path(__file__).with_name("feeder.dss")}"')

info = helics.helicsCreateFederateInfo()
helics.helicsFederateInfoSetCoreInitString(info, f"--brokerport={port}")
helics.helicsFederateInfoSetTimeProperty(info, helics.HELICS_PROPERTY_TIME_PERIOD, STEP_S)
federate = helics.helicsCreateValueFederate("feeder", info)
magnitude = federate.register_subscription("acdc.bus.5.pu")
angle = federate.register_subscription("acdc.bus.5.angle")
power = federate.register_global_publication("feeder.Circuit.feeder.TotalPower", "vector")
federate.enter_executing_mode()

for time_s in range(0, DURATION_S, STEP_S):
    if time_s:
        federate.request_time(time_s)
    if magnitude.is_updated():  # not yet at time 0
        dss.Vsources.PU(magnitude.double)
        dss.Vsources.AngleDeg(angle.double)
    dss.Solution.Solve()
    if not dss.Solution.Converged():
        sys.exit(f"the feeder has no solution at {time_s} s")
    power.publish(list(dss.Circuit.TotalPower()))  # kW and kvar; a load is negative
federate.disconnect()
