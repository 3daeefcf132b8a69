"""What a user may say about time series, where the files do not."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from openpoint.io.series.names import POWER_IN_KW, our_name, price_factor, words_of
from openpoint.io.series.zones import zone_named
from openpoint.io.tables.cells import UNITS
from openpoint.model.arguments import check_choice, check_number
from openpoint.model.errors import Fault, InputError, suggestion
from openpoint.model.profiles import profile_key

TIME_ADVICE = (
    'Name the columns that tell the time, and their format, as in time_columns=["Day", "Clock"], '
    'time_format="%d/%m/%Y %H:%M". Or call a column of hours `hour`.'
)


def _as_texts(name: str, given: Any) -> dict[str, str]:
    if not isinstance(given or {}, Mapping):
        raise InputError(f"{name} must be a mapping whose keys are columns, not {given!r}")
    return {str(key): str(value) for key, value in (given or {}).items()}


@dataclass
class Options:
    """The arguments of `read_profiles`, checked."""

    encoding: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    timezone: str | None = None
    year: int | None = None
    fill_gaps: int = 0
    columns: Any = None  # becomes a mapping to new names, which are empty where the old one stays
    rows: Any = None
    units: Any = None
    time_columns: Any = None  # becomes a list
    time_format: str | None = None
    time_marks: str | None = None
    _found: set[str] = field(default_factory=set, init=False)
    _seen: list[str] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        if self.year is not None:
            check_number("year", self.year, 1900, 2200, whole=True)
        if self.time_marks is not None:
            check_choice("time_marks", self.time_marks, ("start", "end"))
        if self.time_format is not None and "%" not in str(self.time_format):
            raise InputError(f"time_format needs codes such as %d and %H, not {self.time_format!r}")
        is_listed = isinstance(self.time_columns or [], list | tuple)
        named = (self.time_columns or []) if is_listed else [self.time_columns]
        self.time_columns = [str(name) for name in named]
        check_number("fill_gaps", self.fill_gaps, 0, whole=True)
        self.zone = None if self.timezone is None else zone_named(self.timezone)
        if isinstance(self.columns, str | list | tuple):
            listed = [self.columns] if isinstance(self.columns, str) else self.columns
            self.columns = dict.fromkeys(listed, "")
        for name in ("columns", "rows", "units"):
            setattr(self, name, _as_texts(name, getattr(self, name)))
        for unit in self.units.values():
            if not (
                unit.casefold() in {*POWER_IN_KW, *UNITS["ratio"], "peak"} or price_factor(unit)
            ):
                cure = "Give peak, pu, %, W, kW, MW, kWh, MWh, or one such as EUR/MWh or ct/kWh."
                raise InputError(f"unknown unit '{unit}' in units", cure)

    def by_column(self, given: Mapping[str, str], headers: Collection[str]) -> dict[str, str]:
        """`given` under the headers that its keys name, in full or by some of their words."""
        self._seen += headers
        named: dict[str, str] = {}
        for key, value in given.items():
            fits = [header for header in headers if profile_key(header) == profile_key(key)]
            fits = fits or [h for h in headers if f" {words_of(key)} " in f" {words_of(h)} "]
            named |= dict.fromkeys(fits, value)
            if fits:
                self._found.add(key)
        return named

    def time_headers(self, headers: list[str]) -> list[str]:
        """The headers that `time_columns` names, if all are there. A format alone is for `time`."""
        self._seen += headers
        by_key = {profile_key(our_name(header)): header for header in headers}
        keys = [profile_key(our_name(name)) for name in self.time_columns]
        if keys and all(key in by_key for key in keys):
            self._found.update(self.time_columns)
            return [by_key[key] for key in keys]
        return [by_key.get("time", headers[0])] if self.time_format and not keys else []

    def learn_from(self, other: Options) -> None:
        self._found |= other._found
        self._seen += other._seen

    def unmatched(self) -> Iterable[Fault]:
        """The columns that were named, and that no source has."""
        seen = dict.fromkeys(self._seen)
        return [
            Fault(f"{name} names '{key}', which is no column", suggestion(key, seen))
            for name in ("columns", "rows", "units", "time_columns")
            for key in getattr(self, name)
            if key not in self._found
        ]
