"""Units and the base voltage: as stated, as usual if the result is plausible, or else proposed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from openpoint.io.importer.columns import Understood
from openpoint.io.importer.request import POWER_UNITS, Request
from openpoint.io.importer.vocabulary import Meaning, quantity_of, vocabulary
from openpoint.model.errors import Fault, InputError

POWERS = ("active", "reactive", "apparent")
_USUAL_DROP, _DESIGN_DROP = 0.05, 0.1  # of the voltage, along the worst path
_LEAST_DROP, _MOST_DROP = 0.001, 0.25
_USUAL_MVA = (100.0, 10.0, 1.0)


def family_of(role: str) -> str:
    return "power" if quantity_of(role) in POWERS else quantity_of(role)


def apply_stated(frame: pd.DataFrame, understood: Understood, request: Request) -> dict[str, str]:
    """Convert `frame` to our units where they are stated. Per unit stays as it is.

    Returns what was stated for "power" and "impedance": "ours", "pu", or "" for nothing.
    """
    table, stated = understood.table, dict[str, str]()
    columns = [(i, m) for i, m in enumerate(understood.meanings) if quantity_of(m.role)]
    for i, meaning in columns:
        family = family_of(meaning.role)
        with_unit = [m for _, m in columns if family_of(m.role) == family and m.unit]
        if not meaning.unit and with_unit and family in ("power", "impedance"):
            meaning = with_unit[0]._replace(role=meaning.role)
            request.say(f"{meaning.role} states no unit, and is taken in that of its neighbour.")
        if family == "power" and (unit := request.get("power_unit")):
            if meaning.unit and meaning.factor != POWER_UNITS[unit]:
                problem = f"its header says {meaning.unit}, but the power unit given is {unit}"
                raise InputError(Fault(problem, "Correct one.", table.file, None, table.headers[i]))
            divisor = table.divisors.get(i, 1)
            if not meaning.unit and (unit == "pu" or (unit == "MW" and np.isclose(divisor, 1000))):
                frame[meaning.role] /= divisor  # the user speaks of the matrix once converted
            meaning = Meaning(meaning.role, unit, POWER_UNITS[unit])
        if family == "impedance" and request.get("base_mva") and not meaning.unit:
            frame[meaning.role] /= table.divisors.get(i, 1)
            meaning = Meaning(meaning.role, "pu", None)
        frame[meaning.role] *= meaning.factor or 1
        state = ("ours" if meaning.factor else "pu") if meaning.unit else ""
        if stated.setdefault(family, state) != state and family in ("power", "impedance"):
            problem = f"one {family} is in per unit, and another is not"
            raise InputError(Fault(problem, "Give them one unit.", table.file))
    for _, meaning in columns:
        family = family_of(meaning.role)
        if any(
            m.per_km
            for _, m in columns
            if family_of(m.role) == family and (m == meaning or not meaning.unit)
        ):
            if "length_km" not in frame or frame.length_km.isna().any():
                problem = f"{meaning.role} is per length, but lengths are missing"
                raise InputError(Fault(problem, "Give each line its length.", table.file))
            frame[meaning.role] *= frame.length_km
            if not stated["length"]:
                request.say("The lengths state no unit, and are taken in km.")
    return stated


def worst_drop(
    ends: np.ndarray, z: np.ndarray, load: np.ndarray, is_source: np.ndarray, kv: np.ndarray
) -> float:
    """The largest voltage drop in per unit, to first order, with ohms and kVA. Loops are cut."""
    neighbours: list[list[tuple[int, int]]] = [[] for _ in load]
    for branch, (a, b) in enumerate(ends.T.tolist()):
        neighbours[a].append((b, branch))
        neighbours[b].append((a, branch))
    order, seen, steps = np.flatnonzero(is_source).tolist(), is_source.tolist(), []
    for bus in order:
        for child, branch in neighbours[bus]:
            if not seen[child]:
                seen[child] = True
                order.append(child)
                steps.append((bus, child, branch))
    below, drop, per_kva = load.tolist(), [0.0] * len(load), (z / kv[ends[1]] ** 2 / 1000).tolist()
    for bus, child, _ in reversed(steps):
        below[bus] += below[child]
    for bus, child, branch in steps:
        drop[child] = drop[bus] + (per_kva[branch] * below[child].conjugate()).real
    return max(map(abs, drop))


@dataclass(frozen=True)
class Evidence:
    """The feeder with its numbers taken as kW and ohms."""

    drop_at_1_kv: float
    typical_load: float
    typical_impedance: float
    stated: Mapping[str, str]

    def drop(self, kv: float, power_unit: str | None, base_mva: float | None) -> float:
        """`power_unit` and `base_mva` settle what is not stated."""
        is_pu = self.stated["impedance"] == "pu" or (base_mva and not self.stated["impedance"])
        power = POWER_UNITS[power_unit or "kW"] or 1
        if "pu" in (self.stated["power"], power_unit):
            power = 1000 * (base_mva or 1)
        return self.drop_at_1_kv * power / ((base_mva or 1) if is_pu else kv**2)

    def is_plausible(self, drop: float) -> bool:
        # A small drop alone may be right, on a short feeder.
        is_tiny = self.typical_load < 5 or self.typical_impedance < 0.02
        return drop <= _MOST_DROP and (drop >= _LEAST_DROP or not is_tiny or not drop)


def _percent(share: float) -> str:
    return f"{share:,.0%}" if share >= 0.1 else f"{100 * share:.2g}%"


def _ask_for_voltage(evidence: Evidence, request: Request) -> None:
    if kv := request.hints.get("base_kv"):
        request.ask(f"No column gives the base voltage. The file mentions {kv:g} kV", base_kv=kv)
        return
    # At a thousandth of the load, the same drop would suggest a low-voltage feeder.
    is_mw = not evidence.stated["power"] and evidence.typical_load < 1
    usual, mva = vocabulary()["usual_kv"], request.get("base_mva")
    units = ["MW"] if is_mw else [None] if evidence.stated["power"] else [None, "W"]
    fitting = (kv for u in units for kv in usual if evidence.drop(kv, u, mva) <= _DESIGN_DROP)
    question = (
        "The base voltage is not given, and cannot be deduced. The lowest usual one that keeps "
        f"the voltage drop within {_DESIGN_DROP:.0%} is proposed: replace it with yours"
    )
    if evidence.stated["impedance"] == "pu":
        question = "The base voltage is not given. It sets the amperes only: replace it with yours"
        fitting = iter([11])
    request.ask(question, base_kv=float(next(fitting, usual[-1])))


def settle(evidence: Evidence, kv: float | None, request: Request) -> None:
    """Leave in the request a base voltage, and whatever else makes the units certain."""
    stated, hinted = evidence.stated, request.hints.get("base_mva")
    bases = (hinted,) if hinted else _USUAL_MVA

    def distance(drop: float) -> float:
        return abs(np.log(max(drop, 1e-30) / _USUAL_DROP))

    if kv is None:
        _ask_for_voltage(evidence, request)
        kv = float(request.get("base_kv"))
    if "pu" in stated.values() and not request.get("base_mva"):
        best = min(bases, key=lambda mva: distance(evidence.drop(kv, None, mva)))
        request.ask("Values are in per unit, on a base power that is not given", base_mva=best)
    mva = request.get("base_mva")
    drop = evidence.drop(kv, None, mva)
    usual = " and ".join(u for f, u in (("power", "kW"), ("impedance", "ohms")) if not stated[f])
    if not usual:
        return
    if evidence.is_plausible(drop) or request.get("power_unit"):
        request.say(f"No unit is stated for some columns, so they are taken in {usual}.")
        if hinted and not stated["impedance"] and "base_ohm" not in request.hints:
            request.say(f"If the impedances are in per unit instead, give --base-mva {hinted:g}.")
        return
    units = [None] if stated["power"] else ["kW", "MW", "W", *(["pu"] if mva else [])]
    # Ohms are the likelier, unless a base power is named and nothing converts to it.
    suspects_pu = hinted and "base_ohm" not in request.hints
    on = [mva] if stated["impedance"] else [*bases, None] if suspects_pu else [None, *bases]
    choices = [(unit, base) for base in on for unit in units]
    if not stated["power"] and not stated["impedance"]:
        choices += [("pu", base) for base in bases]
    drops = {choice: evidence.drop(kv, *choice) for choice in choices}
    fitting = (choice for choice in choices if 0.01 <= drops[choice] <= 2 * _DESIGN_DROP)
    unit, base = next(fitting, min(choices, key=lambda choice: distance(drops[choice])))
    question = (
        f"Taken in {usual}, at {kv:g} kV, the voltage would drop by about {_percent(drop)}, which "
        f"is implausible. The proposal gives {_percent(drops[unit, base])}. "
        "To insist, give --power-unit"
    )
    request.ask(question, **{k: v for k, v in (("power_unit", unit), ("base_mva", base)) if v})
