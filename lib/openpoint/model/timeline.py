"""The time axis of a profile table: how long each step lasts, and that none is missing."""

from contextlib import suppress
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from openpoint.model.columns import Column
from openpoint.model.immutable import read_only
from openpoint.model.validation import Report, clean_numbers

TIME_COLUMNS = ("time", "hour", "duration_h")
_HOUR = pd.Timedelta(hours=1)
_SLACK_H = 1e-4
_TELL_APART = (
    "If the clocks go back here, give timezone. If other columns tell the rows apart, name all "
    "that give the time in time_columns. Remove a row only if it is a copy."
)
_SPACE_EVENLY = "Space the rows evenly, or give each its length in a duration_h column."
CLOCK_RULES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
)


def _moment(cell: Any) -> datetime | None:
    if isinstance(cell, datetime):
        return None if cell is pd.NaT else cell
    try:
        return datetime.fromisoformat(str(cell).strip())
    except ValueError:
        return None


def count_jumps(instants: pd.DatetimeIndex) -> int:
    """How many steps differ from the usual length."""
    spacing = np.diff((instants - instants[0]) / _HOUR)
    return int((abs(spacing - np.median(spacing)) > _SLACK_H).sum()) if len(spacing) else 0


def instants_of(time: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Times whose differences are elapsed time. A jump of the local clock is taken as one only if
    it falls exactly where some country changes its clocks; any other is left to be reported."""
    readings = [time]
    if time.tz is None and count_jumps(time):
        for zone in CLOCK_RULES:
            with suppress(Exception):  # pandas 2 and 3 raise different errors for a misfit
                readings.append(time.tz_localize(zone, ambiguous="infer"))
    return min(readings, key=count_jumps)


def _timestamps(
    cells: pd.Series, report: Report
) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex] | None:
    """The labels, and the instants. Offsets that vary leave wall-clock labels."""
    if pd.api.types.is_datetime64_any_dtype(cells) and cells.notna().all():
        return pd.DatetimeIndex(cells), pd.DatetimeIndex(cells)
    moments = [_moment(cell) for cell in cells]
    report.cells(
        [moment is None for moment in moments],
        "time",
        lambda i: f"'{cells.iloc[i]}' is not a time",
        'Write it as 2024-01-31 18:00, or give its format, as in time_format="%d %H.%M".',
    )
    read = [moment for moment in moments if moment is not None]
    if len(read) < len(moments):
        return None
    if len({moment.tzinfo is None for moment in read}) > 1:
        report.table("only some times have a UTC offset", "Give it on all or none.", "time")
        return None
    if read[0].tzinfo is None:
        return pd.DatetimeIndex(read), pd.DatetimeIndex(read)
    instants = pd.to_datetime(read, utc=True)
    offsets = pd.TimedeltaIndex([moment.utcoffset() for moment in read])
    return instants.tz_convert(None) + offsets, instants


def _durations(
    raw: pd.DataFrame, time: pd.Index, elapsed: np.ndarray, column: str, report: Report
) -> np.ndarray:
    spacing = np.diff(elapsed)
    if "duration_h" in raw:
        positive = Column("number", sign="positive")
        duration = clean_numbers(report, "duration_h", raw["duration_h"], positive)
    else:
        forward = spacing[spacing > _SLACK_H]
        lengths, counts = np.unique(forward.round(5), return_counts=True)
        usual = forward[forward.round(5) == lengths[counts.argmax()]][0] if len(forward) else 1.0
        duration = np.full(len(time), usual)
    in_order = not (spacing < -_SLACK_H).any()  # else the gaps are only a sign of that
    is_sortable = np.ptp(np.diff(np.sort(elapsed)), axis=0) <= _SLACK_H if len(spacing) else True
    steps = np.nan_to_num(spacing / duration[:-1].clip(_SLACK_H))
    absent = int(np.rint(steps).max(initial=1)) - 1
    gap_cure = f"If rows are absent, add them, or give read_profiles fill_gaps={absent}."
    if absent * np.median(duration) == 1:
        gap_cure += " Only if the clocks go forward here, give timezone instead."
    for wrong, what, cure in (
        (abs(spacing) <= _SLACK_H, "is repeated", _TELL_APART),
        (
            spacing < -_SLACK_H,
            "is earlier than the row above",
            "Sort the rows by time." if is_sortable else f"Correct it. {_TELL_APART}",
        ),
        (
            (spacing > duration[:-1] + _SLACK_H) & in_order,
            "follows a gap",
            gap_cure if np.allclose(steps, np.rint(steps), atol=1e-3) else _SPACE_EVENLY,
        ),
        (
            (spacing > _SLACK_H) & (spacing < duration[:-1] - _SLACK_H),
            "starts before the step above has ended",
            _SPACE_EVENLY,
        ),
    ):
        report.cells(np.r_[False, wrong], column, lambda i, w=what: f"{time[i]} {w}", cure)  # type: ignore[misc]
    return duration


def read_timeline(raw: pd.DataFrame, report: Report) -> dict[str, Any]:
    """The time attributes of `Profiles`. Faults go to `report`, and may leave this empty."""
    given = [column for column in ("time", "hour") if column in raw]
    if len(given) != 1:
        report.table("exactly one of the columns time and hour is needed", "Keep or add one.")
        return {}
    column = given[0]
    time: pd.Index
    cells, offset = raw[column], None
    dated = pd.api.types.is_datetime64_any_dtype(cells) or isinstance(cells.iloc[0], datetime)
    clock = cells.dtype.kind == "m"  # times of day, without a date
    if not dated and (column == "hour" or pd.to_numeric(cells, errors="coerce").notna().all()):
        hours = clean_numbers(report, column, cells / _HOUR if clock else cells, Column("number"))
        if not np.isfinite(hours).all():
            return {}
        is_a_day = len(hours) in (23, 24, 25) and (np.diff(hours) == 1).all()
        if column == "time" and not (clock or is_a_day):
            cure = "Write timestamps, or name the column hour if it counts hours."
            report.table("the times are bare numbers, of no known unit", cure, column)
            return {}
        time = pd.Index(hours.astype(int) if (hours % 1 == 0).all() else hours, name="hour")
        elapsed = hours - hours[0]
        # Hours that count from 1 name the first hour of the day "1", as the paper does.
        since_midnight = hours - 1 if hours[0] == 1 and not clock else hours
    else:
        stamps = _timestamps(raw[column], report)
        if stamps is None:
            return {}
        time, instants = stamps[0].rename("time"), stamps[1]
        moments, wall_clock = instants_of(instants), time.tz_localize(None)
        elapsed = np.asarray((moments - moments[0]) / _HOUR)
        if instants.tz is not None:
            offset = read_only(np.asarray((wall_clock - instants.tz_convert(None)) / _HOUR))
        since_midnight = np.asarray((wall_clock - wall_clock[0].normalize()) / _HOUR)
    return {
        "time": time,
        "utc_offset_h": offset,
        "duration_h": read_only(_durations(raw, time, elapsed, column, report)),
        "elapsed_h": read_only(elapsed),
        "clock_h": read_only(since_midnight % 24),
        "day": read_only((since_midnight // 24 - since_midnight[0] // 24).astype(np.int64)),
    }
