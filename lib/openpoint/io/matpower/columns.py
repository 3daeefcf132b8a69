"""The columns of MATPOWER's matrices."""

COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN "
    "LAM_P LAM_Q MU_VMAX MU_VMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX "
    "PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN "
    "QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN",
}
PQ, PV, REF, ISOLATED = 1, 2, 3, 4

_bus, _branch, _gen = (
    [(name, column) for column, name in enumerate(names.split(), 1)] for names in COLUMNS.values()
)
# What these functions return. The last two do so out of column order.
INDEX_FUNCTIONS = {
    "idx_bus": [("PQ", PQ), ("PV", PV), ("REF", REF), ("NONE", ISOLATED), *_bus],
    "idx_brch": _branch[:11] + _branch[13:19] + _branch[11:13] + _branch[19:],
    "idx_gen": _gen[:10] + _gen[21:] + _gen[10:21],
}
