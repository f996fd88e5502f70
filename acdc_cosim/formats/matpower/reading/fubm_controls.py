"""Which controls a row of MATPOWER-FUBM's `branch` turns on, and those of its transformers."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ....network.elements import PhaseShifters, TapChangers, TapControl
from ....network.table import Bools, Floats
from ...matlab.table import MatlabTable
from ..columns import TYPE_III
from .parts import Part


@dataclass(frozen=True, eq=False)
class Controls:
    """What each row holds. A set-point of 0 or a variable with no range turns a control off."""

    p_from: Bools
    droop: Bools
    v_to: Bools
    q_to: Bools

    @classmethod
    def of(cls, branch: MatlabTable) -> Self:
        shift_free = (branch["SH_MIN"] != -360) | (branch["SH_MAX"] != 360)
        ratio_free = branch["TAP_MIN"] != branch["TAP_MAX"]
        type_iii = branch["CONV"] >= TYPE_III
        return cls(
            p_from=shift_free & ~type_iii & (branch["PF"] != 0),
            droop=shift_free & type_iii & (branch["VF_SET"] != 0) & (branch["KDP"] != 0),
            v_to=ratio_free & (branch["VT_SET"] != 0),
            q_to=ratio_free & (branch["VT_SET"] == 0) & (branch["QT"] != 0),
        )

    @property
    def moves_shift(self) -> Bools:
        return self.p_from | self.droop

    @property
    def moves_ratio(self) -> Bools:
        return self.v_to | self.q_to


def total_ratio(branch: MatlabTable) -> Floats:
    return branch["K2"] * branch.nonzero("ratio", 1)


def read_transformer_controls(branch: MatlabTable) -> list[Part]:
    controls = Controls.of(branch)
    tap, shifter = branch.take(controls.moves_ratio), branch.take(controls.p_from)
    holds_v = controls.v_to[controls.moves_ratio]
    tap_changers = TapChangers.build(
        len(tap),
        branch=tap.rows + 1,
        control=np.where(holds_v, TapControl.V, TapControl.Q),
        pinned=True,
        vm_set_pu=tap.nonzero("VT_SET", 1),
        q_set_mvar=np.where(holds_v, 0, tap["QT"]),
        ratio_min=tap["K2"] * tap["TAP_MIN"],
        ratio_max=tap["K2"] * tap["TAP_MAX"],
    )
    phase_shifters = PhaseShifters.build(
        len(shifter),
        branch=shifter.rows + 1,
        pinned=True,
        p_set_mw=shifter["PF"],
        shift_min_deg=shifter["SH_MIN"],
        shift_max_deg=shifter["SH_MAX"],
    )
    return [Part(tap_changers, tap), Part(phase_shifters, shifter)]
