"""Networks from MATPOWER case files, format version 2."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np
import pandas as pd

from openpoint.io.matpower.columns import COLUMNS, ISOLATED, PQ, PV, REF
from openpoint.io.matpower.script import Script
from openpoint.io.matpower.side_tables import read_side_tables
from openpoint.io.text import read_text
from openpoint.model.errors import Fault, InputError, collecting, listing, warn
from openpoint.model.network import Network
from openpoint.model.validation import MAX_BUSES, Report

_COLUMNS_NEEDED = {"bus": 13, "branch": 11, "gen": 8}
_STAND_IN_KV = 1.0  # where a case gives none; ohms are then per unit on 1 MVA
_UNBOUNDED = {"QMAX", "QMIN", "VMAX", "VMIN", "RATE_A", "RATE_B", "RATE_C", "MBASE"}
# Fields that describe a case, or its optimal power flow, without changing its load flow.
_DESCRIPTIVE = {"version", "baseMVA", "gencost", "areas", "bus_name", "gentype", "genfuel"}
# Fields that carry power in MATPOWER or its extensions, or say what may be switched.
_UNMODELLED = (
    r"dcline|storage|(bus|branch|conv)dc|dc(bus|branch|conv)|buslink|\w+3p"
    "|(is_)?switch(es|able)?|z_branch_start"
)
_NEEDED = re.compile(f"baseMVA|bus|branch|gen|{_UNMODELLED}")
_UNMODELLED_CURE = (
    "Enter what it carries in mpc.bus, mpc.gen and mpc.branch, and switches in a table of the "
    "columns is_switch and z_branch_start. Only then remove it."
)


def _is_real(value: Any) -> TypeGuard[np.ndarray]:
    return isinstance(value, np.ndarray) and value.dtype == float


def _table(
    field: str, matrix: Any, lines: Sequence[int], file: str, faults: list[Fault]
) -> pd.DataFrame:
    """A matrix with named columns, indexed by line in the file."""
    needed = _COLUMNS_NEEDED[field]
    if not _is_real(matrix) or matrix.shape[1] < needed:
        problem = f"mpc.{field} is missing, is complex, or has fewer than {needed} columns"
        raise InputError(problem, "Give it as MATPOWER's caseformat says.", file)
    if field == "bus" and len(matrix) > MAX_BUSES:
        raise InputError(f"{len(matrix):,} buses exceed the limit of {MAX_BUSES:,}", file=file)
    index = lines if len(lines) == len(matrix) else range(1, len(matrix) + 1)
    table = pd.DataFrame(matrix[:, :needed], index, COLUMNS[field].split()[:needed])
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
        on & (kind == PV),
        "GEN_BUS",
        lambda i: (
            f"generator {i + 1} at bus {gen.GEN_BUS.iloc[i]:.0f} is voltage-controlled (a PV "
            "bus), which is not modelled"
        ),
        "If it is a substation, make the bus type 3. Otherwise make it type 1, with the Qg that "
        "runpf finds: that is exact only as the switches stand now.",
    )
    set_points = gen[on & (kind == REF)].groupby("GEN_BUS").VG.agg(["first", "nunique"])
    report = Report("bus", bus, faults)
    report.cells(
        (bus.BUS_TYPE == REF) & (bus.BUS_I.map(set_points["nunique"]) != 1),
        "BUS_TYPE",
        lambda i: (
            f"reference bus {bus.BUS_I.iloc[i]:.0f} has no generator in service, or several "
            "that disagree on Vg"
        ),
        "Give it one set-point.",
    )
    report.cells(
        ~bus.BUS_TYPE.isin([PQ, PV, REF, ISOLATED]),
        "BUS_TYPE",
        lambda i: f"{bus.BUS_TYPE.iloc[i]:g} is not a bus type",
        "Use 1 for a load bus and 3 for a source.",
    )
    return bus.BUS_I.map(set_points["first"]).to_numpy(dtype=float)


def _branches(
    branch: pd.DataFrame, bus: pd.DataFrame, base_mva: float, side: Mapping[str, np.ndarray]
) -> pd.DataFrame:
    kv = dict(zip(bus.BUS_I, bus.BASE_KV.where(bus.BASE_KV > 0), strict=True))
    from_kv, to_kv = (branch[end].map(kv).to_numpy(dtype=float) for end in ("F_BUS", "T_BUS"))
    tap = branch.TAP.where(branch.TAP != 0, 1)
    transformer = (abs(from_kv - to_kv) > 0) | (tap != 1) | (branch.SHIFT != 0)
    to_kv = np.nan_to_num(to_kv, nan=_STAND_IN_KV)
    base_ohm = to_kv**2 / base_mva
    rating = branch.RATE_A.where((branch.RATE_A > 0) & np.isfinite(branch.RATE_A))
    return pd.DataFrame(
        {
            "branch": np.arange(1, len(branch) + 1),
            "from_bus": branch.F_BUS,
            "to_bus": branch.T_BUS,
            "r_ohm": branch.BR_R * base_ohm,
            "x_ohm": branch.BR_X * base_ohm,
            "b_us": branch.BR_B / base_ohm * 1e6,
            "closed": (branch.BR_STATUS != 0) & side.get("z_branch_start", True),
            "switchable": side.get("is_switch", ~transformer),
            "max_a": rating * 1000 / (np.sqrt(3) * to_kv),
            "tap_ratio": tap,
            "shift_deg": branch.SHIFT,
        }
    )


def _remarks(bus: pd.DataFrame, branch: pd.DataFrame, side: Mapping[str, np.ndarray]) -> list[str]:
    isolated = bus.BUS_I[bus.BUS_TYPE == ISOLATED].map("{:.0f}".format).tolist()
    overruled = np.flatnonzero((branch.BR_STATUS == 0) & side.get("z_branch_start", False)) + 1
    remarks = []
    if isolated:
        remarks.append(f"bus {listing(isolated)}, of type 4, is left out with its branches")
    if len(overruled):
        remarks.append(f"branch {listing(overruled)} is open by its status, despite z_branch_start")
    if (bus.BASE_KV[bus.BUS_TYPE != ISOLATED] == 0).any():
        remarks.append("baseKV is 0, so the case stays in per unit and gives no amperes")
    return remarks


def _unused(fields: Mapping[str, Any], side_columns: Mapping[str, list[str]]) -> list[str]:
    own = {field.partition(".")[0] for field in fields if not _NEEDED.fullmatch(field)}
    names = [f"mpc.{field}" for field in sorted(own - _DESCRIPTIVE - side_columns.keys())]
    names += [f"{name} of mpc.{field}" for field, rest in side_columns.items() for name in rest]
    return [f"not used: {listing(names, most=30)}"] if names else []


def read_matpower(path: Path) -> Network:
    return network_of_case(Script(read_text(path, lenient=True), str(path), _NEEDED), path)


def network_of_case(case: Script | Mapping[str, Any], path: Path) -> Network:
    """Buses keep their numbers; branches and generators are numbered by row, from 1."""
    file = str(path)
    fields, row_lines, column_names, skipped = (
        (case.fields, case.row_lines, case.column_names, case.skipped)
        if isinstance(case, Script)
        else (case, {}, {}, [])
    )
    faults = [
        Fault(f"mpc.{field} is not modelled", _UNMODELLED_CURE, file)
        for field, value in fields.items()
        if re.fullmatch(_UNMODELLED, field) and np.size(value)
    ]
    base = fields.get("baseMVA")
    if not _is_real(base) or base.size != 1 or not 0 < base.item() < np.inf:
        cure = "Give the base power on which the impedances are stated."
        raise InputError("mpc.baseMVA must be one positive number", cure, file)
    bus, branch, gen = (
        _table(field, fields.get(field), row_lines.get(field, []), file, faults)
        for field in COLUMNS
    )
    side, side_columns = read_side_tables(fields, column_names, file)
    source_v = _source_voltages(bus, gen, faults)
    held = ~np.isnan(source_v)
    buses = pd.DataFrame(
        {
            "bus": bus.BUS_I,
            "base_kv": bus.BASE_KV.replace(0, _STAND_IN_KV),
            "kv_unknown": bus.BASE_KV == 0,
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
    branches = _branches(branch, bus, base.item(), side)
    dead = bus.BUS_I[bus.BUS_TYPE == ISOLATED]
    tables = (
        buses[bus.BUS_TYPE != ISOLATED],
        branches[~(branch.F_BUS.isin(dead) | branch.T_BUS.isin(dead))],
        generators[(gen.GEN_STATUS > 0) & ~gen.GEN_BUS.isin([*dead, *bus.BUS_I[held]])],
    )
    for table in tables:
        table.attrs["file"] = file
    with collecting(faults):
        net = Network(*tables, name=path.stem)
    if faults:
        raise InputError(faults)
    remarks = _unused(fields, side_columns) + _remarks(bus, branch, side)
    if skipped:
        remarks.append(f"code that cannot change the case is skipped, at line {listing(skipped)}")
    if remarks:
        warn(f"{file}: {'; '.join(remarks)}")
    return net
