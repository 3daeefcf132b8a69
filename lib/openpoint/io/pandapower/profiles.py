"""The year of profiles that a SimBench net carries.

`net.profiles` holds tables of multipliers, and each load, static generator and storage names its
own in the column `profile`. A load has one for P and one for Q. The others have one for P alone.
"""

from typing import Any

import pandas as pd

from openpoint.model.errors import InputError, listing, warn
from openpoint.model.network import Network

_CONSTANT = "constant"
# For each kind of element: the tables in which to look, and what is added to the name for P and Q.
_KINDS = {
    "load": (("load",), "_pload", "_qload"),
    "sgen": (("renewables", "powerplants"), "", None),
    "storage": (("storage",), "", None),
}


def _tables(pp: Any) -> dict[str, pd.DataFrame]:
    given = pp.get("profiles")
    tables = given.items() if isinstance(given, dict) else ()
    return {name: t for name, t in tables if isinstance(t, pd.DataFrame) and t.shape[1] > 1}


def _times(tables: dict[str, pd.DataFrame], file: str) -> pd.Series:
    """SimBench's are local times, such as 27.03.2016 03:00, and follow the summer time."""
    times = [table.get("time", pd.Series()).tolist() for table in tables.values()]
    read = pd.to_datetime(pd.Series(times[0]), format="%d.%m.%Y %H:%M", errors="coerce")
    if not times[0] or any(other != times[0] for other in times) or read.isna().any():
        problem = "its tables of profiles do not share one column time, as SimBench writes it"
        raise InputError(problem, "Correct net.profiles, or delete it.", file)
    return read


def with_own_profiles(net: Network) -> tuple[Network, pd.DataFrame | None]:
    """A network that was read from pandapower, following its own profiles; and their table."""
    pp = net.origin
    if not (tables := _tables(pp)):
        return net, None
    ours = {"load": net.loads, "sgen": net.generators}
    ours["storage"] = ours["sgen"]
    columns: dict[str, Any] = {}
    first_user = {_CONSTANT: ""}
    lacking = []
    for kind, (sources, p_ending, q_ending) in _KINDS.items():
        known = {c: tables[t][c] for t in sources if t in tables for c in tables[t]}
        for index, name in pp[kind].get("profile", pd.Series()).dropna().items():
            label = f"storage {index}" if kind == "storage" else index
            if label not in ours[kind].index:
                continue  # out of service
            wanted = [f"{name}{ending}" for ending in (p_ending, q_ending) if ending is not None]
            if not known.keys() >= set(wanted):
                lacking.append(f"{kind} {index} ({name})")
                continue
            # Two kinds of element may have different profiles of one name.
            names = [n if first_user.setdefault(n, kind) == kind else f"{kind} {n}" for n in wanted]
            columns |= {new: known[old].to_numpy() for new, old in zip(names, wanted, strict=True)}
            if q_ending is None and ours[kind].q_kvar[label]:
                names.append(_CONSTANT)
                columns[_CONSTANT] = 1.0
            ours[kind].loc[label, ["profile", "q_profile"][: len(names)]] = names
    if lacking:
        problem = f"net.profiles has no profile for {listing(lacking)}, which is taken as constant"
        warn(problem)
    if not columns:
        return net, None
    table = pd.DataFrame({"time": _times(tables, net.name)} | columns)
    return net.replace(loads=ours["load"], generators=ours["sgen"]), table
