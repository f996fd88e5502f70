"""Kazemtabrizi's thesis: shunt FACTS, the compound transformer and HVDC in the optimal power flow.

The thesis prints powers per unit on 100 MVA. They are MW and Mvar here, with the same digits.
"""

from collections.abc import Iterator

from ..network.edits import Value
from .reference import Figure, Figures, Source, Study

figures = Figures(
    {"_per_h": 0.01, "_per_mwh": 0.01, "_pu": 2e-4, "modulation": 1e-3, "T": 1e-3}
    | dict.fromkeys(["_mw", "_mvar", "_deg"], 0.02)
)
Changes = dict[str, Value]

_NOT_OPTIMAL = "The thesis's own data allows a cheaper point than the one that it reports."
_SHUNTS_TWICE = (
    "The thesis may have doubled its shunts: its Mvar point to that, and it would cost 1181.88."
)
_LOW_VOLTAGES = "The thesis stops at lower voltages than the optimum has."
_OTHER_FLOWS = "The thesis's 30-node data gives nearly its dispatch, but other reactive flows."
_MISPRINT = "A misprint, it seems: the tap and the voltages of this row agree."
_NO_SETTING = (
    "The thesis neither gives nor optimises the reactive setting of a converter that holds the DC "
    "voltage. We optimise it."
)
_INCONSISTENT = "The printed tap does not give this; tables 5.7 and 5.9 disagree on this machine."
_ASSUMED = "The thesis leaves out part of the data, so we assume it; see the case file."


def _cost(published: str = "", independent: str = "", why_not: str = "") -> list[Figure]:
    return figures("cost_per_h", published, independent, why_not=why_not)


def _dispatch(published: str, within_mw: float) -> list[Figure]:
    """Where the published cost is not the optimum, the dispatch is only near ours."""
    return figures("generator.{}.p_mw", published, tolerance=within_mw)


def _eight_nodes() -> Iterator[Study]:
    case = "kazemtabrizi8"
    # Line 9 is printed from its other end.
    flows = {
        "p_from_mw": "54.10 36.05 29.94 38.39 64.25 19.65 4.54 12.72 7.37 19.65 -4.53",
        "q_from_mvar": "-0.66 3.71 4.77 3.70 9.69 -0.03 -0.03 3.37 1.78 0.14 -2.79",
        "p_to_mw": "-53.62 -35.18 -29.47 -37.64 -62.84 -19.61 -4.53 -12.65 -7.35 -19.65 4.53",
        "q_to_mvar": "-5.25 -7.06 -8.08 -6.17 -8.99 -2.17 -2.80 -6.01 -3.99 0.03 2.80",
    }
    details = [
        *figures("generator.{}.p_mw", "90.15 98.95", "90.150 98.954"),
        *figures("generator.{}.q_mvar", "3.05 22.92", "3.059 22.916"),
        *figures("bus.{}.vm_pu", "", "1.1110 1.1000 1.0729 1.0707 1.0661 1.0728 1.0674 1.0606"),
        *figures("bus.{}.price_per_mwh", "4.12 4.19 4.33 4.36 4.38 4.34 4.37 4.40"),
    ]
    for name, published in flows.items():
        details += figures(f"branch.{{}}.{name}", published, tolerance=0.01)
    yield Study(case, "", "tables 2.3-2.6", _cost("834.6291", "834.6292"), details)
    yield Study(
        case,
        "-45 Mvar at bus 4",
        "table 3.6",
        _cost("896.740", "834.786", _NOT_OPTIMAL),
        figures("bus.4.vm_pu", "1.1000"),
        {"load.3.q_set_mvar": -45},
    )
    for load_mvar, published, independent in [
        (-15, "834.279", "834.276"),
        (0, "834.486", "834.487"),
        (15, "835.027", "835.027"),
        (45, "837.171", "837.172"),
    ]:
        variant, changes = f"{load_mvar} Mvar at bus 4", {"load.3.q_set_mvar": load_mvar}
        yield Study(case, variant, "table 3.6", [], _cost(published, independent), changes)


def _shunt_facts() -> Iterator[Study]:
    svc, statcom = "kazemtabrizi8-svc", "kazemtabrizi8-statcom"
    yield Study(
        svc,
        "",
        "tables 3.7, 3.10",
        [*_cost("834.7574", "834.7575"), *figures("svc.1.q_mvar", "50.13", "50.126")],
        figures("svc.1.b_mvar", "39.79", "39.794"),
    )
    # This optimum is so flat that only its cost is well defined.
    yield Study(
        svc, "free", "table 3.1", _cost("834.2731", "834.2716"), [], {"svc.1.pinned": False}
    )
    yield Study(
        statcom,
        "",
        "tables 3.11, 3.14",
        [*_cost("791.4470", "791.4470"), *figures("statcom.1.qc_mvar", "46.75", "46.748")],
        [
            *figures("statcom.1.q_mvar", "45.84", "45.838"),
            *figures("generator.{}.p_mw", "85.29 93.38", "85.291 93.377"),
        ],
    )
    details = [
        *_cost("834.7574", "834.7575"),
        *figures("statcom.1.qc_mvar", "50.13"),
        *figures("statcom.1.q_mvar", "49.13", "49.129"),
    ]
    yield Study(
        statcom, "no storage", "case three of chapter 3", [], details, {"statcom.1.p_set_mw": 0}
    )


def _larger_systems() -> Iterator[Study]:
    nine, eleven, fourteen = "kazemtabrizi9", "kazemtabrizi11", "kazemtabrizi14"
    cost = _cost("5337.2536", "5327.775", _NOT_OPTIMAL)
    yield Study(nine, "", "table 2.10", cost, _dispatch("88.69 136.19 95.13", 0.4))
    yield Study(
        nine,
        "bus 9 at 1 p.u.",
        "table 2.14",
        _cost("5333.3883", "5330.161", _NOT_OPTIMAL),
        added={
            "bus": [{"id": 10}],
            "branch": [{"from_bus": 9, "to_bus": 10, "x_pu": 0.05}],
            "svc": [{"bus": 10, "regulated_bus": 9, "pinned": True}],
        },
    )
    cost = _cost("1182.0488", "1180.156", _SHUNTS_TWICE)
    yield Study(eleven, "", "table 2.20", cost, _dispatch("81.54 88.42 96.74", 0.3))
    doubled = {"bus.6.b_mvar": 50, "bus.7.b_mvar": 20}
    yield Study(eleven, "shunts doubled", "", [], _cost("", "1181.882"), doubled)
    cost = _cost("215.5123", "215.386", _LOW_VOLTAGES)
    yield Study(fourteen, "", "table 2.24", cost, _dispatch("50.83 51.56 53.66 51.83 53.06", 0.1))
    misprinted = {"load.4.p_set_mw": 76, "load.4.q_set_mvar": 16}
    yield Study(fourteen, "load as printed", "", [], _cost("", "317.495"), misprinted)


def _thirty_nodes() -> Iterator[Study]:
    case, cost = "kazemtabrizi30", _cost("967.1601", "966.461", _OTHER_FLOWS)
    yield Study(
        case, "", "table 2.28", cost, _dispatch("57.70 74.51 28.65 69.68 28.83 28.01", 0.11)
    )
    misprinted = {"generator.4.cost_per_mw2h": 0.083}
    yield Study(case, "cost as printed", "", [], _cost("", "1037.450"), misprinted)

    def with_statcom(variant: str, cited: str, found: list[Figure], **control: Value) -> Study:
        added = {"statcom": [{"bus": 24, "x_pu": 0.05, **control}]}
        changes = {"bus.24.b_mvar": 0}
        return Study(case, f"STATCOM {variant}", cited, found[:1], found[1:], changes, added)

    found = [
        *figures("bus.24.vm_pu", "1.0354", "1.0357", why_not=_OTHER_FLOWS),
        *figures("statcom.1.ec_pu", "1.0402", "1.0406", why_not=_OTHER_FLOWS),
        *_cost("", "966.310"),
    ]
    yield with_statcom("at 10 Mvar", "table 3.16", found, control="qc", q_set_mvar=10, pinned=True)
    found = figures("statcom.1.qc_mvar", "4.46", "4.02", why_not=_OTHER_FLOWS)
    yield with_statcom("at 1 p.u.", "table 3.15", found, pinned=True)
    found = figures("statcom.1.qc_mvar", "10.29", "11.05", why_not=_OTHER_FLOWS)
    yield with_statcom("free", "table 3.15", found)


def _five_nodes() -> Iterator[Study]:
    cost = figures("cost_per_h", "748", "747.9755", tolerance=1)
    yield Study("stagg5", "", "figure 4.15", cost, figures("at_main_mw", "14.87", "14.872"))
    headline = [
        *figures("cost_per_h", "757", "757.807", tolerance=1),
        *figures("phi_deg", "-5.114", "-5.102"),
    ]
    details = figures("at_main_mw", "39.82", "39.823")
    yield Study("stagg5-compound", "", "figure 4.16", headline, details)


def compound_mode(mode: str) -> Changes:
    """The changes that put `compound-transformer` in a mode of table 4.2, such as "4.1.2".

    Side 1 sends, and is the to end of its branch. Side 2 receives.
    """
    kind, first, second = mode.split(".")
    v_side, p_side = {"2": (first, "0"), "3": ("0", first)}.get(kind, (first, second))
    return {
        "tap_changer.1.control": "fixed" if v_side == "0" else "v",
        "tap_changer.1.end": "to" if v_side == "1" else "from",
        "phase_shifter.1.control": "fixed" if p_side == "0" else "p",
        "phase_shifter.1.end": "to" if p_side == "1" else "from",
        "phase_shifter.1.p_set_mw": 100 if p_side == "1" else -100,
    }


def slack_range(lowest_pu: float, highest_pu: float) -> Changes:
    return {"bus.1.vm_min_pu": lowest_pu, "bus.1.vm_max_pu": highest_pu}


# Published T, phi, V2, its angle, V3, its angle and cost. Then the independent cost, and that with
# the slack's voltage free.
_MODES = {
    "1.0.0": "1.0000  0.00  0.9384 -8.33  0.9520 -13.21  602.397  602.395 590.588",
    "2.1.0": "0.9990  0.00  1.0000 -7.64  1.0182 -11.99  597.893  597.890 596.371",
    "2.2.0": "0.9350  0.00  0.9398 -8.45  1.0000 -13.69  608.237  608.236 594.342",
    "3.1.0": "1.0000 -5.60  0.9361 -8.23  0.9562  -9.19  599.029  599.027 588.449",
    "3.2.0": "1.0000 -6.08  0.9355 -8.22  0.9561  -8.85  599.110  599.189 588.471",
    "4.2.1": "0.9412 -4.32  0.9387 -8.36  1.0000 -10.58  603.790  603.792 592.734",
    "4.2.2": "0.9413 -4.79  0.9383 -8.35  1.0000 -10.25  603.730  603.729 593.045",
}


def _stand_alone() -> Iterator[Study]:
    case = "compound-transformer"
    names = ["T", "phi_deg", "bus.2.vm_pu", "bus.2.va_deg", "bus.3.vm_pu", "bus.3.va_deg"]
    for mode, row in _MODES.items():
        *values, published, independent, with_free_slack = row.split()
        cost = _cost(published, independent, _MISPRINT if mode == "3.2.0" else "")
        details = [
            figure
            for name, value in zip(names, values, strict=True)
            for figure in figures(name, value, tolerance=0.01 if name.endswith("_deg") else 1e-4)
        ]
        # This one row was published with another slack voltage.
        slack_pu, note = (1.05, ", V1 = 1.05") if mode == "2.1.0" else (1, "")
        changes = compound_mode(mode) | slack_range(slack_pu, slack_pu)
        yield Study(case, f"mode {mode}{note}", "table 4.3", cost, details, changes)
        freed = changes | slack_range(0.9, 1.2)
        yield Study(case, f"mode {mode}, V1 free", "", [], _cost("", with_free_slack), freed)


def _line(from_bus: int, to_bus: int) -> Changes:
    return {"from_bus": from_bus, "to_bus": to_bus, "r_pu": 0.05, "x_pu": 0.1}


def _machine(bus: int, p_min_mw: float) -> Changes:
    limits = {"p_min_mw": p_min_mw, "p_max_mw": 200, "q_min_mvar": -500, "q_max_mvar": 500}
    return {"bus": bus, **limits, "cost_per_h": 60, "cost_per_mwh": 3.4, "cost_per_mw2h": 0.004}


def _dc_loads() -> Iterator[Study]:
    def tap_and_voltage(published: str, independent: str) -> list[Figure]:
        names = ["converter.1.modulation", "converter.1.ec_deg", "bus.2.vm_pu", "bus.2.va_deg"]
        columns = zip(names, published.split(), independent.split(), strict=True)
        return [figure for column in columns for figure in figures(*column)]

    def powers(independent: str) -> list[Figure]:
        return figures("generator.{}.p_mw", "", independent)

    found = tap_and_voltage("0.9037 -15.05 0.9496 -8.53", "0.90373 -15.053 0.94958 -8.529")
    headline = [*_cost("601.03", "601.034"), *found[:2]]
    yield Study("dc-load", "", "table 4.4", headline, [*found[2:], *powers("137.035")])

    moved = {"load.1.bus": 5}
    second: dict[str, list[Changes]] = {
        "bus": [{"id": 4, "vm_max_pu": 1.2}, {"id": 5}],
        "branch": [_line(2, 4), _line(4, 5)],
        "generator": [_machine(4, 10)],
    }
    found = tap_and_voltage("0.9459 -10.15 0.9974 -4.21", "0.94587 -10.146 0.99738 -4.213")
    found += [*_cost("", "601.236"), *powers("60.748 70.588")]
    yield Study("dc-load", "two machines", "table 4.4", found[:1], found[1:], moved, second)
    found = tap_and_voltage("0.9271 -12.92 0.9761 -6.74", "0.92707 -12.924 0.97606 -6.738")
    found += [*_cost("", "621.981"), *powers("103.886 30.000")]
    limited = moved | {"generator.2.p_max_mw": 30}
    yield Study("dc-load", "second at 30 MW", "table 4.4", [], found, limited, second)


# Every HVDC island is the same circuit, so it depends only on the MW that its converter draws from
# the DC side and on its reactive setting. Published T, phi, machine's MW and cost; then the
# independent values of those, and of B0.
_ISLANDS = {
    "50, T = 1":          "    .   2.50  -22.55  -14.622 | 1.0000   2.505  -22.546  -14.624 48.19",
    "-50, T = 1":         "    .  -9.27   82.06  365.941 | 1.0000  -9.272   82.060  365.939 78.19",
    "150, T = 1":         "    .  13.67 -115.13        . | 1.0000  13.674 -115.130 -278.422 36.15",
    "-100, V = 1":        "0.994 -15.57  139.52  612.247 | 0.9943 -15.567  139.523  612.244 97.96",
    "100, V = 1":         "0.911  10.78  -69.64        . | 0.9111  10.780  -69.640 -157.378 -2.24",
    "-50, V = 1, cable":  "    .      .       .  360.825 | 0.9630  -8.806   80.797  360.823 57.82",
    "50, B0 = 0.5":       "    .      .       .  -14.370 | 1.0033   2.426  -22.467  -14.370 50.00",
    "150, B0 = 0.5":      "    .      .       . -278.391 | 1.0269  12.766 -115.118 -278.392 50.00",
    "-50, T = 1.029":     "    .  -9.65   83.45        . | 1.0290  -9.657   83.448  371.578 95.31",
    "-50, T = 1.036":     "    .  -9.75   83.84        . | 1.0360  -9.752   83.832  373.142 99.57",
    "-50, free":          "    .      .       .        . | 0.8897  -7.930   79.740  356.552 21.24",
    "50, free":           "    .      .       .        . | 0.9385   3.976  -23.254  -16.899 16.75",
    "-100, free":         "    .      .       .        . | 0.8804 -14.968  136.927  600.546 39.10",
    "-100, V = 1, cable": "    .      .       .        . | 0.9936 -15.579  139.627  612.714 97.88",
    "-50, free, cable":   "    .      .       .        . | 0.8893  -7.933   79.764  356.648 21.23",
}  # fmt: skip
_ISLAND_QUANTITIES = [
    *("converter.{}.modulation", "converter.{}.ec_deg"),
    *("generator.{}.p_mw", "generator.{}.cost_per_h", "converter.{}.b_mvar"),
]


def _islands(*settings: str, first: int = 1) -> list[Figure]:
    found = []
    for number, setting in enumerate(settings, first):
        published, independent = (row.split() for row in _ISLANDS[setting].split("|"))
        for column in zip(_ISLAND_QUANTITIES, [*published, "."], independent, strict=True):
            found += figures(*column, first=number)
    return found


def _held(converter: int, control: str, key: str, value: float) -> Changes:
    settings: Changes = {"pin_reactive": True, "reactive_control": control, key: value}
    return {f"converter.{converter}.{name}": each for name, each in settings.items()}


def _two_terminals() -> Iterator[Study]:
    case = "back-to-back"
    cost = _cost("344.909", "341.928", _NO_SETTING)
    yield Study(case, "", "table 5.4", cost, _islands("-50, free", "50, T = 1"))
    cost, changes = _cost("349.109", "349.040", _NO_SETTING), {"converter.2.p_dc_set_mw": -50}
    yield Study(case, "reversed", "table 5.5", cost, _islands("50, free", "-50, T = 1"), changes)

    case, rectifier = "point-to-point", "-50, V = 1, cable"
    yield Study(
        case, "", "table 5.15", _cost("346.457", "346.453"), _islands(rectifier, "50, B0 = 0.5")
    )
    details = [*_cost("", "343.924"), *_islands(rectifier, "50, free")]
    yield Study(case, "inverter free", "", [], details, {"converter.2.pin_reactive": False})


def _three_terminals() -> Iterator[Study]:
    case = "three-terminal-back-to-back"

    def printed_tap(name: str, tap: float, found: list[Figure], changes: Changes) -> Study:
        """With the tap that table 5.10 prints for converter 2 as its reactive setting."""
        changes = changes | _held(2, "modulation", "modulation_set", tap)
        headline = [figure for figure in found if figure.quantity == "generator.2.p_mw"]
        details = [figure for figure in found if figure not in headline]
        return Study(case, f"{name}T2 = {tap}", "tables 5.9, 5.10", headline, details, changes)

    cost = _cost("581.187", "580.721", _NO_SETTING)
    yield Study(case, "", "table 5.7", cost, _islands("-100, V = 1", "50, free", "50, T = 1"))
    found = [
        *figures("generator.2.p_mw", "-21.89", "-21.99", why_not=_INCONSISTENT),
        *figures("converter.2.ec_deg", "6.10", "6.02", why_not=_INCONSISTENT),
    ]
    yield printed_tap("", 0.856, found, {})
    for name, first, third, tap, published, independent in [
        ("case 2", -100, 150, 1.029, "690.486", "690.374"),
        ("case 3", 100, -50, 1.036, "573.307", "565.113"),
    ]:
        changes: Changes = {"converter.1.p_dc_set_mw": first, "converter.3.p_dc_set_mw": third}
        one, three = f"{first}, V = 1", f"{third}, T = 1"
        cost = _cost(published, independent, _NO_SETTING)
        yield Study(case, name, "table 5.9", cost, _islands(one, "-50, free", three), changes)
        yield printed_tap(f"{name}, ", tap, _islands(one, f"-50, T = {tap}", three), changes)


def _four_terminals() -> Study:
    """The thesis refers to a table of results that it does not contain."""
    station = {"reactor_r_pu": 0.01, "reactor_x_pu": 0.1, "loss_g_pu": 0.01, "b_at_dc": True}
    control: Changes = {"active_control": "p_dc", "p_dc_set_mw": 100, "pin_active": True}
    return Study(
        "three-terminal-back-to-back",
        "fourth terminal",
        "",
        details=[
            *_cost("", "886.335"),
            *_islands("-100, free", "-100, free", "100, V = 1", "100, V = 1"),
        ],
        added={
            "bus": [{"id": 8}, {"id": 9, "slack": True, "vm_min_pu": 1, "vm_max_pu": 1}],
            "load": [{"bus": 8, "p_set_mw": 25, "q_set_mvar": 20}],
            "generator": [_machine(9, -70)],
            "branch": [_line(8, 9)],
            "converter": [{"bus": 8, "dc_bus": 3, **station, **control}],
        },
        changes={
            **{f"generator.{number}.p_min_mw": -70 for number in (1, 2, 3)},
            "converter.1.pin_reactive": False,
            "converter.3.p_dc_set_mw": 100,
            **_held(3, "v", "vm_set_pu", 1),
            **_held(4, "v", "vm_set_pu", 1),
        },
    )


def _with_cables() -> Iterator[Study]:
    case, cost = "three-terminal-hvdc", _cost("733.998", "690.970", _NO_SETTING)
    details = _islands("-100, V = 1, cable", "-50, free, cable", "150, B0 = 0.5")
    yield Study(case, "", "table 5.17", cost, details)
    details = figures("generator.1.cost_per_h", "616.952", "616.761", why_not=_ASSUMED)
    yield Study(case, "V2 = 1.01", "table 5.17", [], details, {"converter.1.vm_set_pu": 1.01})
    dispatch = _dispatch(
        "52.02 52.73 54.92 52.99 54.33 " * 2 + "74.78 74.55 60.00 60.00 60.00", 0.4
    )
    yield Study("kazemtabrizi46", "", "table 5.19", _cost("766.73", "766.195", _ASSUMED), dispatch)


SOURCE = Source(
    "kazemtabrizi",
    'B. Kazemtabrizi, "Mathematical modelling of multi-terminal VSC-HVDC links in power systems '
    'using optimal power flows", PhD thesis, Glasgow, 2011',
    [
        *_eight_nodes(),
        *_shunt_facts(),
        *_larger_systems(),
        *_thirty_nodes(),
        *_five_nodes(),
        *_stand_alone(),
        *_dc_loads(),
        *_two_terminals(),
        *_three_terminals(),
        _four_terminals(),
        *_with_cables(),
    ],
    derived={
        "T": lambda r: 1 / r["tap_changer.1.ratio"],
        "phi_deg": lambda r: -r["phase_shifter.1.shift_deg"],
        "at_main_mw": lambda r: -r["branch.6.p_to_mw"],
    },
)
