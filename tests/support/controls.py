"""Each device meets its set-point or stands at a limit, worked out again from results alone."""

from pytest import approx

PU, MW = 2e-6, 2e-4


def assert_controlled(network, results):
    """`network` has the set-points that were in force."""
    vm = dict(zip(network.buses.id.tolist(), results["bus.vm_pu"], strict=True))
    v_dc = dict(zip(network.dc_buses.id.tolist(), results.get("dc_bus.v_pu", ()), strict=True))
    for kind, check in ("tap_changer", _tap), ("phase_shifter", _shifter), ("svc", _svc):
        for device, found in _each(network, results, kind):
            if "branch" in device:
                row = device["branch"] - 1
                branch, end = network.branches.rows()[row], device["end"]
                device |= {"bus": branch[f"{end}_bus"], "in_service": branch["in_service"]}
                found["p_mw"] = results[f"branch.p_{end}_mw"][row]
                found["q_mvar"] = results[f"branch.q_{end}_mvar"][row]
            if device["in_service"] and vm[device["bus"]]:
                check(device, found, vm[device["bus"]])
    for device, found in _each(network, results, "statcom"):
        if found["ec_pu"]:
            _statcom(device, found, vm[device["bus"]])
    generating = network.generators.bus[network.generators.in_service]
    for device, found in _each(network, results, "converter"):
        if found["ec_pu"] and device["active_control"] != "grid_forming":
            _active(device, found, v_dc[device["dc_bus"]])
            if not (device["reactive_control"] == "v" and device["bus"] in generating):
                _reactive(device, found, vm[device["bus"]])


def _each(network, results, kind):
    prefix = f"{kind}."
    for row, device in enumerate(network.table(kind).rows()):
        yield (
            device,
            {k.removeprefix(prefix): v[row] for k, v in results.items() if k.startswith(prefix)},
        )


def _loop(limit, wants_more, setting, low, high, set_value, tolerance):
    """`wants_more` is None for an open loop."""
    if wants_more is None:
        assert setting == approx(min(max(set_value, low), high), abs=PU)
    elif limit == 3:
        assert abs(wants_more) > 1e-7
    elif limit == 0:
        assert abs(wants_more) < tolerance and low - MW <= setting <= high + MW
    else:
        assert setting == approx(low if limit == 1 else high, abs=PU)
        assert wants_more * (-1 if limit == 1 else 1) > -tolerance


def _tap(tap, found, vm):
    way = 1 if tap["end"] == "to" else -1
    errors = {"v": vm - tap["vm_set_pu"], "q": (tap["q_set_mvar"] - found["q_mvar"]) / 100}
    wants = way * errors[tap["control"]] if tap["control"] in errors else None
    ends = tap["ratio_min"], tap["ratio_max"]
    _loop(found["limit"], wants, found["ratio"], *ends, tap["ratio_set"], PU)


def _shifter(shifter, found, _):
    wants = (found["p_mw"] - shifter["p_set_mw"]) * (1 if shifter["end"] == "from" else -1)
    wants = wants if shifter["control"] == "p" else None
    ends = shifter["shift_min_deg"], shifter["shift_max_deg"]
    _loop(found["limit"], wants, found["shift_deg"], *ends, shifter["shift_set_deg"], MW)


def _svc(svc, found, vm):
    wants = svc["vm_set_pu"] - svc["droop_pu_per_mvar"] * found["q_mvar"] - vm
    wants = wants if svc["control"] == "v" else None
    ends = svc["b_min_mvar"], svc["b_max_mvar"]
    _loop(found["limit"], wants, found["b_mvar"], *ends, svc["b_set_mvar"], PU)


def _statcom(statcom, found, vm):
    wants = {
        "v": statcom["vm_set_pu"] - statcom["droop_pu_per_mvar"] * found["q_mvar"] - vm,
        "q": (statcom["q_set_mvar"] - found["q_mvar"]) / 100,
        "qc": (statcom["q_set_mvar"] - found["qc_mvar"]) / 100,
    }[statcom["control"]]
    room = min(
        1 - found["loading_pct"] / 100,
        statcom["ec_max_pu"] - found["ec_pu"],
        found["ec_pu"] - statcom["ec_min_pu"],
    )
    if found["limit"] == 0:
        assert abs(wants) < PU and room > -PU
    elif found["limit"] != 3:
        assert abs(room) < PU and wants * (-1 if found["limit"] == 1 else 1) > -PU


def _outside(error, band):
    return max(error - band, 0) + min(error + band, 0)


def _active(converter, found, v_dc):
    if found["limit"] >= 2:
        set_mw = {1: ("p_set_mw", "p_mw"), 6: ("p_dc_set_mw", "p_dc_mw")}.get(found["control"])
        assert not set_mw or abs(converter[set_mw[0]]) > abs(found[set_mw[1]]) - MW or _boxed(found)
        return _assert_at_a_limit(converter, found)
    control, error = found["control"], v_dc - converter["v_dc_set_pu"]
    extra_mw = 0
    if control in (3, 4, 9):
        extra_mw = _outside(error, converter["dead_band_pu"]) / converter["droop_pu_per_mw"]
    if control in (1, 4):
        assert found["p_mw"] == approx(converter["p_set_mw"] + extra_mw, abs=MW)
    if control in (3, 6, 8, 9):
        assert found["p_dc_mw"] == approx(converter["p_dc_set_mw"] + extra_mw, abs=MW)
    if control in (2, 8):
        assert abs(error) < PU
    if control == 7:
        assert found["shift_deg"] == approx(converter["shift_set_deg"], abs=MW)
    if control == 9:
        assert found["b_mvar"] == approx(converter["b_set_mvar"], abs=MW)
    return None


def _reactive(converter, found, vm):
    if found["limit"] % 2:
        return _assert_at_a_limit(converter, found)
    mode, error = converter["reactive_control"], converter["vm_set_pu"] - vm
    if mode == "v_droop":
        extra_mvar = _outside(error, converter["ac_dead_band_pu"]) / converter["droop_pu_per_mvar"]
        error = (converter["q_set_mvar"] + extra_mvar - found["q_mvar"]) / 100
    elif mode != "v":
        error = {
            "q": (converter["q_set_mvar"] - found["q_mvar"]) / 100,
            "modulation": converter["modulation_set"] - found["modulation"],
            "b": (converter["b_set_mvar"] - found["b_mvar"]) / 100,
        }[mode]
    assert abs(error) < PU
    return None


def _boxed(found):
    """A box may lie on one side of zero, and so push a power outwards."""
    return found["limited_by"] == 5


def _assert_at_a_limit(converter, found):
    def gaps(result, low, high):
        return [abs(found[result] - converter[end]) for end in (low, high)]

    # With one power at a limit of its own, the other leaves the reserve free.
    on_circle = [max(97.9 - found["loading_pct"], 0)]
    by_cause = {
        1: on_circle,
        2: on_circle,
        3: gaps("ec_pu", "ec_min_pu", "ec_max_pu"),
        4: gaps("modulation", "modulation_min", "modulation_max"),
        5: gaps("pc_mw", "pc_min_mw", "pc_max_mw") + gaps("qc_mvar", "qc_min_mvar", "qc_max_mvar"),
        6: gaps("b_mvar", "b_min_mvar", "b_max_mvar"),
    }
    assert min(by_cause[found["limited_by"]]) < MW
