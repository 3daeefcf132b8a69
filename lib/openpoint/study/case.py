"""From a chapter's parameters to the network and the day that it studies.

Whatever had to be assumed on the way is kept in words, for the book to state.
"""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from openpoint.flow.demand import check_inputs
from openpoint.flow.grid import joined_grid_of
from openpoint.flow.loadflow import load_flow
from openpoint.flow.topology import is_radial
from openpoint.io.bundled import bundled_profiles
from openpoint.io.series.options import Options
from openpoint.io.series.read import read_profiles
from openpoint.io.series.scaling import as_multipliers
from openpoint.io.tables.network import read_generators
from openpoint.model.errors import ConvergenceError, Fault, InputError, collecting, listing
from openpoint.model.immutable import APPROXIMATION
from openpoint.model.labels import Label, positions
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles, profile_key
from openpoint.schedule.costs import warn_of_negative_prices
from openpoint.shift.demand_shift import flexible_loads
from openpoint.study import wording
from openpoint.study.assumed import as_date, borrowed_year, matched, one_day
from openpoint.study.claims import read_data
from openpoint.study.own import is_served_by, not_following, original_of, own_profiles
from openpoint.study.parameters import READ_OPTIONS
from openpoint.study.read_once import network_once, series_once
from openpoint.study.standin import Fit, StandIn, with_tariff
from openpoint.verifying import Original, side_by_side

_SHORTEST_YEAR_H = 7 * 24
_PRICING_LOSSES = {"switching_cost", "reduction"}  # parameters of the chapters that do so
_OF_ONE_DAY = {"method", "max_switchings", "fault"}  # likewise, though they know the horizon
_ARGUMENT = re.compile(rf"""\b({"|".join(READ_OPTIONS)})=(\{{".*?"\}}|\[.*?\]|"[^"]*"|\w+)""")


def _as_parameter(advice: str) -> str:
    """A reader advises an argument, such as year=2023. In the book, that is a parameter."""
    return _ARGUMENT.sub(r"read_options={\1: \2}", advice)


class Case:
    """`net` and, for chapters that take `profiles`, the `day`. `notes` says what was assumed.

    With `files_only`, it just raises the faults of the input files. That needs no load flow, and
    so never waits for the compiler.
    """

    net: Network
    day: Profiles

    def __init__(self, parameters: Mapping[str, Any], files_only: bool = False) -> None:
        self._given, self._rule = parameters, read_data("assumptions")["stand_in"]
        self._options = Options(**parameters.get("read_options") or {})
        self.notes: list[str] = []
        self.fit: Fit | None = None  # the calibration, if the day is the paper's stand-in
        self._own: Profiles | None = None  # those that came with the grid
        tariff = parameters.get("tariff")  # a user's own parameter of that name may be anything
        self._tariff = tariff if isinstance(tariff, list) and len(tariff) == 24 else None
        self._is_assumed = False  # whether the profiles are the book's
        knows_year = "year_profiles" in parameters
        self.takes_day = "profiles" in parameters and ("day" in parameters or not knows_year)
        self.takes_year = knows_year and not _OF_ONE_DAY & parameters.keys()
        with self._noting():
            profiles = self._read()
            if files_only:
                self._read_the_rest(profiles)
            else:
                self._prepare(profiles)

    def _note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    @contextmanager
    def _noting(self, lead: str = "In reading,") -> Iterator[None]:
        """Turn warnings into notes. They may be why a load flow fails, so its error has them."""
        known = len(self.notes)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", UserWarning)
            try:
                yield
            except ConvergenceError as error:
                causes = [Fault(_as_parameter(str(warning.message))) for warning in caught]
                raise ConvergenceError([*error.faults, *causes]) from None
            except InputError as error:
                faults = [replace(fault, cure=_as_parameter(fault.cure)) for fault in error.faults]
                raise type(error)(faults) from None
        read = [f"{lead} {_as_parameter(str(w.message)).rstrip('.')}." for w in caught]
        self.notes[:] = dict.fromkeys([*self.notes[:known], *read, *self.notes[known:]])

    def _read(self) -> Profiles | None:
        """Read `net`, and return the profiles if the parameters name any."""
        given, faults, profiles = self._given, list[Fault](), None
        with collecting(faults):
            self.net = self._network()
        with collecting(faults):
            if given.get("profiles"):
                profiles = series_once(given["profiles"], self._options)
        if faults:
            raise InputError(faults)
        return profiles

    def _read_the_rest(self, profiles: Profiles | None) -> None:
        if profiles is not None:
            self._choose_day(profiles)
        if year := self._given.get("year_profiles"):
            series_once(year, self._options)
        for other in self._given.get("compare_networks") or []:
            network_once(other)

    def _prepare(self, profiles: Profiles | None) -> None:
        """Choose the day, and make sure that the base case has an operating point in it."""
        if self.net.approximated:
            self.notes.append(f"Note that the network is {APPROXIMATION}.")
        self.is_radial = is_radial(joined_grid_of(self.net), self.net.closed)
        if not self.is_radial:
            self.notes.append(
                "The network has closed loops in the base case. Every method here makes it radial, "
                "which may well lose more."
            )
        if "profiles" not in self._given:
            load_flow(self.net)
            return
        self._choose_day(profiles)
        priced = self.day if self.takes_day else self._longest
        if self._tariff:
            self.notes.append("The prices are those of the parameter tariff, on every day.")
        elif priced.price_per_mwh is None:
            self.notes.append("The profiles have no prices, so the book's own tariff is assumed.")
        self.day = self._priced(self.day)
        load_flow(self.net, self.day)

    def _priced(self, profiles: Profiles) -> Profiles:
        is_wanted = self._tariff or profiles.price_per_mwh is None
        return with_tariff(profiles, self._tariff) if is_wanted else profiles

    def _choose_day(self, profiles: Profiles | None) -> None:
        """From the grid's own profiles, the paper's stand-in, the user's, or assumed ones."""
        given = self._given
        if self._own and self._keeps_own_profiles(self._own, profiles):
            self.net, self._horizon = matched(self.net, self._own, (), self.notes)
        elif profiles is None and given["network"] == self._rule["network"]:
            self.fit = self._stand_in()
            self.day, self._horizon, self._is_assumed = self.fit.day, self.fit.year, True
            return
        else:
            if profiles is None and given["network"] in bundled_profiles():
                profiles = read_profiles(given["network"])
            names, self._is_assumed = profiles.names if profiles else (), profiles is None
            scaled = self._options.by_column(self._options.units, names)
            self.net, self._horizon = matched(self.net, profiles, scaled, self.notes)
            if profiles:
                self._horizon = as_multipliers(profiles, self._options, self.net)
        if given.get("fit") is False:
            self._note("The parameter fit has no effect, since only the paper's feeder is fitted.")
        notes = self.notes if self.takes_day else []
        self.day = one_day(self.net, self._horizon, given.get("day"), notes)

    def _keeps_own_profiles(self, own: Profiles, other: Profiles | None) -> bool:
        """The grid's own profiles are used, unless the parameters ask for others."""
        needed = [own]
        if year := self._given.get("year_profiles"):
            needed.append(series_once(year, self._options))
        if other is None and all(is_served_by(self.net, each) for each in needed):
            self.notes.append("The profiles are the grid's own. Set profiles to use others.")
            return True
        if other is None or not {*map(profile_key, own.names)} & {*map(profile_key, other.names)}:
            self.net = not_following(self.net, own.names)
            self.notes.append("The parameters ask for other profiles than the grid's own.")
        return False

    def _network(self) -> Network:
        given = self._given
        options = {"encoding": self._options.encoding, "decimal": self._options.decimal}
        switchable = given.get("every_line_switchable", False)
        net = network_once(given["network"], every_line_switchable=switchable, **options)
        if "profiles" in given:
            net, self._own = own_profiles(given["network"], net)
        if isinstance(added := given.get("generators"), str):
            net = net.with_generators(read_generators(Path(added), **options))
        elif added:
            net = net.with_generators(
                [{"generator": f"added {n}"} | row for n, row in enumerate(added, 1)]
            )
        if given.get("load_profiles") or given.get("generator_profiles"):
            net = net.with_profiles(
                given.get("load_profiles"), generators=given.get("generator_profiles")
            )
        limits = {key: given.get(key) for key in ("v_min_pu", "v_max_pu")}
        return net.constrained(locked=given.get("locked") or None, **limits)

    def _stand_in(self) -> Fit:
        date, wants_fit = self._given.get("day"), self._given.get("fit") is not False
        fit = StandIn().on(as_date(date) if date else None, wants_fit)
        how = "with two fitted factors"
        if not fit.is_fitted:
            why = "No factors give it the paper's two losses" if wants_fit else "It is not fitted"
            how = f"unfitted. {why}, so it has the scale and the two factors of the book's own day"
        self.notes.append(
            "The paper's profiles are not public. A SimBench day, "
            f"{fit.date.day} {fit.date:%B %Y}, stands in, {how}: {fit.load_factor:.4f} on the "
            f"small consumers and {fit.generation_factor:.4f} on the generators."
            + " The tariff is assumed."
            * (not self._tariff)
        )
        return fit

    @cached_property
    def year(self) -> Profiles:
        """The long horizon. Reading it may add to `notes`."""
        if source := self._given.get("year_profiles"):
            with self._noting():
                year = as_multipliers(series_once(source, self._options), self._options, self.net)
        elif self._horizon.duration_h.sum() >= _SHORTEST_YEAR_H:
            year = self._horizon
        else:
            year, shapes = borrowed_year(self.net, self._horizon)
            self.notes.append(
                f"The profiles cover less than a week, so the year is SimBench's 2016: {shapes}. "
                "Set year_profiles to use your own."
            )
        check_inputs(self.net, year)
        return year

    @cached_property
    def _longest(self) -> Profiles:
        if not self._given.get("year_profiles"):
            return self._horizon
        own = [self.year] if self._is_assumed else [self.year, self._horizon]
        return max(own, key=lambda profiles: profiles.duration_h.sum())

    @property
    def horizon(self) -> Profiles:
        """The longest of the owner's own profiles, however short, or else the assumed year."""
        return self._priced(self._longest)

    @property
    def horizon_name(self) -> str:
        is_own = self._given.get("year_profiles") or not self._is_assumed
        whose = "the profiles given" if is_own else "an assumed year"
        return f"{whose} ({wording.span(self._longest)}, {self._longest.duration_h.sum():,g} h)"

    @property
    def prices_name(self) -> str:
        is_stand_in = self.fit and self._longest is self._horizon  # whose year has the tariff
        has_own = self._longest.price_per_mwh is not None and not is_stand_in
        return "the prices given" if has_own or self._tariff else "the assumed tariff"

    @cached_property
    def original(self) -> Original | None:
        """The owner's own OpenDSS or pandapower model; None if that is not at hand."""
        return original_of(self._given["network"], self.net)

    def verified(self, open_branches: list[Label]) -> pd.DataFrame | None:
        """A configuration in that model, below the base case, under the model's own loads."""
        if self.original is None:
            return None
        table = side_by_side(self.original, self.net, {"best at nominal power": open_branches})
        table.attrs["simulator"] = self.original.simulator
        return table

    @property
    def has_generation(self) -> bool:
        return bool(self.net.generators.p_kw.any())

    @property
    def networks(self) -> dict[str, Network]:
        """The network for each of the paper's cases: without and with its generators."""
        passive = self.net.scaled(generation=0) if self.has_generation else self.net
        cases = {"as shipped": passive, "reconfigured": passive}
        return cases | {"renewables": self.net, "both": self.net} if self.has_generation else cases

    def step_at(self, hour: int | None) -> int:
        """The first step of an hour; by default the paper's, or the one with most to show."""
        hour = hour or (self._rule["hour"] if self.fit else None)
        if hour is None:
            kw = load_flow(self.net, self.day).loss_kw
            if self.has_generation:  # the hour is drawn with and without it
                kw = abs(kw - load_flow(self.networks["as shipped"], self.day).loss_kw)
            return int(kw.to_numpy().argmax())
        within = (self.day.clock_h < hour) & (
            self.day.clock_h + self.day.duration_h > hour - 1 + 1e-9
        )
        if not within.any():
            raise InputError(f"the day has no hour {hour}. Leave hour unset, or choose another")
        return int(within.argmax())

    def flexible(self, buses: list[Label] | None) -> list[Label]:
        """The flexible consumers; by default the two with the most energy."""
        if buses is None:
            energy = load_flow(self.net, self.day).load_kw.sum()
            buses = energy[energy > 0].nlargest(2).index.tolist()
            if not self.fit:
                self._note(
                    f"The flexible consumers are those with the most energy: {listing(buses)}. "
                    "Set buses to choose."
                )
        flexible_loads(self.net, buses)
        return self.net.bus_labels[positions(self.net.bus_labels, buses, "bus")].tolist()

    def dear_hours(self) -> list[int] | None:
        """The hours whose price is above the day's mean; None if the price is flat."""
        price = self.day.price_per_mwh
        assert price is not None
        dear = self.day.clock_h[price > price.mean() + 1e-9 * abs(price).max()]
        return sorted({int(hour + 1e-9) + 1 for hour in dear}) or None

    def check(self) -> None:
        """Raise now what a chapter would otherwise raise midway, and complete the notes."""
        given = self._given
        with self._noting():
            if "hour" in given:
                self.step_at(given["hour"])
            if "buses" in given:
                self.flexible(given["buses"])
            if given.get("fault") is not None:
                positions(self.net.branch_labels, [given["fault"]], "branch")
            if "year_profiles" in given:
                load_flow(self.net, self.year if self.takes_year else self.horizon)
            for other in given.get("compare_networks") or []:
                network_once(other)
        if given.get("profiles") or given.get("year_profiles"):
            # No error, since it may be a column of year_profiles, which few chapters read.
            for fault in self._options.unmatched():
                self._note(f"In read_options, {fault}")
        if _PRICING_LOSSES & given.keys() and "profiles" in given:
            with self._noting("Warning:"):  # in the words in which the chapter would meet it
                warn_of_negative_prices(self.day)
