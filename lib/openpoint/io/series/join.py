"""Several series as one: on the same clock, at the same steps, over the time that they share."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np
import pandas as pd

from openpoint.io.series.zones import offsets_h, stamps
from openpoint.model.errors import InputError, listing, warn
from openpoint.model.profiles import Profiles, profile_key

_HOUR, _DAY = 3600, 86400


def _seconds(hours: np.ndarray) -> np.ndarray:
    return np.rint(hours * _HOUR).astype(np.int64)


@dataclass(frozen=True, eq=False)
class _Series:
    """Times are in seconds: since 1970, in UTC if the zone is known; or since midnight."""

    source: Profiles
    start: np.ndarray
    ahead: np.ndarray  # of the clock, over `start`

    @classmethod
    def of(cls, source: Profiles) -> _Series:
        elapsed = _seconds(source.elapsed_h)
        if not isinstance(source.time, pd.DatetimeIndex):
            return cls(source, _seconds(source.clock_h[0]) + elapsed, 0 * elapsed)
        clock = source.time.tz_localize(None).to_numpy("datetime64[s]").astype(np.int64)
        offset = 0 if source.utc_offset_h is None else _seconds(source.utc_offset_h[0])
        start = clock[0] - offset + elapsed
        return cls(source, start, clock - start)

    @property
    def edges(self) -> np.ndarray:
        return np.r_[self.start, self.start[-1] + _seconds(self.source.duration_h[-1])]

    @property
    def step(self) -> int:
        return int(np.diff(self.edges).max())

    def at(self, instants: np.ndarray) -> np.ndarray:
        """The step in which each instant lies."""
        return np.maximum(np.searchsorted(self.start, instants, side="right") - 1, 0)

    def span(self) -> str:
        ends = self.source.time[[0, -1]]
        text = ends.strftime("%Y-%m-%d %H:%M") if isinstance(ends, pd.DatetimeIndex) else ends
        return f"{self.source.name} runs from {text[0]} to {text[1]}"

    def averaged(self, edges: np.ndarray) -> pd.DataFrame:
        """The mean of each column between successive `edges`."""
        own, table = self.edges, self.source.table
        cuts = np.union1d(edges, own[(own > edges[0]) & (own < edges[-1])])
        firsts = np.searchsorted(cuts, edges)
        shares = np.diff(cuts) / np.repeat(np.diff(edges), np.diff(firsts))
        pieces = table.to_numpy()[self.at(cuts[:-1])] * shares[:, None]
        return pd.DataFrame(np.add.reduceat(pieces, firsts[:-1]), columns=table.columns)


def _check_clocks(sources: list[Profiles]) -> None:
    def names(wanted: list[bool]) -> str:
        return listing(source.name for source, yes in zip(sources, wanted, strict=True) if yes)

    undated = [not isinstance(source.time, pd.DatetimeIndex) for source in sources]
    if any(undated) and not all(undated):
        problem = f"there are no dates in {names(undated)}, by which to join it to the others"
        raise InputError(problem, "Give it a column of times such as 2024-01-31 18:00.")
    zoneless = [source.utc_offset_h is None for source in sources]
    if any(zoneless) and not all(zoneless):
        problem = f"the time zone of {names(zoneless)} is in doubt: only the others state theirs"
        raise InputError(problem, 'Say which it is, as in timezone="Europe/Berlin" or "UTC".')


def _time(source: Profiles) -> np.ndarray:
    return stamps(source.time.tz_localize(None), source.utc_offset_h)


def _built(table: pd.DataFrame, time: np.ndarray, like: list[Profiles], name: str) -> Profiles:
    return Profiles(
        table.assign(time=pd.Series(time, table.index, dtype=time.dtype)),
        name=name,
        kinds={key: kind for source in like for key, kind in source.kinds.items()},
        units={key: unit for source in like for key, unit in source.units.items()},
    )


def _chained(sources: list[Profiles]) -> list[Profiles]:
    """Files with the same columns that follow each other, such as one a year, become one."""
    if not isinstance(sources[0].time, pd.DatetimeIndex):
        return sources
    chains: list[list[_Series]] = []
    for series in sorted(map(_Series.of, sources), key=lambda series: series.start[0]):
        for chain in chains:
            last = chain[-1]
            same = last.source.table.columns.equals(series.source.table.columns)
            if same and series.start[0] >= last.start[-1]:
                chain.append(series)
                break
        else:
            chains.append([series])
    joined = []
    for chain in sorted(chains, key=lambda chain: sources.index(chain[0].source)):
        parts = [series.source for series in chain]
        if len(parts) > 1:
            tables = [part.table.assign(duration_h=part.duration_h) for part in parts]
            time = np.concatenate([_time(part) for part in parts])
            name = " + ".join(part.name for part in parts)
            parts = [_built(pd.concat(tables, ignore_index=True), time, parts, name)]
        joined += parts
    return joined


def _distinct(sources: list[Profiles]) -> list[Profiles]:
    """A name that several sources use is put behind that of each source."""
    if len(priced := [s.name for s in sources if s.price_per_mwh is not None]) > 1:
        raise InputError(f"{listing(priced)} each have a price", "Keep one of them.")
    uses = Counter(profile_key(name) for source in sources for name in source.names)
    renamed = []
    for source in sources:
        names = {n: f"{source.name} {n}" for n in source.names if uses[profile_key(n)] > 1}
        for old, new in names.items():
            warn(f"several sources have '{old}', so one is called '{new}'")
        renamed.append(source.rename(names))
    return renamed


def _in_year(series: _Series, year: int) -> _Series:
    """Move a series by whole days, so that the nearest of its years falls on `year`."""
    margin = min(_DAY, (series.edges[-1] - series.start[0]) // 2)  # UTC may start a day early
    first, last = pd.to_datetime([series.start[0] + margin, series.edges[-1] - margin], unit="s")
    if first.year <= year <= last.year:
        return series
    anchor = last if year > last.year else first
    days = (anchor + pd.DateOffset(years=year - anchor.year) - anchor).days
    warn(
        f"{series.source.name} is moved from {anchor.year} to {year}, by {days:,} days, so its "
        "weather and its days of the week are not those of that year"
    )
    return replace(series, start=series.start + days * _DAY)


def _on_the_hour(series: _Series) -> _Series:
    """PVGIS stamps an hour with the minute of its satellite image."""
    late = series.start[0] % _HOUR
    if (
        late
        and series.step == _HOUR
        and not series.ahead.any()
        and "pv" in series.source.kinds.values()
    ):
        warn(f"each time of {series.source.name} stands for the whole hour in which it lies")
        return replace(series, start=series.start - late)
    return series


def _on_one_clock(every: list[_Series]) -> list[_Series]:
    """Series that state no zone meet where their clocks agree."""
    latest = max(series.start[0] + series.ahead[0] for series in every)
    shifts = [
        s.ahead[min(np.searchsorted(s.start + s.ahead, latest), len(s.start) - 1)] for s in every
    ]
    return [
        replace(series, start=series.start + shift, ahead=series.ahead - shift)
        for series, shift in zip(every, shifts, strict=True)
    ]


def _shared_steps(every: list[_Series]) -> np.ndarray:
    """The edges of the longest steps, where all have values. Daily values are held instead."""
    first, last = max(s.start[0] for s in every), min(s.edges[-1] for s in every)
    coarsest = max(every, key=lambda series: (series.step < _DAY, series.step, -len(series.start)))
    edges = coarsest.edges[(coarsest.edges >= first) & (coarsest.edges <= last)]
    if len(edges) < 2:
        years = {getattr(s.source.time[len(s.start) // 2], "year", 0) for s in every}
        cure = "Give series of the same period"
        if len(years) > 1:
            cure += f", or year={max(years)} to move the others to that year"
        spans = "; ".join(series.span() for series in every)
        raise InputError(f"the profiles do not overlap: {spans}", f"{cure}.")
    cut = [s.source.name for s in every if s.edges[1] <= edges[0] or s.start[-1] >= edges[-1]]
    finer = [
        s.source.name for s in every if np.ptp(s.at(edges[[0, -1]] - [0, 1])) >= len(edges) - 1
    ]
    if cut:
        shared = f"the {(edges[-1] - edges[0]) / _HOUR:,g} hours that all the profiles share"
        warn(f"only {shared} are kept, and not the rest of {listing(cut)}")
    if finer:
        warn(f"{listing(finer)} is averaged over steps of {coarsest.step / 60:g} minutes")
    return edges


def _clock(every: list[_Series], start: np.ndarray, zone: tzinfo | None) -> np.ndarray:
    """How far the result's clock is ahead: that of `zone`, or of the first local series."""
    clocks = {series: series.ahead[series.at(start)] for series in every}
    if every[0].source.utc_offset_h is None:
        first = clocks[every[0]]
        if odd := [s.source.name for s, ahead in clocks.items() if (ahead != first).any()]:
            raise InputError(
                f"the time zone is in doubt: {every[0].source.name} and {odd[0]} differ in "
                "whether they follow summer time",
                "Give timezone, and add its offset to the header of the one that does not: "
                "time (UTC+1).",
            )
        return first
    if zone:
        return _seconds(offsets_h(pd.to_datetime(start, unit="s", utc=True).tz_convert(zone)))
    local = [series for series in every if series.ahead.any()] or every
    if any((clocks[series] != clocks[local[0]]).any() for series in local):
        warn(f"the times are those of {local[0].source.name}. Give timezone to choose")
    return clocks[local[0]]


def joined(sources: list[Profiles], zone: tzinfo | None, year: int | None) -> Profiles:
    """One table of `sources`, on the clock of `zone` and moved to `year`, if those are given."""
    dated = isinstance(sources[0].time, pd.DatetimeIndex)
    if len(sources) == 1 and not (dated and (zone or year)):
        return sources[0]
    _check_clocks(sources)
    sources = _distinct(_chained(sources))
    every = [_Series.of(source) for source in sources]
    if year and dated:
        every = [_in_year(series, year) for series in every]
    zoned = sources[0].utc_offset_h is not None
    if len(every) > 1:
        every = list(map(_on_the_hour, every)) if zoned else _on_one_clock(every)
    edges = _shared_steps(every)
    start, ahead = edges[:-1], _clock(every, edges[:-1], zone)
    table = pd.concat([series.averaged(edges) for series in every], axis=1)
    table["duration_h"] = np.diff(edges) / _HOUR
    if dated:
        time = stamps(pd.to_datetime(start + ahead, unit="s"), ahead / _HOUR if zoned else None)
    else:
        time = start.astype("timedelta64[s]")
    return _built(table, time, sources, " + ".join(source.name for source in sources))
