"""Which table holds the branches and which the buses, and what each of their columns is."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from openpoint.io.formats import RECIPE, STEPS_RECIPE
from openpoint.io.importer.found import BRANCH_ROLES, roles_of
from openpoint.io.importer.request import Request, items_of
from openpoint.io.importer.structure import first_end, numbers_of, with_structure
from openpoint.io.importer.vocabulary import (
    SKIPPED,
    Meaning,
    in_unit_of,
    kind_by_name,
    meaning_in_list,
    meaning_of,
    mentions,
    says,
    vocabulary,
)
from openpoint.io.tables.cells import are_empty
from openpoint.io.tables.finder import Table
from openpoint.model.errors import InputError, listing, suggestion

_LOADS = {"p_kw", "q_kvar", "s_kva", "power_factor", "capacitor_kvar", "scaling"}
_NEEDED = ("from_bus", "to_bus", "r_ohm", "x_ohm")
_OF_BRANCHES = BRANCH_ROLES | _LOADS | {"type"}
_NOT_OF_BUSES = BRANCH_ROLES - {"closed", "in_service"}
_WIDEST = 20  # columns; more are a series in time
_HOW_TO_LIST = {
    "branch": "A rating is max_a, max_kva or max_mva",
    "bus": f"Name the loads of one moment only. {STEPS_RECIPE}".rstrip("."),
}
_PLURAL = {"bus": "buses", "branch": "branches"}


@dataclass
class Understood:
    table: Table
    meanings: list[Meaning]

    @property
    def roles(self) -> list[str]:
        return [meaning.role for meaning in self.meanings]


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
        is_vague = role == "label" or (role == "max_kva" and found and not found.unit)
        meanings.append(found._replace(role=role) if found and fits and not is_vague else SKIPPED)
    return meanings


def _by_list(table: Table, kind: str, names: list[str]) -> list[Meaning]:
    flag = f"--{kind}-columns"
    if len(names) > len(table.headers):
        problem = (
            f"{flag} has {len(names)} names, but {table.name} has {len(table.headers)} columns"
        )
        raise InputError(problem, "Give one for each, with _ for one to skip.", table.file)
    meanings = []
    for name, header in zip(names, table.headers, strict=False):
        meaning = meaning_in_list(name)
        if meaning is None:
            cure = suggestion(name, vocabulary()["columns"])
            raise InputError(f"{flag}: '{name}' is no name of a column", cure)
        meanings.append(meaning if meaning.unit else in_unit_of(header, meaning.role))
    roles = Counter(meaning.role for meaning in meanings if meaning != SKIPPED)
    if twice := [role for role, count in roles.items() if count > 1]:
        raise InputError(f"{flag} has {listing(twice)} more than once")
    if kind == "branch" and (missing := {*_NEEDED} - roles.keys()):
        raise InputError(f"{flag} lacks {listing(sorted(missing))}")
    return meanings + [SKIPPED] * (len(table.headers) - len(names))


def possible_ratings(found: Understood) -> list[str]:
    """The headers of the columns of numbers that are not used, and may limit a branch."""
    has_numbers = (numbers_of(found.table) > 0).any(axis=0)
    unused = np.array(found.table.headers)[has_numbers & np.equal(found.roles, "_")].tolist()
    return [h for h in unused if mentions(h, "ratings") and not mentions(h, "not_ratings")]


def _missing(roles: list[str], kind: str, needs_loads: bool) -> list[str]:
    needed = [*_NEEDED] if kind == "branch" else ["bus"]
    if needs_loads and "s_kva" not in roles:
        needed += ["p_kw"] if "power_factor" in roles else ["p_kw", "q_kvar"]
    return [role for role in needed if role not in roles]


def _choice_left(found: Understood, kind: str) -> str:
    """What the headers leave open that no structure could settle, if anything."""
    roles = found.roles
    if twice := [role for role, count in Counter(roles).items() if count > 1 and role != "_"]:
        return f"has several columns that may be {listing(twice)}"
    if {"length_km", "r_ohm"} <= {*roles} and not found.meanings[roles.index("r_ohm")].unit:
        return "has lengths, so its impedances may be r_ohm_per_km and x_ohm_per_km instead"
    if kind == "branch" and (ratings := possible_ratings(found)):
        return f"may have a rating in {listing(map(repr, ratings))}"
    return ""


def _first_rows(table: Table) -> str:
    """Under their columns' numbers, which count as in a list of columns."""
    top = table.cells.iloc[:3].map(lambda cell: f"{cell:g}" if isinstance(cell, float) else cell)
    top.columns = [f"({i}) {name}".strip() for i, name in enumerate(table.headers, 1)]
    return top.to_string(index=False, max_cols=_WIDEST, max_colwidth=24)


def _refuse_if_lacking(found: Understood, kind: str, needs_loads: bool) -> None:
    """Headers that are understood can show that no list of columns would help."""
    table, roles = found.table, {*found.roles}
    if {"from_bus", "to_bus", "length_km"} <= roles and not roles & {"r_ohm", "x_ohm"}:
        problem = f"{table.name} gives lengths and no impedances, as with conductor codes"
        cure = f"{RECIPE} If two of its columns are R and X, say which with --branch-columns."
        raise InputError(problem, cure, table.file)
    is_known = "_" not in roles or (kind == "branch" and {*_NEEDED} <= roles and all(table.headers))
    if needs_loads and is_known and not roles & {"p_kw", "s_kva"}:
        raise no_loads(table.file)


def _ask(found: Understood, kind: str, request: Request, needs_loads: bool) -> None:
    """Propose a list of columns, or leave a blank for it, unless the headers settle them."""
    table, roles, option = found.table, found.roles, f"{kind}_columns"
    missing, choice = _missing(roles, kind, needs_loads), _choice_left(found, kind)
    doubt = choice
    if missing and ("_" in roles or {*_NEEDED} & {*missing}):
        doubt = f"has no header that is understood as {listing(missing)}"
    elif "switch" in roles and not {"closed", "open"} & {*roles}:
        doubt = "has a column of switches, which may say closed, open or switchable"
    if not doubt:
        return
    _refuse_if_lacking(found, kind, needs_loads)
    known = with_structure(table, kind, roles)
    question = f"{table.name} {doubt}. It begins:\n\n{_first_rows(table)}\n\n  "
    if not (choice or "?" in known or _missing(known, kind, needs_loads)):
        request.ask(f"{question}The proposal rests on its structure", **{option: known})
        return
    question += f"So far the list is {','.join(known)}, with _ for a column to skip. "
    question += f"{_HOW_TO_LIST[kind]}. Complete the list"
    request.leave_blank(question, option, "LIST")


def understand(table: Table, kind: str, request: Request, needs_loads: bool) -> Understood:
    """`kind` is "bus" or "branch". The result is not to be read if it leaves a blank."""
    option = f"{kind}_columns"
    if request.get(option) is None:
        found = by_header(table, kind)
        if not needs_loads:  # beside a table of loads, a branch's kVA are a rating or a flow
            found.meanings = [SKIPPED if m.role == "s_kva" else m for m in found.meanings]
        _ask(found, kind, request, needs_loads)
        if request.get(option) is None:
            return found
    return Understood(table, _by_list(table, kind, items_of(request.get(option))))


def by_header(table: Table, kind: str) -> Understood:
    """Raises for a column that would be left out although it may change the answer."""
    meanings, values = _by_header(table, kind), numbers_of(table)
    for i, (header, meaning) in enumerate(zip(table.headers, meanings, strict=True)):
        written = values[~are_empty(table.cells[i])[: len(values)], i]
        is_neutral = (written == 0).all() or (written == 1).all()
        is_weighty = mentions(header, "weighty") or header.strip().casefold() == "ratio"
        if meaning == SKIPPED and is_weighty and not is_neutral:
            problem = "this column is not read, but its name says that it changes the answer"
            cure = f"{RECIPE} If it has no bearing, skip it with _ in --{kind}-columns."
            raise InputError(problem, cure, table.file, None, header)
    return Understood(table, meanings)


def no_loads(file: str) -> InputError:
    cure = "Give the file that has them too, or name them with --bus-columns or --branch-columns."
    return InputError("the files hold no loads that can be recognised", cure, file)


def like(lines: Understood, ties: Table) -> Understood:
    """A table of ties without headers of its own has the columns of the lines.

    It may lack the first or the last.
    """
    width, start = len(ties.headers), lines.roles.index("from_bus")
    lacking = 0 if width == len(lines.roles) else max(start - (first_end(ties) or 0), 0)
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
    if width >= 4 and first_end(table) is not None:
        return "branches"
    first = numbers_of(table)[:, 0]
    is_labelled = (first % 1 == 0).all() and table.cells[0].is_unique
    return "buses" if is_labelled and width >= 3 and not named else ""


def choose(tables: list[Table], candidates: list[Table], kind: str, request: Request) -> Table:
    """The one that the user names, or the only one that fits."""
    if (name := request.get(f"{kind}_table")) is not None:
        named = [table for table in tables if table.name == name]
        if not named:
            cure = suggestion(name, [table.name for table in tables])
            raise InputError(f"there is no table '{name}'", cure)
        return named[0]
    if (names := request.get(f"{kind}_columns")) is not None:
        width = len(items_of(names))
        candidates = [table for table in candidates if len(table.headers) == width] or candidates
    with_ends = [t for t in candidates if {"from_bus", "to_bus"} <= {*roles_of(t.headers)}]
    sure = [
        t for t in candidates if any(roles_of(t.headers)) or kind_by_name(t.name) == _PLURAL[kind]
    ]
    first, *others = with_ends or sure or candidates
    if any(not np.array_equal(numbers_of(first), numbers_of(t), equal_nan=True) for t in others):
        names = listing(table.name for table in (first, *others))
        steps = f" {STEPS_RECIPE}" if kind == "bus" else ""
        question = f"The {_PLURAL[kind]} may be in any of {names}.{steps} Choose one"
        request.leave_blank(question, f"{kind}_table", "NAME")
        raise request.unanswered()
    return first
