"""Networks from MATPOWER case files, format version 2."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

from openpoint.io.matpower.matlab import Script
from openpoint.io.text import read_text
from openpoint.model.errors import Fault, InputError, collecting
from openpoint.model.network import Network
from openpoint.model.validation import MAX_BUSES, Report

_COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN "
    "LAM_P LAM_Q MU_VMAX MU_VMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX "
    "PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN "
    "QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN",
}
_COLUMNS_NEEDED = {"bus": 13, "branch": 11, "gen": 8}
_UNBOUNDED = {"QMAX", "QMIN", "VMAX", "VMIN", "RATE_A", "RATE_B", "RATE_C", "MBASE"}
_PQ, _PV, _REF, _ISOLATED = 1, 2, 3, 4
# Fields that describe a case, or its optimal power flow, without changing its load flow.
_DESCRIPTIVE = {"version", "baseMVA", "gencost", "areas", "bus_name", "gentype", "genfuel"}


def _index_functions() -> dict[str, list[tuple[str, int]]]:
    """What idx_bus, idx_brch and idx_gen return. The last two do so out of column order."""
    bus, branch, gen = (
        [(name, column) for column, name in enumerate(names.split(), 1)]
        for names in _COLUMNS.values()
    )
    return {
        "idx_bus": [("PQ", _PQ), ("PV", _PV), ("REF", _REF), ("NONE", _ISOLATED), *bus],
        "idx_brch": branch[:11] + branch[13:19] + branch[11:13] + branch[19:],
        "idx_gen": gen[:10] + gen[21:] + gen[10:21],
    }


def _table(script: Script, field: str, file: str, faults: list[Fault]) -> pd.DataFrame:
    """A matrix with named columns, indexed by line in the file."""
    matrix, needed = script.fields.get(field), _COLUMNS_NEEDED[field]
    if not isinstance(matrix, np.ndarray) or matrix.shape[1] < needed:
        problem = f"mpc.{field} is missing, or has fewer than {needed} columns"
        raise InputError(Fault(problem, "Write the case with MATPOWER's savecase.", file))
    if field == "bus" and len(matrix) > MAX_BUSES:
        raise InputError(
            Fault(f"{len(matrix):,} buses exceed the limit of {MAX_BUSES:,}", file=file)
        )
    lines = script.row_lines[field]
    index = lines if len(lines) == len(matrix) else range(1, len(matrix) + 1)
    table = pd.DataFrame(matrix[:, :needed], index, _COLUMNS[field].split()[:needed])
    table.attrs["file"] = file
    for name in table.columns.difference(list(_UNBOUNDED)):
        cells = ~np.isfinite(table[name])
        Report(field, table, faults).cells(cells, name, lambda i: "not finite", "Give a number.")
    return table


def _source_voltages(bus: pd.DataFrame, gen: pd.DataFrame, faults: list[Fault]) -> np.ndarray:
    """Each reference bus's set-point; NaN elsewhere."""
    kind = gen.GEN_BUS.map(dict(zip(bus.BUS_I, bus.BUS_TYPE, strict=True))).to_numpy()
    on = (gen.GEN_STATUS > 0).to_numpy()
    Report("gen", gen, faults).cells(
        on & (kind == _PV),
        "GEN_BUS",
        lambda i: (
            f"generator {i + 1} at bus {gen.GEN_BUS.iloc[i]:.0f} is voltage-controlled (a PV "
            "bus), which is not modelled"
        ),
        "Make the bus type 1, and give the generator a fixed Qg.",
    )
    set_points = gen[on & (kind == _REF)].groupby("GEN_BUS").VG.agg(["first", "nunique"])
    report = Report("bus", bus, faults)
    report.cells(
        (bus.BUS_TYPE == _REF) & (bus.BUS_I.map(set_points["nunique"]) != 1),
        "BUS_TYPE",
        lambda i: (
            f"reference bus {bus.BUS_I.iloc[i]:.0f} has no generator in service, or several "
            "that disagree on Vg"
        ),
        "Give it one set-point.",
    )
    report.cells(
        ~bus.BUS_TYPE.isin([_PQ, _PV, _REF, _ISOLATED]),
        "BUS_TYPE",
        lambda i: f"{bus.BUS_TYPE.iloc[i]:g} is not a bus type",
        "Use 1 for a load bus and 3 for a source.",
    )
    return bus.BUS_I.map(set_points["first"]).to_numpy(dtype=float)


def _branches(branch: pd.DataFrame, bus: pd.DataFrame, base_mva: float) -> pd.DataFrame:
    kv = dict(zip(bus.BUS_I, bus.BASE_KV.where(bus.BASE_KV > 0, 1), strict=True))
    from_kv, to_kv = (branch[end].map(kv).fillna(1).to_numpy() for end in ("F_BUS", "T_BUS"))
    base_ohm, closed = to_kv**2 / base_mva, branch.BR_STATUS != 0
    tap = branch.TAP.where(branch.TAP != 0, 1)
    transformer = (from_kv != to_kv) | (tap != 1) | (branch.SHIFT != 0)
    rating = branch.RATE_A.where((branch.RATE_A > 0) & np.isfinite(branch.RATE_A))
    return pd.DataFrame(
        {
            "branch": np.arange(1, len(branch) + 1),
            "from_bus": branch.F_BUS,
            "to_bus": branch.T_BUS,
            "r_ohm": branch.BR_R * base_ohm,
            "x_ohm": branch.BR_X * base_ohm,
            "b_us": branch.BR_B / base_ohm * 1e6,
            "closed": closed,
            "switchable": ~transformer,
            "max_a": rating * 1000 / (np.sqrt(3) * to_kv),
            "tap_ratio": tap,
            "shift_deg": branch.SHIFT,
        }
    )


def read_matpower(path: Path) -> Network:
    """Buses keep their numbers; branches and generators are numbered by row, from 1."""
    file = str(path)
    script = Script(read_text(path, lenient=True), file, _index_functions())
    script.run()
    faults = [
        Fault(f"mpc.{field} is not modelled", "Remove it if it does not matter here.", file)
        for field, value in script.fields.items()
        if field not in {*_COLUMNS, *_DESCRIPTIVE} and isinstance(value, np.ndarray) and value.size
    ]
    base = script.fields.get("baseMVA")
    if not isinstance(base, np.ndarray) or base.size != 1 or not 0 < base.item() < np.inf:
        raise InputError(Fault("mpc.baseMVA must be one positive number", "Set it.", file))
    bus, branch, gen = (_table(script, field, file, faults) for field in _COLUMNS)
    source_v = _source_voltages(bus, gen, faults)
    held = ~np.isnan(source_v)
    buses = pd.DataFrame(
        {
            "bus": bus.BUS_I,
            "base_kv": bus.BASE_KV,
            "p_kw": bus.PD * 1000,
            "q_kvar": bus.QD * 1000,
            "source_v_pu": source_v,
            "source_angle_deg": bus.VA.where(held, 0),
            "shunt_kw": bus.GS * 1000,
            "shunt_kvar": 0 - bus.BS * 1000,
            "v_min_pu": bus.VMIN.where(~held & (bus.VMIN > 0)),
            "v_max_pu": bus.VMAX.where(~held & (bus.VMAX > 0) & np.isfinite(bus.VMAX)),
        }
    )
    generators = pd.DataFrame(
        {
            "generator": np.arange(1, len(gen) + 1),
            "bus": gen.GEN_BUS,
            "p_kw": gen.PG * 1000,
            "q_kvar": gen.QG * 1000,
        }
    )
    branches, dead = _branches(branch, bus, base.item()), bus.BUS_I[bus.BUS_TYPE == _ISOLATED]
    tables = (
        buses[bus.BUS_TYPE != _ISOLATED],
        branches[~(branch.F_BUS.isin(dead) | branch.T_BUS.isin(dead))],
        generators[(gen.GEN_STATUS > 0) & ~gen.GEN_BUS.isin([*dead, *bus.BUS_I[held]])],
    )
    for table in tables:
        table.attrs["file"] = file
    with collecting(faults):
        net = Network(*tables, name=path.stem)
    if faults:
        raise InputError(faults)
    return net
