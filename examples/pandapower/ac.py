"""pandapower in place of the `ac` federate: `python ac.py BROKER_ADDRESS`."""

import sys

import numpy as np
from case import NoSolutionError, loads_at, read_case, with_values
from flow import Flow
from wire import joined

INPUTS = (
    *("load.p_set_mw", "load.q_set_mvar", "load.in_service", "generator.in_service"),
    *("branch.in_service", "wind.q_set_mvar", "wind.in_service"),
)
SET_POINTS = "generator.p_set_mw", "generator.q_set_mvar", "generator.vm_set_pu", "wind.p_set_mw"
CONDITIONS = "bus", "holds_angle", "p_mw", "va_deg", "reactive", "q_mvar", "vm_pu", "r_pu", "x_pu"
OTHERS = "wind/inputs", "dispatcher/set_points"
MAX_EXCHANGES = 400


class Ac:
    def __init__(self, link):
        self.link, self.settings, self.flow = link, link.setup["settings"], None
        self.case, self.base_mva = read_case(link.setup), link.setup["case"]["base_mva"]
        self.others = [key for key in OTHERS if key.split("/")[0] in link.setup["members"]]

    def step(self, orders):
        link = self.link
        grid = self.case | loads_at(self.case, self.settings["load"], link.time_s)
        grid = with_values(grid, orders["redispatch"])
        held = with_values(grid, orders["holds"], held=True)
        link.send("inputs", {}, {key: held[key] for key in INPUTS})

        link.wait(4)
        for key in self.others:
            grid |= link.read(key)[1]
        held = with_values(grid, orders["holds"], held=True)
        signals, failure, self.exchange = {key: held[key] for key in INPUTS + SET_POINTS}, None, 0
        try:
            self.agree(held)
            signals |= self.flow.results()
        except NoSolutionError as error:
            failure = str(error)
        link.send("request", {"actions": {}, "failure": failure}, {}, self.exchange)
        columns = {f"signals/{key}": values for key, values in signals.items()}
        link.send("report", {"failure": failure, "exchanges": self.exchange}, columns)

    def agree(self, grid):
        """Solve and exchange until `mtdc` asks for what the grid was solved with."""
        _, asked = self.reply()
        limits = self.settings["limits"]
        self.flow = self.flow or Flow(self.case, asked["bus"], self.base_mva, limits)
        while True:
            used, nothing = asked, np.zeros(len(asked["bus"]))
            measured = self.flow.solve(grid, used) | {"own_mw": nothing, "corridor_mw": nothing}
            reply, asked = self.ask("measure", {f"measurement.{k}": v for k, v in measured.items()})
            if max(abs(asked[key] - used[key]).max() / self.base_of(key) for key in used) < 1e-7:
                if not reply.get("unsettled"):
                    return
                _, asked = self.ask("adjust", {})

    def ask(self, action, columns):
        if self.exchange == MAX_EXCHANGES:
            raise NoSolutionError("the terminals do not agree")
        columns = {f"mtdc/{key}": values for key, values in columns.items()}
        self.link.send("request", {"actions": {"mtdc": action}}, columns, self.exchange)
        self.exchange += 1
        self.link.wait(4 + 2 * self.exchange)
        return self.reply()

    def reply(self):
        fields, columns = self.link.read("mtdc/reply", self.exchange)
        if fields.get("failure"):
            raise NoSolutionError(f"mtdc: {fields['failure']}")
        return fields, {key: columns[f"condition.{key}"] for key in CONDITIONS}

    def base_of(self, key):
        return self.base_mva if key.endswith(("_mw", "_mvar")) else 1


if __name__ == "__main__":
    with joined(
        "ac", sys.argv[1], ["inputs", "request", "report"], [*OTHERS, "mtdc/reply"]
    ) as link:
        ac = Ac(link)
        for orders in link.steps():
            ac.step(orders)
