"""Pizano Martínez's thesis: a two-terminal link, and optima that do not survive a fault."""

from math import sqrt

from ..network.faults import Fault
from .reference import Figure, Figures, Source, Study

# The cost hardly depends on the voltages, which leaves the Mvar loosely defined.
figures = Figures({"_per_h": 0.05, "_mw": 0.1, "_mvar": 1, "_pu": 2e-4, "_deg": 0.01, "": 1e-4})

_V_DC = 3  # the thesis's DC voltage, which is our 1 p.u.
_INDEX_PER_MODULATION = sqrt(8) / _V_DC

_WITH_LINK = Study(
    "two-area-hvdc",
    "",
    "table 3.1",
    headline=[
        *figures("cost_per_h", "17808.1", "17808.08"),
        *figures("Mc{}", "0.9474 0.9440", "0.9474 0.9440"),
    ],
    details=[
        *figures("generator.{}.p_mw", "711.78 753.82 659.96 695.48", "711.78 753.82 659.95 695.50"),
        *figures(
            "generator.{}.q_mvar", "140.26 254.85 100.84 178.89", "140.26 254.85 100.83 178.89"
        ),
        *figures("converter.{}.ec_pu", "1.0048 1.0012", "1.0048 1.0013"),
        # The second is published against a reference that the thesis does not name.
        *figures("converter.{}.ec_deg", "-41.63", "-41.63 -5.38"),
        *figures("converter.{}.qc_mvar", "104.35 -22.35", "104.35 -22.36"),
    ],
)
_WITHOUT_LINK = Study(
    "two-area-hvdc",
    "no link",
    "table 3.1",
    changes={
        "converter.1.in_service": False,
        "converter.2.in_service": False,
        "bus.12.in_service": False,
        "bus.3.slack": False,
        "branch.9.from_bus": 8,
        "branch.10.from_bus": 8,
    },
    headline=[
        *figures("cost_per_h", "17665.6", "17665.60"),
        *figures("transfer_mw", "321", "320.8", tolerance=0.5),
    ],
    details=[
        *figures("generator.{}.p_mw", "642.24 677.16 720.94 763.27", "642.20 677.13 720.95 763.31"),
        *figures("generator.{}.q_mvar", "96.91 175.83 113.13 185.01"),
    ],
)
# The thesis does not print the network around this link, but a DC line does not depend on it.
_DC_LINE = Study(
    "two-area-hvdc",
    "DC line",
    "table 3.3",
    added={
        "dc_bus": [{"id": 2}],
        "dc_line": [{"from_bus": 1, "to_bus": 2, "r_pu": 0.00334 / _V_DC**2, "poles": 1}],
    },
    changes={
        "converter.1.active_control": "p_dc",
        "converter.1.p_dc_set_mw": -90.113,
        "dc_bus.1.v_min_pu": 1,
        "dc_bus.1.v_max_pu": 1,
        "converter.2.dc_bus": 2,
        "converter.2.active_control": "v_dc",
        "converter.2.pin_active": False,
    },
    headline=figures("dc_loss_kw", "30.1356", tolerance=1e-3),
    details=[
        *figures("converter.2.pc_mw", "90.083", tolerance=5e-4),
        *figures("Vdc2", "2.9990", tolerance=5e-5),
        *figures("Idc", "0.300377", tolerance=5e-7),
    ],
)


def _instability(published: str, independent: str) -> list[Figure]:
    """Each row has tu, the angle there, the margin and the critical clearing time."""
    tolerances = {"tu_s": 0.01, "angle_at_tu_deg": 0.3, "margin_pu_rad": 0.005, "cct_ms": 1.5}
    rows = zip(tolerances.items(), published.split(), independent.split(), strict=True)
    return [figures(name, *values, tolerance=within)[0] for (name, within), *values in rows]


_WSCC_A = Study(
    "wscc9-a",
    "",
    "table 5.3, section 5.3.1",
    fault=Fault(7, 0.25, "5-7"),
    headline=[
        *figures("cost_per_h", "11.931", "11.9307", tolerance=5e-4),
        *_instability("0.32 133.797 -1.592 138", "0.32 133.80 -1.592 138.1"),
        *figures("critical_angle_deg", "96.790", "96.78", tolerance=0.3),
    ],
    details=[
        *figures("generator.{}.p_mw", "50.19 171.60 98.62"),
        *figures("generator.{}.q_mvar", "23.66 13.05 -15.50"),
        *figures("generator.{}.critical", "0 1 1"),
    ],
)
_WSCC_B = Study(
    "wscc9-b",
    "",
    "tables 5.11, 5.16",
    fault=Fault(7, 0.35, "5-7"),
    headline=[
        *figures("cost_per_h", "1132.18", "1132.176", tolerance=5e-3),
        *_instability(". . -0.637 291", "0.50 161.54 -0.637 291.2"),
    ],
    details=[
        *figures("generator.{}.p_mw", "105.93 113.05 99.24"),
        *figures("generator.{}.q_mvar", "17.28 4.76 -15.53"),
        *figures("generator.{}.critical", "0 1 1"),
    ],
)
_NEW_ENGLAND = Study(
    "new-england",
    "",
    "tables 5.18, 5.19",
    fault=Fault(29, 0.1, "26-29"),
    headline=[
        *figures("cost_per_h", "60892.3", "60892.33"),
        *_instability("0.50 . -0.552 .", "0.50 117.74 -0.550 81.6"),
    ],
    details=[
        *figures(
            "generator.{}.p_mw",
            "242.00 566.31 642.23 629.71 508.00 650.44 558.38 534.89 830.12 975.95",
        ),
        *figures(
            "generator.{}.q_mvar",
            "-77.15 426.53 194.01 106.28 135.67 159.06 116.11 38.54 16.68 48.93",
        ),
        *figures("generator.{}.critical", "0 0 0 0 0 0 0 0 1 0"),
    ],
)

SOURCE = Source(
    "pizano",
    'A. Pizano Martínez, "Determination of steady-state and transiently stable optimal '
    'equilibrium points in electric power systems", PhD thesis, Morelia, 2010',
    [_WITH_LINK, _WITHOUT_LINK, _DC_LINE, _WSCC_A, _WSCC_B, _NEW_ENGLAND],
    derived={
        "Mc1": lambda r: r["converter.1.modulation"] * _INDEX_PER_MODULATION,
        "Mc2": lambda r: r["converter.2.modulation"] * _INDEX_PER_MODULATION,
        "transfer_mw": lambda r: -r["branch.7.p_to_mw"] - r["branch.8.p_to_mw"],
        "dc_loss_kw": lambda r: 1e3 * (r["dc_line.1.p_from_mw"] + r["dc_line.1.p_to_mw"]),
        "Vdc2": lambda r: r["dc_bus.2.v_pu"] * _V_DC,
        "Idc": lambda r: r["dc_line.1.p_from_mw"] / 100 / (r["dc_bus.1.v_pu"] * _V_DC),
    },
)
