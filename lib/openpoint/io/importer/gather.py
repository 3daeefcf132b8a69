"""One table of buses and one of branches, from all the tables that were found."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from openpoint.io.formats import STEPS_RECIPE
from openpoint.io.importer.columns import (
    Understood,
    by_header,
    choose,
    kind_of,
    like,
    no_loads,
    possible_ratings,
    understand,
)
from openpoint.io.importer.found import roles_of
from openpoint.io.importer.request import Request, items_of
from openpoint.io.importer.values import apply_stated, describe, values_of
from openpoint.io.importer.vocabulary import mentions, says
from openpoint.io.tables.cells import names_a_total
from openpoint.io.tables.finder import Table
from openpoint.model.errors import InputError, listing
from openpoint.model.labels import Label, in_other_case
from openpoint.model.validation import MAX_BUSES

POWERS = ["p_kw", "q_kvar", "capacitor_kvar", "generation_kw", "generation_kvar"]


def _check_one_moment(frame: pd.DataFrame, understood: Understood) -> None:
    """The rows of one bus are summed, which is wrong if they are its steps in time."""
    table, rows = understood.table, frame.bus.value_counts()
    if rows.max() == 1 or "label" in understood.roles:
        return
    unused = [h for h, role in zip(table.headers, understood.roles, strict=True) if role == "_"]
    names_steps = any(mentions(header, "steps") for header in unused)
    names_loads = any(mentions(h, "loads_apart") and "name" not in h.casefold() for h in unused)
    if names_steps or ((rows > 1).mean() > 0.5 and not names_loads):
        problem = f"bus {rows.index[0]} has {rows.max()} rows. Are they steps in time?"
        cure = f"{STEPS_RECIPE} If they draw at the same moment, they are summed once you give "
        cure += "--bus-columns, with label for a column that tells them apart."
        raise InputError(problem, cure, table.file)


class _Reader:
    """Reads tables into our units, and keeps what they stated about theirs."""

    def __init__(self, request: Request) -> None:
        self.request, self.stated, self.used = request, dict[str, str](), list[Table]()

    def read(self, understood: Understood, what: str) -> pd.DataFrame:
        self.request.say(describe(understood, what))
        self.used.append(understood.table)
        frame = values_of(understood, self.request)
        if "bus" in frame and "from_bus" not in frame:
            _check_one_moment(frame, understood)
        for family, state in apply_stated(frame, understood, self.request).items():
            first = self.stated.setdefault(family, state)
            if family in ("power", "impedance") and (first == "pu") != (state == "pu"):
                problem = f"the {family} is in per unit in one table, and not in another"
                raise InputError(problem, "Give them one unit.", understood.table.file)
            self.stated[family] = first and state
        powers = frame.columns.intersection([*POWERS, "s_kva"])
        if "scaling" in frame:
            frame[powers] = frame[powers].mul(frame.scaling.fillna(1), axis=0)
        if "in_service" in frame and "from_bus" not in frame:
            frame.loc[~frame.in_service, powers] = 0.0
        if "power_factor" in frame and "q_kvar" not in frame and {"s_kva", "p_kw"} & {*frame}:
            cosine = frame.power_factor.where(frame.power_factor.between(1e-3, 1))
            size = frame.s_kva if "s_kva" in frame else frame.p_kw / cosine.fillna(1)
            if (cosine.isna() & (size > 0)).any():
                cure = "Give it, above 0 and up to 1."
                raise InputError("a load has no power factor", cure, understood.table.file)
            frame["p_kw"], frame["q_kvar"] = size * cosine, size * np.sqrt(1 - cosine**2)
        elif "s_kva" in frame and "p_kw" not in frame:
            cure = "Add a column of power factors."
            raise InputError("the loads are in kVA alone", cure, understood.table.file)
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
        has_own = any(roles_of(table.headers)) and table.headers != main.table.headers
        understood = by_header(table, "branch") if has_own else like(main, table)
        if has_own and (ratings := possible_ratings(understood)):
            cure = "Name it Imax (A) or Smax (MVA), or delete it."
            raise InputError("this may be a rating", cure, table.file, None, ratings[0])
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
    loads = branches.filter(POWERS).assign(bus=branches.to_bus)
    again = loads.bus.duplicated() & (loads.p_kw.fillna(0) != 0)
    repeated = again & loads.duplicated()
    if (again & ~repeated & (loads.groupby("bus", sort=False).p_kw.transform("first") != 0)).any():
        problem = f"bus {listing(loads.bus[again & ~repeated])} is given two different loads"
        cure = "Give each bus its load in one row, or in a table of their own."
        raise InputError(problem, cure, branches.attrs["file"])
    if repeated.any():
        request.say(f"The load of bus {listing(loads.bus[repeated])} is repeated, and counts once.")
    return loads[~repeated]


def _loads(own_table: Understood | None, branches: pd.DataFrame, reader: _Reader) -> pd.DataFrame:
    say = reader.request.say
    loads = reader.read(own_table, "Loads") if own_table else branches
    if "p_kw" not in loads:
        raise no_loads(branches.attrs["file"])
    if not own_table:
        loads = _loads_at_ends(branches, reader.request)
    elif "p_kw" in branches:
        say("The powers in the table of branches are not used, since the buses have theirs.")
    if (empty := loads.filter(["p_kw", "q_kvar"]).isna().any(axis=1)).any():
        say(f"An empty load counts as 0, in row {listing(loads.index[empty])}.")
    return loads


def _with_buses(loads: pd.DataFrame, buses: list[Label], request: Request) -> pd.DataFrame:
    if "bus" in loads:
        return loads
    if len(loads) != len(buses) or not all(isinstance(bus, int) for bus in buses):
        problem = f"the loads name no bus, and are {len(loads)} for {len(buses)} buses"
        raise InputError(problem, "Add a column of buses.", loads.attrs["file"])
    request.say("The loads name no bus, and are taken in the order of the buses' numbers.")
    return loads.assign(bus=np.array(sorted(buses), dtype=object))


def _buses(frames: list[pd.DataFrame], branches: pd.DataFrame, request: Request) -> pd.DataFrame:
    """A row for each bus, indexed by label. The lines' ends take the spelling of the buses."""
    ends = pd.unique(branches[["from_bus", "to_bus"]].to_numpy().ravel()).tolist()
    if len(ends) > MAX_BUSES:
        problem = f"{len(ends):,} buses exceed the limit of {MAX_BUSES:,}"
        raise InputError(problem, "Study one supply area at a time.", branches.attrs["file"])
    rows = pd.concat([_with_buses(frame, ends, request) for frame in frames])
    if totals := [bus for bus in {*rows.bus} - {*ends} if names_a_total(bus)]:
        request.say(f"The row {listing(totals)} is left out.")
        rows = rows[~rows.bus.isin(totals)]
    named = set(rows.bus)
    spelling = in_other_case([end for end in ends if end not in named], named)
    for end in ("from_bus", "to_bus"):
        branches[end] = np.array([spelling.get(bus, bus) for bus in branches[end]], dtype=object)
    ends = [spelling.get(end, end) for end in ends]
    if lost := named - {*ends}:
        problem = f"no branch reaches bus {listing(sorted(lost, key=str))}"
        cure = "Do both tables number the buses alike?"
        raise InputError(problem, cure, frames[0].attrs["file"])
    loaded = rows[rows.p_kw.fillna(0) != 0].bus
    if loaded.duplicated().any():
        request.say(
            f"Bus {listing(loaded[loaded.duplicated()].unique())} has several loads, summed."
        )
    by_bus = rows.groupby("bus", sort=False)
    buses = by_bus.first().assign(**by_bus[rows.columns.intersection(POWERS)].sum())
    if unlisted := [end for end in ends if end not in named]:
        request.say(f"Bus {listing(unlisted)} has no row of its own, and so no load.")
    order = [*buses.index, *unlisted]
    is_numbered = unlisted and all(isinstance(bus, int) for bus in order)
    buses = buses.reindex(pd.Index(sorted(order) if is_numbered else order, dtype=object))
    if "q_kvar" not in buses:
        request.say("No column gives reactive power, so there is none.")
    return buses.assign(**buses.reindex(columns=POWERS).fillna(0.0))


def _only_describes_buses(table: Table) -> bool:
    roles = {*roles_of(table.headers)}
    return bool(roles & {"base_kv", "y", "is_source"}) and not roles & {"p_kw", "s_kva"}


def _generators(tables: list[Table], reader: _Reader) -> list[pd.DataFrame]:
    found = [by_header(table, "bus") for table in tables]
    frames = [reader.read(each, "Generators") for each in found if "bus" in each.roles]
    as_generation = {"p_kw": "generation_kw", "q_kvar": "generation_kvar"}
    return [frame.filter(["bus", *POWERS]).rename(columns=as_generation) for frame in frames]


def _with_unique_names(tables: list[Table]) -> list[Table]:
    counts, seen = Counter(table.name for table in tables), Counter[str]()
    named = []
    for table in tables:
        seen[table.name] += 1
        number = f" {seen[table.name]}" if counts[table.name] > 1 else ""
        named.append(replace(table, name=table.name + number))
    return named


def gather(
    tables: list[Table], request: Request
) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, str]]:
    """The buses, the branches, and what `apply_stated` says of their units."""
    tables, reader = _with_unique_names(tables), _Reader(request)
    kinds = [kind_of(table) for table in tables]

    def of_kind(*wanted: str) -> list[Table]:
        found = (table for table, kind in zip(tables, kinds, strict=True) if kind in wanted)
        return [table for table in found if table not in reader.used]

    def as_listed(option: str) -> list[Table]:
        """Where nothing looks the part, those that a list of columns fits."""
        width = len(items_of(request.get(option) or []))
        return [table for table in of_kind("", "buses") if len(table.headers) == width]

    candidates = of_kind("branches") or of_kind("ties") or as_listed("branch_columns")
    if not candidates and not request.get("branch_table"):
        found = listing(f"{t.name} ({len(t.cells)} by {len(t.headers)})" for t in tables) or "none"
        cure = "It needs both ends of each line, and R and X. Give every file, or --branch-table."
        raise InputError(f"found no table of branches. The tables found are: {found}", cure)
    lines = choose(tables, candidates, "branch", request)
    reader.used.append(lines)
    bus_tables = of_kind("buses") or as_listed("bus_columns")
    # A table of buses that has no loads, such as one of coordinates, adds to the one that has.
    extras = [table for table in bus_tables if _only_describes_buses(table)]
    loaded = [table for table in bus_tables if table not in extras]
    has_own = bool(loaded or request.get("bus_table"))
    main = understand(lines, "branch", request, needs_loads=not has_own)
    in_rows = {"p_kw", "s_kva"} & {*main.roles}
    loads = None
    if has_own and (not in_rows or request.get("bus_table") or any(roles_of(loaded[0].headers))):
        loads = understand(choose(tables, loaded, "bus", request), "bus", request, needs_loads=True)
    if request.blanks:
        raise request.unanswered()
    branches = _branches(main, of_kind("ties"), reader)
    frames = [_loads(loads, branches, reader)]
    frames += [reader.read(by_header(table, "bus"), "Buses") for table in extras]
    frames += _generators(of_kind("generators"), reader)
    if unused := of_kind(*kinds):
        request.say(f"Not used: the table {listing(table.name for table in unused)}.")
    return _buses(frames, branches, request), branches, reader.stated
