"""The day that stands in for the paper's, whose profiles are not public.

Each load shape of a SimBench day is divided by its own peak. Two factors are then fitted, and no
more: one on the small consumers, to the paper's loss without renewables, and one on the
generators, to its loss with them. Neither fit involves reconfiguration.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import brentq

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


def with_tariff(profiles: Profiles) -> Profiles:
    """`profiles` with the assumed tariff, by time of day."""
    tariff = np.array(read_data("assumptions")["tariff_per_mwh"], dtype=float)
    return profiles.assign({PRICE: tariff[np.floor(profiles.clock_h + 1e-9).astype(int) % 24]})


@dataclass(frozen=True)
class Fit:
    """A calibrated day. `year` is the whole year under the same scaling."""

    date: pd.Timestamp
    load_factor: float
    generation_factor: float
    day: Profiles
    year: Profiles


class StandIn:
    """The paper's feeder, and the SimBench year from which its day is taken."""

    def __init__(self) -> None:
        self.rule = read_data("assumptions")["stand_in"]
        self.net = read_network(self.rule["network"])
        self.year = with_tariff(bundled_year())
        self._targets = stated("loss_shipped"), stated("loss_renewables")

    def fit(self, date: pd.Timestamp) -> Fit | None:
        """None if the day's sun and wind fall short, even at the largest factor allowed."""
        steps = self.year.time.normalize() == date
        if not steps.any():
            raise InputError(f"the stand-in's year has no day {date:%Y-%m-%d}. Give a date in it")
        rule, day = self.rule, self.year.select(steps)
        peaks = dict(zip(day.names, day.values.max(axis=1), strict=True))

        def scaled(profiles: Profiles, load: float, generation: float) -> Profiles:
            factors = {name: 1 / peaks[name] for name in rule["full_loads"]}
            factors |= {name: load / peaks[name] for name in rule["fitted_loads"]}
            factors |= dict.fromkeys(rule["generation"], generation)
            shapes = dict(zip(profiles.names, profiles.values, strict=True))
            return profiles.assign({name: shapes[name] * factors[name] for name in factors})

        def miss(load: float, generation: float) -> float:
            loss = load_flow(self.net, scaled(day, load, generation)).loss_kwh
            return loss - self._targets[generation > 0]

        load = brentq(miss, 0.1, 2, args=(0,), xtol=1e-10)
        if miss(load, rule["most_generation_factor"]) > 0:
            return None
        generation = brentq(
            lambda g: miss(load, g), 1e-6, rule["most_generation_factor"], xtol=1e-10
        )
        return Fit(date, load, generation, *(scaled(p, load, generation) for p in (day, self.year)))

    def eligible(self) -> Iterator[Fit]:
        """The weekdays of the rule's period that can be fitted. The first is the book's day."""
        fits = map(self.fit, pd.bdate_range(self.rule["first_day"], self.rule["last_day"]))
        return (fit for fit in fits if fit is not None)
