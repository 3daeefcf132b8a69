"""What a user may say about time series, where the files do not."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from openpoint.io.series.names import POWER_IN_KW, SHARES, price_factor, words_of
from openpoint.io.series.zones import zone_named
from openpoint.model.arguments import check_choice, check_number
from openpoint.model.errors import Fault, InputError, suggestion
from openpoint.model.profiles import profile_key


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
    _found: set[str] = field(default_factory=set, init=False)
    _seen: list[str] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        if self.year is not None:
            check_number("year", self.year, 1900, 2200, whole=True)
        check_number("fill_gaps", self.fill_gaps, 0, whole=True)
        self.zone = None if self.timezone is None else zone_named(self.timezone)
        if isinstance(self.columns, str | list | tuple):
            listed = [self.columns] if isinstance(self.columns, str) else self.columns
            self.columns = dict.fromkeys(listed, "")
        for name in ("columns", "rows", "units"):
            setattr(self, name, _as_texts(name, getattr(self, name)))
        for unit in self.units.values():
            if not (unit.casefold() in {*POWER_IN_KW, *SHARES, "peak"} or price_factor(unit)):
                cure = "Give peak, pu, %, W, kW, MW, kWh, MWh, or one such as EUR/MWh or ct/kWh."
                raise InputError(Fault(f"unknown unit '{unit}' in units", cure))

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

    def unmatched(self) -> Iterable[Fault]:
        """The columns that were named, and that no source has."""
        seen = dict.fromkeys(self._seen)
        return [
            Fault(f"{name} names '{key}', which is no column", suggestion(key, seen))
            for name in ("columns", "rows", "units")
            for key in getattr(self, name)
            if key not in self._found
        ]
