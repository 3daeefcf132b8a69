"""What the usual downloads mean, but do not say in their headers."""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass, field
from datetime import datetime

import pandas as pd

from openpoint.io.series.names import kind_of, names_a_price, price_factor, words_of

_SAYS_NOTHING = r"|0|values?|data|power|electricity|p?\s?[km]?wh?"


@dataclass
class Export:
    """`kinds` and `units` are by header."""

    zone: str = ""  # of the times that state none themselves
    day_first: bool | None = None
    kinds: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)


def _pvgis(headers: list[str]) -> Export:
    by_words = {words_of(header): header for header in headers}
    sun = next((by_words[name] for name in ("p", "g i", "g h") if name in by_words), "")
    kinds = dict.fromkeys(headers, "other") | {sun: "pv"}
    return Export("UTC", None, kinds, {sun: "W" if words_of(sun) == "p" else "W/m²"})


def _ninja(headers: list[str], notes: str) -> Export:
    kind = "wind" if re.search(r"(?i)ninja wind", notes) else "pv"
    if "electricity" in headers:
        kinds = dict.fromkeys(headers, "other") | {"electricity": kind}
        return Export("UTC", None, kinds, {"electricity": "kW"})
    by_country = re.search(r"(?i)ninja (wind|solar|pv)", notes)
    return Export("UTC", None, dict.fromkeys(headers, kind) if by_country else {})


def recognise(raw: pd.DataFrame, name: str) -> Export:
    """Know a download by its preamble, its legend or its headers. `name` is that of its file."""
    headers, notes = list(raw.columns), "\n".join(raw.attrs.get("aside", {}).values())
    if {"g(i)", "g(h)", "gb(i)", "h_sun"} & {*map(str.casefold, headers)} or (
        "PVGIS" in notes and "P" in headers
    ):
        return _pvgis(headers)
    if "renewables.ninja" in notes.casefold():
        return _ninja(headers, notes)
    zone = re.search(r"(?i)\btimes?(?: ?zone)?(?: in|:)? +((?:UTC|GMT|[CEW]ES?T)\S*)", notes)
    export = Export(zone[1] if zone else "")
    if "Elspot" in notes:
        export.zone = export.zone or "CET"
    if headers[0].startswith("MTU") or "Elspot" in notes:
        export.day_first = True
    title = re.search(r"(?i)prices in (\S+)", notes)
    if title and price_factor(title[1]) and not any(map(names_a_price, headers)):
        areas = [h for h in headers if kind_of(h) is None]
        export.units = dict.fromkeys(areas, f"price in {title[1]}")
    elif len(headers) <= 3 and re.fullmatch(_SAYS_NOTHING, words_of(headers[-1])):
        # As entsoe-py writes a series: only the file's name says what it is.
        if names_a_price(name) and len(headers) == 2:
            export.units[headers[-1]] = name
        elif kind := kind_of(name):
            export.kinds[headers[-1]] = kind
    return export


def as_one_year(table: pd.DataFrame, file: str) -> None:
    """A typical year takes each month from another year. Give them all the same."""
    times = table["time"].tolist()
    if len(times) != 8760 or not all(isinstance(moment, datetime) for moment in times):
        return
    years = {moment.year for moment in times}
    if len(years) > 2 and not any((moment.month, moment.day) == (2, 29) for moment in times):
        year = max(years) - (max(years) % 4 == 0)
        table["time"] = pd.Series([t.replace(year=year) for t in times], table.index, object)
        warnings.warn(f"{file}: the months of this typical year are dated {year}", stacklevel=2)
