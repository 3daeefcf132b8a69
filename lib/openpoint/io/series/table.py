"""Profiles from a CSV file, a workbook or a DataFrame."""

from __future__ import annotations

from datetime import date, datetime
from pathlib import Path

import pandas as pd

from openpoint.io.series.times import read_times
from openpoint.io.tables.numbers import normalise_numbers
from openpoint.io.tables.sheets import Layout, header_key, read_csv, warn_unused
from openpoint.io.tables.workbook import Workbook
from openpoint.model.errors import Fault, InputError, collecting, listing
from openpoint.model.profiles import MAX_STEPS, PRICE, Profiles, with_time_column
from openpoint.model.validation import Report

_OURS = {name: name for name in ("time", "hour", "date", "duration_h", PRICE)}
_OURS |= dict.fromkeys(("timestamp", "datetime", "date_time"), "time")
_TIME_KEYS = {key for key, name in _OURS.items() if name in ("time", "hour", "date")}
# A row of two cells that starts with "Date" is more likely a note above the table than its header.
_LAYOUT = Layout(
    is_header=lambda keys: (
        bool(keys & _TIME_KEYS)
        and len(keys - {""}) > 1
        and not any(key[:4].isdigit() and "_" in key for key in keys)
    ),
    expected="a column time or hour, and one for each profile",
    most_rows=MAX_STEPS,
)


def read_file(path: Path, encoding: str | None, faults: list[Fault]) -> pd.DataFrame:
    """The profile table of a CSV file or a workbook, as it is written."""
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


def _is_numbers(cells: pd.Series) -> bool:
    if cells.dtype.kind in "Mm" or isinstance(cells.iloc[0], date):
        return False
    numbers = pd.to_numeric(cells.astype(str).str.replace(",", "."), errors="coerce")
    return bool(numbers.notna().mean() > 0.5)


def _set_time(table: pd.DataFrame, report: Report, day_first: bool | None) -> None:
    """Leave one column, `time` or `hour`, in the form that the model takes."""
    if "date" in table:
        days = [
            day.date() if isinstance(day, datetime) and "time" in table else day
            for day in table.pop("date")
        ]
        if "time" in table:
            days = [f"{day} {clock}" for day, clock in zip(days, table["time"], strict=True)]
        elif "hour" in table:
            report.table("a date beside an hour number", "Join them in one column, time.", "date")
            return
        table["time"] = pd.Series(days, table.index, dtype=object)
    given = [column for column in ("time", "hour") if column in table]
    if len(given) != 1 or pd.api.types.is_datetime64_any_dtype(table[given[0]]):
        return
    if not _is_numbers(table[given[0]]):
        column, values = read_times(table.pop(given[0]), report, day_first)
        table[column] = pd.Series(values, table.index, dtype=object)


def _without_remarks(table: pd.DataFrame, report: Report) -> pd.DataFrame:
    """Drop the columns of plain words. A price under another name must not pass for a profile."""
    remarks = []
    for header in table.columns.difference(list(_OURS)):
        cells = table[header]
        if header_key(header).startswith("price") and PRICE not in table:
            report.table("unknown column", f"Did you mean '{PRICE}'? Mind the unit.", header)
        elif cells.dtype.kind == "O" and header:
            text = "".join(cell for cell in cells.unique() if isinstance(cell, str))
            words = all(isinstance(cell, str) and not cell[:1].isdigit() for cell in cells.unique())
            remarks += [header] * (words and sum(map(str.isalpha, text)) > len(text) / 2)
    if remarks:
        warn_unused(report.file, remarks)
    return table.drop(columns=remarks)


def to_profiles(
    raw: pd.DataFrame, name: str, faults: list[Fault], decimal: str | None, day_first: bool | None
) -> Profiles:
    """Tidy the headers, times and numbers of a table. Raises with `faults` and any new ones."""
    raw = with_time_column(raw)
    headers = [_OURS.get(header_key(header), str(header).strip()) for header in raw.columns]
    table, report = raw.set_axis(headers, axis=1).copy(), Report(name, raw, faults)
    if "" in headers:
        report.table("a column has values but no name", "Name it or remove it.")
    if len(table) and not table.columns.duplicated().any():
        table = _without_remarks(table, report)
        _set_time(table, report, day_first)
        numbers = [header for header in table.columns if header != "time"]
        normalise_numbers(table, numbers, report, decimal)
    with collecting(faults):
        profiles = Profiles(table, name=name)
    if faults:
        raise InputError(faults)
    return profiles
