"""Zones between devices, and the buses that lose their supply with each one.

Shrink every zone to a point. The buses that a fault cuts off are those whose every path to a
source passes through its zone. One depth-first search finds that for all zones at once, so the
work grows with the size of the network, and not with its square.
"""

import numpy as np

from openpoint.flow.compiled import compiled, compiled_within


@compiled
def zones(buses: int, ends: np.ndarray, unparted: np.ndarray) -> np.ndarray:
    """The zone of each bus and then of each branch, named by its first member. A branch shares its
    zone with the bus at each end that is `unparted`, [from or to, branch]."""
    zone = np.arange(buses + ends.shape[1])
    for branch in range(ends.shape[1]):
        for side in range(2):
            if unparted[side, branch]:
                a, b = buses + branch, ends[side, branch]
                while zone[a] != a:
                    zone[a] = zone[zone[a]]
                    a = zone[a]
                while zone[b] != b:
                    zone[b] = zone[zone[b]]
                    b = zone[b]
                zone[max(a, b)] = min(a, b)
    for member in range(len(zone)):
        zone[member] = zone[zone[member]]
    return zone


@compiled
def _gates(
    zone: np.ndarray, sources: np.ndarray, ends: np.ndarray, usable: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The zones in an order from the sources outward, and for each its gate: the nearest zone that
    every path to it passes. A root, numbered last, joins the sources. Hopcroft and Tarjan, 1973."""
    root, branches = len(zone), len(usable)
    links = 2 * branches + len(sources)
    first, following = np.full(root + 1, -1), np.empty(2 * links, dtype=np.int64)
    target = np.empty(2 * links, dtype=np.int64)
    for link in range(links):
        branch = link // 2
        if branch >= branches:
            a, b = root, zone[sources[link - 2 * branches]]
        elif usable[branch]:
            a, b = zone[root - branches + branch], zone[ends[link % 2, branch]]
        else:
            continue
        target[2 * link], following[2 * link], first[a] = b, first[a], 2 * link
        target[2 * link + 1], following[2 * link + 1], first[b] = a, first[b], 2 * link + 1

    order, gate = np.full(root + 1, root), np.full(root + 1, -1)
    rank, lowest = np.full(root + 1, -1), np.full(root + 1, 0)
    here, seen, rank[root] = root, 1, 0
    while here >= 0:
        link = first[here]
        if link < 0:
            done, here = here, gate[here]
            lowest[here] = min(lowest[here], lowest[done])
            continue
        first[here], there = following[link], target[link]
        if rank[there] < 0:
            order[seen], rank[there], lowest[there], gate[there] = there, seen, seen, here
            here, seen = there, seen + 1
        else:
            lowest[here] = min(lowest[here], rank[there])
    for i in range(1, seen):  # so far the gate is the parent, which a way round may spare
        parent = gate[order[i]]
        if lowest[order[i]] < rank[parent]:
            gate[order[i]] = gate[parent]
    return order[1:seen], gate


@compiled_within
def _sum_along_gates(
    order: np.ndarray, gate: np.ndarray, behind: np.ndarray, ahead: np.ndarray
) -> None:
    """`behind` sums outward from a zone, and `ahead` sums from the sources up to it."""
    for i in range(len(order)):
        inner, outer = order[i], order[len(order) - 1 - i]
        ahead[inner] += ahead[gate[inner]]
        behind[gate[outer]] += behind[outer]


@compiled
def outages(
    sources: np.ndarray,
    ends: np.ndarray,
    closed: np.ndarray,
    joined_when_open: np.ndarray,
    devices: np.ndarray,
    ties: np.ndarray,
    at_bus: np.ndarray,
    on_branch: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Take out the zone of each live branch in turn, with the `ties` free to close.

    Returns, for each configuration in `closed`: by branch, the sum of `at_bus` over the buses
    that it cuts off; and by bus, the sum of `on_branch` over the branches that cut it off.
    """
    buses, branches = len(at_bus), len(on_branch)
    cuts_off, suffered = np.zeros((len(closed), branches)), np.zeros((len(closed), buses))
    usable, is_live, unparted = ties.copy(), ties.copy(), devices.copy()
    for c in range(len(closed)):
        for branch in range(branches):
            usable[branch] = closed[c, branch] or ties[branch]
            is_live[branch] = False
            for side in range(2):
                is_joined = closed[c, branch] or joined_when_open[side, branch]
                is_live[branch] |= is_joined
                unparted[side, branch] = is_joined and not devices[side, branch]
        zone = zones(buses, ends, unparted)

        behind, ahead = np.zeros(len(zone) + 1), np.zeros(len(zone) + 1)
        for bus in range(buses):
            behind[zone[bus]] += at_bus[bus]
        for branch in range(branches):
            if is_live[branch]:
                ahead[zone[buses + branch]] += on_branch[branch]
        order, gate = _gates(zone, sources, ends, usable)
        _sum_along_gates(order, gate, behind, ahead)
        for bus in range(buses):
            suffered[c, bus] = ahead[zone[bus]]
        for branch in range(branches):
            if is_live[branch]:
                cuts_off[c, branch] = behind[zone[buses + branch]]
    return cuts_off, suffered
