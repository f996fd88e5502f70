"""The columns of each matrix, and the codes in them."""

from typing import Literal

BUS = "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin"
PQ, PV, SLACK, ISOLATED = 1, 2, 3, 4

# Version 2 added the `_MORE` columns.
GEN = "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin"
GEN_MORE = "Pc1 Pc2 Qc1min Qc1max Qc2min Qc2max ramp_agc ramp_10 ramp_30 ramp_q apf"
# Each is the MW of so many minutes, or 0 for no limit. The first that is given counts.
RAMP_MINUTES = {"ramp_agc": 1, "ramp_30": 30, "ramp_10": 10}
BRANCH = "fbus tbus r x b rateA rateB rateC ratio angle status"
BRANCH_MORE = "angmin angmax"

COST = "model startup shutdown n"
PIECEWISE, POLYNOMIAL = 1, 2
QUADRATIC = ("cost_per_h", "cost_per_mwh", "cost_per_mw2h")  # our names, by rising degree

DCLINE = "fbus tbus status Pf Pt Qf Qt Vf Vt Pmin Pmax QminF QmaxF QminT QmaxT loss0 loss1"

FUBM_BRANCH = (
    f"{BRANCH} {BRANCH_MORE} PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX VF_SET VT_SET "
    "TAP_MAX TAP_MIN CONV BEQ K2 BEQ_MIN BEQ_MAX SH_MIN SH_MAX GSW ALPHA1 ALPHA2 ALPHA3 KDP"
)
NO_VSC, TYPE_I, TYPE_II, TYPE_III, TYPE_III_SLACK = range(5)
# Whether ALPHA2 multiplies the current or its square. A file does not say.
FubmLoss = Literal["squared", "linear"]

BRANCHDC = "fbusdc tbusdc r l c rateA rateB rateC status"
DROOP = "droop Pdcset Vdcset dVdcset"

POWER_MODELS_BUSDC = "busdc_i grid Pdc Vdc basekVdc Vdcmax Vdcmin"
POWER_MODELS_CONVDC = (
    "busdc_i busac_i type_dc type_ac P_g Q_g islcc Vtar rtf xtf transformer tm bf filter rc xc "
    f"reactor basekVac Vmmax Vmmin Imax status LossA LossB LossCrec LossCinv {DROOP} "
    "Pacmax Pacmin Qacmax Qacmin"
)

MATACDC_BUSDC = "busdc_i busac_i grid Pdc Vdc basekVdc Vdcmax Vdcmin"
MATACDC_CONVDC = (
    "busdc_i type_dc type_ac P_g Q_g Vtar rtf xtf bf rc xc basekVac Vmmax Vmmin Imax status "
    "LossA LossB LossCrec LossCinv"
)
