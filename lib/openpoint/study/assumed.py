"""Profiles for a feeder whose files say too little. Each choice is added to `notes`, in words."""

from __future__ import annotations

import numpy as np
import pandas as pd

from openpoint.flow.demand import check_inputs, elements_of
from openpoint.io.series.read import read_profiles
from openpoint.model.errors import InputError
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles, profile_key
from openpoint.study.claims import read_data

_LONGEST_DAY_H = 25
_WEATHER_WORDS = {"pv": ("pv", "solar", "sun", "photo"), "wind": ("wind", "wp")}


def _weather(name: str) -> str | None:
    """Whether a name speaks of sun or of wind."""
    for shape, words in _WEATHER_WORDS.items():
        if any(word in name.casefold() for word in words):
            return shape
    return None


def _with_load_profile(net: Network, profiles: Profiles | None, notes: list[str]) -> Network:
    """If no load has a profile, all follow the likeliest one."""
    elements = elements_of(net)
    if any(elements.profile[elements.kind != "generator"]):
        return net
    if profiles is None:
        return net.with_profiles("load")
    taken = {profile_key(name) for name in elements.profile}
    free = [
        name for name in profiles.names if profile_key(name) not in taken and not _weather(name)
    ]
    if not free:
        return net
    chosen = min(free, key=lambda name: profile_key(name) != "load")
    notes.append(f"No load names a profile, so all follow '{chosen}'. Set load_profiles to choose.")
    return net.with_profiles(chosen)


def _with_weather(net: Network, profiles: Profiles | None, notes: list[str]) -> Network:
    """A generator with no profile follows sun or wind, if its name or type says which."""
    names = list(_WEATHER_WORDS) if profiles is None else profiles.names
    columns = {_weather(name): name for name in reversed(names)}
    types = {} if net.origin is None else net.origin.sgen.get("type", {})
    units, chosen = net.generators, {}
    for label in units.index[(units.profile == "") & (units.p_kw != 0)]:
        if (shape := _weather(f"{label} {types.get(label, '')}")) and shape in columns:
            chosen[label] = columns[shape]
    if not chosen:
        return net
    followed = " or ".join(sorted(map(repr, set(chosen.values()))))
    notes.append(
        f"By their names or types, {len(chosen)} of the generators follow {followed}. "
        "Set generator_profiles to choose."
    )
    return net.with_profiles(generators=chosen)


def borrowed_year(net: Network) -> tuple[Profiles, str]:
    """The bundled year under this network's profile names, and that choice in words."""
    rule, elements = read_data("assumptions")["stand_in"], elements_of(net)
    year = read_profiles(rule["year"])
    shapes, columns, words = year.table, {}, []
    loads = shapes[rule["full_loads"] + rule["fitted_loads"]]
    loads = loads.assign(mixed=(loads / loads.mean()).mean(axis=1))
    for name, users in elements[elements.profile != ""].groupby("profile"):
        if (users.kind != "generator").any():
            shape = profile_key(name) if profile_key(name) in loads else "mixed"
            columns[name] = loads[shape] / loads[shape].max()
            words.append(f"'{name}' follows the {shape} load, with the nominal power as its peak")
        else:
            weather = _weather(name)
            columns[name] = shapes[weather] if weather else 1.0
            words.append(f"'{name}' " + (f"follows {weather}" if weather else "is constant"))
    more = f"; and so on for {len(words) - 8} more" * (len(words) > 8)
    return year.assign(columns), "; ".join(words[:8]) + more or "nothing varies"


def matched(net: Network, profiles: Profiles | None, notes: list[str]) -> tuple[Network, Profiles]:
    """A network and profiles that go together, from what was given."""
    net = _with_weather(_with_load_profile(net, profiles, notes), profiles, notes)
    elements = elements_of(net)
    generating = (elements.kind == "generator")[elements.profile == ""]
    for kind, count in (("loads", (~generating).sum()), ("generators", generating.sum())):
        if count:
            notes.append(f"{count} of the {kind} have no profile, and are taken as constant.")
    if profiles is None:
        profiles, shapes = borrowed_year(net)
        notes.append(f"No profiles were given, so SimBench shapes for 2016 are assumed: {shapes}.")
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
        raise InputError(
            f"the profiles have no day {wanted}. They run from {name(0)} to {name(-1)}"
        )
    return horizon.select(steps)
