"""Dates and times as people write them."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from openpoint.io.series.counted import year_for
from openpoint.io.series.zones import fixed_zone
from openpoint.model.errors import InputError
from openpoint.model.validation import Report

_CLOCK = re.compile(
    r"(?:^|[T\s,]+)(\d{1,2})(?::(\d\d)(?::(\d\d(?:[.,]\d+)?))?|(?=\s*[ap]\.?m))\s*([ap])?(?:\.?m\.?)?"
    r"\s*(Z|UTC|GMT|(?:UTC|GMT)?[+-]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE,
)
_HOUR, _DAY = timedelta(hours=1), timedelta(days=1)
_MONTHS = "january february march april may june july august september october november december"
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_DOTTED_CLOCK = re.compile(r"(?<=\d\d \d\d)\.(?=\d\d$)")
_COMPACT = re.compile(r"((?:19|20)\d{6})[:_ T]?(\d\d)(\d\d)?(\d\d)?(Z?)")
_ZONE_LABEL = re.compile(r"\s*\(?(?<![A-Za-z])(?!GMT|OCT|SAT|SEPT)[A-Z]{2,4}T\b\)?|\s*\(UTC\)")
_CLOCK_INTERVAL = re.compile(r"(\d\d?)(:\d\d)?\s*[-–]\s*(\d\d?)(:\d\d)?")
_BETWEEN = re.compile(r"\s+(?:[-–]|to)\s+|(?<=[\dZ])/(?=\d{4}-\d\d-\d\dT)")
# A workbook shows 24:00 as a time, but stores it as the first day of its calendar.
_WORKBOOK_EPOCHS = {
    1899: datetime(1899, 12, 30),
    1900: datetime(1899, 12, 31),
    1904: datetime(1904, 1, 1),
}
_SERIAL_DAYS, _UNIX_SECONDS = (20_000, 80_000), (3e8, 4e9)  # about 1955 to 2120, and 1980 to 2096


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
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    try:
        return date(int(year if len(year) == 4 else f"20{year}"), int(month), int(day))
    except (ValueError, OverflowError):
        return None


def as_text(cell: Any) -> str:
    """A cell as it would stand in a CSV file."""
    if isinstance(cell, datetime) and cell.year in _WORKBOOK_EPOCHS:
        cell = cell - _WORKBOOK_EPOCHS[cell.year]
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return cell.isoformat() if isinstance(cell, date | time) else str(cell).strip()


def split_interval(cell: Any) -> tuple[Any, str | None]:
    """The start and the end of an interval. A single time has no end."""
    if not isinstance(cell, str) or (
        len(cell) > 13 and len(cell.split()) < 3 and cell.count("T") < 2
    ):
        return cell, None
    if hours := _CLOCK_INTERVAL.fullmatch(cell):
        return hours[1] + (hours[2] or ":00"), hours[3] + (hours[4] or ":00")
    parts = _BETWEEN.split(cell)
    return (parts[0], parts[1]) if len(parts) == 2 and ":" in parts[0] else (cell, None)


@cache
def _clock(text: str) -> tuple[timedelta, timezone | None] | None:
    """The time since midnight, and any offset from UTC."""
    if not (clock := _CLOCK.fullmatch(text)):
        return None
    hour, minute = int(clock[1]), int(clock[2] or 0)
    second = round(float((clock[3] or "0").replace(",", ".")))
    if minute > 59 or second > 60 or hour > (12 if clock[4] else 24):
        return None
    hour = hour % 12 + 12 * (clock[4] in "pP") if clock[4] else hour
    with suppress(ValueError):
        zone = fixed_zone(clock[5]) if clock[5] else None
        return timedelta(hours=hour, minutes=minute, seconds=second), zone
    return None


def _moment_in_text(text: str, day_first: bool) -> datetime | timedelta | None:
    text = _DOTTED_CLOCK.sub(":", _ZONE_LABEL.sub("", text))
    if compact := _COMPACT.fullmatch(text):
        text = "{} {}:{}:{}{}".format(*compact.groups("00"))
    found = _CLOCK.search(text)
    clock = _clock(found[0]) if found else (timedelta(), None)
    if clock is None or (found and not found.start()):
        return clock[0] if clock else None
    if day := _day(text[: found.start()] if found else text, day_first):
        return datetime.combine(day, time(), clock[1]) + clock[0]
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    return None


def _moment(cell: Any, day_first: bool) -> datetime | timedelta | None:
    """A date and time; or, where there is no date, the time since midnight."""
    if isinstance(cell, str):
        # A short cut for the usual spellings: a long series has few distinct days and clock times.
        first, _, second = cell.partition(" " if " " in cell else "T")
        if (clock := _clock(second)) and (day := _day(first, day_first)):
            return datetime(day.year, day.month, day.day, tzinfo=clock[1]) + clock[0]
    if isinstance(cell, datetime) and cell.year in _WORKBOOK_EPOCHS:
        cell = cell - _WORKBOOK_EPOCHS[cell.year]
    if cell is pd.NaT:
        return None
    if isinstance(cell, datetime):  # a workbook stores fractions of a day, so round to the second
        return (cell + timedelta(seconds=0.5)).replace(microsecond=0) if cell.microsecond else cell
    if isinstance(cell, timedelta):
        return timedelta(seconds=round(cell.total_seconds()))
    return _moment_in_text(as_text(cell), day_first)


def moment_of(cell: Any, day_first: bool = True) -> datetime | timedelta | None:
    """A cell's time, in the other order of day and month if this one gives none."""
    moment = _moment(cell, day_first)
    return _moment(cell, not day_first) if moment is None else moment


def is_time(cell: Any, compact: bool = False) -> bool:
    """With `compact`, a number that can stand for a date counts too."""
    try:
        number = float(str(cell).replace(",", "."))
    except ValueError:
        return moment_of(split_interval(cell)[0]) is not None
    return compact and number >= _SERIAL_DAYS[0]


def from_numbers(cells: pd.Series, beside_a_date: bool) -> list[Any] | None:
    """The times that numbers stand for: 2024013118, a spreadsheet's days, or Unix time."""
    if cells.dtype.kind in "Mm":
        return None
    numbers = pd.to_numeric(cells.astype(str).str.replace(",", "."), errors="coerce").to_numpy()
    low, high = numbers.min(), numbers.max()
    if np.isnan(low):
        return None
    digits = [_moment(f"{number:.0f}", True) for number in numbers[:30]]
    if None not in digits:
        return [f"{number:.0f}" for number in numbers]
    # Days are often written with too few digits to give the second.
    minutes = pd.to_timedelta(np.rint(numbers.clip(0, _SERIAL_DAYS[1]) * 1440), unit="min")
    if _SERIAL_DAYS[0] <= low and high <= _SERIAL_DAYS[1]:
        return list((_WORKBOOK_EPOCHS[1899] + minutes).to_pydatetime())
    if low >= 0 and 0 < high <= 1 and (beside_a_date or (len(numbers) >= 23 and high > 0.9)):
        return list(minutes.to_pytimedelta())
    for per_second in (1, 1000):
        if _UNIX_SECONDS[0] <= low / per_second and high / per_second <= _UNIX_SECONDS[1]:
            return [datetime.fromtimestamp(number / per_second, UTC) for number in numbers]
    return None


def _irregularity(moments: list[Any]) -> tuple[int, int]:
    """How badly a reading fits: cells that are no time, then jumps unlike the first."""
    dated = [moment.replace(tzinfo=None) for moment in moments if isinstance(moment, datetime)]
    spacing = np.diff(np.array(dated, dtype="datetime64[s]")).astype(float)
    return moments.count(None), int((abs(spacing - spacing[:1]) > 7200).sum())


def read_times(cells: list[Any], report: Report, day_first: bool | None) -> list[Any]:
    """The time of each cell, all in one order of day and month. Unread cells stay."""
    days = {str(cell).partition(" ")[0] for cell in cells} if day_first is None else ()
    is_open = any(_day(day, True) != _day(day, False) for day in days if not day[:4].isdigit())
    orders = [True, False] if is_open else [day_first is not False]
    # One day that can only be read one way, such as 31/01/2024, spares reading all the other way.
    orders = [order for order in orders if all(_day(day, order) for day in days)] or orders
    readings = [[_moment(cell, order) for cell in cells] for order in orders]
    moments = readings[0]
    if moments != readings[-1]:
        fits = [_irregularity(reading) for reading in readings]
        moments = readings[fits.index(min(fits))]
        if fits[0] == fits[1]:
            differs = [one != other for one, other in zip(*readings, strict=True)]
            report.cells(
                np.arange(len(cells)) == differs.index(True),
                "time",
                lambda i: f"the date '{cells[i]}' is ambiguous: day first, or month first",
                "Write it as 2024-01-31, or give day_first=True or False.",
            )
    pairs = zip(moments, cells, strict=True)
    return [cell if moment is None else moment for moment, cell in pairs]


def _parsed(text: str, form: str) -> datetime | None:
    """As `strptime`, which knows no hour 24."""
    with suppress(ValueError):
        return datetime.strptime(text, form)
    for found in re.finditer("(?=24)", text):
        with suppress(ValueError):
            earlier = datetime.strptime(f"{text[: found.start()]}23{text[found.end() + 2 :]}", form)
            if earlier.hour == 23 and "23" not in text[found.end() :]:
                return earlier + _HOUR
    return None


def _padded(cells: pd.Series, form: str) -> pd.Series:
    """A number loses its leading zeros: 100 under %H%M is 01:00, and not 10:00."""
    if not re.fullmatch(r"(%[YymdjHMS]){2,}", form):
        return cells
    return cells.str.zfill(len(datetime(2000, 1, 1).strftime(form)))


def in_format(columns: list[pd.Series], form: str, year: int | None, report: Report) -> list[Any]:
    """The times that follow the user's format. Raises if one does not."""
    if len(forms := form.split()) == len(columns):
        columns = [*map(_padded, columns, forms)]
    texts = [" ".join(cells) for cells in zip(*columns, strict=True)]
    is_dated = bool(re.search("%[djxc]", form))
    dated = texts
    if is_dated and not re.search("%[YyGxc]", form):
        has_leap_day = any(not _parsed(f"2023 {text}", f"%Y {form}") for text in texts)
        year = year_for(year, has_leap_day, report.file)
        dated, form = [f"{year} {text}" for text in texts], f"%Y {form}"
    moments: list[Any] = [_parsed(text, form) for text in dated]
    if None in moments:
        report.cells(
            [moment is None for moment in moments],
            "time",
            lambda i: f"'{texts[i]}' does not follow the format {form}",
            "The cells of several columns are joined by a space. Correct time_format, or the cell.",
        )
        raise InputError(report.faults)
    return moments if is_dated else [moment - datetime(1900, 1, 1) for moment in moments]


def _length(start: Any, written_end: Any) -> timedelta:
    end: Any = moment_of(written_end)
    if isinstance(start, datetime) and isinstance(end, timedelta):
        start -= start.replace(hour=0, minute=0, second=0)
    if isinstance(start, timedelta):
        return (end - start) % _DAY or _HOUR  # 02:00 to 02:00, as the clocks go back
    if abs(end - start) > 2 * _DAY:
        end = moment_of(written_end, day_first=False)
    if start.weekday() == 6 and start.hour < 4 and end - start <= 2 * _HOUR:
        return (end - start) % _HOUR or _HOUR  # the clocks may change between the two
    return end - start


def uneven_lengths_h(starts: list[Any], written_ends: list[Any]) -> np.ndarray | None:
    """How long the intervals are, if they differ."""
    try:
        hours = np.array(
            [_length(*pair) / _HOUR for pair in zip(starts, written_ends, strict=True)]
        )
    except TypeError:  # a cell that is no time
        return None
    return hours if hours.max() > 1.2 * hours.min() > 0 else None
