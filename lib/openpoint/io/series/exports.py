"""What the usual downloads mean, but do not say in their headers."""

import re
from dataclasses import dataclass, field

import pandas as pd

from openpoint.io.series.names import kind_of, names_a_price, price_factor, words_of
from openpoint.io.series.zones import zones_stated
from openpoint.io.tables.cells import is_number
from openpoint.io.tables.finder import Table
from openpoint.io.tables.sheets import Grid

_ZONE_KEY = re.compile(
    r"(?i)\W*(?:time[ _]?zone|zeitzone|tz|utc[ _]offset(?:_seconds)?)\b(?: is| of \w+)?[\s:=]*(.*)"
)
_TIMES_IN = re.compile(
    r"(?i)\b(?:time|timestamp|date|data|zeit)\w*\b(?:[^,\n]*? in| are|:)? +([A-Za-z][^,;\n]*)"
)
_SAYS_NOTHING = r"|0|values?|data|power|electricity|p?\s?[km]?wh?"


@dataclass
class Export:
    """`kinds` and `units` are by header."""

    zone: str = ""  # of the times that state none themselves
    day_first: bool | None = None
    kinds: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    parts_of_sun: list[str] = field(default_factory=list)  # beam, diffuse and reflected
    no_value: str = ""  # a number that stands for a missing one, such as -999


def _pvgis(headers: list[str]) -> Export:
    by_words = {words_of(header): header for header in headers}
    sun = next((by_words[name] for name in ("p", "g i", "g h") if name in by_words), "")
    parts = [] if sun else [by_words.get(name, "") for name in ("gb i", "gd i", "gr i")]
    kinds = dict.fromkeys(headers, "other") | {sun: "pv"}
    return Export("UTC", None, kinds, {sun: "W" if words_of(sun) == "p" else "W/m²"}, parts)


def _ninja(headers: list[str], notes: str) -> Export:
    kind = "wind" if re.search(r"(?i)ninja wind", notes) else "pv"
    if "electricity" in headers:
        kinds = dict.fromkeys(headers, "other") | {"electricity": kind}
        return Export("UTC", None, kinds, {"electricity": "kW"})
    by_country = re.search(r"(?i)ninja (wind|solar|pv)", notes)
    return Export("UTC", None, dict.fromkeys(headers, kind) if by_country else {})


def _zone_under_a_key(aside: Grid, row: int, column: int) -> str:
    """The value of a key such as "Time zone": after it, or below it in a row of keys."""
    cells, below = aside[row], aside.get(row + 1, [])[column:]
    if not (key := _ZONE_KEY.match(str(cells[column]))):
        return ""
    is_row_of_keys = len({*cells} - {""}) > 2 and below
    value = key[1] or str((below if is_row_of_keys else [*cells[column + 1 :], ""])[0])
    if not is_number(value):
        return f"zone: {value}"
    return f"UTC{float(value.replace(',', '.')) / (3600 if 'seconds' in key[0] else 1):+g}"


def _zone_in_notes(aside: Grid) -> str:
    """What a preamble or a legend says about the times, under a key or in a sentence."""
    said = [_zone_under_a_key(aside, row, i) for row in aside for i in range(len(aside[row]))]
    for cells in aside.values():
        phrases = _TIMES_IN.findall(" ".join(map(str, cells)))
        undated = [text for text in phrases if not re.search(r"\d{4}-|\d \w+$", text)]
        said += [text for text in undated if zones_stated(text, None) != []]
    return next(filter(None, said), "")


def _zone_in_column(table: pd.DataFrame) -> str:
    for header in table.columns:
        if words_of(header) in ("time zone", "timezone", "tz"):
            return f"zone: {' '.join(map(str, table[header].unique()[:2]))}"
    return ""


def recognise(table: pd.DataFrame, found: Table) -> Export:
    """Know a download by its preamble, its legend, its headers or its file's name."""
    headers, name = list(table.columns), found.name
    notes = "\n".join(" ".join(map(str, cells)) for cells in found.aside.values())
    if {"g(i)", "g(h)", "gb(i)", "h_sun"} & {*map(str.casefold, headers)} or (
        "PVGIS" in notes and "P" in headers
    ):
        return _pvgis(headers)
    if "renewables.ninja" in notes.casefold():
        return _ninja(headers, notes)
    export = Export(_zone_in_column(table) or _zone_in_notes(found.aside))
    if marker := re.search(r"(?i)missing[^\n]*?(-9{3,4})\b", notes):
        export.no_value = marker[1]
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
