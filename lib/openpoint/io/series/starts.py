"""From the times as written to the start of each step, with any known offset from UTC."""

import calendar
from dataclasses import dataclass, field
from datetime import datetime, timedelta, tzinfo
from itertools import pairwise
from typing import Any

import pandas as pd

from openpoint.io.series.zones import in_zone, offsets_h, stamps
from openpoint.model.errors import InputError, warn
from openpoint.model.timeline import count_jumps, instants_of

_HOUR, _DAY = timedelta(hours=1), timedelta(days=1)


@dataclass
class Axis:
    """What is known about the column `time`. `at_end` is None if nothing says which end of its
    step a time marks."""

    zones: list[tzinfo] = field(default_factory=list)
    at_end: bool | None = None


def _ends_whole_days(times: list[Any]) -> bool:
    """Whether times run from the end of a day's first step to midnight."""
    first, last = (
        time - time.replace(hour=0, minute=0, second=0) if isinstance(time, datetime) else time
        for time in (times[0], times[-1])
    )
    return len(times) > 1 and times[1] - times[0] == first and not last % _DAY


def _starts(ends: list[Any], zones: list[tzinfo], is_uneven: bool) -> list[Any]:
    """Each step starts where the one before ends. Where that leaves a gap, it starts one step
    before its own end: rows are absent, or "hour ending 03:00" is the one skipped in spring."""
    step = sorted(later - earlier for earlier, later in pairwise(ends[:50]))[len(ends[1:50]) // 2]
    edges = [ends[0] - step, *ends]
    if is_uneven or isinstance(ends[0], timedelta):
        return (
            [ends[0] - (ends[1] - ends[0]), *ends[:-1]] if is_uneven else [e - step for e in ends]
        )
    index = pd.DatetimeIndex(pd.to_datetime(edges, utc=ends[0].tzinfo is not None))
    instants = in_zone(index, zones) if zones and index.tz is None else instants_of(index)
    if instants is None or ends[0].tzinfo is not None:
        is_even = instants is not None and not count_jumps(instants)
        return edges[:-1] if is_even else [end - step for end in ends]
    return list((instants[1:] - step).tz_localize(None).to_pydatetime())


def _as_one_year(times: list[datetime], year: int | None, file: str) -> list[datetime]:
    """A typical year takes each month from another year. Give them all the same."""
    changes = [(a, b) for a, b in pairwise(times) if a.year != b.year]
    at_new_months = all(b.month == a.month + 1 and b.day == 1 for a, b in changes)
    years = {time.year for time in times}
    if not changes or not at_new_months or (len(years) == 2 and times[0].year < times[-1].year):
        return times
    year = year or max(years)
    if any((time.month, time.day) == (2, 29) for time in times):
        year -= year % 4
    elif calendar.isleap(year):
        year -= 1
    warn(f"{file}: the months of this typical year are dated {year}")
    return [time.replace(year=year) for time in times]


def _placed(times: list[datetime], zones: list[tzinfo], file: str) -> Any:
    wall_clock = pd.DatetimeIndex(times)
    if (instants := in_zone(wall_clock, zones)) is None:
        cure = (
            "Add any row that the repeated hour lacks, and remove any for the skipped hour. "
            "Only if the file keeps one offset all year, write that in the header: time (UTC+1)."
        )
        problem = f"the times do not follow the clock changes of {zones[0]}"
        raise InputError(problem, cure, file, None, "time")
    others = [in_zone(wall_clock, [zone]) for zone in zones if str(zone) != str(instants.tz)]
    is_fixed = instants.tz.utcoffset(None) is not None
    if is_fixed and any(other is None or (other != instants).any() for other in others):
        warn(f"{file}: the times are taken in {instants.tz} all year, without summer time")
    return stamps(wall_clock, offsets_h(instants))


def settle_time(table: pd.DataFrame, axis: Axis, year: int | None, file: str) -> None:
    """Rewrite the column `time`. Cells that are no times are left for the model to report."""
    times: Any = table["time"].tolist() if "time" in table else []
    kinds, at_end = {type(time) for time in times}, axis.at_end
    is_dated = all(issubclass(kind, datetime) and kind is not type(pd.NaT) for kind in kinds)
    if times and all(issubclass(kind, timedelta) for kind in kinds):
        clock = pd.to_timedelta(table.pop("time"))
        clock += _DAY * (clock.diff() <= -_DAY / 2).cumsum()  # past midnight
        times = clock.tolist()
        is_day = at_end is not False and _ends_whole_days(times) and clock.diff().nunique() == 1
        if is_day and times[0] == _HOUR:
            table["hour"] = clock / _HOUR  # these are the hours that count from 1
            return
        at_end = at_end or is_day
    elif not times or not is_dated or len({time.tzinfo is None for time in times}) > 1:
        return
    elif at_end is None and _ends_whole_days(times):
        text = f"{file}: the times run to midnight, and are taken as the starts of their steps"
        warn(f'{text}. If they are the ends, give time_marks="end"')

    if at_end and len(times) > 1:
        times = _starts(times, axis.zones, is_uneven="duration_h" in table)
        warn(f"{file}: each time is taken as the end of its step")
    if not is_dated:
        table["time"] = pd.to_timedelta(times)
        return
    times = _as_one_year(times, year, file)
    is_placed = axis.zones and times[0].tzinfo is None
    is_typed = table["time"].dtype.kind == "M" and not is_placed  # pandas' own zone stays
    times = _placed(times, axis.zones, file) if is_placed else times
    table["time"] = pd.Series(times, table.index, table["time"].dtype if is_typed else object)
