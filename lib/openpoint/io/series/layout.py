"""Where a time series stands in its file: below a preamble, and above totals or a legend."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import pandas as pd

from openpoint.io.series.times import is_time
from openpoint.io.tables.sheets import Layout, header_key, names_a_total, read_csv
from openpoint.io.tables.units import is_unit, unit_key
from openpoint.io.tables.workbook import Workbook
from openpoint.model.errors import Fault, InputError, listing
from openpoint.model.profiles import MAX_STEPS, PRICE

OURS = {name: name for name in ("time", "hour", "date", "duration_h", PRICE)}
OURS |= dict.fromkeys(("timestamp", "datetime", "date_time"), "time")
HOUR_KEYS = ("hour", "hours", "hour_ending", "hr", "he", "stunde", "hora", "heure", "ora", "uur")
_TIME_KEYS = {*HOUR_KEYS, *(key for key, name in OURS.items() if name in ("time", "date"))}
_NOTATION = re.compile(r"(?i)^\W*(utc|gmt|[cew]es?t|local|yy|dd|mm|hh)")
_NUMBER = re.compile(r"[^\w\s]{0,2}\s?\d[\d.,'’\s]*([eE][-+]?\d+)?\s?[^\w\s]?")


def is_number(cell: Any) -> bool:
    """Whether a cell looks like a number, in any convention, with or without a currency sign."""
    return bool(_NUMBER.fullmatch(str(cell)))


def is_data(cells: list[Any]) -> bool:
    return any(is_number(cell) or is_time(cell) for cell in cells)


def _is_second_header(upper: list[Any], lower: list[Any], time: int) -> bool:
    """Under a header may stand units or more names, but no other name for the time."""
    above, below = ([*row, *[""] * time, ""][time] for row in (upper, lower))
    says_no_more = (
        below == above or is_unit(below) or not unit_key(below) or _NOTATION.search(str(below))
    )
    is_header = len({*upper} - {""}) > 1 and not is_data(upper)
    return bool(says_no_more) and is_header and not is_data(lower)


def _named_header(top: list[list[Any]]) -> int | None:
    for i, cells in enumerate(top):
        keys = [header_key(cell) for cell in cells]
        time = next((i for i, key in enumerate(keys) if key in _TIME_KEYS), None)
        # A row of two cells that starts with "Date" is more likely a note than the header.
        if time is None or len({*keys} - {""}) < 2 or any(map(is_time, cells)):
            continue
        below = top[i + 1 : i + 2]
        if not below or is_data(below[0]) or _is_second_header(cells, below[0], time):
            return i
    return None


def _header_above_times(top: list[list[Any]]) -> int | None:
    timed = [
        {i for i, cell in enumerate(cells) if len(cells) > 1 and is_time(cell, compact=i == 0)}
        for cells in top
    ]
    for i in range(1, len(top)):
        columns = set.intersection(*timed[i : i + 3])
        if columns and not timed[i - 1] and len(top[i - 1]) > max(min(columns), 1):
            upper = top[i - 2] if i > 1 and len(top[i - 2]) == len(top[i - 1]) else []
            return i - 2 if _is_second_header(upper, top[i - 1], min(columns)) else i - 1
    return None


def _header(top: list[list[Any]]) -> int | None:
    """The row that names a time column, or else the one above the first run of times."""
    named = _named_header(top)
    return _header_above_times(top) if named is None else named


def _is_footer(header: list[str], cells: list[Any]) -> bool:
    """A total, or a line of a legend."""
    first = next(cell for cell in cells if cell != "")
    if is_data([first]) or str(first)[0].isdigit():
        return False
    if any(map(is_time, cells)):
        return len(header) == 2  # words and a time leave no room for a value
    return (
        names_a_total(first) or not is_data(cells) or len(cells) < len(header) or ": " in str(first)
    )


_LAYOUT = Layout(
    is_header=lambda keys: False,
    find_header=_header,
    is_footer=_is_footer,
    expected="a name for each column, above a column of times (or one called hour) and numbers",
    most_rows=MAX_STEPS,
)


def read_file(path: Path, encoding: str | None, faults: list[Fault]) -> pd.DataFrame:
    """The time series of a CSV file or a workbook, as it is written."""
    if path.suffix.lower() in (".xls", ".json", ".zip", ".xml", ".epw"):
        cure = "Download or save it as CSV or .xlsx."
        raise InputError(Fault("profiles cannot be read from this kind of file", cure, str(path)))
    if path.suffix.lower() not in (".xlsx", ".xlsm"):
        return read_csv(path, _LAYOUT, faults, encoding)
    workbook = Workbook(path)
    sheets = [name for name in workbook.names if header_key(name) == "profiles"]
    sheets = sheets or [name for name in workbook.names if workbook.has_table(name, _LAYOUT)]
    if len(sheets) != 1:
        problem = f"the sheets {listing(sheets)} all have" if sheets else "no sheet has"
        cure = "Name the one to read 'profiles'." if sheets else f"It needs {_LAYOUT.expected}."
        raise InputError(Fault(f"{problem} a time or hour column", cure, str(path)))
    return workbook.table(sheets[0], _LAYOUT, faults)
