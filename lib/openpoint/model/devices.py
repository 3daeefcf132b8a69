"""Where a network's breakers and disconnectors stand, and what they are called.

A device stands at one end of a branch, so each array here is [from or to, branch].
"""

import numpy as np

from openpoint.model.errors import InputError, listing
from openpoint.model.graph import components, in_loops
from openpoint.model.labels import Label, as_label
from openpoint.model.network import Network

SIDES = ("from", "to")
ASSUMED = "assumed"  # in place of a switch's name, where the real grid has none
IN_SERIES = " and "  # between the names of several open switches at one end
_ENDS = {"from": (1, 0), "to": (0, 1), "both": (1, 1), "none": (0, 0), "": (0, 0)}


def device_ends(net: Network, column: str) -> np.ndarray | None:
    """The ends that a column names; None if it says nothing."""
    cells = net.branches[column].astype(str)
    words = cells.str.casefold()
    if len(unknown := cells[~words.isin(_ENDS)]):
        problem = f"'{unknown.iloc[0]}' is not an end, on branch {listing(unknown.index)}"
        cure = "Write from, to, both or none. If the column means something else, rename it."
        raise InputError(problem, cure, net.name, None, column)
    if (words == "").all():
        return None
    return np.array([_ENDS[word] for word in words], dtype=bool).T.copy()


def at_either_end(ends: np.ndarray) -> np.ndarray:
    """By branch: whether `ends` marks one of its two."""
    return ends[0] | ends[1]


def end_words(ends: np.ndarray) -> np.ndarray:
    """The column that names `ends`."""
    at_from, at_to = ends
    return np.select([at_from & at_to, at_from, at_to], ["both", "from", "to"], "none")


def joined_when_open(net: Network) -> np.ndarray:
    """The end at which a branch stays on its bus when it is open, and from which it is live."""
    branches = net.branches
    cut_only_at_other_end = np.array([branches.open_end == "to", branches.open_end == "from"])
    return cut_only_at_other_end & branches.in_service.to_numpy()


def switch_names(net: Network) -> np.ndarray | None:
    """What the owner calls the switch at each end, or ""; None if no switch has a name."""
    names = net.branches[[f"{side}_switch" for side in SIDES]].to_numpy(dtype=object).T
    return names if (names != "").any() else None


def named_switches(net: Network, names: np.ndarray, ends: np.ndarray) -> list[Label]:
    """The switches at `ends`, each once. One that has no name of its own goes by its place."""
    found: list[Label] = []
    for branch, side in np.argwhere(ends.T).tolist():
        name = names[side, branch]
        if name in ("", ASSUMED):
            name = f"{name or 'switch'} at the {SIDES[side]} end of {net.branch_labels[branch]}"
        found += [as_label(each) or 0 for each in name.split(IN_SERIES)]
    return list(dict.fromkeys(found))


def transformers(net: Network) -> np.ndarray:
    """By branch: whether it joins two voltage levels."""
    from_kv, to_kv = net.buses.base_kv.to_numpy()[net.ends]
    return from_kv != to_kv


def couplers(net: Network) -> np.ndarray:
    """By branch: whether it is a bus-to-bus switch of a pandapower net."""
    return np.array([str(label).startswith("switch ") for label in net.branch_labels], dtype=bool)


def breakers_of_parallel_transformers(net: Network, breakers: np.ndarray) -> np.ndarray:
    """The breakers to add, so that a fault on one of some parallel transformers trips it alone.

    It is fed from both sides, so it needs one on each. They may stand a coupler away from it.
    """
    added = np.zeros_like(breakers)
    parallel = transformers(net) & net.closed
    if parallel.sum() < 2:
        return added
    buses = len(net.bus_labels)
    node = np.where(net.buses.source_v_pu.notna(), -1, np.arange(buses))  # the sources are one
    parallel[net.closed] &= in_loops(*node[net.ends[:, net.closed]])

    # A zone is what no breaker parts. Its members are the buses, and then the branches.
    side, branch = np.nonzero(net.closed & ~breakers)
    zone = components(buses + len(net.closed), net.ends[side, branch], buses + branch)
    has_impedance = (net.branches.r_ohm != 0) | (net.branches.x_ohm != 0)
    for transformer in np.flatnonzero(parallel):
        inside = zone == zone[buses + transformer]
        bounds = net.closed & (inside[net.ends] != inside[buses:])
        is_alone = bounds.sum() == 2 and (inside[buses:] & has_impedance).sum() <= 1
        if not is_alone:
            added[:, transformer] = ~breakers[:, transformer]
    return added
