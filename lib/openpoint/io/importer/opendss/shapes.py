"""A circuit's load shapes as profiles."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from openpoint.io.importer.opendss.branches import Row
from openpoint.io.importer.opendss.elements import Element, in_use, kind_of
from openpoint.io.importer.request import Request
from openpoint.io.series.names import names_a_price, power_unit
from openpoint.model.errors import listing

_ALIKE = 1e-6  # two multipliers
_LEAST_POWER = 0.001  # in kW or kvar


def _headers(names: Iterable[str]) -> dict[str, str]:
    """For each name, one that the reader of profiles will not take for a time, price or power."""
    return {
        name: f"shape no. {number}" if names_a_price(name) or power_unit(name) else f"shape {name}"
        for number, name in enumerate(names, start=1)
    }


def _multipliers(row: Row, powers: np.ndarray) -> list[np.ndarray]:
    """Those that give a load or a generator its kW and kvar in each step."""
    found = []
    for key, power in zip(("p_kw", "q_kvar"), powers, strict=True):
        if abs(row[key]) < _LEAST_POWER < abs(power).max():
            row[key] = _LEAST_POWER  # it is idle in the snapshot, and zero cannot be multiplied
        found.append(power / row[key] if row[key] else np.zeros_like(power))
    return found


def _groups(
    series: dict[str, Any], loads: list[Row], generators: list[Row]
) -> Iterator[tuple[str, list[Row], list[np.ndarray]]]:
    """The rows that move together, with a name, and with their multipliers of P and Q."""
    row_of = {f"load.{row['load']}": row for row in loads}
    for name, members in series["groups"].items():
        rows = [row_of[member] for member in members if member in row_of]
        if name in series["multipliers"]:
            yield name, rows, list(np.array(series["multipliers"][name]))
        elif (sample := series["samples"][name]) in row_of:
            yield name, rows, _multipliers(row_of[sample], np.array(series["drawn"][sample]))
    for row in generators:
        if drawn := series["drawn"].get(row["generator"]):
            yield row["generator"], [row], _multipliers(row, -np.array(drawn))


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
    _say_what_is_ignored(in_use(circuit), request)
    if not (series := circuit["time_series"]):
        return None
    if steps := series.get("too_many_steps"):
        request.say(f"The load shapes are not imported, since they make {steps:,} steps.")
        return None
    groups, columns = list(_groups(series, loads, generators)), {}
    headers = _headers(name for name, _, _ in groups)
    for name, rows, (p, q) in groups:
        q_differs = not np.allclose(p, q, rtol=0, atol=_ALIKE)
        for row in rows:
            row["profile"] = f"{headers[name]} P"
            columns[row["profile"]] = p
            if row["q_kvar"] and q_differs:
                row["q_profile"] = f"{headers[name]} Q"
                columns[row["q_profile"]] = q
    if not columns:
        return None
    request.say(
        f"The profiles are those of OpenDSS's {series['mode']} mode. A load keeps its power in "
        "every step, where OpenDSS makes it an impedance outside vminpu and vmaxpu."
    )
    start_h = series["step_h"] * np.arange(series["steps"])
    return pd.DataFrame({"hour": start_h} | columns)
