"""A HELICS federate that does as its argument says, and prints what it has seen as JSON.

`sends` has a type, and values by time, for each key; `reads` has a type for each key.
"""

import json
import os
import signal
import sys
import time

import helics


def main(name, port, times, sends, reads, *, core_type="zmq", units="", ends=None, woken=False):
    info = helics.helicsCreateFederateInfo()
    helics.helicsFederateInfoSetCoreTypeFromString(info, core_type)
    options = f"--brokerport={port} --broker_address=127.0.0.1 --local_interface=127.0.0.1"
    helics.helicsFederateInfoSetCoreInitString(info, options)
    helics.helicsFederateInfoSetFlagOption(info, helics.HELICS_FLAG_UNINTERRUPTIBLE, not woken)
    federate = helics.helicsCreateValueFederate(name, info)
    outputs = {
        key: federate.register_global_publication(key, sends[key][0], units) for key in sends
    }
    inputs = {key: federate.register_subscription(key) for key in reads}
    seen = {key: [] for key in reads}
    if ends == "unready":
        time.sleep(600)
    federate.enter_executing_mode()
    now_s = 0
    for time_s in times:
        while now_s < time_s:
            now_s = federate.request_time(time_s)
            for key in (key for key in reads if inputs[key].is_updated()):
                value = getattr(inputs[key], reads[key])
                value = [value.real, value.imag] if reads[key] == "complex" else value
                seen[key].append([now_s, value])
        for key, (kind, values) in sends.items():
            for value in (value for at_s, value in values if at_s == time_s):
                outputs[key].publish(complex(*value) if kind == "complex" else value)
    end(federate, ends)
    print(json.dumps(seen))


def end(federate, how):
    if how == "killed":
        time.sleep(0.2)  # for what it has sent to get out
        os.kill(os.getpid(), signal.SIGKILL)
    elif how == "hangs":
        time.sleep(600)
    elif how == "crashes":
        raise ZeroDivisionError
    elif how == "error":
        helics.helicsFederateLocalError(federate, 1, "the transformer is on fire")
    federate.disconnect()


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
