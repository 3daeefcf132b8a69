"""The columns that tell the time, named by the user or found by their content, made into one."""

import re
from datetime import UTC, datetime, time, timedelta, timezone, tzinfo
from typing import Any

import numpy as np
import pandas as pd

from openpoint.io.series.counted import PERIOD_KEYS, join_calendar_parts, period_starts
from openpoint.io.series.names import HOUR_KEYS, counter_key, words_of
from openpoint.io.series.options import TIME_ADVICE, Options
from openpoint.io.series.starts import Axis
from openpoint.io.series.times import (
    as_text,
    from_numbers,
    in_format,
    moment_of,
    read_times,
    split_interval,
    uneven_lengths_h,
)
from openpoint.io.series.zones import zones_stated
from openpoint.io.tables.cells import header_key, is_number
from openpoint.io.tables.finder import warn_unused
from openpoint.model.errors import InputError, warn
from openpoint.model.validation import Report

# Australia's market writes the end of each interval under SETTLEMENTDATE.
_END = re.compile(
    r"\b((period|interval|time|date|hour)?end(e|s|ing|time|date|zeit)?"
    r"|until|bis|til|fin|eind|he|settlementdate)\b|^to\b|\bto$"
)
_NAMED = ("time", "date", "local_time")


def _kind(header: str, cells: pd.Series, digits_count: bool) -> str | None:
    """Whether a column holds a stamp, a date or a clock time. None for anything else."""
    if cells.dtype.kind == "M":
        return "date" if (cells.dt.normalize() == cells).all() else "stamp"
    if cells.dtype.kind in "fiu":
        return None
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
    if kinds or any(counter_key(header) in HOUR_KEYS for header in table):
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


def _with_offsets(local: list[Any], utc: list[Any]) -> list[Any] | None:
    """Local times, with the offsets that a second column in UTC shows."""
    try:
        return [
            here.replace(tzinfo=timezone(here.replace(tzinfo=None) - there.replace(tzinfo=None)))
            for here, there in zip(local, utc, strict=True)
        ]
    except (TypeError, ValueError, AttributeError):
        return None


def _as_told(table: pd.DataFrame, options: Options, report: Report) -> None:
    """Leave only the time columns that the user names, and read them in the user's format."""
    if not (named := options.time_headers(list(table.columns))):
        return
    others = [header for header in table.columns.drop(named) if header != "duration_h"]
    if rivals := [h for h in others if h in ("time", "hour") or _kind(h, table[h], False)]:
        warn_unused(report.file, rivals)
    for header in rivals:
        del table[header]
    if options.time_format:
        columns = [table.pop(header).map(as_text) for header in named]
        moments = in_format(columns, options.time_format, options.year, report)
        table[" ".join(named)] = pd.Series(moments, table.index, dtype=object)
    elif len(named) == 2 and is_number(table[named[1]].iloc[0]):
        if counter_key(named[1]) not in HOUR_KEYS:
            table[f"period ({named[1]})"] = table.pop(named[1])
    elif len(named) == 1 and not _kinds(table[named].copy()) and named != ["hour"]:
        table["time"] = table.pop(named[0])


def _marks_end(header: str, options: Options) -> bool | None:
    """None if neither the user nor the header says which end of its step a time marks."""
    if options.time_marks:
        return options.time_marks == "end"
    if _END.search(words_of(header)):
        return True
    return False if re.search(r"\b(start|begin|from|von)", words_of(header)) else None


def _hours_alone(table: pd.DataFrame, hours: str | None, options: Options, file: str) -> Axis:
    """A table without dates or clock times."""
    if hours is None and "time" not in table:
        raise InputError("no column holds the time", TIME_ADVICE, file)
    at_end = _marks_end(hours or "", options)
    if hours and "hour" not in table:
        table["hour"] = table.pop(hours)
    numbers = pd.to_numeric(table.get("hour", pd.Series([None])), errors="coerce")
    # Hours that count from 1 are ends, and others starts, unless something says otherwise.
    if at_end is not None and numbers.notna().all() and at_end != (numbers.iloc[0] == 1):
        table["time"] = pd.to_timedelta(numbers, unit="h")
        del table["hour"]
    return Axis(at_end=at_end)


class _TimeColumns:
    """A table's columns of stamps, dates and clock times, taken out of it.

    `main` gives the time of each row. If that is a clock time, `days` gives its date.
    """

    def __init__(self, table: pd.DataFrame, kinds: dict[str, str], options: Options) -> None:
        self._options = options
        self.cells = {header: _spaced(table.pop(header)) for header in kinds}
        stamps, clocks, dates = (
            [h for h in kinds if kinds[h] == k] for k in ("stamp", "clock", "date")
        )
        self.headers = stamps or clocks or dates
        self.days = dates[0] if dates and clocks and not stamps else None
        self.ending = [header for header in self.headers if _END.search(words_of(header))]
        starting = [header for header in self.headers if header not in self.ending] or self.ending
        # renewables.ninja has the UTC in `time`, beside a column `local_time`.
        beside_local = "local_time" in map(header_key, self.headers)
        in_utc = [h for h in starting if self._zones(h) == [UTC] or (beside_local and h == "time")]
        self.main = min(starting, key=lambda header: (header in in_utc, header != "time"))
        self.in_utc = next((header for header in in_utc if header != self.main), None)

    def _zones(self, header: str) -> list[tzinfo] | None:
        cells = self.cells[header]
        labels = [cell for cell in (cells.iloc[0], cells.iloc[-1]) if isinstance(cell, str)]
        return zones_stated(" ".join([header, self.days or "", *labels]), self._options.zone)

    def zones(self, elsewhere: str, file: str) -> list[tzinfo]:
        """The zones that the times may be in. `elsewhere` is what the rest of the file says."""
        given, stated, text = self._options.zone, self._zones(self.main), self.main
        is_apart = "local" in words_of(self.main) and zones_stated(elsewhere, given) == [UTC]
        if stated == [] and not is_apart:
            stated, text = zones_stated(elsewhere, given), elsewhere.strip().removeprefix("zone:")
        if stated is None:
            problem = f"the time zone '{text.strip()}' is unknown, or has several meanings"
            cure = "Write its name or offset in its place, such as Asia/Kolkata or UTC+5:30."
            if given:
                raise InputError(problem, cure, file)
            warn(f"{file}: {problem}, so the times are left as written")
        return stated or ([given] if given else [])

    def read(self, header: str, report: Report, day_first: bool | None) -> list[Any]:
        starts = [split_interval(cell)[0] for cell in self.cells[header].tolist()]
        if self.days is not None:
            days = (d.date() if isinstance(d, datetime) else d for d in self.cells[self.days])
            starts = [f"{day} {as_text(clock)}" for day, clock in zip(days, starts, strict=True)]
        return read_times(starts, report, day_first)

    def marks_end(self) -> bool | None:
        at_end, cells = _marks_end(self.main, self._options), self.cells[self.main]
        first, *others = map(as_text, cells.iloc[:300])
        if split_interval(first)[1]:  # an interval shows its own start
            return False
        has_24 = any(re.search(r"(?<![:\d])24:00", text) for text in others)
        starts_at_midnight = re.search(r"(?<![:\d])0?0:00", first)
        return True if at_end is None and has_24 and not starts_at_midnight else at_end

    def lengths_h(self, starts: list[Any]) -> np.ndarray | None:
        """How long the steps are, if the file gives their ends too and they differ."""
        if self.ending and self.main not in self.ending:
            return uneven_lengths_h(starts, self.cells[self.ending[0]].tolist())
        if split_interval(self.cells[self.main].iloc[0])[1] is None:
            return None
        return uneven_lengths_h(starts, [split_interval(c)[1] for c in self.cells[self.main]])

    def unused(self) -> list[str]:
        used = (self.main, self.days, self.in_utc, *self.ending[:1])
        return [header for header in self.cells if header not in used]


def gather_time(
    table: pd.DataFrame, report: Report, options: Options, day_first: bool | None, zone: str
) -> Axis:
    """Leave one column, `time` or `hour`, with `duration_h` if intervals differ in length.

    `day_first` and `zone` are what is known about the times from elsewhere.
    """
    _as_told(table, options, report)
    join_calendar_parts(table, options.year, report.file)
    kinds = _kinds(table)
    counters = [h for h in table if counter_key(h) in (*HOUR_KEYS, *PERIOD_KEYS) and h not in kinds]
    counters.sort(key=lambda header: counter_key(header) not in HOUR_KEYS)
    if not kinds:
        hours = [header for header in counters if counter_key(header) in HOUR_KEYS]
        return _hours_alone(table, next(iter(hours), None), options, report.file)

    columns = _TimeColumns(table, kinds, options)
    if counters and zones_stated(counters[0], options.zone) != []:
        zone = counters[0]
    axis = Axis(columns.zones(zone, report.file), columns.marks_end())
    unused, written = columns.unused(), columns.cells[columns.main]
    is_counted = counters and {*kinds.values()} == {"date"}
    if written.dtype.kind == "M" and len(kinds) == 1 and not is_counted:
        table["time"] = written
    else:
        starts = columns.read(columns.main, report, day_first)
        if is_counted:
            at_end = _marks_end(counters[0], options)
            starts = period_starts(starts, table.pop(counters[0]), at_end, axis.zones, report)
            axis.at_end = False
        elif "duration_h" not in table and (lengths := columns.lengths_h(starts)) is not None:
            table["duration_h"] = lengths
        if columns.in_utc:
            unheard = Report(report.file, table, [])  # the main column shows the same faults
            starts = (
                _with_offsets(starts, columns.read(columns.in_utc, unheard, day_first)) or starts
            )
        table["time"] = pd.Series(starts, table.index, dtype=object)
    if "hour" in table:
        unused.append(table.pop("hour").name)
    if unused:
        warn_unused(report.file, unused)
    return axis
