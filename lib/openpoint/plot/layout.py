"""Where a feeder's buses and branches go on the page.

With coordinates, they go there. Otherwise the tree of the base case is drawn as a single-line
diagram: each chain of buses has a row, laterals leave it at right angles, and a seeded search flips
and reorders them so that the ties come out short. A tie that is still far becomes a stub at each
end.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from openpoint.model.graph import in_forest
from openpoint.model.network import Network

_SEARCH_WORK = 400_000  # buses x layouts tried
_MOST_ROUTED_BUSES = 2000
_STUB = np.array([(0, 0), (0.22, -0.36)])
_BENDS = [side * bend for bend in (0, 0.2, 0.35, 0.5, 0.65, 0.8, 1.2, 1.7) for side in (1, -1)]


@dataclass(frozen=True)
class Layout:
    """`places` is [bus, (x, y)]. Each branch's path runs from its from_bus to its to_bus.

    A far tie's path is only the stub at its from_bus, and `far_ends` holds the one at its to_bus.
    """

    places: np.ndarray
    paths: list[np.ndarray]
    geographic: bool
    far_ends: dict[int, np.ndarray]


def _base_case_tree(net: Network) -> tuple[list[list[int]], list[int], np.ndarray]:
    """Each node's children, with a root after the last bus; the order outward; the tree's mask."""
    root = len(net.bus_labels)
    sources = np.flatnonzero(net.buses.source_v_pu.notna()).tolist()
    closed_first, in_tree = np.argsort(~net.closed, kind="stable"), np.zeros_like(net.closed)
    in_tree[closed_first] = in_forest(root, net.ends[:, closed_first], np.array(sources))
    neighbours: list[list[int]] = [[] for _ in range(root)] + [sources]
    for a, b in net.ends[:, closed_first[in_tree[closed_first]]].T.tolist():
        neighbours[a].append(b)
        neighbours[b].append(a)
    order = [root]
    for node in order:
        for child in neighbours[node]:
            if node != root:
                neighbours[child].remove(node)
            order.append(child)
    return neighbours, order, in_tree


def _rows(children: list[list[int]], order: list[int], sides: list[int]) -> np.ndarray:
    """Each node's row. A first child continues its parent's row; the others stack above or below,
    as close as the outlines of what is already there allow."""
    offset = [0] * len(children)
    outlines: dict[int, list[list[int]]] = {}  # lowest and highest row by column, last column first
    for node in reversed(order):
        own = (outlines.pop(children[node][0]) if children[node] else []) + [[0, 0]]
        for child in children[node][1:]:
            other = outlines.pop(child) + [[0, 0]]
            shared = zip(reversed(own), reversed(other), strict=False)
            if sides[child] > 0:
                offset[child] = max(mine[1] - theirs[0] for mine, theirs in shared) + 1
            else:
                offset[child] = min(mine[0] - theirs[1] for mine, theirs in shared) - 1
            other = [[low + offset[child], high + offset[child]] for low, high in other]
            if len(other) > len(own):
                own, other = other, own
            for mine, theirs in zip(reversed(own), reversed(other), strict=False):
                mine[:] = min(mine[0], theirs[0]), max(mine[1], theirs[1])
        outlines[node] = own
    for node in order:
        for child in children[node]:
            offset[child] += offset[node]
    return np.array(offset[:-1], dtype=float)


def _diagram(net: Network) -> tuple[np.ndarray, np.ndarray]:
    children, order, in_tree = _base_case_tree(net)
    height, column = [0] * len(children), np.zeros(len(children))
    for node in reversed(order):
        children[node].sort(key=lambda child: -height[child])
        height[node] = 1 + max((height[child] for child in children[node]), default=0)
    for node in order:
        column[children[node]] = column[node] + 1
    ties, sides = net.ends[:, ~in_tree], [-1] * len(children)
    forks = [node for node in order if len(children[node]) > 1]

    def untidiness() -> float:
        rows = _rows(children, order, sides)
        return float((abs(rows[ties[0]] - rows[ties[1]]) ** 1.3).sum() + 2 * np.ptp(rows))

    random, current = np.random.default_rng(0), untidiness()
    trials = min(_SEARCH_WORK // len(order), 150 * len(forks))
    heat = current / 30
    for trial in range(trials):
        siblings = children[forks[random.integers(len(forks))]]
        saved = siblings.copy(), sides.copy()
        a, b = random.choice(len(siblings), 2, replace=False)
        move = random.random()
        if move < 0.4:
            siblings[a], siblings[b] = siblings[b], siblings[a]
        flipped = [siblings[a]] if move > 0.2 else []
        for node in flipped:
            sides[node] *= -1
            flipped += children[node] if move > 0.7 else []  # mirror the whole lateral
        if (new := untidiness()) <= current + heat * (
            1 - trial / trials
        ) ** 3 * random.exponential():
            current = new
        else:
            siblings[:], sides[:] = saved
    return np.column_stack([column[:-1], _rows(children, order, sides)]), in_tree


def _arc(start: np.ndarray, end: np.ndarray, obstacles: np.ndarray) -> np.ndarray:
    """The gentlest curve between two buses that stays clear of `obstacles`: (x, y, radius)."""
    t, chord = np.linspace(0, 1, 81)[:, None], end - start
    normal = np.array([-chord[1], chord[0]]) / max(np.hypot(*chord), 1e-9)
    bulge = np.sqrt(4 * t * (1 - t)) * 0.5 + 2 * t * (1 - t)
    curves = [start + t * chord + bend * bulge * normal for bend in _BENDS]
    low, high = np.minimum(start, end) - 2.5, np.maximum(start, end) + 2.5
    near = obstacles[((obstacles[:, :2] > low) & (obstacles[:, :2] < high)).all(axis=1)]
    near = near[np.minimum(*(np.hypot(*(near[:, :2] - tip).T) for tip in (start, end))) > 0.2]

    def crowding(number: int) -> float:
        gaps = np.linalg.norm(curves[number][:, None] - near[:, :2], axis=2).min(axis=0)
        return float(((near[:, 2] - gaps).clip(min=0) ** 2).sum() * 30 + abs(_BENDS[number]) * 0.3)

    return curves[min(range(len(curves)), key=crowding)]


def _map(net: Network) -> np.ndarray | None:
    """The buses' own coordinates, if most have them. The rest go to a neighbour's place."""
    places = net.buses[["x", "y"]].to_numpy(copy=True)
    known = ~np.isnan(places).any(axis=1)
    if known.mean() < 0.8 or len(np.unique(places[known], axis=0)) < max(2, len(places) / 4):
        return None
    for _ in range(50):
        for a, b in (net.ends, net.ends[::-1]):
            spreads = known[a] & ~known[b]
            places[b[spreads]], known[b[spreads]] = places[a[spreads]], True
    places[~known] = places[known].mean(axis=0)
    if (abs(places) <= (180, 80)).all() and np.ptp(places, axis=0).max() < 2:  # degrees
        places[:, 0] *= np.cos(np.radians(places[:, 1].mean()))
    return (places - places.min(axis=0)) / np.ptp(places, axis=0).max()


@lru_cache(maxsize=8)
def layout_of(net: Network) -> Layout:
    """The layout of `net`, the same whichever branches a drawing shows open."""
    if (places := _map(net)) is not None:
        return Layout(places, list(places[net.ends.T]), geographic=True, far_ends={})
    places, in_tree = _diagram(net)
    paths = list(places[net.ends.T])
    for branch in np.flatnonzero(in_tree):
        start, end = paths[branch]
        if start[1] != end[1]:
            corner = (start[0], end[1]) if start[0] < end[0] else (end[0], start[1])
            paths[branch] = np.array([start, corner, end])
    reach = (14, 4) if len(places) <= 200 else (2, 1)  # columns and rows; a large diagram is dense
    far = ~in_tree & (abs(places[net.ends[0]] - places[net.ends[1]]) > reach).any(axis=1)
    far_ends = {}
    for tie in np.flatnonzero(far).tolist():
        paths[tie], far_ends[tie] = (place + _STUB for place in paths[tie])
    if len(places) <= _MOST_ROUTED_BUSES:
        spans = [
            (path[1:] + path[:-1]) / 2 for path, kept in zip(paths, in_tree, strict=True) if kept
        ]
        kinds = (places, 0.45), (places + (0.3, 0.25), 0.25), (np.vstack([places, *spans]), 0.18)
        obstacles = np.vstack([np.insert(points, 2, radius, axis=1) for points, radius in kinds])
        for branch in np.flatnonzero(~in_tree & ~far):  # round buses, their labels, and lines
            paths[branch] = _arc(paths[branch][0], paths[branch][1], obstacles)
    return Layout(places, paths, geographic=False, far_ends=far_ends)


def middle(path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A point on a path for a mark, and the path's direction there.

    On a lateral's elbow this is the level part, which no other lateral shares.
    """
    segment = int(path[0, 1] != path[1, 1]) if len(path) == 3 else (len(path) - 1) // 2
    return path[segment : segment + 2].mean(axis=0), path[segment + 1] - path[segment]
