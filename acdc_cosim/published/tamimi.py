"""Tamimi's thesis: the Hybrid Power Flow Controller in the optimal power flow.

The thesis shows its optima only as curves, and does not give their voltage limits. So every value
here is an independent one, for the assumptions in the bundled case.
"""

from .reference import Figures, Source, Study

figures = Figures({"_per_h": 0.1, "_mw": 0.1, "_mvar": 0.1, "_pu": 1e-3})

_LOAD_MW = 1767  # at bus 9, before any is added


def _without_hpfc(added_mw: int, cost_per_h: str, p_mw: str = "") -> Study:
    return Study(
        "two-area",
        f"no HPFC, +{added_mw} MW",
        "",
        changes={"hpfc.1.in_service": False, "load.2.p_set_mw": _LOAD_MW + added_mw},
        headline=figures("cost_per_h", "", cost_per_h),
        details=figures("generator.{}.p_mw", "", p_mw),
    )


_WITH_HPFC = Study(
    "two-area",
    "continuous shunt, +240 MW",
    "",
    changes={"hpfc.1.bank_steps": 0, "load.2.p_set_mw": _LOAD_MW + 240},
    headline=[
        *figures("cost_per_h", "", "100520.17"),
        *figures("hpfc.1.p_mw", "", "193.73"),
        *figures("hpfc.1.b_mvar", "", "80.00"),
        *figures("hpfc.1.vx_pu", "", "0.0400"),
        *figures("hpfc.1.vy_pu", "", "0.0400"),
    ],
    details=[
        *figures("generator.{}.p_mw", "", "747.68 1036.23 630.63 700.00"),
        *figures("hpfc.1.q{}_mvar", "", "-50.76 23.98"),
        *figures("hpfc.1.v{}_pu", "", "1.0014 1.0036"),
        *figures("hpfc.1.is_pu", "", "2.0000"),
        *figures("hpfc.1.ir_pu", "", "1.9451"),
    ],
)

SOURCE = Source(
    "tamimi",
    'B. Tamimi, "Modeling and control of the hybrid power flow controller for steady-state and '
    'dynamic studies and applications", PhD thesis, Waterloo, 2017',
    [
        _without_hpfc(0, "89624.3"),
        _without_hpfc(60, "92441.8"),
        _without_hpfc(120, "95287.9"),
        _without_hpfc(180, "98192.7"),
        _without_hpfc(240, "101280.93", "720.14 1018.03 671.14 700.00"),
        _without_hpfc(300, "104499.5"),
        _without_hpfc(360, "107891.2"),
        _without_hpfc(420, "111544.8"),
        _WITH_HPFC,
    ],
)
