"""A network from tables of their author's own design."""

import numpy as np
import pandas as pd

from openpoint.io.importer.gather import POWERS, gather
from openpoint.io.importer.plausibility import Evidence, settle, worst_drop
from openpoint.io.importer.request import Request
from openpoint.io.importer.topology import closed_of, sources_of
from openpoint.io.tables.finder import Table
from openpoint.model.columns import TABLES
from openpoint.model.errors import InputError
from openpoint.model.network import Network


def _base_kv(buses: pd.DataFrame, request: Request) -> pd.Series | None:
    """Each bus's, if the file or the user gives them."""
    given = request.get("base_kv")
    kv = buses.get("base_kv", pd.Series(np.nan, buses.index)).where(lambda kv: kv > 0)
    if (kv >= 1000).any() or kv.min() >= 200:
        request.say("The base voltages are taken in volts.")
        kv = kv / 1000
    if given and kv.notna().any() and not np.isclose(kv, given).any():
        raise InputError(f"the base voltage given is {given:g} kV, but the file says {kv.max():g}")
    kv = kv.fillna(given or (kv.max() if kv.nunique() == 1 else np.nan))
    return kv if kv.notna().all() else None


def _typical(values: pd.Series) -> float:
    return float(values[values != 0].abs().median()) if values.any() else 0.0


def _charging_in_microsiemens(
    branches: pd.DataFrame, base_ohm: np.ndarray, stated: dict[str, str], request: Request
) -> None:
    if "b_us" in branches and branches.b_us.any() and stated["admittance"] != "ours":
        if "pu" not in (stated["admittance"], stated["impedance"]) or not request.get("base_mva"):
            cure = "State it in the header, or in the list of columns, such as b_in_us or b_pu."
            raise InputError("the susceptance has no unit", cure, branches.attrs["file"])
        branches["b_us"] *= 1e6 / base_ohm
    if "c_nf" in branches and branches.c_nf.any():
        if not stated["capacitance"] or "b_us" in branches:
            cure = "Keep one, with its unit, in --branch-columns: c_in_nf, c_nf_per_km or b_in_us."
            problem = "the capacitance has no unit, or stands beside a susceptance"
            raise InputError(problem, cure, branches.attrs["file"])
        branches["b_us"] = 2 * np.pi * request.get("frequency_hz") * branches.c_nf / 1000


def _in_our_units(
    buses: pd.DataFrame,
    branches: pd.DataFrame,
    ends: np.ndarray,
    stated: dict[str, str],
    request: Request,
) -> None:
    closed = branches.closed.to_numpy()
    kv, z = _base_kv(buses, request), branches.r_ohm + 1j * branches.x_ohm
    level = np.ones(len(buses)) if kv is None or stated["impedance"] == "pu" else kv / kv.max()
    load = (buses.p_kw + 1j * buses.q_kvar).to_numpy()
    sources = buses.source_v_pu.notna().to_numpy()
    drop = worst_drop(ends[:, closed], z.to_numpy()[closed], load, sources, np.asarray(level))
    unit, mva = request.get("power_unit"), request.get("base_mva")
    if mva and "pu" not in stated.values():
        raise InputError("--base-mva is for impedances in per unit, but their header says ohms")
    evidence = Evidence(drop, _typical(buses.p_kw), _typical(z), stated)
    settle(evidence, None if kv is None else kv.max(), request)
    is_charged = "c_nf" in branches and branches.c_nf.any()
    if is_charged and not request.get("frequency_hz"):
        question = "The lines' charging depends on the frequency. Choose 50 or 60"
        request.leave_blank(question, "frequency_hz", "HZ")
    if request.questions:
        raise request.unanswered()
    assert kv is not None
    buses["base_kv"] = kv
    base_ohm = kv.to_numpy()[ends[1]] ** 2 / (mva or 1)
    if stated["power"] == "pu":
        buses[POWERS] *= 1000 * mva
    if stated["impedance"] == "pu":
        branches[["r_ohm", "x_ohm"]] *= base_ohm[:, None]
        request.say(f"Impedances are taken in per unit, on {mva:g} MVA.")
    if unit:
        request.say(f"Powers are taken in {unit}.")
    _charging_in_microsiemens(branches, base_ohm, stated, request)
    if "max_a" in branches and not stated["current"]:
        request.say("The ratings state no unit, and are taken in amperes.")
    if "max_kva" in branches:
        amperes = branches.max_kva / np.sqrt(3) / kv.to_numpy()[ends[1]]
        branches["max_a"] = np.fmin(branches.get("max_a", amperes), amperes)
        request.say("Ratings in kVA are turned into amperes at the base voltage.")


def network_of_tables(tables: list[Table], request: Request) -> Network:
    buses, branches, stated = gather(tables, request)
    if "parallel" in branches:  # the row stands for so many like circuits
        circuits = branches.parallel.fillna(1)
        for column in branches.filter(regex="_ohm|b_us|c_nf|max_"):
            branches[column] *= 1 / circuits if column.endswith("ohm") else circuits
    ends = np.array([buses.index.get_indexer(branches[end]) for end in ("from_bus", "to_bus")])
    is_source = sources_of(buses, branches, request)
    branches["closed"] = closed_of(branches, ends, is_source, request)
    held = buses.reindex(columns=["source_v_pu", "voltage_pu"]).astype(float)
    held = held.where((held > 0.5) & (held < 1.5)).bfill(axis=1).source_v_pu
    if held[is_source].isna().any():
        request.say("No voltage is stated for the source, so it is held at 1 pu.")
    buses["source_v_pu"] = held.fillna(1.0).where(is_source)
    for rating in branches.filter(like="max_"):
        branches[rating] = branches[rating].where(branches[rating] > 0)
    _in_our_units(buses, branches, ends, stated, request)
    buses["shunt_kvar"] = 0 - buses.capacitor_kvar
    for limit in buses.columns.intersection(["v_min_pu", "v_max_pu"]):
        buses[limit] = buses[limit].where(~is_source & (buses[limit] > 0))
    making = buses[~is_source & ((buses.generation_kw != 0) | (buses.generation_kvar != 0))]
    generators = {"generator": making.index, "bus": making.index}
    generators |= {"p_kw": making.generation_kw, "q_kvar": making.generation_kvar}
    kept = buses.rename_axis("bus").reset_index().filter(list(TABLES["buses"]))
    return Network(kept, branches.filter(list(TABLES["branches"])), generators)
