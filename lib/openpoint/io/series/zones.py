"""Time zones, as headers state them and as users name them."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from openpoint.model.errors import Fault, InputError
from openpoint.model.timeline import CLOCK_RULES

# Markets write CET for the local clock, summer time included; some files keep winter time.
_MARKETS = {
    "CE": ("Europe/Berlin", 1),
    "EE": ("Europe/Helsinki", 2),
    "WE": ("Europe/Lisbon", 0),
}
MARKET_ZONE = r"(?<![A-Za-z])(CE|EE|WE)S?T(?![A-Za-z])"
_OFFSET = r"([+-])(\d\d?)(?::?(\d\d))?"


def fixed_zone(text: str) -> timezone:
    """The zone of an offset such as +01:00 or UTC-5. Without one, UTC."""
    if not (offset := re.search(_OFFSET, text)):
        return UTC
    ahead = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
    return timezone(-ahead if offset[1] == "-" else ahead)


def zone_named(name: str) -> tzinfo:
    try:
        is_fixed = re.fullmatch(rf"(?i)utc|(?:utc|gmt)?{_OFFSET}", name)
        return fixed_zone(name) if is_fixed else ZoneInfo(name)
    except (KeyError, ValueError, TypeError, OSError):
        cure = "Give one such as Europe/Berlin, UTC or +01:00."
        raise InputError(Fault(f"unknown timezone {name!r}", cure)) from None


def zones_stated(text: str) -> list[tzinfo]:
    """The zones that a header such as "MTU (CET/CEST)" or "HourUTC" may mean, likeliest first."""
    if market := re.search(MARKET_ZONE, text.upper()):
        name, hours = _MARKETS[market[1]]
        return [ZoneInfo(name), timezone(timedelta(hours=hours))]
    if utc := re.search(rf"(?:UTC|GMT|(?<![a-z])utc)\s*({_OFFSET})?", text):
        with suppress(ValueError):
            return [fixed_zone(utc[0])]
    return []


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


def in_zone(wall_clock: pd.DatetimeIndex, zones: list[tzinfo]) -> np.ndarray | None:
    """The stamps in the first zone whose clock changes they follow. None if there is none."""
    for zone in zones:
        with suppress(Exception):  # pandas 2 and 3 raise different errors for a misfit
            return stamps(wall_clock, offsets_h(wall_clock.tz_localize(zone, ambiguous="infer")))
    return None


def is_skipped(moment: datetime) -> bool:
    """Whether clocks jump over this time in spring, somewhere."""
    zones = map(ZoneInfo, CLOCK_RULES)
    return any(zone.utcoffset(moment) < zone.utcoffset(moment.replace(fold=1)) for zone in zones)  # type: ignore[operator]
