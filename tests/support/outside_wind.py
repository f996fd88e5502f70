"""A replacement for `wind`, with none of our code: `outside_wind.py CONFIG [FAULT]`.

It gives one farm 10 MW more at each step, and commits its fault in step 2.
"""

import json
import os
import struct
import sys
import time

import helics


def main(config, fault=""):
    federate = helics.helicsCreateValueFederateFromConfig(config)

    def read(key):
        data = helics.helicsFederateGetInputByTarget(federate, f"acdc/supervisor/{key}").bytes
        return json.loads(data[4 : 4 + struct.unpack_from("<I", data)[0]])["fields"]

    def send(key, step, columns):
        sizes = dict.fromkeys(columns, 1)
        header = json.dumps({"fields": {"tag": [step, 0]}, "columns": sizes}).encode()
        values = struct.pack(f"<{len(columns)}d", *columns.values())
        output = helics.helicsFederateGetPublication(federate, f"acdc/wind/{key}")
        helics.helicsPublicationPublishBytes(
            output, struct.pack("<I", len(header)) + header + values
        )

    helics.helicsFederateEnterExecutingMode(federate)
    helics.helicsFederateRequestTime(federate, 1e-6)
    setup, step = read("setup"), 0
    assert (setup["protocol"], setup["members"]) == (1, ["ac", "wind"])
    while read("orders")["orders"]:
        p_mw, now = 10.0 * (step + 1), fault if step == 2 else ""
        if now == "dies":
            os._exit(1)
        if now == "leaves":
            break
        if now == "gives up":
            helics.helicsFederateGlobalError(federate, 1, "the blades are off")
        time.sleep(60 * (now == "hangs"))
        send("inputs", step, {"wind.available_mw": float("nan") if now == "NaN" else p_mw})
        results = {"available_mw": p_mw, "forecast_mw": p_mw, "speed_m_s": float("nan")}
        if now == "forgets":
            del results["forecast_mw"]
        send("report", step, {f"signals/wind.{name}": value for name, value in results.items()})
        step += 1
        helics.helicsFederateRequestTime(federate, step * setup["settings"]["step_s"] + 1e-6)
    helics.helicsFederateDisconnect(federate)


if __name__ == "__main__":
    main(*sys.argv[1:])
