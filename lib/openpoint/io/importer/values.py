"""The cells of a table whose columns are known: as numbers in our units, labels and states."""

import re
from datetime import date, time
from typing import Any

import numpy as np
import pandas as pd

from openpoint.io.importer.columns import Understood
from openpoint.io.importer.request import POWER_UNITS, Request
from openpoint.io.importer.vocabulary import Meaning, quantity_of, says
from openpoint.io.tables.cells import are_empty
from openpoint.io.tables.numbers import normalise_numbers
from openpoint.model.columns import Column
from openpoint.model.errors import Fault, InputError, listing
from openpoint.model.labels import Label, as_label
from openpoint.model.validation import Report, clean_numbers

_LABELS = {"bus", "branch", "from_bus", "to_bus"}
_STATES = {"closed", "to_closed", "open", "in_service", "switchable", "is_source"}
_PLAIN_NUMBERS = {"power_factor", "source_v_pu", "x", "y", "parallel", "scaling"}
_NEVER_EMPTY = {"r_ohm", "x_ohm"}


def _label(cell: Any) -> Label | None:
    """A program that saves a matrix as text writes bus 7 as 7.0 or 7.000e+00."""
    if isinstance(cell, str) and re.fullmatch(r"\d+[.,](0+|\d+[eE]\+\d\d)", cell):
        return as_label(float(cell.replace(",", ".")))
    return None if isinstance(cell, date | time) else as_label(cell)


def _state(cell: Any, role: str) -> bool | None:
    cell = "" if cell == "" else _label(cell)
    if role in ("closed", "open"):
        for word in ("closed", "open"):
            if says(cell, word):
                return word == role
    if says(cell, "affirmative"):
        return True
    is_blank = cell == "" and role in ("open", "switchable", "is_source")
    return False if is_blank or says(cell, "negative") else None


def values_of(understood: Understood, request: Request) -> pd.DataFrame:
    """A column for each role, still in the file's units. An empty number is NaN."""
    table, faults = understood.table, list[Fault]()
    used = [i for i, role in enumerate(understood.roles) if role != "_"]
    if unfollowed := [fault for column in used if (fault := table.doubts.get(column))]:
        raise InputError(unfollowed)
    frame = table.frame().iloc[:, used].set_axis([understood.roles[i] for i in used], axis=1)
    report = Report(table.name, frame, faults)
    numeric = [role for role in frame if quantity_of(role) or role in _PLAIN_NUMBERS]
    for role in numeric:
        frame[role] = frame[role].astype(object).mask(are_empty(frame[role]), "")
    normalise_numbers(frame, numeric, report, request.get("decimal"))
    for role in list(frame):
        cells = frame[role]
        if role in numeric:
            default = None if role in _NEVER_EMPTY else np.nan
            column = Column("number", default, "positive" if role == "parallel" else "any")
            frame[role] = clean_numbers(report, role, cells, column)
        elif role in _LABELS:
            labels = [_label(cell) for cell in cells]
            frame[role] = np.array(labels, dtype=object)
            if role != "branch":
                problem = "the cell is empty, or was turned into a date"
                report.cells(frame[role].isna(), role, lambda i, p=problem: p, "Give the bus.")  # type: ignore[misc]
        elif role in _STATES:
            states = [_state(cell, role) for cell in cells]
            report.cells(
                [state is None for state in states],
                role,
                lambda i, cells=cells: f"'{cells.iloc[i]}' is not a state",  # type: ignore[misc]
                "Write 1 or 0.",
            )
            frame[role] = np.array(states, dtype=bool)
    if faults:
        raise InputError(faults)
    return frame


def _taken_as(meaning: Meaning) -> str:
    unit = f", from {meaning.unit}" if meaning.factor != 1 or meaning.per_km else ""
    return "not used" if meaning.role == "_" else meaning.role + unit


def describe(understood: Understood, what: str) -> str:
    """What each column was taken to be, for the owner to check."""
    table = understood.table
    names = [repr(header) if header else f"column {i}" for i, header in enumerate(table.headers, 1)]
    place = table.file if table.name in table.file else f"{table.file}, {table.name}"
    lines = [f"{what}: {len(table.cells):,} rows of {place}"]
    for name, meaning in zip(names, understood.meanings, strict=True):
        lines.append(f"  {name:<{max(map(len, names))}}  {_taken_as(meaning)}")
    if table.aside:
        lines.append(f"  Row {listing(table.aside)} is a total or a remark, and is left out.")
    return "\n".join(lines + [f"  {remark}" for remark in table.remarks[:10]])


_SHARING_A_UNIT = ("power", "impedance")


def _family(role: str) -> str:
    quantity = quantity_of(role)
    return "power" if quantity in ("active", "reactive", "apparent") else quantity


def _with_unit(understood: Understood, column: int, request: Request) -> Meaning:
    """The unit is the header's, or else a neighbour's, or else that of an option."""
    table, meaning = understood.table, understood.meanings[column]
    family, unit = _family(meaning.role), request.get("power_unit")
    alike = [m for m in understood.meanings if m.unit and _family(m.role) == family]
    if not meaning.unit and alike and family in _SHARING_A_UNIT:
        request.say(f"{meaning.role} states no unit, and is taken in that of {alike[0].role}.")
        meaning = alike[0]._replace(role=meaning.role)
    if family == "power" and unit and meaning.unit and meaning.factor != POWER_UNITS[unit]:
        problem = f"its header says {meaning.unit}, but the power unit given is {unit}"
        raise InputError(problem, "Correct one.", table.file, None, table.headers[column])
    if family == "power" and unit and not meaning.unit:
        return Meaning(meaning.role, unit, POWER_UNITS[unit])
    if family == "impedance" and request.get("base_mva") and not meaning.unit:
        return Meaning(meaning.role, "pu", None)
    return meaning


def apply_stated(frame: pd.DataFrame, understood: Understood, request: Request) -> dict[str, str]:
    """Convert `frame` to our units where they are stated. Per unit stays as it is.

    Returns what was stated for "power", "impedance" and so on: "ours", "pu", or "" for nothing.
    """
    table, stated, per_km = understood.table, dict[str, str](), []
    for column, written in enumerate(understood.meanings):
        if not (family := _family(written.role)):
            continue
        role, unit, factor, is_per_km = _with_unit(understood, column, request)
        # An option that names the unit to which a script converts speaks of the converted matrix.
        divisor = table.divisors.get(column, 1)
        if not written.unit and (unit == "pu" or (unit == "MW" and np.isclose(divisor, 1000))):
            frame[role] /= divisor
        frame[role] *= factor or 1
        per_km += [role] if is_per_km else []
        state = ("ours" if factor else "pu") if unit else ""
        if stated.setdefault(family, state) != state and family in _SHARING_A_UNIT:
            problem = f"one {family} is in per unit, and another is not"
            raise InputError(problem, "Give them one unit.", table.file)
    for role in per_km:
        if "length_km" not in frame or frame.length_km.isna().any():
            problem = f"{role} is per length, but lengths are missing"
            raise InputError(problem, "Give each line its length.", table.file)
        frame[role] *= frame.length_km
        if not stated["length"]:
            request.say("The lengths state no unit, and are taken in km.")
    return stated
