"""Profiles: multipliers of load and generation over a run of time steps."""

from __future__ import annotations

import copy
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from openpoint.model.columns import Column
from openpoint.model.errors import Fault, InputError
from openpoint.model.immutable import Immutable, read_only
from openpoint.model.timeline import TIME_COLUMNS, read_timeline
from openpoint.model.validation import Report, clean_numbers

MAX_STEPS = 360_000  # ten years of quarter hours
PRICE = "price_per_mwh"


def profile_key(name: str) -> str:
    """Profile names match whatever their letter case and spacing."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def with_time_column(table: pd.DataFrame) -> pd.DataFrame:
    """`table` with its times in a column, if they were its index."""
    names = {str(name).strip().casefold() for name in table.columns}
    if not names & {"time", "hour"}:
        if isinstance(table.index, pd.DatetimeIndex):
            return table.rename_axis("time").reset_index()
        if str(table.index.name).strip().casefold() in ("time", "hour"):
            return table.reset_index()
    return table


class Profiles(Immutable):
    """A table of `time` (or `hour`), a column of multipliers per profile, and optional prices.

    A time marks the start of its step.

    Args:
        table: The columns, as anything that `pandas.DataFrame` takes. `price_per_mwh` is the price
            of energy, and `duration_h` the length of each step, if they differ.
        name: What messages call the profiles.
        kinds: By column, what a file says that it is, such as "load" or "pv".
        units: By column, any unit of power that a file states.

    Raises:
        InputError: If a cell is no number, or the steps have a gap or a repeat.

    >>> day = op.Profiles({"hour": [1, 2, 3], "homes": [0.4, 0.5, 0.9]})
    >>> len(day), day.duration_h.tolist()
    (3, [1.0, 1.0, 1.0])
    """

    name: str
    time: pd.Index
    utc_offset_h: np.ndarray | None  # None if the times state no zone
    duration_h: np.ndarray
    elapsed_h: np.ndarray  # from the start of the first step
    clock_h: np.ndarray  # the time of day at which a step starts, from 0 up to 24
    day: np.ndarray  # the calendar day of a step, counted from 0
    names: tuple[str, ...]
    values: np.ndarray  # [profile, step]
    price_per_mwh: np.ndarray | None
    # What a file says about a profile: whether it is load, pv and so on, and any unit of power.
    kinds: Mapping[str, str | None]
    units: Mapping[str, str | None]

    def __init__(
        self,
        table: Any,
        *,
        name: str = "profiles",
        kinds: Mapping[str, str | None] | None = None,
        units: Mapping[str, str | None] | None = None,
    ) -> None:
        raw = table if isinstance(table, pd.DataFrame) else pd.DataFrame(table)
        raw = with_time_column(raw).rename(columns=str)
        faults: list[Fault] = []
        report = Report(name, raw, faults)
        if not 0 < len(raw) <= MAX_STEPS:
            report.table(f"there are {len(raw):,} steps", f"Give from 1 to {MAX_STEPS:,}.")
        for header in raw.columns[raw.columns.map(profile_key).duplicated()]:
            report.table("the column appears twice", "Rename or remove one.", header)
        if faults:
            raise InputError(faults)
        timeline = read_timeline(raw, report)
        columns = {
            header: read_only(clean_numbers(report, header, raw[header], Column("number")))
            for header in raw.columns
            if header not in TIME_COLUMNS
        }
        if faults:
            raise InputError(faults)
        self._set(name=name, **timeline, price_per_mwh=columns.pop(PRICE, None))
        self._set(kinds=dict(kinds or {}), units=dict(units or {}))
        self._set_columns(columns)

    def _set_columns(self, columns: Mapping[str, np.ndarray]) -> None:
        values = np.array(list(columns.values()), dtype=float).reshape(len(columns), len(self))
        self._set(names=tuple(columns), values=read_only(values))

    def __len__(self) -> int:
        return len(self.time)

    @property
    def table(self) -> pd.DataFrame:
        """The multipliers and prices, indexed by time."""
        table = pd.DataFrame(self.values.T.copy(), index=self.time, columns=list(self.names))
        return table if self.price_per_mwh is None else table.assign(**{PRICE: self.price_per_mwh})

    def select(self, steps: Any) -> Profiles:
        """Some of the steps.

        Args:
            steps: Their positions, from 0: a number, a slice, a list or a truth value for each
                step.

        Returns:
            Profiles of those steps.

        Raises:
            InputError: If no step is selected.

        >>> len(op.read_profiles("baranwu33_day").select(slice(7, 17)))
        10
        """
        rows = np.atleast_1d(np.arange(len(self))[steps])
        if not len(rows):
            raise InputError(f"the selection holds none of the steps of {self.name}")
        chosen = copy.copy(self)
        for key, value in self.__dict__.items():
            if isinstance(value, np.ndarray):
                chosen._set(**{key: read_only(np.ascontiguousarray(value[..., rows]))})
        chosen._set(time=self.time[rows])
        return chosen

    def assign(self, columns: Mapping[str, Any]) -> Profiles:
        """A copy with profiles, or `price_per_mwh`, added or replaced.

        Args:
            columns: By name, a number for each step, or one for all.

        Returns:
            The new profiles.

        Raises:
            InputError: If a column lacks a finite number for some step.
        """
        merged = dict(zip(self.names, self.values, strict=True))
        for header, cells in columns.items():
            values = np.array(cells, dtype=float)
            if values.shape not in ((), (len(self),)) or not np.isfinite(values).all():
                raise InputError(f"{header} needs a finite number for each of {len(self)} steps")
            twins = [name for name in merged if profile_key(name) == profile_key(header)]
            merged[twins[0] if twins else header] = read_only(values * np.ones(len(self)))
        changed = copy.copy(self)
        changed._set(price_per_mwh=merged.pop(PRICE, self.price_per_mwh))
        changed._set(units={name: self.units[name] for name in self.units if name not in columns})
        changed._set_columns(merged)
        return changed

    def rename(self, names: Mapping[str, str]) -> Profiles:
        """A copy in which some profiles have other names.

        Args:
            names: By old name, the new one.

        Returns:
            The new profiles.
        """
        changed = copy.copy(self)
        changed._set(names=tuple(names.get(name, name) for name in self.names))
        for key in ("kinds", "units"):
            changed._set(**{key: {names.get(n, n): v for n, v in getattr(self, key).items()}})
        return changed

    def _summary(self) -> dict[str, str]:
        return {
            "name": self.name,
            "steps": f"{len(self):,}, {self.time[0]} to {self.time[-1]}",
            "length": f"{self.duration_h.sum():,g} h",
            "profiles": ", ".join(self.names) or "none",
            "prices": "no" if self.price_per_mwh is None else "yes",
        }
