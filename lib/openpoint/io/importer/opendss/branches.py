"""Lines, transformers and the impedances of sources, as rows of the table of branches."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from openpoint.io.importer.opendss.elements import (
    Element,
    admittances,
    buses_of,
    is_open,
    is_series,
    kind_of,
    phases_at,
    rated_kv,
    transformer_values,
)

DEFAULT_AMPS = 400.0  # what OpenDSS gives a line that states no rating
Row = dict[str, Any]


@dataclass(eq=False)
class Branch:
    """A row, and the elements that it stands for. `core` is a transformer's, in siemens."""

    row: Row
    elements: list[Element]
    core: complex = 0

    @property
    def ends(self) -> tuple[str, str]:
        return self.row["from_bus"], self.row["to_bus"]


def _line(element: Element, kv: dict[str, float]) -> Branch:
    own, across, _ = admittances(element)
    start, end = buses_of(element)
    cut_at_start, cut_at_end = map(all, element["open"])
    is_cut_once = element["enabled"] and cut_at_start != cut_at_end
    # A conductor that joins no phases, such as a neutral, carries nothing in a balanced model.
    z = 1 / across if across else complex(1e9)
    is_line = kind_of(element) == "line"
    is_rated = is_line and element["amps"] > 0 and element["amps"] != DEFAULT_AMPS
    row = {
        "branch": element["name"].removeprefix("line."),
        "from_bus": start,
        "to_bus": end,
        "r_ohm": float(f"{max(z.real, 0):.12g}"),
        "x_ohm": float(f"{z.imag:.12g}"),
        "b_us": round(2e6 * (own - across).imag, 3) + 0.0,
        "tap_ratio": kv[end] / kv[start],
        "closed": not is_open(element),
        "switchable": is_line,
        "open_end": ("from" if cut_at_start else "to") if is_cut_once else "both",
        "max_a": element["amps"] * element["phases"] / 3 if is_rated else np.nan,
    }
    return Branch(row, [element])


def _is_open_delta(units: list[Element]) -> bool:
    return len(units) == 2 and all(
        unit["phases"] == 1 and len(unit["windings"]) == len(phases_at(unit)) == 2 for unit in units
    )


def _bank(units: list[Element], kv: dict[str, float]) -> Branch:
    """One transformer, or the single-phase ones between two buses."""
    working = [unit for unit in units if not is_open(unit)]
    values = pd.DataFrame(map(transformer_values, working or units))
    start, end = buses_of(units[0])[:2]
    z, kva = 1 / (1 / values.z).sum(), values.kva.sum()
    if _is_open_delta(working):  # two windings carry the line currents, where three would share
        z, kva = z * 4 / 3, kva * np.sqrt(3) / 2
    rated = rated_kv(units[0], 0), rated_kv(units[0], 1)
    row = {
        "branch": units[0]["name"],
        "from_bus": start,
        "to_bus": end,
        "r_ohm": z.real,
        "x_ohm": z.imag,
        "tap_ratio": values.ratio.mean() * kv[end] / kv[start],
        "winding_ratio": rated[0] / rated[1] * kv[end] / kv[start],
        "shift_deg": values.shift_deg[0],
        "closed": bool(working),
        "switchable": False,
        "max_a": kva / (np.sqrt(3) * rated[1]) or np.nan,
    }
    return Branch(row, list(units), values.core.sum() if working else 0)


def branches_of(elements: list[Element], kv: dict[str, float]) -> list[Branch]:
    """Every line, series element and transformer between the buses of `kv`."""
    elements = [element for element in elements if {*buses_of(element)} <= kv.keys()]
    units = defaultdict(list)
    for unit in (element for element in elements if kind_of(element) == "transformer"):
        units[unit["name"] if unit["phases"] == 3 else tuple(buses_of(unit)[:2])].append(unit)
    banks = [_bank(bank, kv) for bank in units.values()]
    open_deltas = {frozenset(bank.ends): bank for bank in banks if _is_open_delta(bank.elements)}
    lines = []
    for element in filter(is_series, elements):
        bank = open_deltas.get(frozenset(buses_of(element)))
        if bank and element["phases"] == 1 and not is_open(element):
            bank.elements.append(element)  # the common phase, which is no way round the bank
        else:
            lines.append(_line(element, kv))
    return lines + banks
