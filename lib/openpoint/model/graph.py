"""Spanning forests and connected parts, for the whole engine.

The first two run thousands of times in one search, on graphs so small that handing them to networkx
or scipy would take longer than the work. So they rest on a union-find of our own.
"""

from __future__ import annotations

import numpy as np


class _DisjointSets:
    """Union-find over the numbers below `size`."""

    def __init__(self, size: int) -> None:
        self._leader = list(range(size))

    def find(self, item: int) -> int:
        leader = self._leader
        while leader[item] != item:
            leader[item] = leader[leader[item]]
            item = leader[item]
        return item

    def join(self, a: int, b: int) -> bool:
        """Merge two sets. False if they were one already, so that this edge closes a loop."""
        a, b = self.find(a), self.find(b)
        self._leader[max(a, b)] = min(a, b)
        return a != b


def in_forest(size: int, ends: np.ndarray, joined: np.ndarray) -> np.ndarray:
    """Kruskal's rule: take the edges `ends`, [2, edge], in order, and mark each that closes no
    loop. The nodes `joined`, such as the sources, count as one."""
    sets, nodes = _DisjointSets(size), joined.tolist()
    for node in nodes[1:]:
        sets.join(nodes[0], node)
    return np.array([sets.join(a, b) for a, b in ends.T.tolist()], dtype=bool)


def components(size: int, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """For each node, the lowest node that the edges connect it to."""
    sets = _DisjointSets(size)
    for a, b in zip(starts.tolist(), ends.tolist(), strict=True):
        sets.join(a, b)
    return np.array([sets.find(node) for node in range(size)], dtype=np.int64)


def in_loops(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Which of some edges lie in a loop of them."""
    import networkx as nx

    edges = list(zip(starts.tolist(), ends.tolist(), strict=True))
    bridges = {frozenset(edge) for edge in nx.bridges(nx.MultiGraph(edges))}
    return np.array([frozenset(edge) not in bridges for edge in edges], dtype=bool)


def no_load_angles(
    angle_deg: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    shift_deg: np.ndarray,
    closed: np.ndarray,
    usable: np.ndarray,
) -> np.ndarray:
    """Spread the sources' angles (the rest are NaN) through the branches' phase shifts.

    Closed branches decide; usable open ones only reach the buses that have no supply in the base
    case.
    """
    angle = angle_deg.copy()
    if not (shift_deg.any() or np.nan_to_num(angle).any()):
        return np.zeros_like(angle)
    neighbours: list[list[tuple[int, float]]] = [[] for _ in angle]
    reached = np.flatnonzero(~np.isnan(angle)).tolist()
    for branches in (closed, usable & ~closed):
        for a, b, shift in zip(starts[branches], ends[branches], shift_deg[branches], strict=True):
            neighbours[a].append((b, -shift))
            neighbours[b].append((a, shift))
        for bus in reached:
            for other, turn in neighbours[bus]:
                if np.isnan(angle[other]):
                    angle[other] = angle[bus] + turn
                    reached.append(other)
    return angle


def lead_circuits(ends: np.ndarray, closed: np.ndarray, ohm: np.ndarray) -> np.ndarray:
    """For each branch, the one of least `ohm` among the closed ones between the same two buses.
    An open branch stands for itself."""
    rows = np.flatnonzero(closed)
    rows = rows[np.argsort(ohm[rows], kind="stable")]
    pair = ends[:, rows].min(axis=0) * (ends.max(initial=0) + 1) + ends[:, rows].max(axis=0)
    _, first, group = np.unique(pair, return_index=True, return_inverse=True)
    lead = np.arange(len(closed))
    lead[rows] = rows[first][group]
    return lead
