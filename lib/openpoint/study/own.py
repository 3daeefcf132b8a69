"""What a grid brings with it besides its tables: its own profiles, and its owner's model."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from openpoint.flow.demand import elements_of
from openpoint.flow.grid import BASE_KVA, grid_of
from openpoint.flow.loadflow import LoadFlow, load_flow
from openpoint.flow.solve import solve
from openpoint.io.original import PROFILES, original_in
from openpoint.io.pandapower.profiles import with_own_profiles
from openpoint.io.series.names import kind_of
from openpoint.io.series.options import Options
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles, profile_key
from openpoint.optimize.problem import Problem
from openpoint.optimize.typical_steps import condensed, similar_steps
from openpoint.study.limits import critical_steps
from openpoint.study.read_once import series_once
from openpoint.verifying import Configuration, Original, open_original, simulated

_TYPICAL_STEPS = 4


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


def original_of(source: str, net: Network) -> Original | None:
    """The owner's own model; None if that is not at hand."""
    original = original_in(Path(source).expanduser()) if net.origin is None else net.origin
    return None if original is None else open_original(original, encoding=None, time_limit=None)


def in_original(
    model: Original, net: Network, before: LoadFlow, closed: np.ndarray
) -> pd.DataFrame:
    """The base case and then each configuration, as the owner's simulator judges it over time.

    It is given our loads and generation in a few steps. In typical ones, its losses correct ours.
    In the critical ones, it checks the limits. A row `holds` within the stated limits, and
    `qualifies` within those of `net`, which may be wider.
    """
    problem = Problem.of(net, before.profiles)
    flows = [before, *(load_flow(net, before.profiles, net.labels_of(~row)) for row in closed[:1])]
    typical = similar_steps(problem, _TYPICAL_STEPS)
    few = condensed(problem, typical + [np.array([step]) for step in critical_steps(*flows)])
    elements, listed = elements_of(net), [net.labels_of(~row) for row in (net.closed, *closed)]
    judged = [Configuration(each, held) for held in (net, before.network) for each in listed]
    by_step = []
    for drawn in few.demand.by_element().T * BASE_KVA:
        given = drawn * np.where(elements.kind == "generator", -1, 1)
        powers = pd.Series(given).groupby([elements.kind, elements.label], sort=False).sum()
        by_step.append(simulated(model, judged, dict(powers)))

    hours = few.hours * (np.arange(len(few.hours)) < len(typical))
    weights, rows = np.r_[problem.hours, -hours], []
    both = np.hstack([problem.demand.factor, few.demand.factor])
    for row, opened in enumerate(listed):
        theirs = pd.DataFrame([table.iloc[row] for table in by_step])
        ours = solve(grid_of(net), problem.demand._replace(factor=both), net.closed_mask(opened))
        kwh = ours.loss[0] @ weights * BASE_KVA + theirs.loss_kw.to_numpy() @ hours
        rows.append(
            {
                "open_branches": opened,
                "our_loss_kwh": ours.loss[0, : len(problem.hours)] @ problem.hours * BASE_KVA,
                "loss_kwh": kwh,
                "loss_kw": kwh / problem.hours.sum(),
                "lowest_voltage_pu": theirs.v_min_pu.min(),
                "highest_voltage_pu": theirs.v_max_pu.max(),
                "holds": all(table.holds[len(listed) + row] for table in by_step),
                "qualifies": theirs.holds.all(),
                "does_no_harm": theirs.does_no_harm.all(),
            }
        )
    table = pd.DataFrame(rows)
    table.attrs["simulator"] = model.simulator
    return table
