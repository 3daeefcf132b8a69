"""The day that stands in for the paper's, whose profiles are not public.

Each load shape of a SimBench day is divided by its own peak. Two factors are then fitted, and no
more: one on the small consumers, to the paper's loss without renewables, and one on the
generators, to its loss with them. Neither fit involves reconfiguration.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import brentq, minimize_scalar

from openpoint.flow.loadflow import load_flow
from openpoint.io.bundled import bundled_profiles, locate
from openpoint.io.read import read_network
from openpoint.io.series.read import read_profiles
from openpoint.model.errors import InputError
from openpoint.model.profiles import PRICE, Profiles
from openpoint.study.claims import read_data, stated


@lru_cache(maxsize=1)
def _read_once(path: Path, changed: int) -> Profiles:
    return read_profiles(path)


def bundled_year() -> Profiles:
    """The year that the assumptions name. It is read again only if its file has changed."""
    path = locate(read_data("assumptions")["stand_in"]["year"], bundled_profiles(), "profiles")
    return _read_once(path.resolve(), path.stat().st_mtime_ns)


def with_tariff(profiles: Profiles, tariff: Sequence[float] | None = None) -> Profiles:
    """`profiles` with 24 prices by time of day; by default, the assumed ones."""
    prices = np.array(tariff or read_data("assumptions")["tariff_per_mwh"], dtype=float)
    return profiles.assign({PRICE: prices[np.floor(profiles.clock_h + 1e-9).astype(int) % 24]})


@dataclass(frozen=True)
class Fit:
    """A calibrated day. `year` is the whole year under the same scaling."""

    date: pd.Timestamp
    load_factor: float
    generation_factor: float
    day: Profiles
    year: Profiles
    is_fitted: bool = True  # or else the factors are those of the book's own day


class StandIn:
    """The paper's feeder, and the SimBench year from which its day is taken."""

    def __init__(self) -> None:
        self.rule = read_data("assumptions")["stand_in"]
        self.net = read_network(self.rule["network"])
        self.year = with_tariff(bundled_year())
        self._targets = stated("loss_shipped"), stated("loss_renewables")

    def _steps(self, date: pd.Timestamp) -> np.ndarray:
        steps = self.year.time.normalize() == date
        if not steps.any():
            raise InputError(f"the stand-in's year has no day {date:%Y-%m-%d}. Give a date in it")
        return steps

    def fit(self, date: pd.Timestamp) -> Fit | None:
        """None if the day's sun and wind fall short at every factor allowed."""
        rule, day = self.rule, self.year.select(self._steps(date))
        peaks = dict(zip(day.names, day.values.max(axis=1), strict=True))

        def scaled(profiles: Profiles, load: float, generation: float) -> Profiles:
            factors = {name: 1 / peaks[name] for name in rule["full_loads"]}
            factors |= {name: load / peaks[name] for name in rule["fitted_loads"]}
            factors |= dict.fromkeys(rule["generation"], generation)
            shapes = dict(zip(profiles.names, profiles.values, strict=True))
            return profiles.assign({name: shapes[name] * factors[name] for name in factors})

        def miss(load: float, generation: float) -> float:
            loss = load_flow(self.net, scaled(day, load, generation)).loss_kwh
            return loss - self._targets[1 if generation else 0]

        load = brentq(miss, 0.1, 2, args=(0,), xtol=1e-10)
        most, by_generation = rule["most_generation_factor"], partial(miss, load)
        # With much sun and wind the loss passes its least, and has risen again at the most.
        if by_generation(most) > max(by_generation(0.99 * most), 0):
            most = minimize_scalar(by_generation, bounds=(1e-6, most), method="bounded").x
        if by_generation(most) > 0:
            return None
        generation = brentq(by_generation, 1e-6, most, xtol=1e-10)
        fitted_day, year = scaled(day, load, generation), scaled(self.year, load, generation)
        return Fit(date, load, generation, fitted_day, year)

    def eligible(self, whole_year: bool = False) -> Iterator[Fit]:
        """The weekdays that can be fitted. The first in the rule's own period is the book's day."""
        period = self.rule["first_day"], self.rule["last_day"]
        fits = map(self.fit, pd.bdate_range(*(self.year.time[[0, -1]] if whole_year else period)))
        return (fit for fit in fits if fit is not None)

    def on(self, date: pd.Timestamp | None, fit: bool) -> Fit:
        """Any day. One that is not fitted is taken from the year that the book's own day scales."""
        if date and fit and (fitted := self.fit(date)):
            return fitted
        own = next(self.eligible())
        if date in (None, own.date):
            return own
        return replace(own, date=date, day=own.year.select(self._steps(date)), is_fitted=False)
