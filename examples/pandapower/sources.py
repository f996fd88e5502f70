"""Generators and terminals as one list of sources: which holds what, and who takes an imbalance."""

import numpy as np
from case import NoSolutionError, bus_rows

VOLTAGE, INNER_VOLTAGE = 2, 4  # of `condition.reactive`


def islands(grid):
    """A number for each bus, which is the same for those that hang together."""
    ends = np.column_stack([bus_rows(grid, grid[f"branch.{end}_bus"]) for end in ("from", "to")])
    island = np.arange(len(grid["bus.id"]))
    for one, two in ends[grid["branch.in_service"] & grid["bus.in_service"][ends].all(axis=1)]:
        island[island == island[one]] = island[two]
    return island


class Sources:
    """A row for each generator, and then for each terminal. `asked` has the latter's conditions."""

    def __init__(self, grid, asked):
        self.unit = unit = {key.removeprefix("generator."): grid[key] for key in grid}
        self.units = units = len(unit["bus"])
        self.at, self.p_mw, self.q_mvar, self.vm_pu = (
            bus_rows(grid, [*unit["bus"], *asked["bus"]]),
            np.append(unit["p_set_mw"], asked["p_mw"]),
            np.append(unit["q_set_mvar"], asked["q_mvar"]),
            np.append(unit["vm_set_pu"], asked["vm_pu"]),
        )
        at, rows = self.at, np.arange(len(self.at))
        self.va_deg = np.append(grid["bus.va_deg"][at[:units]], asked["va_deg"])
        self.running = np.append(unit["in_service"], asked["bus"] >= 0) & grid["bus.in_service"][at]
        self.bus_islands = islands(grid)
        self.island = self.bus_islands[at]

        forming = rows[units:][asked["holds_angle"] > 0]
        at_slack = rows[:units][grid["bus.slack"][at[:units]]]
        claims = [*at_slack, *forming, *np.argsort(-unit["p_max_mw"], kind="stable")]
        self.references = {self.island[row]: row for row in claims[::-1] if self.running[row]}
        self.slack = np.isin(rows, [*self.references.values()])

        wants = np.append(unit["reactive_control"] == "v", asked["reactive"] == VOLTAGE)
        wants &= self.running
        claims = [*forming[self.slack[forming]], *rows]
        first = {at[row]: row for row in claims[::-1] if wants[row]}
        holder = np.array([first.get(bus, -1) for bus in at])
        self.behind = np.append(np.zeros(units, bool), asked["reactive"] == INNER_VOLTAGE)
        # Generators at one bus hold its voltage together.
        self.holds = wants & ((holder == rows) | (np.maximum(holder, rows) < units)) | self.behind
        if asked["r_pu"][self.behind[units:]].any():
            raise NoSolutionError("this example does not model a source behind a resistance")
        if (self.slack & ~self.holds).any():
            raise NoSolutionError("pandapower needs an island's reference to hold its voltage")

    def sharing(self, reference, extra_mw, limits):
        """How far each source moves when a reference generator's island needs so much more."""
        unit, move_mw = self.unit, np.zeros(self.units)
        size_mw = np.where(np.isinf(unit["p_max_mw"]), abs(unit["p_set_mw"]), unit["p_max_mw"])
        weight = np.where(np.isnan(unit["participation"]), size_mw, unit["participation"])
        weight *= (self.running & (self.island == self.island[reference]))[: self.units]
        if not weight.any():
            weight[reference] = 1
        down_mw = np.minimum(unit["p_min_mw"] - unit["p_set_mw"], 0) if limits else -np.inf
        up_mw = np.maximum(unit["p_max_mw"] - unit["p_set_mw"], 0) if limits else np.inf
        while (free := weight > 0).any():
            move_mw[free] = (extra_mw - move_mw[~free].sum()) * weight[free] / weight.sum()
            if not (beyond := (move_mw < down_mw) | (move_mw > up_mw)).any():
                break
            move_mw, weight[beyond] = move_mw.clip(down_mw, up_mw), 0
        return np.pad(move_mw, (0, len(self.at) - self.units))
