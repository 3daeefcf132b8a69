"""Time zones, as files state them and as users name them."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from openpoint.io.series.names import WORDS, words_of
from openpoint.model.errors import InputError
from openpoint.model.timeline import CLOCK_RULES, count_jumps

_SHORT = {"ET": "ept", "CT": "cpt", "MT": "mpt", "PT": "ppt"}  # only in capitals
_OFFSET = r"([-+−–])\s*(\d\d?)(?::?(\d\d)|([.,]\d+))?"
_ABBREVIATION = (
    r"(?<![^\s(\[])([A-Z]{1,2}[SD]T|MSK)\b|[(\[]([A-Z]{2,4}T|Pacific|Eastern|Central|Mountain)[)\]]"
)


def fixed_zone(text: str) -> timezone:
    """The zone of an offset such as +01:00, UTC-5 or UTC + 5.5. Without one, UTC."""
    if not (offset := re.search(_OFFSET, text)):
        return UTC
    hours = float(offset[2] + (offset[4] or "").replace(",", "."))
    ahead = timedelta(hours=hours, minutes=int(offset[3] or 0))
    return timezone(ahead if offset[1] == "+" else -ahead)


def zone_named(name: str) -> tzinfo:
    try:
        is_fixed = re.fullmatch(rf"(?i)utc|(?:utc|gmt)? ?{_OFFSET}", name)
        return fixed_zone(name) if is_fixed else ZoneInfo(name)
    except (KeyError, ValueError, TypeError, OSError):
        cure = "Give one such as Europe/Berlin, UTC or +01:00."
        raise InputError(f"unknown timezone {name!r}", cure) from None


def _seasons(zone: tzinfo) -> list[datetime]:
    """A day in the zone's standard time, and one in its summer time."""
    days = [datetime(2024, month, 1, tzinfo=zone) for month in (1, 7)]
    return sorted(days, key=lambda day: day.utcoffset() or timedelta())


def _standard_time(zone: tzinfo) -> timezone:
    return timezone(_seasons(zone)[0].utcoffset() or timedelta())


def _zones_in_words(words: str) -> list[tzinfo]:
    for name, (standard, changing) in WORDS["zones"].items():
        if "australian" in words and name.startswith("America"):
            break
        if changing and re.search(rf"\b({changing})\b", words):
            return [ZoneInfo(name)]
        if standard and re.search(rf"\b({standard})\b", words):
            readings = [_standard_time(ZoneInfo(name)), ZoneInfo(name)]
            # Europe's markets write CET for the local clock, summer time included.
            return readings[::-1] if name.startswith("Europe") else readings
    return []


def zones_stated(text: str, given: tzinfo | None) -> list[tzinfo] | None:
    """The zones that a header such as "MTU (CET/CEST)" or "HourUTC" may mean, likeliest first.

    None if it states one that is unknown or ambiguous, and the user's `given` zone is not it.
    """
    for name in re.findall(r"\b[A-Z][A-Za-z]+(?:/[A-Za-z_]+(?:[-+]\d+)?)+", text):
        with suppress(KeyError, ValueError, OSError):
            return [ZoneInfo(name)]
    text = re.sub(r"\b([Ww]es?t|[Ee]st)\b", "", text)  # ordinary words, unless in capitals
    text = re.sub(r"(?i)greenwich mean|coordinated universal|(?<=[(\[])(?=[-+]\d\d:)", "UTC", text)
    words = words_of(re.sub(r"\b[ECMP]T\b", lambda short: _SHORT[short[0]], text))
    if zones := _zones_in_words(words):
        return zones
    if utc := re.search(rf"(?:UTC|GMT|Utc|Gmt|(?<![a-z])(?:utc|gmt))\s*({_OFFSET})?(\s*/)?", text):
        with suppress(ValueError):
            return None if utc[0].endswith("/") else [fixed_zone(utc[0])]
    unknown = ["".join(found) for found in re.findall(_ABBREVIATION, text)]
    if given and re.search(r"\b(lst|local standard)\b", words):
        return [_standard_time(given)]
    if given and unknown and unknown[0] in [day.tzname() for day in _seasons(given)]:
        is_standard = unknown[0] == _seasons(given)[0].tzname()
        return [_standard_time(given), given] if is_standard else [given]
    is_stated = unknown or "standard time" in words or text.lstrip().startswith("zone:")
    return None if is_stated and not re.search(r"\b(local|lst)\b", words) else []


def offsets_h(instants: pd.DatetimeIndex) -> np.ndarray:
    """How far the clock of `instants` is ahead of UTC."""
    return np.asarray((instants.tz_localize(None) - instants.tz_convert(None)) / timedelta(hours=1))


@cache
def _ahead(hours: float) -> timezone:
    return timezone(timedelta(hours=hours))


def stamps(wall_clock: pd.DatetimeIndex, offset_h: np.ndarray | None) -> np.ndarray:
    """Times as a file would give them, each with its own offset."""
    moments = wall_clock.to_pydatetime()
    if offset_h is None:
        return moments
    pairs = zip(moments, offset_h.tolist(), strict=True)
    return np.array([moment.replace(tzinfo=_ahead(hours)) for moment, hours in pairs])


def in_zone(wall_clock: pd.DatetimeIndex, zones: list[tzinfo]) -> pd.DatetimeIndex | None:
    """The instants, in the zone in which they run most evenly. None if they fit no zone's clock."""
    readings = []
    for zone in zones:
        with suppress(Exception):  # pandas 2 and 3 raise different errors for a misfit
            readings.append(wall_clock.tz_localize(zone, ambiguous="infer"))
    return min(readings, key=count_jumps, default=None)


def is_skipped(moment: datetime) -> bool:
    """Whether clocks jump over this time in spring, somewhere."""
    zones = map(ZoneInfo, CLOCK_RULES)
    return any(zone.utcoffset(moment) < zone.utcoffset(moment.replace(fold=1)) for zone in zones)  # type: ignore[operator]
