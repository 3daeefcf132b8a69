"""The columns that tell the time, found by their content and made into one."""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass, field
from datetime import UTC, datetime, time, timedelta, timezone, tzinfo
from typing import Any

import numpy as np
import pandas as pd

from openpoint.io.series.layout import HOUR_KEYS, is_number
from openpoint.io.series.names import words_of
from openpoint.io.series.times import (
    as_text,
    from_numbers,
    moment_of,
    read_times,
    split_interval,
    uneven_lengths_h,
)
from openpoint.io.series.zones import in_zone, zones_stated
from openpoint.io.tables.sheets import header_key, warn_unused
from openpoint.model.errors import Fault, InputError
from openpoint.model.validation import Report

_END = r"\b(end|ending|ends|until|to|bis|til|fin)\b"
_NAMED = ("time", "date", "local_time")
_HOUR, _DAY = timedelta(hours=1), timedelta(days=1)


@dataclass
class Axis:
    """What the headers say about the column `time`."""

    zones: list[tzinfo] = field(default_factory=list)
    at_end: bool = False  # a stamp marks the end of its step


def _kind(header: str, cells: pd.Series, digits_count: bool) -> str | None:
    """Whether a column holds a stamp, a date or a clock time. None for anything else."""
    if cells.dtype.kind == "M":
        return "date" if (cells.dt.normalize() == cells).all() else "stamp"
    sample = cells.iloc[np.unique(np.geomspace(1, len(cells), 25).astype(int) - 1)].tolist()
    moments = [moment_of(split_interval(cell)[0]) for cell in sample]
    if sum(moment is not None for moment in moments) <= len(sample) / 2:
        words = sum(not is_number(cell) for cell in sample) > len(sample) / 2
        return "stamp" if words and header == "time" else None  # so that its cells are reported
    if is_number(sample[0]) and str(sample[0]).count(".") < 2 and not digits_count:
        return None
    if any(isinstance(moment, timedelta) for moment in moments):
        return "clock"
    dated = [moment for moment in moments if isinstance(moment, datetime)]
    return "date" if all(moment.time() == time() for moment in dated) else "stamp"


def _kinds(table: pd.DataFrame) -> dict[str, str]:
    """The kind of each column that tells the time. Numbers that stand for times become times."""
    kinds: dict[str, str] = {}

    def add(header: str, moments: list[Any] | None) -> None:
        if moments is not None:
            table[header] = pd.Series(moments, table.index, dtype=object)
        if kind := _kind(header, table[header], digits_count=moments is not None):
            kinds[header] = kind

    for header in table.columns:
        add(header, from_numbers(table[header], "date" in kinds) if header in _NAMED else None)
    if kinds or any(header_key(header) in HOUR_KEYS for header in table):
        return kinds
    # Under another name, numbers may well be a load, unless they only rise or only fall.
    for header in table.columns:
        moments = from_numbers(table[header], False)
        order = pd.Index(moments or [])
        if (
            moments
            and not kinds
            and (order.is_monotonic_increasing or order.is_monotonic_decreasing)
        ):
            add(header, moments if header == table.columns[0] or _is_timelike(header) else None)
    return kinds


def _is_timelike(header: str) -> bool:
    return bool(re.search(r"time|date|stamp|zeit|datum|\b(ts|utc|epoch)\b", words_of(header)))


def _join_date_parts(table: pd.DataFrame) -> None:
    """Where hours start again each day, make one column of year, month, day and any minute."""
    by_key = {header_key(header): header for header in table}
    if not {"year", "month", "day", "hour"} <= by_key.keys() or {"time", "date"} & by_key.keys():
        return
    if table["hour"].duplicated().any():
        year, month, day = (table.pop(by_key[key]).astype(str) for key in ("year", "month", "day"))
        table["date"] = year + "-" + month + "-" + day
        if "minute" in by_key:
            minute = table.pop(by_key["minute"]).astype(str).str.zfill(2)
            table["hour"] = table["hour"].astype(str) + ":" + minute


def _spaced(cells: pd.Series) -> pd.Series:
    """In 18:00-19:00 the end looks like an offset from UTC, but it changes from row to row."""
    ends = [re.search(r" (\d\d:\d\d)-(\d\d:\d\d)$", str(cell)) for cell in cells.iloc[:2]]
    if (
        len(ends) == 2
        and ends[0]
        and ends[1]
        and ends[0][2] != ends[1][2]
        and (ends[0][2] == ends[1][1] or ends[0][1] == ends[1][2])
    ):
        return cells.str.replace(r"-(?=\d\d:\d\d$)", " - ", regex=True)
    return cells


def _as_clock(hours: pd.Series) -> pd.Series:
    """Hour numbers beside a date, counted from 0 or from 1, as the times at which they start."""
    numbers = pd.to_numeric(hours, errors="coerce")
    from_one = numbers.min() > 0 and (numbers.min() == 1 or numbers.max() >= 24)
    clock = (numbers - int(from_one)).map("{:g}:00".format)
    return clock.where(numbers.notna(), hours)


def _with_offsets(local: list[Any], utc: list[Any]) -> list[Any] | None:
    """Local times, with the offsets that a second column in UTC shows."""
    try:
        return [
            here.replace(tzinfo=timezone(here.replace(tzinfo=None) - there.replace(tzinfo=None)))
            for here, there in zip(local, utc, strict=True)
        ]
    except (TypeError, ValueError, AttributeError):
        return None


def gather_time(table: pd.DataFrame, report: Report, day_first: bool | None, zone: str) -> Axis:
    """Leave one column, `time` or `hour`, with `duration_h` if intervals differ in length.

    Of a second time column the end of the step or the offset from UTC is kept. `zone` is what the
    file says elsewhere about the times.
    """
    _join_date_parts(table)
    kinds = _kinds(table)
    hours = next((h for h in table if header_key(h) in HOUR_KEYS and h not in kinds), None)
    by_kind = {k: [h for h in kinds if kinds[h] == k] for k in ("stamp", "date", "clock")}
    if not kinds:
        if hours is None and "time" not in table:
            cure = "Add one with times such as 2024-01-31 18:00, or one called hour."
            raise InputError(Fault("no column holds the time", cure, report.file))
        if hours and "hour" not in table:
            table["hour"] = table.pop(hours)
        return Axis()
    if hours and by_kind["date"] and not by_kind["stamp"] and not by_kind["clock"]:
        table["hour"], by_kind["clock"] = _as_clock(table.pop(hours)), ["hour"]
    cells = {h: _spaced(table.pop(h)) for listed in by_kind.values() for h in listed}
    if "hour" in table:
        cells["hour"] = table.pop("hour")
    headers = by_kind["stamp"] or by_kind["clock"] or by_kind["date"]
    days = None if by_kind["stamp"] or not by_kind["clock"] else next(iter(by_kind["date"]), None)

    def read(header: str, report: Report) -> list[Any]:
        starts = [split_interval(cell)[0] for cell in cells[header]]
        if days is not None:
            dates = [day.date() if isinstance(day, datetime) else day for day in cells[days]]
            starts = [f"{day} {as_text(clock)}" for day, clock in zip(dates, starts, strict=True)]
        return read_times(starts, report, day_first)

    def zones(header: str) -> list[tzinfo]:
        own = zones_stated(f"{header} {cells[header].iloc[0]}")
        if own or "local" in words_of(header):
            return own
        return zones_stated("UTC" if "local_time" in map(header_key, headers) else zone)

    def is_utc(header: str) -> bool:
        return zones(header) == [UTC]

    ending = [header for header in headers if re.search(_END, words_of(header))]
    starting = [header for header in headers if header not in ending] or ending
    main = min(starting, key=lambda header: (is_utc(header), header != "time"))
    axis, used = Axis(zones(main), main in ending), {main, days, *ending[:1]}
    if cells[main].dtype.kind == "M" and len(cells) == 1:
        table["time"] = cells[main]
        return axis
    starts = read(main, report)
    if ending and not axis.at_end:
        ends = cells[ending[0]].tolist()
    else:
        ends = [split_interval(cell)[1] for cell in cells[main]]
    if ends[0] is not None and "duration_h" not in table:
        lengths = uneven_lengths_h(starts, ends)
        if lengths is not None:
            table["duration_h"] = lengths
    if in_utc := [header for header in starting if header != main and is_utc(header)]:
        unheard = Report(report.file, table, [])  # the main column shows the same faults
        starts = _with_offsets(starts, read(in_utc[0], unheard)) or starts
    if unused := [header for header in cells if header not in {*used, *in_utc[:1]}]:
        warn_unused(report.file, unused)
    table["time"] = pd.Series(starts, table.index, dtype=object)
    return axis


def _whole_days(clock: pd.Series) -> bool:
    """Whether clock times run from the end of a day's first step to 24:00."""
    step = clock.iloc[0]
    return (
        len(clock) > 1 and bool((clock.diff().iloc[1:] == step).all()) and not clock.iloc[-1] % _DAY
    )


def settle_time(table: pd.DataFrame, axis: Axis, zone: tzinfo | None, report: Report) -> None:
    """Make each time the start of its step, and give it its offset from UTC if that is known."""
    if "time" not in table:
        return
    cells = table["time"]
    if all(isinstance(cell, timedelta) for cell in cells):
        cells = pd.to_timedelta(table.pop("time"))
        cells += _DAY * (cells.diff() <= -_DAY / 2).cumsum()  # past midnight
        if _whole_days(cells) and cells.iloc[0] == _HOUR:
            table["hour"] = cells / _HOUR  # these are the hours that count from 1
            return
        table["time"], axis = cells, Axis(at_end=axis.at_end or _whole_days(cells))
    elif not all(isinstance(cell, datetime) and cell is not pd.NaT for cell in cells):
        return
    if axis.at_end and len(cells) > 1:
        first = cells.iloc[0] - (cells.iloc[1] - cells.iloc[0])
        cells = table["time"] = pd.Series([first, *cells.iloc[:-1]], table.index, cells.dtype)
        warnings.warn(f"{report.file}: each time is taken as the end of its step", stacklevel=2)
    zones = axis.zones or ([zone] if zone else [])
    if zones and cells.dtype.kind != "m" and not any(cell.tzinfo for cell in cells):
        placed = in_zone(pd.DatetimeIndex(cells), zones)
        if placed is not None:
            table["time"] = pd.Series(placed, table.index, dtype=object)
        else:
            cure = "If they ignore summer time, add their offset to the header: time (UTC+1)."
            report.table(f"the times do not follow the clock changes of {zone}", cure, "time")
