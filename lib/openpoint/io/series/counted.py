"""Times that are counted: columns of month, day and hour, and a day's numbered periods."""

import calendar
from datetime import datetime, tzinfo
from typing import Any

import numpy as np
import pandas as pd

from openpoint.io.series.names import HOUR_KEYS, counter_key
from openpoint.io.series.options import TIME_ADVICE
from openpoint.io.series.zones import offsets_h, stamps
from openpoint.io.tables.cells import header_key
from openpoint.model.errors import InputError
from openpoint.model.validation import Report

PERIOD_KEYS = ("period", "settlement_period", "settlementperiod", "trading_period", "sp", "periodo")
_PARTS = {
    "year": ("year", "yr", "jahr", "año"),
    "month": ("month", "mo", "monat", "mes"),
    "day": ("day", "dy", "tag", "dia", "día"),
    "hour": HOUR_KEYS,
    "minute": ("minute", "minutes"),
}
_PERIODS_A_DAY = (24, 48, 96, 288)


def year_for(year: int | None, has_leap_day: bool, file: str) -> int:
    """The year in which to date a series that states none, before it is moved to `year`."""
    if year is None:
        raise InputError("the dates have no year", "Give one, as in year=2023.", file)
    return year - 1 if calendar.isleap(year) and not has_leap_day else year


def join_calendar_parts(table: pd.DataFrame, year: int | None, file: str) -> None:
    """Make a column `date` of year, month and day, and add any minutes to the hours."""
    found = {part: h for part, keys in _PARTS.items() for h in table if header_key(h) in keys}
    has_times = any(table[h].dtype.kind == "M" or ":" in str(table[h].iloc[0]) for h in table)
    counts = "hour" in found or any(header_key(header) in PERIOD_KEYS for header in table)
    if not {"month", "day"} <= found.keys() or "date" in table or has_times or not counts:
        return
    if len(table[[found["month"], found["day"]]].drop_duplicates()) == 1 and "year" not in found:
        return  # the hours of one day need no date

    def pop(part: str) -> pd.Series:
        return table.pop(found[part]).astype(str).str.removesuffix(".0").str.zfill(2)

    days = pop("month") + "-" + pop("day")
    fits_a_leap_year = (days == "02-29").any() or not days.isin(["03-01"]).any()
    years = pop("year") if "year" in found else str(year_for(year, fits_a_leap_year, file))
    table["date"] = years + "-" + days
    if "minute" in found and "hour" in found and {*(minutes := pop("minute"))} - {"00", "60"}:
        table[found["hour"]] = pop("hour") + ":" + minutes


def _periods_a_day(numbers: pd.Series, file: str) -> int:
    if counter_key(numbers.name) in HOUR_KEYS and numbers.max() <= 25:
        return 24
    for count in _PERIODS_A_DAY:
        if abs(numbers.max() + (numbers.min() == 0) - count) <= count / 24:
            return count
    problem = f"the periods run up to {numbers.max():g}, which does not show their length"
    raise InputError(problem, TIME_ADVICE, file, None, str(numbers.name))


def period_starts(
    days: list[Any], cells: pd.Series, from_one: bool | None, zones: list[tzinfo], report: Report
) -> list[Any]:
    """When each hour or settlement period starts. `from_one` is None if the numbers must tell.

    Where the clocks change, a day either skips or repeats a number, or counts straight through to
    an hour less or more. The second kind counts elapsed time, so it needs the zone.
    """
    numbers = pd.to_numeric(cells, errors="coerce")
    if numbers.isna().any() or not all(isinstance(day, datetime) for day in days):
        pairs = zip(days, cells, numbers.isna(), strict=True)
        return [f"{day} {cell}" if is_wrong else day for day, cell, is_wrong in pairs]
    count = _periods_a_day(numbers, report.file)
    if from_one is None:
        from_one = numbers.min() > 0 and (numbers.min() == 1 or numbers.max() >= count)
    midnights, index = pd.DatetimeIndex(days), numbers.to_numpy() - int(from_one)
    since_midnight = pd.to_timedelta(np.rint(index * 86400 / count), unit="s")

    by_day = pd.Series(index + 1).groupby(midnights).agg(["max", "nunique"])
    hours = by_day["max"][by_day["max"] == by_day["nunique"]] * 24 / count
    short = hours.index[hours == 23]
    if not len(short) and not (hours == 25).any():
        starts = midnights + since_midnight
        if zones and count == 24 and from_one:
            # In spring, the hour from 01:00 may be numbered 3, since the clock ends it at 03:00.
            placed = starts.tz_localize(None).tz_localize(zones[0], starts.notna(), "NaT")
            earlier = starts - pd.Timedelta(hours=1)
            starts = starts.where(placed.notna() | earlier.isin(starts), earlier)
        return list(starts.to_pydatetime())
    if zones:
        instants = midnights.tz_localize(None).tz_localize(zones[0]) + since_midnight
        return list(stamps(instants.tz_localize(None), offsets_h(instants)))
    if (hours == 25).any() or count > 24 or short[0] < midnights.max():
        cure = 'If the clocks change on it, say where, as in timezone="Europe/London".'
        raise InputError("a day has periods for 23 or 25 hours", cure, report.file)
    return list((midnights + since_midnight).to_pydatetime())  # the series ends an hour early
