"""An outside `wind` or `dispatcher` that does the least it may, and notes all that the others say.

`python listener.py NAME BROKER FILE KEY ...`. It has only the example's wire code, none of ours.
"""

import pickle
import sys
from math import nan
from pathlib import Path

import helics
from wire import joined

LAST_SUB_TICK = 806


def wind(link, orders):
    available_mw = [0.7 * farm["rating_mw"] for farm in link.setup["case"]["wind"]]
    inputs = {"wind.available_mw": available_mw}
    if orders["horizon_s"]:
        settings = link.setup["settings"]
        period_s = settings["dispatch"]["period_s"]
        last_s = link.time_s // period_s * period_s
        end_s = min(last_s + orders["horizon_s"], settings["duration_s"])
        starts = range(int(last_s + period_s), int(end_s), int(period_s))
        inputs["forecast/wind.available_mw"] = available_mw * len(starts)
    link.send("inputs", {}, inputs)
    signals = dict.fromkeys(("available_mw", "forecast_mw"), available_mw)
    signals["speed_m_s"] = [nan] * len(available_mw)
    link.send("report", {}, {f"signals/wind.{key}": values for key, values in signals.items()})


def dispatcher(link, orders):
    case = link.setup["case"]
    link.send("set_points", {}, {})
    prices = {
        f"signals/{kind}.price_per_mwh": [nan] * len(case[kind]) for kind in ("bus", "dc_bus")
    }
    link.send("report", {}, prices)


def main(name, broker, file, *keys):
    others = [key for key in keys if not key.startswith((name, "supervisor"))]
    sends = [key.split("/")[1] for key in keys if key.startswith(name)]
    heard = []  # key, the sub-tick at which it could first be read, bytes

    def note(key, sub_tick):
        heard.append((key, sub_tick, helics.helicsInputGetBytes(link.inputs[key])))

    with joined(name, broker, sends, others) as link:
        query = helics.helicsCreateQuery("root", "publications")
        published = helics.helicsQueryExecute(query, link.federate)
        note("supervisor/setup", 1)
        for orders in link.steps():
            note("supervisor/orders", 1)
            {"wind": wind, "dispatcher": dispatcher}[name](link, orders)
            due = {f"{member}/report" for member in link.setup["members"] if member != name}
            for sub_tick in range(2, LAST_SUB_TICK + 1):
                link.wait(sub_tick)
                for key in others:
                    if helics.helicsInputIsUpdated(link.inputs[key]):
                        note(key, sub_tick)
                        due.discard(key)
                if not due:
                    break
        note("supervisor/orders", 1)
    Path(file).write_bytes(pickle.dumps((published, heard)))


if __name__ == "__main__":
    main(*sys.argv[1:])
