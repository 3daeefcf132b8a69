"""A network from tables of their author's own design."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from openpoint.io.importer.columns import Understood, by_header, choose, kind_of, understand
from openpoint.io.importer.found import Table
from openpoint.io.importer.request import Request
from openpoint.io.importer.topology import closed_of, sources_of
from openpoint.io.importer.units import Evidence, apply_stated, settle, worst_drop
from openpoint.io.importer.values import describe, values_of
from openpoint.io.importer.vocabulary import says
from openpoint.model.columns import TABLES
from openpoint.model.errors import Fault, InputError, listing
from openpoint.model.labels import in_other_case
from openpoint.model.network import Network

_LOADS = ["p_kw", "q_kvar", "capacitor_kvar", "generation_kw", "generation_kvar"]


class _Reader:
    """Reads tables into our units, and keeps what they stated about theirs."""

    def __init__(self, request: Request) -> None:
        self.request, self.stated, self.used = request, dict[str, str](), list[Table]()

    def read(self, understood: Understood, what: str) -> pd.DataFrame:
        self.request.say(describe(understood, what))
        self.used.append(understood.table)
        frame = values_of(understood, self.request)
        for family, state in apply_stated(frame, understood, self.request).items():
            first = self.stated.setdefault(family, state)
            if family in ("power", "impedance") and (first == "pu") != (state == "pu"):
                problem = f"the {family} is in per unit in one table, and not in another"
                raise InputError(Fault(problem, "Give them one unit.", understood.table.file))
            self.stated[family] = first and state
        if "in_service" in frame and "from_bus" not in frame:
            powers = frame.columns.intersection([*_LOADS, "s_kva"])
            frame.loc[~frame.in_service, powers] = 0.0
        if "power_factor" in frame and "q_kvar" not in frame and {"s_kva", "p_kw"} & {*frame}:
            cosine = frame.power_factor.where(frame.power_factor.between(1e-3, 1))
            size = frame.s_kva if "s_kva" in frame else frame.p_kw / cosine.fillna(1)
            if (cosine.isna() & (size > 0)).any():
                cure = "Give it, above 0 and up to 1."
                raise InputError(Fault("a load has no power factor", cure, understood.table.file))
            frame["p_kw"], frame["q_kvar"] = size * cosine, size * np.sqrt(1 - cosine**2)
        elif "s_kva" in frame and "p_kw" not in frame:
            cure = "Add a column of power factors."
            raise InputError(Fault("the loads are in kVA alone", cure, understood.table.file))
        return frame


def _with_states(branches: pd.DataFrame) -> pd.DataFrame:
    if "to_closed" in branches:
        branches["closed"] = branches.get("closed", True) & branches.to_closed
    if "closed" not in branches and "open" in branches:
        branches["closed"] = ~branches.open
    if "closed" not in branches and "type" in branches:
        is_tie = np.array([says(c, "open") or c in ("NO", "N.O.") for c in branches["type"]])
        if is_tie.any():
            branches["closed"] = ~is_tie
    return branches


def _branches(main: Understood, ties: list[Table], reader: _Reader) -> pd.DataFrame:
    branches = _with_states(reader.read(main, "Branches"))
    for table in ties:
        alike = not any(table.headers) and len(table.headers) == len(main.meanings)
        understood = Understood(table, main.meanings) if alike else by_header(table, "branch")
        if not {"from_bus", "to_bus", "r_ohm", "x_ohm"} <= {*understood.roles}:
            continue
        more = reader.read(understood, "Ties")
        pairs = [pd.MultiIndex.from_frame(t[["from_bus", "to_bus"]]) for t in (branches, more)]
        branches["closed"] = branches.get("closed", True) & ~pairs[0].isin(pairs[1])
        more = more[~pairs[1].isin(pairs[0])].assign(closed=False)
        if "branch" in more and more.branch.isin(branches.get("branch", [])).any():
            more["branch"] = None
        branches = pd.concat([branches, more])
    by_row = pd.Series(range(1, len(branches) + 1), branches.index, dtype=object)
    labels = branches.get("branch", by_row)
    branches["branch"] = np.where(labels.isna(), by_row, labels)
    branches.attrs["file"] = main.table.file
    return branches


def _loads_at_ends(branches: pd.DataFrame, request: Request) -> pd.DataFrame:
    """Some lists of lines give each one the load at its far end."""
    request.say("The load in a branch's row is taken to be at its to_bus.")
    loads = branches.filter(_LOADS).assign(bus=branches.to_bus)
    again = loads.bus.duplicated() & (loads.p_kw.fillna(0) != 0)
    repeated = again & loads.duplicated()
    if (again & ~repeated & (loads.groupby("bus", sort=False).p_kw.transform("first") != 0)).any():
        problem = f"bus {listing(loads.bus[again & ~repeated])} is given two different loads"
        cure = "Give each bus its load in one row, or in a table of their own."
        raise InputError(Fault(problem, cure, branches.attrs["file"]))
    if repeated.any():
        request.say(f"The load of bus {listing(loads.bus[repeated])} is repeated, and counts once.")
    return loads[~repeated]


def _buses(frames: list[pd.DataFrame], branches: pd.DataFrame, request: Request) -> pd.DataFrame:
    """A row for each bus, indexed by label. The lines' ends take the spelling of the buses."""
    ends = pd.unique(branches[["from_bus", "to_bus"]].to_numpy().ravel()).tolist()
    for frame in frames:
        if "bus" not in frame:
            if len(frame) != len(ends) or not all(isinstance(end, int) for end in ends):
                problem = f"the loads name no bus, and are {len(frame)} for {len(ends)} buses"
                raise InputError(Fault(problem, "Add a column of buses.", frame.attrs["file"]))
            frame["bus"] = np.array(sorted(ends), dtype=object)
            request.say("The loads name no bus, and are taken in the order of the buses' numbers.")
    rows = pd.concat(frames)
    named = set(rows.bus)
    spelling = in_other_case([end for end in ends if end not in named], named)
    for end in ("from_bus", "to_bus"):
        branches[end] = np.array([spelling.get(bus, bus) for bus in branches[end]], dtype=object)
    ends = [spelling.get(end, end) for end in ends]
    if lost := named - {*ends}:
        problem = f"no branch reaches bus {listing(sorted(lost, key=str))}"
        cure = "Do both tables number the buses alike?"
        raise InputError(Fault(problem, cure, frames[0].attrs["file"]))
    loaded = rows[rows.p_kw.fillna(0) != 0].bus
    if loaded.duplicated().any():
        request.say(
            f"Bus {listing(loaded[loaded.duplicated()].unique())} has several loads, summed."
        )
    by_bus = rows.groupby("bus", sort=False)
    buses = by_bus.first().assign(**by_bus[rows.columns.intersection(_LOADS)].sum())
    if unlisted := [end for end in ends if end not in named]:
        request.say(f"Bus {listing(unlisted)} has no row of its own, and so no load.")
    order = [*buses.index, *unlisted]
    is_numbered = unlisted and all(isinstance(bus, int) for bus in order)
    buses = buses.reindex(pd.Index(sorted(order) if is_numbered else order, dtype=object))
    if "q_kvar" not in buses:
        request.say("No column gives reactive power, so there is none.")
    return buses.assign(**buses.reindex(columns=_LOADS).fillna(0.0))


def _read(tables: list[Table], reader: _Reader) -> tuple[pd.DataFrame, pd.DataFrame]:
    request, kinds = reader.request, [kind_of(table) for table in tables]

    def of_kind(*wanted: str) -> list[Table]:
        found = (table for table, kind in zip(tables, kinds, strict=True) if kind in wanted)
        return [table for table in found if not any(table is used for used in reader.used)]

    candidates = of_kind("branches") or of_kind("ties")
    if not candidates and not request.get("branch_table"):
        found = listing(f"{t.name} ({len(t.cells)} by {len(t.headers)})" for t in tables) or "none"
        cure = "It needs both ends of each line, and R and X. Give every file, or --branch-table."
        raise InputError(Fault(f"found no table of branches. The tables found are: {found}", cure))
    lines = choose(tables, candidates, "branch", request)
    reader.used.append(lines)
    bus_tables = of_kind("buses")
    # A table of buses that has no loads, such as one of coordinates, adds to the one that has.
    extras = [
        t
        for t in bus_tables
        if {"base_kv", "y"} & {*t.roles} and not {"p_kw", "s_kva"} & {*t.roles}
    ]
    loaded = [table for table in bus_tables if not any(table is extra for extra in extras)]
    has_own = bool(loaded or request.get("bus_table"))
    main = understand(lines, "branch", request, needs_loads=not has_own)
    branches, frames = _branches(main, of_kind("ties"), reader), []
    if has_own and ("p_kw" not in branches or request.get("bus_table") or any(loaded[0].roles)):
        loads = choose(tables, loaded, "bus", request)
        frames.append(reader.read(understand(loads, "bus", request, needs_loads=True), "Loads"))
    if "p_kw" in branches and frames:
        request.say(
            "The powers in the table of branches are not used, since the buses have theirs."
        )
    elif "p_kw" in branches:
        frames.append(_loads_at_ends(branches, request))
    if not frames or "p_kw" not in frames[0]:
        raise InputError(Fault("found no loads", "Give the file that has them too.", lines.file))
    frames += [reader.read(by_header(table, "bus"), "Buses") for table in extras]
    for table in of_kind("generators"):
        understood = by_header(table, "bus")
        if "bus" in understood.roles:
            units = reader.read(understood, "Generators").filter(["bus", *_LOADS])
            frames.append(units.rename(columns={"p_kw": _LOADS[3], "q_kvar": _LOADS[4]}))
    if unused := of_kind(*kinds):
        request.say(f"Not used: the table {listing(table.name for table in unused)}.")
    return _buses(frames, branches, request), branches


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


def _in_our_units(
    buses: pd.DataFrame, branches: pd.DataFrame, ends: np.ndarray, reader: _Reader
) -> None:
    request, stated, closed = reader.request, reader.stated, branches.closed.to_numpy()
    kv, z = _base_kv(buses, request), branches.r_ohm + 1j * branches.x_ohm
    level = np.ones(len(buses)) if kv is None or stated["impedance"] == "pu" else kv / kv.max()
    load = (buses.p_kw + 1j * buses.q_kvar).to_numpy()
    sources = buses.source_v_pu.notna().to_numpy()
    drop = worst_drop(ends[:, closed], z.to_numpy()[closed], load, sources, np.asarray(level))
    had_unit, had_base = request.get("power_unit"), request.get("base_mva")
    if had_base and "pu" not in stated.values():
        raise InputError(
            "--base-mva says that impedances are in per unit, but their header says ohms"
        )
    evidence = Evidence(drop, _typical(buses.p_kw), _typical(z), stated)
    settle(evidence, None if kv is None else kv.max(), request)
    if request.questions:
        raise request.unanswered()
    assert kv is not None
    buses["base_kv"] = kv
    base_ohm = kv.to_numpy()[ends[1]] ** 2 / (had_base or 1)
    if stated["power"] == "pu":
        buses[_LOADS] *= 1000 * had_base
    if stated["impedance"] == "pu":
        branches[["r_ohm", "x_ohm"]] *= base_ohm[:, None]
        request.say(f"Impedances are taken in per unit, on {had_base:g} MVA.")
    if had_unit:
        request.say(f"Powers are taken in {had_unit}.")
    if "b_us" in branches and branches.b_us.any() and stated["admittance"] != "ours":
        if "pu" not in (stated["admittance"], stated["impedance"]) or not had_base:
            cure = "State it in the header, or in the list of columns, such as b_in_us or b_pu."
            raise InputError(Fault("the susceptance has no unit", cure, branches.attrs["file"]))
        branches["b_us"] *= 1e6 / base_ohm
    if "max_a" in branches and not stated["current"]:
        request.say("The ratings state no unit, and are taken in amperes.")


def _with_unique_names(tables: list[Table]) -> list[Table]:
    counts, seen = Counter(table.name for table in tables), Counter[str]()
    named = []
    for table in tables:
        seen[table.name] += 1
        number = f" {seen[table.name]}" if counts[table.name] > 1 else ""
        named.append(replace(table, name=table.name + number))
    return named


def network_of_tables(tables: list[Table], request: Request) -> Network:
    reader = _Reader(request)
    buses, branches = _read(_with_unique_names(tables), reader)
    ends = np.array([buses.index.get_indexer(branches[end]) for end in ("from_bus", "to_bus")])
    is_source = sources_of(buses, branches, request)
    branches["closed"] = closed_of(branches, ends, is_source, request)
    held = buses.reindex(columns=["source_v_pu", "voltage_pu"]).astype(float)
    held = held.where((held > 0.5) & (held < 1.5)).bfill(axis=1).source_v_pu
    if held[is_source].isna().any():
        request.say("No voltage is stated for the source, so it is held at 1 pu.")
    buses["source_v_pu"] = held.fillna(1.0).where(is_source)
    _in_our_units(buses, branches, ends, reader)
    buses["shunt_kvar"] = 0 - buses.capacitor_kvar
    for limit in buses.columns.intersection(["v_min_pu", "v_max_pu"]):
        buses[limit] = buses[limit].where(~is_source & (buses[limit] > 0))
    if "max_a" in branches:
        branches["max_a"] = branches.max_a.where(branches.max_a > 0)
    making = buses[~is_source & ((buses.generation_kw != 0) | (buses.generation_kvar != 0))]
    generators = {"generator": making.index, "bus": making.index}
    generators |= {"p_kw": making.generation_kw, "q_kvar": making.generation_kvar}
    kept = buses.rename_axis("bus").reset_index().filter(list(TABLES["buses"]))
    return Network(kept, branches.filter(list(TABLES["branches"])), generators)
