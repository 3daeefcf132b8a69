"""Profiles for a feeder whose files say too little. Each choice is added to `notes`, in words."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from openpoint.flow.demand import check_inputs, elements_of
from openpoint.io.series.names import kind_of, mentions_load, words_of
from openpoint.model.errors import InputError, listing
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles, profile_key
from openpoint.study.claims import read_data
from openpoint.study.standin import bundled_year

_LONGEST_DAY_H = 25
_WEATHER = ("pv", "wind")
_LOAD_PEAKS = (0.5, 2)  # of an unnamed multiplier; a price per kWh is lower, and per MWh higher
# Its lowest value, as a share of the peak. Sun and wind fall further, and a voltage less far.
_BASE_LOADS = (0.1, 0.8)


def _kind(name: str, profiles: Profiles | None) -> str | None:
    return (profiles.kinds.get(name) if profiles else None) or kind_of(name)


def _states_a_power(name: str, profiles: Profiles) -> bool:
    words = words_of(name).split()
    return bool(profiles.units.get(name)) or ("power" in words and "factor" not in words)


def _load_column(profiles: Profiles, free: list[str], scaled: Collection[str]) -> str | None:
    """The column that is the load. None if all are plainly something else."""
    kinds = {name: _kind(name, profiles) for name in free}

    def of_kind(kind: str | None) -> list[str]:
        return [name for name in free if kinds[name] == kind]

    def could_be_load(name: str) -> bool:
        """Its values can be a reason to ask, but are none to choose it over another."""
        values = profiles.values[profiles.names.index(name)]
        is_multiplier = name in scaled or _LOAD_PEAKS[0] <= values.max() <= _LOAD_PEAKS[1]
        least, most = np.multiply(_BASE_LOADS, values.max())
        return is_multiplier and least <= values.min() <= most and len({*values} - {1, 2}) > 0

    named = of_kind("load")
    powers = [name for name in of_kind(None) + of_kind("other") if _states_a_power(name, profiles)]
    unnamed = [name for name in free if name in powers or not kinds[name]]
    only = [name for name in unnamed if name in scaled] or unnamed
    likeliest = (
        [name for name in named if profile_key(name) == "load"]
        or [name for name in named if "forecast" not in name.casefold()]
        or named
        or of_kind("consumers")[:1]
    )
    if not likeliest:
        likeliest = only if len(only) > 1 else list(filter(could_be_load, only))
    elif profile_key(likeliest[0]) != "load" and not _states_a_power(likeliest[0], profiles):
        likeliest += powers  # such as "load type" beside "usage (kWh)"
    if len(likeliest) == 1:
        return likeliest[0]
    if unclear := likeliest or unnamed or list(filter(mentions_load, free)):
        why = "each could be" if likeliest else "no name says that it is"
        names = listing(map(repr, unclear))
        problem = f"it is unclear which column the loads follow: {why} {names}"
        raise InputError(problem, "Name it in the parameter load_profiles.", profiles.name)
    return None


def _with_load_profile(
    net: Network, profiles: Profiles | None, scaled: Collection[str], notes: list[str]
) -> Network:
    """If no load has a profile, all follow the one that is the load."""
    elements = elements_of(net)
    if any(elements.profile[elements.kind != "generator"]) or all(elements.kind == "generator"):
        return net
    if profiles is None:
        return net.with_profiles("load")
    taken = {profile_key(name) for name in elements.profile}
    free = [name for name in profiles.names if profile_key(name) not in taken]
    if (chosen := _load_column(profiles, free, scaled)) is None:
        return net
    notes.append(f"No load names a profile, so all follow '{chosen}'. Set load_profiles to choose.")
    return net.with_profiles(chosen)


def _with_weather(net: Network, profiles: Profiles | None, notes: list[str]) -> Network:
    """A generator with no profile follows sun or wind, if its name or type says which.

    So does one whose profile is just "pv" or "wind", where a download has another name for that.
    """
    names = _WEATHER if profiles is None else profiles.names
    columns = {_kind(name, profiles): name for name in reversed(names)}
    absent = set(_WEATHER) - set(map(profile_key, names))
    types = {} if net.origin is None else net.origin.sgen.get("type", {})
    units, chosen = net.generators, {}
    for label, profile in units.profile[units.p_kw != 0].map(profile_key).items():
        shape = profile or kind_of(f"{label} {types.get(label, '')}")
        if shape in columns and shape in (absent if profile else _WEATHER):
            chosen[label] = columns[shape]
    if not chosen:
        return net
    followed = " or ".join(sorted(map(repr, set(chosen.values()))))
    notes.append(
        f"By their names or types, {len(chosen)} of the generators follow {followed}. "
        "Set generator_profiles to choose."
    )
    return net.with_profiles(generators=chosen)


def borrowed_year(net: Network, own: Profiles | None = None) -> tuple[Profiles, str]:
    """The bundled year under this network's profile names, and that choice in words."""
    rule, elements = read_data("assumptions")["stand_in"], elements_of(net)
    year = bundled_year()
    shapes, columns, words = year.table, {}, []
    loads = shapes[rule["full_loads"] + rule["fitted_loads"]]
    loads = loads.assign(mixed=(loads / loads.mean()).mean(axis=1))
    for name, users in elements[elements.profile != ""].groupby("profile"):
        if (users.kind != "generator").any():
            shape = profile_key(name) if profile_key(name) in loads else "mixed"
            columns[name] = loads[shape] / loads[shape].max()
            words.append(f"'{name}' follows the {shape} load, with the nominal power as its peak")
        else:
            kind = _kind(name, own)
            columns[name] = shapes[kind] if kind in _WEATHER else 1.0
            words.append(f"'{name}' " + (f"follows {kind}" if kind in _WEATHER else "is constant"))
    more = f"; and so on for {len(words) - 8} more" if len(words) > 8 else ""
    return year.assign(columns), "; ".join(words[:8]) + more or "nothing varies"


def matched(
    net: Network, profiles: Profiles | None, scaled: Collection[str], notes: list[str]
) -> tuple[Network, Profiles]:
    """A network and profiles that go together. `scaled` are the columns that have a unit."""
    net = _with_weather(_with_load_profile(net, profiles, scaled, notes), profiles, notes)
    elements = elements_of(net)
    generating = (elements.kind == "generator")[elements.profile == ""]
    for kind, count in (("loads", (~generating).sum()), ("generators", generating.sum())):
        if count:
            notes.append(f"{count} of the {kind} have no profile, and are taken as constant.")
    if profiles is None:
        profiles, shapes = borrowed_year(net)
        notes.append(f"No profiles were given, so SimBench shapes for 2016 are assumed: {shapes}.")
    else:
        followed = set(elements.profile.map(profile_key))
        if idle := [repr(name) for name in profiles.names if profile_key(name) not in followed]:
            notes.append(f"No load or generator follows {listing(idle)}.")
    check_inputs(net, profiles)
    return net, profiles


def as_date(text: str) -> pd.Timestamp:
    try:
        return pd.to_datetime(text, format="%Y-%m-%d")
    except ValueError:
        raise InputError(f"day must be a date such as 2016-04-05, not {text!r}") from None


def _busiest_day(net: Network, horizon: Profiles) -> np.ndarray:
    elements = elements_of(net)
    loads = elements[elements.kind != "generator"]
    names, kw = loads.profile.map(profile_key).to_numpy(), loads.power.to_numpy().real
    weights = np.array([kw[names == profile_key(name)].sum() for name in horizon.names])
    energy = np.bincount(horizon.day, weights @ horizon.values * horizon.duration_h)
    return horizon.day == energy.argmax()


def one_day(net: Network, horizon: Profiles, wanted: str | None, notes: list[str]) -> Profiles:
    """The day that is wanted, by date or by number; by default the one with the most load."""
    dated = isinstance(horizon.time, pd.DatetimeIndex)

    def name(step: int) -> str:
        return f"{horizon.time[step]:%Y-%m-%d}" if dated else f"day {horizon.day[step] + 1}"

    if wanted and dated:
        steps = horizon.time.tz_localize(None).normalize() == as_date(wanted)
    elif wanted:
        steps = (horizon.day + 1).astype(str) == wanted
    elif horizon.duration_h.sum() <= _LONGEST_DAY_H:
        return horizon
    else:
        steps = _busiest_day(net, horizon)
        notes.append(
            f"The day studied is {name(int(steps.argmax()))}, which has the most load. "
            "Set day to choose."
        )
    if not steps.any():
        span = f"They run from {name(0)} to {name(-1)}."
        raise InputError(f"the profiles have no day {wanted}", span)
    return horizon.select(steps)
