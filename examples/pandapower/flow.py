"""The AC power flow in pandapower, under the conditions at the converters' terminals."""

import numpy as np
import pandapower as pp
from case import NoSolutionError, bus_rows
from sources import Sources

KV = 100  # any will do, as all data is per unit


class Flow:
    """A source is a `gen` while it holds a voltage, and else an `sgen`, as wind farms are.

    Each terminal has an inner bus behind a reactance, whose voltage it holds under a droop.
    """

    def __init__(self, case, terminal_buses, base_mva, limits):
        self.net = net = pp.create_empty_network(sn_mva=base_mva)
        self.limits, self.farms = limits, case["wind.bus"] != -1  # the others are at DC buses
        self.ratings_mva, self.last_extra_mw = case["branch.rating_mva"], {}
        self.buses = pp.create_buses(net, len(case["bus.id"]), KV)
        self.inner = pp.create_buses(net, len(terminal_buses), KV)
        for inner, bus in zip(self.inner, bus_rows(case, terminal_buses), strict=True):
            pp.create_impedance(net, inner, bus, 0, 1, base_mva)
        at = bus_rows(case, [*case["generator.bus"], *terminal_buses])
        pp.create_gens(net, at, 0.0, min_q_mvar=-1e6, max_q_mvar=1e6)
        pp.create_sgens(net, [*at, *bus_rows(case, case["wind.bus"][self.farms])], 0.0)
        pp.create_loads(net, bus_rows(case, case["load.bus"]), 0.0)
        pp.create_shunts(net, self.buses, -case["bus.b_mvar"], case["bus.g_mw"])
        keys = "from_bus", "to_bus", "r_pu", "x_pu", "b_pu", "ratio", "shift_deg"
        rows = zip(*(case[f"branch.{key}"] for key in keys), strict=True)
        self.branches = [self._add_branch(bus_rows(case, row[:2]), *row[2:]) for row in rows]

    def _add_branch(self, ends, r, x, b, ratio, shift_deg):
        net, mva = self.net, self.net.sn_mva
        if (ratio, shift_deg) == (1, 0):
            return "impedance", pp.create_impedance(net, *ends, r, x, mva, bf_pu=b / 2, bt_pu=b / 2)
        if b:
            raise NotImplementedError("this example does not model b_pu in a transformer")
        plate = mva, KV * ratio, KV, 100 * r, 100 * np.hypot(r, x) * np.sign(x), 0, 0, shift_deg
        return "trafo", pp.create_transformer_from_parameters(net, *ends, *plate)

    def solve(self, grid, asked):
        """Returns the measurements at the terminals."""
        self.sources = sources = Sources(grid, asked)
        self._set(grid, sources, asked)
        self._balance(sources)
        own = slice(sources.units, None)
        vm_pu, va_deg = self._voltages()[:, sources.at[own]]
        through = -self._read("impedance", "p_to_mw", "q_to_mvar")[:, : len(self.inner)]
        p_mw, q_mvar = np.where(sources.behind[own], through, self._powers()[:, own])
        island = np.where(vm_pu > 0, sources.island[own], -1)
        return {"vm_pu": vm_pu, "va_deg": va_deg, "p_mw": p_mw, "q_mvar": q_mvar, "island": island}

    def results(self):
        if self.limits:
            self._require_reactive_limits()
        wind = np.zeros((2, len(self.farms)))
        wind[:, self.farms] = self._read("sgen", "p_mw", "q_mvar")[:, len(self.sources.at) :]
        ends = "p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar"
        flows = {
            "impedance": self._read("impedance", *ends),
            "trafo": self._read("trafo", "p_hv_mw", "q_hv_mvar", "p_lv_mw", "q_lv_mvar"),
        }
        flows = np.transpose([flows[kind][:, row] for kind, row in self.branches])
        loading_pct = 100 * np.hypot(flows[::2], flows[1::2]).max(axis=0) / self.ratings_mva
        loads = self._read("load", "p_mw", "q_mvar")
        tables = {
            ("bus", "vm_pu", "va_deg"): self._voltages(),
            ("load", "p_mw", "q_mvar"): loads,
            ("generator", "p_mw", "q_mvar"): self._powers()[:, : self.sources.units],
            ("wind", "p_mw", "q_mvar"): wind,
            ("branch", *ends, "loading_pct"): [*flows, loading_pct],
            ("system", "load_mw", "ac_losses_mw"): [[loads[0].sum()], [flows[::2].sum()]],
            ("system", "cost_per_h"): [[np.nan]],
        }
        return {
            f"{kind}.{name}": column
            for (kind, *names), columns in tables.items()
            for name, column in zip(names, columns, strict=True)
        }

    def _set(self, grid, sources, asked):
        net, units, farms = self.net, sources.units, self.farms
        net.bus.loc[self.buses, "in_service"] = grid["bus.in_service"]
        for (kind, row), closed in zip(self.branches, grid["branch.in_service"], strict=True):
            net[kind].at[row, "in_service"] = closed
        net.load["p_mw"], net.load["q_mvar"] = grid["load.p_set_mw"], grid["load.q_set_mvar"]
        net.load["in_service"] = grid["load.in_service"]
        net.gen["bus"] = np.where(sources.behind, np.pad(self.inner, (units, 0)), sources.at)
        net.gen["slack"], net.gen["in_service"] = sources.slack, sources.holds
        net.gen["vm_pu"] = sources.vm_pu
        net.gen.loc[: units - 1, "min_q_mvar"] = grid["generator.q_min_mvar"].clip(-1e6, 1e6)
        net.gen.loc[: units - 1, "max_q_mvar"] = grid["generator.q_max_mvar"].clip(-1e6, 1e6)
        for row in np.flatnonzero(sources.behind[units:]):
            net.impedance.loc[row, ["xft_pu", "xtf_pu"]] = asked["x_pu"][row]
        wind_mw = np.minimum(grid["wind.available_mw"], grid["wind.p_set_mw"])
        net.sgen["p_mw"] = [*sources.p_mw, *wind_mw[farms]]
        net.sgen["q_mvar"] = [*sources.q_mvar, *grid["wind.q_set_mvar"][farms]]
        fixed = sources.running & ~sources.holds
        net.sgen["in_service"] = [*fixed, *grid["wind.in_service"][farms]]

    def _balance(self, sources):
        """pandapower can share the slack in one island only, and without limits. So we do it."""
        net = self.net
        references = [row for row in sources.references.values() if row < sources.units]
        extra_mw = self.last_extra_mw.pop(tuple(references), np.zeros(len(references)))
        for _ in range(30):
            pairs = zip(references, extra_mw, strict=True)
            p_mw = sources.p_mw + sum(sources.sharing(*pair, self.limits) for pair in pairs)
            net.gen["p_mw"] = net.sgen.loc[: len(p_mw) - 1, "p_mw"] = p_mw
            try:
                pp.runpp(net, tolerance_mva=1e-10, enforce_q_lims=self.limits, numba=False)
            except (pp.LoadflowNotConverged, UserWarning) as error:
                raise NoSolutionError(f"pandapower: {error}") from None
            missing_mw = (self._powers()[0] - p_mw)[references]
            if abs(missing_mw).max(initial=0) < 1e-8 * net.sn_mva:
                self.last_extra_mw[tuple(references)] = extra_mw  # where the next solve starts
                return
            extra_mw += missing_mw
        raise NoSolutionError("the generators cannot balance their island within their limits")

    def _require_reactive_limits(self):
        """pandapower lets a reference pass its limit, and takes no generator back off one."""
        units = self.net.gen[: self.sources.units].query("in_service")
        found = self.net.res_gen.loc[units.index]
        low, high, error_pu = units.min_q_mvar, units.max_q_mvar, found.vm_pu - units.vm_pu
        due_mvar = found.q_mvar.mask(error_pu > 1e-7, low).mask(error_pu < -1e-7, high)
        if (abs(due_mvar.clip(low, high) - found.q_mvar) > 1e-4).any():
            raise NoSolutionError("pandapower does not follow a generator's reactive limit here")

    def _read(self, kind, *columns):
        """What has no supply is NaN to pandapower, and 0 in a run."""
        return np.nan_to_num([self.net[f"res_{kind}"][column].to_numpy() for column in columns])

    def _powers(self):
        held, fixed = (self._read(kind, "p_mw", "q_mvar") for kind in ("gen", "sgen"))
        return held + fixed[:, : held.shape[1]]

    def _voltages(self):
        """pandapower puts each reference at 0 degrees."""
        sources, voltages = self.sources, self._read("bus", "vm_pu", "va_degree")[:, self.buses]
        for island, row in sources.references.items():
            voltages[1, sources.bus_islands == island] += sources.va_deg[row]
        return voltages
