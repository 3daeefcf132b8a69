"""A circuit's load shapes as profiles."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from openpoint.io.importer.opendss.branches import Row
from openpoint.io.importer.opendss.elements import Element, in_use, kind_of
from openpoint.io.importer.request import Request
from openpoint.io.series.names import names_a_price, power_unit
from openpoint.model.errors import listing

_ALIKE = 1e-6  # two multipliers, or two powers in kW


class _Columns:
    """The profiles so far."""

    def __init__(self) -> None:
        self.values: dict[str, np.ndarray] = {}
        self.unscalable: list[str] = []
        self._numbers: dict[str, int] = {}

    def _header(self, name: str) -> str:
        """One that the reader of profiles will not take for a time, a price or a power."""
        if names_a_price(name) or power_unit(name):
            return f"shape no. {self._numbers.setdefault(name, len(self._numbers) + 1)}"
        return f"shape {name}"

    def follow(self, row: Row, name: str, p: np.ndarray, q: np.ndarray) -> None:
        """Let a load or a generator follow multipliers of its kW and of its kvar."""
        row["profile"] = f"{self._header(name)} P"
        self.values[row["profile"]] = p
        if row["q_kvar"] and not np.allclose(p, q, rtol=0, atol=_ALIKE):
            row["q_profile"] = f"{self._header(name)} Q"
            self.values[row["q_profile"]] = q

    def draw(self, row: Row, name: str, kw: np.ndarray, kvar: np.ndarray) -> None:
        """As `follow`, given the powers themselves."""
        multipliers = []
        for power, nominal in ((kw, row["p_kw"]), (kvar, row["q_kvar"])):
            if not nominal and abs(power).max() > 1e3 * _ALIKE:
                self.unscalable.append(name)
            multipliers.append(power / nominal if nominal else np.zeros_like(power))
        self.follow(row, name, *multipliers)


def _add_load(columns: _Columns, row: Row, load: Element, circuit: dict[str, Any]) -> None:
    series = circuit["time_series"]
    name = series["followed"][load["name"]]
    shape = series["shapes"][name]
    p, q = np.array(shape["p"]), np.array(shape["q"] or shape["p"])
    if not shape["is_actual"]:
        columns.follow(row, name, p, q)
    elif shape["q"]:
        columns.draw(row, load["name"], p, q)
    else:
        kvar_per_kw = row["q_kvar"] / row["p_kw"] if row["p_kw"] else 0
        columns.draw(row, load["name"], p, p * kvar_per_kw)


def _say_what_is_ignored(elements: list[Element], request: Request) -> None:
    ignored = [
        element["name"]
        for element in elements
        for kind in ("duty", "daily", "yearly")
        if element["properties"].get(kind) and (kind == "duty" or kind_of(element) == "vsource")
    ]
    if ignored:
        names = listing(dict.fromkeys(ignored), most=5)
        request.say(
            f"Duty cycles, and the shapes of a source's voltage, are not imported: {names}."
        )


def with_shapes(
    circuit: dict[str, Any], loads: list[Row], generators: list[Row], request: Request
) -> pd.DataFrame | None:
    """The table of profiles, if there are shapes. Each row is given the names of its own."""
    elements = {element["name"]: element for element in in_use(circuit)}
    _say_what_is_ignored(list(elements.values()), request)
    if not (series := circuit["time_series"]):
        return None
    if steps := series.get("too_many_steps"):
        request.say(f"The load shapes are not imported, since they make {steps:,} steps.")
        return None
    columns = _Columns()
    for row in loads:
        load = elements[f"load.{row['load']}"]
        if load["name"] in series["followed"] and load["properties"]["status"].lower() != "fixed":
            _add_load(columns, row, load, circuit)
    for row in generators:
        if output := series["outputs"].get(row["generator"]):
            columns.draw(row, row["generator"], *np.transpose(output))
    if columns.unscalable:
        request.say(
            f"The profiles lack the kW or kvar of {listing(dict.fromkeys(columns.unscalable))}. A "
            "profile multiplies the power of the snapshot, and that is zero. To keep it, leave the "
            "script in a state in which it is not."
        )
    if not columns.values:
        return None
    request.say(f"The profiles are those of OpenDSS's {series['mode']} mode.")
    start_h = series["step_h"] * np.arange(series["steps"])
    return pd.DataFrame({"hour": start_h} | columns.values)
