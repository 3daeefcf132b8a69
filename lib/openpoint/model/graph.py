"""Spanning forests and connected parts, for the whole engine.

The first two run thousands of times in one search, on graphs so small that handing them to networkx
or scipy would take longer than the work. So they rest on a union-find of our own.
"""

from itertools import pairwise

import numpy as np


def _join(leader: list[int], starts: list[int], ends: list[int]) -> list[bool]:
    """Union-find: merge the sets at the two ends of each edge, and say whether they were apart.

    Each node's `leader` is a lower node of its set, or itself if it is the lowest.
    """
    were_apart = []
    for a, b in zip(starts, ends, strict=True):
        while leader[a] != a:
            leader[a] = leader[leader[a]]  # which shortens the way for the next time
            a = leader[a]
        while leader[b] != b:
            leader[b] = leader[leader[b]]
            b = leader[b]
        if a < b:
            leader[b] = a
        else:
            leader[a] = b
        were_apart.append(a != b)
    return were_apart


def in_forest(size: int, ends: np.ndarray, joined: np.ndarray) -> np.ndarray:
    """Kruskal's rule: take the edges `ends`, [2, edge], in order, and mark each that closes no
    loop. The nodes `joined`, such as the sources, count as one."""
    leader, nodes = list(range(size)), joined.tolist()
    _join(leader, nodes[:-1], nodes[1:])
    return np.array(_join(leader, ends[0].tolist(), ends[1].tolist()), dtype=bool)


def components(size: int, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """For each node, the lowest node that the edges connect it to."""
    leader = list(range(size))
    _join(leader, starts.tolist(), ends.tolist())
    for node in range(size):  # the lower nodes point at their lowest already
        leader[node] = leader[leader[node]]
    return np.array(leader, dtype=np.int64)


def fundamental_loops(size: int, ends: np.ndarray, joined: np.ndarray) -> list[list[int]]:
    """For each edge that `in_forest` leaves out, the loop that it closes, from that edge onward."""
    import networkx as nx

    node = np.arange(size)
    node[joined] = joined[0]
    pairs, is_kept = node[ends].T.tolist(), in_forest(size, ends, joined)
    forest = nx.empty_graph(size)
    forest.add_edges_from((*pairs[edge], {"edge": edge}) for edge in np.flatnonzero(is_kept))
    loops = []
    for edge in np.flatnonzero(~is_kept).tolist():
        way_back = nx.shortest_path(forest, *reversed(pairs[edge]))
        loops.append([edge, *(forest.edges[pair]["edge"] for pair in pairwise(way_back))])
    return loops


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
