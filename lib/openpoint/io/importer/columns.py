"""Which table holds the branches and which the buses, and what each of their columns is."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from openpoint.io.formats import RECIPE
from openpoint.io.importer.found import BRANCH_ROLES, roles_of
from openpoint.io.importer.request import Request, items_of
from openpoint.io.importer.vocabulary import (
    SKIPPED,
    Meaning,
    in_unit_of,
    is_weighty,
    kind_by_name,
    meaning_in_list,
    meaning_of,
    says,
    vocabulary,
)
from openpoint.io.tables.cells import are_empty
from openpoint.io.tables.finder import Table
from openpoint.model.errors import Fault, InputError, listing, suggestion
from openpoint.model.graph import components

_LOADS = {"p_kw", "q_kvar", "s_kva", "power_factor", "capacitor_kvar", "scaling"}
_NEEDED = ("from_bus", "to_bus", "r_ohm", "x_ohm")
_OF_BRANCHES = BRANCH_ROLES | _LOADS | {"type"}
_NOT_OF_BUSES = BRANCH_ROLES - {"closed", "in_service"}
_WIDEST = 20  # columns; more are a series in time
_PER_LENGTH = "has lengths, so its impedances may be r_ohm_per_km and x_ohm_per_km instead"
_PLURAL = {"bus": "buses", "branch": "branches"}


@dataclass
class Understood:
    table: Table
    meanings: list[Meaning]

    @property
    def roles(self) -> list[str]:
        return [meaning.role for meaning in self.meanings]


def _numbers(table: Table) -> np.ndarray:
    """Roughly, to judge a column by. NaN for text."""
    cells = table.cells.iloc[:5000].astype(str).replace(",", ".", regex=True)
    return cells.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)


def _joins(table: Table, start: int, chosen: np.ndarray | None = None) -> tuple[int, int]:
    """With the ends in two columns: the buses, and the parts into which chosen rows join them."""
    pairs = table.cells.iloc[:, start : start + 2].astype(str).to_numpy()
    codes, buses = pd.factorize(pairs.ravel(), use_na_sentinel=False)
    ends = codes.reshape(-1, 2)[slice(None) if chosen is None else chosen]
    return len(buses), len(set(components(len(buses), ends[:, 0], ends[:, 1]).tolist()))


def _ends(table: Table) -> int | None:
    """The first of two columns that look like the ends of branches, before their impedances."""
    values = _numbers(table)
    is_label = ((values % 1 == 0) | np.isnan(values)).all(axis=0)
    ranked = []
    for i in range(min(values.shape[1] - 3, 4)):
        if not is_label[i : i + 2].all():
            break
        start, end = table.cells[i], table.cells[i + 1]
        buses, parts = _joins(table, i)
        is_star = len(end) > 8 and min(start.nunique(), end.nunique()) < 4
        is_feeder = parts <= max(1, buses // 5) and 2 * buses > len(end) and not is_star
        if is_feeder and (start != end).all():
            counts_rows = (np.diff(values[:, i]) == 1).all()
            ranked.append((is_label[i + 2], parts, counts_rows, i))
    return min(ranked)[-1] if ranked else None


def _state_role(table: Table, column: int, start: int) -> str:
    """Whether a column of 0 and 1 says closed or open, by which would leave a radial feeder."""
    ones = pd.to_numeric(table.cells[column], errors="coerce").to_numpy()
    for role, closed in (("closed", ones == 1), ("open", ones == 0)):
        if set(ones) == {0, 1} and closed.mean() > 0.5:
            buses, parts = _joins(table, start, closed)
            if closed.sum() == buses - parts and parts <= max(1, buses // 5):
                return role
    return ""


def _proposed_for_branches(table: Table, roles: list[str], needs_loads: bool) -> list[str]:
    start = roles.index("from_bus") if "from_bus" in roles else _ends(table) or 0
    values, roles = _numbers(table), list(roles)

    def propose(role: str, columns: Iterable[int]) -> None:
        free = [i for i in columns if i < len(roles) and roles[i] == "_"]
        if free and role not in roles:
            roles[free[0]] = role

    after = range(start + 2, len(roles))
    propose("from_bus", [start])
    propose("to_bus", range(start + 1, len(roles)))
    propose("r_ohm", [*(i for i in after if (values[:, i] % 1 > 0).any()), *after])
    if "r_ohm" in roles:
        propose("x_ohm", range(roles.index("r_ohm"), len(roles)))
    propose("branch", [0] if table.cells[0].is_unique else [])
    for i in after:
        if roles[i] in ("_", "switch") and not {"closed", "open"} & {*roles}:
            roles[i] = _state_role(table, i, start) or {"switch": "switchable"}.get(roles[i], "_")
    return _with_loads(table, roles) if needs_loads else roles


def _look_like_loads(p: np.ndarray, q: np.ndarray) -> bool:
    """Loads are no flags, codes or voltages, and their two powers rise and fall together."""
    p, q = np.nan_to_num(p), np.nan_to_num(q)
    is_code = np.isin([p, q], (0, 1, 2, 3)).all()
    is_voltage = (abs(p - 1) < 0.11).all()
    if is_code or is_voltage or (p > 0).mean() < 0.2 or not 0 < abs(q).sum() < 1.2 * p.sum():
        return False
    ranks = pd.DataFrame({"p": p, "q": q}).rank()
    return not ranks.corr().at["p", "q"] < 0.4  # NaN, where all are alike, passes


def _with_loads(table: Table, roles: list[str]) -> list[str]:
    """`roles` with the first two neighbouring columns that look like P and Q, if there are any."""
    values = _numbers(table)
    for i in range(len(roles) - 1):
        rest = roles[:i] + roles[i + 2 :]
        is_free = roles[i] in ("_", "p_kw") and roles[i + 1] in ("_", "q_kvar")
        if is_free and not {"p_kw", "q_kvar"} & {*rest} and _look_like_loads(*values.T[i : i + 2]):
            return [*roles[:i], "p_kw", "q_kvar", *roles[i + 2 :]]
    return roles


def _by_header(table: Table, kind: str) -> list[Meaning]:
    roles = roles_of(table.headers)
    if kind not in roles and "label" in roles:
        roles[roles.index("label")] = kind
    if "switch" in roles and "closed" not in roles:
        words = set(table.cells[roles.index("switch")])
        if all(says(word, "closed") or says(word, "open") for word in words):
            roles[roles.index("switch")] = "closed"
    if kind == "bus":
        roles = ["in_service" if role == "closed" else role for role in roles]
    elif "in_service" in roles and not {"closed", "open"} & {*roles}:
        roles[roles.index("in_service")] = "closed"  # a tie is often written as out of service
    meanings = []
    for header, role in zip(table.headers, roles, strict=True):
        fits = role in _OF_BRANCHES if kind == "branch" else role not in _NOT_OF_BUSES
        found = meaning_of(header)
        meanings.append(
            found._replace(role=role) if found and fits and role != "label" else SKIPPED
        )
    return meanings


def _by_list(table: Table, kind: str, names: list[str]) -> list[Meaning]:
    flag = f"--{kind}-columns"
    if len(names) > len(table.headers):
        problem = (
            f"{flag} has {len(names)} names, but {table.name} has {len(table.headers)} columns"
        )
        raise InputError(Fault(problem, "Give one for each, with _ for one to skip.", table.file))
    meanings = []
    for name, header in zip(names, table.headers, strict=False):
        meaning = meaning_in_list(name)
        if meaning is None:
            cure = suggestion(name, vocabulary()["columns"])
            raise InputError(Fault(f"{flag}: '{name}' is no name of a column", cure))
        meanings.append(meaning if meaning.unit else in_unit_of(header, meaning.role))
    roles = Counter(meaning.role for meaning in meanings if meaning != SKIPPED)
    if twice := [role for role, count in roles.items() if count > 1]:
        raise InputError(f"{flag} has {listing(twice)} more than once")
    if kind == "branch" and (missing := {*_NEEDED} - roles.keys()):
        raise InputError(f"{flag} lacks {listing(sorted(missing))}")
    return meanings + [SKIPPED] * (len(table.headers) - len(names))


def _doubt(meanings: list[Meaning], kind: str, needs_loads: bool) -> str:
    """Why the headers do not settle the columns, if they do not."""
    roles = [meaning.role for meaning in meanings]
    needed = [*_NEEDED] if kind == "branch" else ["bus"]
    if needs_loads and "s_kva" not in roles:
        needed += ["p_kw"] if "power_factor" in roles else ["p_kw", "q_kvar"]
    missing = [role for role in needed if role not in roles]
    if len(missing) == len(needed):
        return "has no header that is understood, so the order of its columns is proposed"
    if missing and ("_" in roles or {*_NEEDED} & {*missing}):
        return f"has no header that is understood as {listing(missing)}"
    if twice := [role for role, count in Counter(roles).items() if count > 1 and role != "_"]:
        return f"has several columns that may be {listing(twice)}; the first is proposed"
    if "switch" in roles and not {"closed", "open"} & {*roles}:
        return "has a column of switches, which may say closed, open or switchable"
    if "length_km" in roles and not meanings[roles.index("r_ohm")].unit:
        return _PER_LENGTH
    return ""


def understand(table: Table, kind: str, request: Request, needs_loads: bool) -> Understood:
    """`kind` is "bus" or "branch"."""
    option = f"{kind}_columns"
    if request.get(option) is None:
        meanings = by_header(table, kind).meanings
        if not needs_loads:  # beside a table of loads, a branch's kVA are its rating
            meanings = [SKIPPED if meaning.role == "s_kva" else meaning for meaning in meanings]
        if not (doubt := _doubt(meanings, kind, needs_loads)):
            return Understood(table, meanings)
        roles = [meaning.role for meaning in meanings]
        roles = [role if role not in roles[:i] else "_" for i, role in enumerate(roles)]
        if kind == "branch":
            roles = _proposed_for_branches(table, roles, needs_loads)
        else:
            names_no_bus = "bus" not in roles and len(roles) > 2 and roles[0] == "_"
            roles = _with_loads(table, ["bus", *roles[1:]] if names_no_bus else roles)
        if kind == "branch" and (missing := [role for role in _NEEDED if role not in roles]):
            problem = f"{table.name} has no column for {listing(missing)}"
            raise InputError(Fault(problem, "Add it.", table.file))
        if needs_loads and not {"p_kw", "s_kva"} & {*roles}:
            raise no_loads(table)
        first = "  ".join(f"{c:g}" if isinstance(c, float) else str(c) for c in table.cells.iloc[0])
        request.ask(f"{table.name} {doubt}. It begins: {first[:200]}", **{option: roles})
        if doubt == _PER_LENGTH:  # nothing speaks for either
            question = f"If they are not, the list is {','.join(roles)}"
            request.leave_blank(question, option, "LIST")
    return Understood(table, _by_list(table, kind, items_of(request.get(option))))


def by_header(table: Table, kind: str) -> Understood:
    """Raises for a column that would be left out although it may change the answer."""
    meanings, values = _by_header(table, kind), _numbers(table)
    for i, (header, meaning) in enumerate(zip(table.headers, meanings, strict=True)):
        written = values[~are_empty(table.cells[i])[: len(values)], i]
        is_neutral = (written == 0).all() or (written == 1).all()
        if meaning == SKIPPED and is_weighty(header) and not is_neutral:
            problem = "this column is not read, but its name says that it changes the answer"
            cure = f"{RECIPE} If it has no bearing, skip it with _ in --{kind}-columns."
            raise InputError(Fault(problem, cure, table.file, None, header))
    return Understood(table, meanings)


def no_loads(table: Table) -> InputError:
    cure = "Give the file that has them too, or name them with --bus-table and --bus-columns."
    return InputError(Fault("the files hold no loads that can be recognised", cure, table.file))


def like(lines: Understood, ties: Table) -> Understood:
    """A bare table of ties has the columns of the lines, perhaps without the first or the last."""
    width, start = len(ties.headers), lines.roles.index("from_bus")
    lacking = 0 if width == len(lines.roles) else max(start - (_ends(ties) or 0), 0)
    return Understood(ties, (lines.meanings[lacking:] + [SKIPPED] * width)[:width])


def kind_of(table: Table) -> str:
    """One of buses, branches, ties and generators; or nothing."""
    roles, named, width = set(roles_of(table.headers)), kind_by_name(table.name), len(table.headers)
    if {"from_bus", "to_bus"} <= roles or {"r_ohm", "x_ohm"} <= roles:
        return "ties" if named == "ties" else "branches"
    if roles & {"p_kw", "s_kva", "generation_kw"} and roles & {"bus", "label", "q_kvar"}:
        return "generators" if named == "generators" else "buses"
    if roles & {"bus", "label"} and roles & {"base_kv", "y", "is_source"}:
        return "buses"
    if named in ("ties", "branches") and width >= 4:
        return named
    if width > _WIDEST:
        return ""
    if named == "buses":
        return named
    if width >= 4 and _ends(table) is not None:
        return "branches"
    first = _numbers(table)[:, 0]
    is_labelled = (first % 1 == 0).all() and table.cells[0].is_unique
    return "buses" if is_labelled and width >= 3 and not named else ""


def choose(tables: list[Table], candidates: list[Table], kind: str, request: Request) -> Table:
    """The one that the user names, or the only one that fits."""
    if (name := request.get(f"{kind}_table")) is not None:
        named = [table for table in tables if table.name == name]
        if not named:
            cure = suggestion(name, [table.name for table in tables])
            raise InputError(Fault(f"there is no table '{name}'", cure))
        return named[0]
    if (names := request.get(f"{kind}_columns")) is not None:
        width = len(items_of(names))
        candidates = [table for table in candidates if len(table.headers) == width] or candidates
    sure = [
        t for t in candidates if any(roles_of(t.headers)) or kind_by_name(t.name) == _PLURAL[kind]
    ]
    first, *others = sure or candidates
    if any(not np.array_equal(_numbers(first), _numbers(t), equal_nan=True) for t in others):
        names = listing(table.name for table in (first, *others))
        question = f"The {_PLURAL[kind]} may be in any of {names}"
        request.ask(question, **{f"{kind}_table": first.name})
    return first
