"""Kirchhoff's laws and the station's circuit, worked out again from results alone."""

import numpy as np

TOLERANCE_MW = 5e-5


def assert_balanced(network, results):
    """`results` are keyed `kind.quantity`."""
    buses, base = network.buses, network.base_mva
    v = results["bus.vm_pu"] * np.exp(1j * np.radians(results["bus.va_deg"]))
    surplus = -(buses.g_mw - 1j * buses.b_mvar) * abs(v) ** 2

    def add(bus, power):
        np.add.at(surplus, buses.rows_of(bus), power)

    for kind in "generator", "wind", "converter", "statcom", "load":
        if len(table := network.table(kind)):
            power = results[f"{kind}.p_mw"] + 1j * results[f"{kind}.q_mvar"]
            add(table.bus[table.bus >= 0], power[table.bus >= 0] * (-1 if kind == "load" else 1))
    add(network.svcs.bus, 1j * results["svc.b_mvar"] * abs(v[buses.rows_of(network.svcs.bus)]) ** 2)
    ratio, shift_deg = network.branches.ratio.copy(), network.branches.shift_deg.copy()
    ratio[network.tap_changers.branch - 1] = results["tap_changer.ratio"]
    shift_deg[network.phase_shifters.branch - 1] = results["phase_shifter.shift_deg"]
    if len(hpfcs := network.hpfcs):
        add(hpfcs.from_bus, -results["hpfc.p_mw"] - 1j * results["hpfc.q1_mvar"])
        add(hpfcs.to_bus, results["hpfc.p_mw"] + 1j * results["hpfc.q2_mvar"])
    for row, branch in enumerate(network.branches.rows()):
        v_from, v_to = v[buses.rows_of([branch["from_bus"], branch["to_bus"]])]
        if branch["in_service"] and v_from and v_to:
            inner = v_from / (ratio[row] * np.exp(1j * np.radians(shift_deg[row])))
            series = (inner - v_to) / (branch["r_pu"] + 1j * branch["x_pu"])
            into_from = base * inner * np.conj(series + 0.5j * branch["b_pu"] * inner)
            into_to = base * v_to * np.conj(-series + 0.5j * branch["b_pu"] * v_to)
            into_from -= base * 1j * branch["b_eq_pu"] * abs(inner) ** 2
            into_from += base * (branch["g_from_pu"] - 1j * branch["b_from_pu"]) * abs(v_from) ** 2
            into_to += base * (branch["g_to_pu"] - 1j * branch["b_to_pu"]) * abs(v_to) ** 2
            assert abs(into_from.real - results["branch.p_from_mw"][row]) < TOLERANCE_MW
            assert abs(into_to.imag - results["branch.q_to_mvar"][row]) < TOLERANCE_MW
            add([branch["from_bus"], branch["to_bus"]], [-into_from, -into_to])
    assert abs(surplus).max() < TOLERANCE_MW
    if len(hpfcs):
        _assert_hpfcs_balanced(network, results, v)
    if len(network.dc_buses):
        _assert_dc_balanced(network, results, v)


def _assert_hpfcs_balanced(network, results, v):
    """Both loops, the shunt's current, and the DC link, which has no store to make up a gap."""
    table, base = network.hpfcs, network.base_mva
    own = {key[5:]: values for key, values in results.items() if key.startswith("hpfc.")}
    v1, v2 = (v[network.buses.rows_of(table[end])] for end in ("from_bus", "to_bus"))
    vx, vy, v_shunt = (
        own[f"{name}_pu"] * np.exp(1j * np.radians(own[f"{name}_deg"]))
        for name in ("vx", "vy", "v_shunt")
    )
    live = (v1 != 0) & (v2 != 0)
    i_s, i_r = (
        np.conj((own["p_mw"] + 1j * own[name]) / base / np.where(live, at, np.inf))
        for name, at in (("q1_mvar", v1), ("q2_mvar", v2))
    )
    gaps = {
        "loop 1": v1 - v_shunt - vx,
        "loop 2": v2 - v_shunt - vy,
        "shunt": i_s - i_r - 1j * own["b_mvar"] / base * v_shunt,
        "converter 1": (vx * i_s.conj()).real - own["p_link_mw"] / base,
        "converter 2": (vy * i_r.conj()).real - own["p_link_mw"] / base,
        "currents": np.hypot(abs(i_s) - own["is_pu"], abs(i_r) - own["ir_pu"]),
    }
    # Without limits, an open shunt can be asked for a current that no voltage drives through it.
    possible = live & (own["v_shunt_pu"] < 100)
    for name, gap in gaps.items():
        assert abs(gap[possible]).max(initial=0) < 2e-6, name


def _assert_dc_balanced(network, results, v):
    dc_buses, base, v_dc = network.dc_buses, network.base_mva, results["dc_bus.v_pu"]
    drawn = dc_buses.load_mw * (v_dc > 0)
    for row, farm in enumerate(network.wind_farms.rows()):
        if farm["dc_bus"] >= 0:
            drawn[dc_buses.rows_of(farm["dc_bus"])] -= results["wind.p_mw"][row]
    for line in network.dc_lines.rows():
        ends = dc_buses.rows_of([line["from_bus"], line["to_bus"]])
        current = (
            line["in_service"] * line["poles"] * (v_dc[ends] - v_dc[ends[::-1]]) / line["r_pu"]
        )
        drawn[ends] += base * v_dc[ends] * current
    for row, station in enumerate(network.converters.rows()):
        if results["converter.ec_pu"][row]:
            power = (results["converter.p_mw"][row] + 1j * results["converter.q_mvar"][row]) / base
            ec, current = ladder(station, v[network.buses.rows_of(station["bus"])], power)
            pc = (ec * current.conjugate()).real
            c = station["loss_c_inverting_pu" if pc > 0 else "loss_c_rectifying_pu"]
            loss = station["loss_b_pu"] * abs(current) + c * abs(current) ** 2
            v_own = v_dc[dc_buses.rows_of(station["dc_bus"])]
            i_dc = abs(results["converter.p_dc_mw"][row]) / base / v_own
            loss += station["loss_g_pu"] * v_own**2 + station["loss_dc_pu"] * i_dc
            p_dc_mw = base * (pc + loss) + station["loss_a_mw"]
            # Near zero current or power the product rounds off the kink and the jump of the loss.
            assert (
                abs(p_dc_mw - results["converter.p_dc_mw"][row])
                < (1e-6 if abs(pc) > 0.02 else 0.1) + TOLERANCE_MW
            )
            assert abs(abs(ec) - results["converter.ec_pu"][row]) < 1e-7
            assert abs(abs(ec) / v_own - results["converter.modulation"][row]) < 1e-7
            assert (
                abs(np.angle(ec * np.exp(-1j * np.radians(results["converter.ec_deg"][row]))))
                < 1e-6
            )
            drawn[dc_buses.rows_of(station["dc_bus"])] += results["converter.p_dc_mw"][row]
    assert abs(drawn).max() < TOLERANCE_MW


def ladder(station, v, power):
    """The converter's voltage and current, for the AC bus's voltage and the power into it."""
    v = v / station["transformer_ratio"]
    current = np.conj(power / v)
    v = v + (station["transformer_r_pu"] + 1j * station["transformer_x_pu"]) * current
    current += 1j * station["filter_b_pu"] * v
    return v + (station["reactor_r_pu"] + 1j * station["reactor_x_pu"]) * current, current
