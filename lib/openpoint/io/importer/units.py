"""From the units that headers and options state to ours."""

from __future__ import annotations

import numpy as np
import pandas as pd

from openpoint.io.importer.columns import Understood
from openpoint.io.importer.request import POWER_UNITS, Request
from openpoint.io.importer.vocabulary import Meaning, quantity_of
from openpoint.model.errors import Fault, InputError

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
        raise InputError(Fault(problem, "Correct one.", table.file, None, table.headers[column]))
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
            raise InputError(Fault(problem, "Give them one unit.", table.file))
    for role in per_km:
        if "length_km" not in frame or frame.length_km.isna().any():
            problem = f"{role} is per length, but lengths are missing"
            raise InputError(Fault(problem, "Give each line its length.", table.file))
        frame[role] *= frame.length_km
        if not stated["length"]:
            request.say("The lengths state no unit, and are taken in km.")
    return stated
