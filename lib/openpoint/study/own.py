"""What a grid brings with it besides its tables: its own profiles, and its owner's model."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from openpoint.flow.demand import elements_of
from openpoint.io.original import PROFILES, original_in
from openpoint.io.pandapower.profiles import with_own_profiles
from openpoint.io.series.names import kind_of
from openpoint.io.series.options import Options
from openpoint.model.labels import Label
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles, profile_key
from openpoint.study.read_once import series_once
from openpoint.verifying import open_original, side_by_side


def own_profiles(source: str, net: Network) -> tuple[Network, Profiles | None]:
    """The network, following the profiles of the grid that it was read or imported from."""
    if net.origin is not None:
        net, table = with_own_profiles(net)
        return net, None if table is None else Profiles(table, name=net.name)
    folder = Path(source).expanduser()
    if original_in(folder) and (folder / PROFILES).is_file():
        return net, series_once(str(folder / PROFILES), Options())
    return net, None


def is_served_by(net: Network, profiles: Profiles) -> bool:
    """Whether there is a column for all that follow one. Any sun serves a generator's "pv"."""
    elements = elements_of(net)
    names = elements.profile.map(profile_key)
    has_column = names.isin(["", *map(profile_key, profiles.names)])
    has_weather = names.isin({*map(kind_of, profiles.names)} & {"pv", "wind"})
    return bool((has_column | (has_weather & (elements.kind == "generator"))).all())


def not_following(net: Network, names: Iterable[str]) -> Network:
    """A copy in which nothing follows these profiles."""
    tables, keys = {"loads": net.loads, "generators": net.generators}, set(map(profile_key, names))
    for table in tables.values():
        for column in ("profile", "q_profile"):
            table[column] = ["" if profile_key(name) in keys else name for name in table[column]]
    return net.replace(**tables)


def verified(source: str, net: Network, open_branches: list[Label]) -> pd.DataFrame | None:
    """A configuration in the owner's model, below the base case; None if that is not at hand."""
    original = original_in(Path(source).expanduser()) if net.origin is None else net.origin
    if original is None:
        return None
    model = open_original(original, encoding=None, time_limit=None)
    table = side_by_side(model, net, {"recommended": open_branches})
    table.attrs["simulator"] = model.simulator
    return table
