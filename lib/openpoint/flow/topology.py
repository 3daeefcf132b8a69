"""From a set of closed branches to a tree that hangs from the sources."""

import numpy as np

from openpoint.flow.compiled import compiled
from openpoint.flow.grid import Grid, grid_of
from openpoint.model.errors import UnsuppliedError, listing
from openpoint.model.graph import components, in_forest
from openpoint.model.network import Network

ORDER, PARENT, VIA = 0, 1, 2


@compiled
def orient(grid: Grid, closed: np.ndarray, tree: np.ndarray) -> int:
    """Search outward from the sources, and return the number of buses reached.

    Fills `tree[ORDER]` with the buses, parents first; `tree[PARENT]` with each bus's parent, which
    for a source is a root numbered after the last bus; and `tree[VIA]` with the branch to it.
    """
    buses = len(grid.shunt)
    first_link, links, is_chord = grid.first_link, grid.links, grid.is_chord
    for bus in range(buses):
        tree[PARENT, bus] = -1
    reached = 0
    for bus in grid.sources:
        tree[ORDER, reached], tree[PARENT, bus], tree[VIA, bus] = bus, buses, -1
        reached += 1
    visited = 0
    while visited < reached:
        at = np.uint64(tree[ORDER, np.uint64(visited)])  # unsigned: no test for a negative index
        visited += 1
        for link in range(np.uint64(first_link[at]), np.uint64(first_link[at + np.uint64(1)])):
            branch, other = np.uint64(links[link, 0]), np.uint64(links[link, 1])
            if tree[PARENT, other] < 0 and closed[branch] and not is_chord[branch]:
                tree[ORDER, np.uint64(reached)] = other
                tree[PARENT, other], tree[VIA, other] = at, branch
                reached += 1
    return reached


def tree_of(grid: Grid, closed: np.ndarray) -> np.ndarray:
    """The array that `orient` fills. A bus with no supply has the parent -1."""
    tree = np.empty((3, len(grid.shunt)), dtype=np.int64)
    orient(grid, closed, tree)
    return tree


def live_buses(grid: Grid, closed: np.ndarray) -> np.ndarray:
    """Which buses a source reaches."""
    return tree_of(grid._replace(is_chord=np.zeros_like(closed)), closed)[PARENT] >= 0


@compiled
def is_radial(grid: Grid, closed: np.ndarray) -> bool:
    """Whether as many branches are closed as a tree has. `orient` passes over any that are more."""
    in_tree = 0
    for branch in range(len(closed)):  # an array expression would take a second to compile
        in_tree += closed[branch] and not grid.is_chord[branch]
    return in_tree == len(grid.shunt) - len(grid.sources)


def closed_loops(net: Network, closed: np.ndarray) -> int:
    """How many loops a switch could open. The sources are one node, and a double circuit is one
    switch."""
    locked = np.flatnonzero(closed & ~net.switchable)
    switches = np.unique(net.lead[closed & net.switchable])
    ends = net.ends[:, np.r_[locked, switches]]
    return int((~in_forest(len(net.bus_labels), ends, grid_of(net).sources)[len(locked) :]).sum())


def fixed_areas(grid: Grid) -> np.ndarray:
    """By bus, a name for all that no switching can part from it. The sources count as one."""
    to_first_source = np.array([grid.sources, np.full_like(grid.sources, grid.sources[0])])
    return components(len(grid.shunt), *np.hstack([to_first_source, grid.ends[:, grid.fixed]]))


def spanning_tree(grid: Grid, preference: np.ndarray) -> np.ndarray:
    """The radial configuration that closes the most preferred branches (Kruskal)."""
    by_preference = np.argsort(-preference.astype(float), kind="stable")
    order = np.r_[np.flatnonzero(grid.fixed), by_preference[grid.switchable[by_preference]]]
    closed = grid.fixed.copy()
    closed[order] |= in_forest(len(grid.shunt), grid.ends[:, order], grid.sources)
    return closed


def require_supply(net: Network, grid: Grid, closed: np.ndarray) -> None:
    """Raise an error that names the buses which `closed` cuts off, if there are any."""
    cut_off = ~live_buses(grid, closed)
    if cut_off.any():
        border = net.labels_of(cut_off[grid.ends[0]] != cut_off[grid.ends[1]])
        raise UnsuppliedError(
            f"no supply reaches bus {listing(net.bus_labels[cut_off])}",
            f"Close one of the branches {listing(border)}.",
            net.name,
        )


def loop_branches(grid: Grid, tree: np.ndarray, tie: int) -> tuple[np.ndarray, np.ndarray]:
    """The loop that `tie` closes, in order from the tie onward, and the way each branch points."""
    root, sides = tree.shape[1], []
    for bus in grid.ends[::-1, tie]:
        path = []
        while bus != root:
            path.append(bus)
            bus = tree[PARENT, bus]
        sides.append(path)
    up, down = sides
    while up and down and up[-1] == down[-1]:
        del up[-1], down[-1]
    buses = np.array(up + down[::-1], dtype=np.int64)
    upward = np.arange(len(buses)) < len(up)
    branches = tree[VIA, buses]
    signs = np.where((grid.ends[0, branches] == buses) == upward, 1, -1)
    return np.r_[tie, branches[branches >= 0]], np.r_[1, signs[branches >= 0]]


def exchanges_between(grid: Grid, start: np.ndarray, target: np.ndarray) -> list[tuple[int, int]]:
    """(close, open) pairs that lead from one radial configuration to another, through others."""
    state, pairs = start.copy(), []
    for tie in np.flatnonzero(target & ~start).tolist():
        loop = loop_branches(grid, tree_of(grid, state), tie)[0]
        opened = int(loop[~target[loop]][0])  # a tree cannot hold the whole loop
        state[tie], state[opened] = True, False
        pairs.append((tie, opened))
    return pairs
