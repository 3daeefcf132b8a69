"""Dates and times as people write them."""

from __future__ import annotations

import re
from datetime import UTC, date, datetime, time, timedelta, timezone
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from openpoint.model.validation import Report

_CLOCK = re.compile(
    r"(?:^|[T\s,]+)(\d{1,2})(?::(\d\d)(?::(\d\d(?:[.,]\d+)?))?|(?=\s*[ap]\.?m))\s*([ap])?(?:\.?m\.?)?"
    r"\s*(Z|UTC|GMT|(?:UTC|GMT)?[+-]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE,
)
_MONTHS = "january february march april may june july august september october november december"
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")


@cache
def _day(text: str, day_first: bool) -> date | None:
    """`day_first` decides only where the spelling does not: 01/02/2024 and 01-02-2024."""
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", _WEEKDAY.sub("", text.casefold()))
    if re.fullmatch(r"\d{8}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    parts = re.findall(r"[^\s,./-]+", text)
    if len(parts) != 3:
        return None
    named = [i for i, part in enumerate(parts) if part.isalpha() and len(part) >= 3]
    if len(parts[0]) == 4 and parts[0].isdigit():
        year, month, day = parts
    elif named == [1] or (not named and (day_first or "." in text)):
        day, month, year = parts
    else:
        month, day, year = parts
    if named:
        names = _MONTHS.split()
        month = next((str(n) for n, name in enumerate(names, 1) if name.startswith(month)), "")
    try:
        return date(int(year) + 2000 * (len(year) == 2), int(month), int(day))
    except (ValueError, OverflowError):
        return None


def _zone(text: str | None) -> timezone | None:
    if not text:
        return None
    digits = re.sub(r"\D", "", text)
    offset = timedelta(hours=int(digits[:2] or 0), minutes=int(digits[2:] or 0))
    return timezone(-offset if "-" in text else offset) if offset else UTC


def _moment(cell: Any, day_first: bool) -> datetime | timedelta | None:
    """A date and time; or, where there is no date, the time since midnight."""
    if isinstance(cell, datetime):  # a workbook stores fractions of a day, so round to the second
        return None if cell is pd.NaT else (cell + timedelta(seconds=0.5)).replace(microsecond=0)
    if isinstance(cell, timedelta):
        return cell
    text = cell.isoformat() if isinstance(cell, date | time) else str(cell).strip()
    since, zone = timedelta(), None
    if clock := _CLOCK.search(text):
        hour, minute = int(clock[1]), int(clock[2] or 0)
        second = round(float((clock[3] or "0").replace(",", ".")))
        if minute > 59 or second > 60 or hour > (12 if clock[4] else 24):
            return None
        hour = hour % 12 + 12 * (clock[4] in "pP") if clock[4] else hour
        since, text = timedelta(hours=hour, minutes=minute, seconds=second), text[: clock.start()]
        try:
            zone = _zone(clock[5])
        except ValueError:
            return None
        if not text:
            return since
    if day := _day(text, day_first):
        return datetime.combine(day, time(), zone) + since
    try:
        return datetime.fromisoformat(str(cell))
    except ValueError:
        return None


def _irregularity(moments: list[Any]) -> tuple[int, int]:
    """How badly a reading fits: cells that are no time, then jumps unlike the first."""
    dated = [moment.replace(tzinfo=None) for moment in moments if isinstance(moment, datetime)]
    spacing = np.diff(np.array(dated, dtype="datetime64[s]")).astype(float)
    return moments.count(None), int((abs(spacing - spacing[:1]) > 7200).sum())


def read_times(cells: pd.Series, report: Report, day_first: bool | None) -> tuple[str, list[Any]]:
    """The column that the cells make, "time" or "hour", and its values. Unread cells stay."""
    readings = [
        [_moment(cell, order) for cell in cells]
        for order in ((True, False) if day_first is None else (day_first,))
    ]
    moments = readings[0]
    if moments != readings[-1]:
        fits = [_irregularity(reading) for reading in readings]
        moments = readings[fits.index(min(fits))]
        if fits[0] == fits[1]:
            first = next(
                i for i, pair in enumerate(zip(*readings, strict=True)) if len(set(pair)) > 1
            )
            report.cells(
                np.arange(len(cells)) == first,
                "time",
                lambda i: f"the date '{cells.iloc[i]}' is ambiguous: day first, or month first",
                "Write it as 2024-01-31, or give day_first=True or False.",
            )
    if all(isinstance(moment, timedelta) for moment in moments):
        hours = np.array(moments, dtype="timedelta64[s]").astype(float) / 3600
        hours += 24 * np.cumsum(np.r_[0, np.diff(hours) <= -12])  # past midnight
        return "hour", hours.tolist()
    pairs = zip(moments, cells, strict=True)
    return "time", [moment if isinstance(moment, datetime) else cell for moment, cell in pairs]
