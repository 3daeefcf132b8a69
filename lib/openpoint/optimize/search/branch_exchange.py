"""Branch exchange: close a tie, and open another branch of the loop that it forms.

Freeze the current that each bus draws, and let J be the total below a branch. Opening a branch
that carries Jc moves Jc from its side of the loop to the other, and changes the loss by

    R |Jc|^2 - 2 Jc . (sum of r J on its own side - sum of r J on the other side),

where R is the loop's resistance. One pass round the loop prices every exchange on it. A current
is a real vector here: two parts for one step, and a few more that stand for many steps.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from openpoint.flow.branches import bus_shunts
from openpoint.flow.compiled import compiled
from openpoint.flow.solve import solve
from openpoint.flow.topology import ORDER, PARENT, VIA, tree_of

if TYPE_CHECKING:
    from openpoint.flow.grid import Grid
    from openpoint.optimize.problem import Problem

_MOST_PARTS = 8


class Frozen(NamedTuple):
    """A radial configuration with frozen currents, and room to work on one loop."""

    closed: np.ndarray
    ties: np.ndarray  # the open branches that may close
    ends: np.ndarray
    r: np.ndarray  # by branch, then a zero for a source's link to the root, which has index -1
    switchable: np.ndarray  # likewise
    parent: np.ndarray
    via: np.ndarray
    current: np.ndarray  # [bus, part]: J of the branch above the bus
    seen: np.ndarray
    loop: np.ndarray  # the buses below the loop's branches: first side, then second, each upward
    change: np.ndarray  # the change in loss from opening each of those branches
    drop: np.ndarray


def bus_currents(problem: Problem, closed: np.ndarray) -> np.ndarray:
    """What each bus draws under `closed`, [bus, part], scaled so that r J.J is energy lost."""
    grid = problem.grid
    solution = solve(grid, problem.demand, closed, phasors=True)
    voltage = np.where(np.isfinite(solution.loss), solution.voltage, 1)
    power = problem.demand.by_bus(len(voltage))
    drawn = (power / voltage).conj() + bus_shunts(grid, closed[grid.lead])[:, None] * voltage
    return as_parts(drawn, problem.hours)


def as_parts(current: np.ndarray, hours: np.ndarray) -> np.ndarray:
    """Complex currents, [bus, step], as a few real parts. Dropping the rest only shortens them."""
    parts = (current * np.sqrt(hours)).view(float)
    if parts.shape[1] > _MOST_PARTS:
        parts = parts @ np.linalg.svd(parts, full_matrices=False)[2][:_MOST_PARTS].T
    return np.ascontiguousarray(parts)


@compiled
def _sum_upward(tree: np.ndarray, current: np.ndarray) -> None:
    for i in range(tree.shape[1] - 1, -1, -1):
        bus = tree[ORDER, i]
        for part in range(current.shape[1]):
            current[tree[PARENT, bus], part] += current[bus, part]


def freeze(grid: Grid, closed: np.ndarray, drawn: np.ndarray) -> Frozen:
    """A working copy of `closed`, whose buses draw the currents `drawn`."""
    tree, nodes = tree_of(grid, closed), len(drawn) + 1
    current = np.vstack([drawn, np.zeros(drawn.shape[1])])
    _sum_upward(tree, current)
    return Frozen(
        closed=closed.copy(),
        ties=np.flatnonzero(grid.switchable & ~closed),
        ends=grid.ends,
        r=np.append(grid.joint_z.real, 0.0),
        switchable=np.append(grid.switchable, False),
        parent=np.append(tree[PARENT], -1),
        via=np.append(tree[VIA], -1),
        current=current,
        seen=np.zeros(nodes + 1, dtype=np.int64),
        loop=np.empty(nodes, dtype=np.int64),
        change=np.empty(nodes),
        drop=np.empty(drawn.shape[1]),
    )


def frozen_loss(state: Frozen) -> float:
    """The loss in the branches' resistances."""
    return float((state.r[state.via] * (state.current**2).sum(axis=1)).sum())


@compiled
def price_loop(state: Frozen, tie: int) -> tuple[int, int]:
    """Fill `loop` and `change` for a tie. Returns the lengths of the first side and of both."""
    parent, via, current, seen = state.parent, state.via, state.current, state.seen
    loop, change, drop, r = state.loop, state.change, state.drop, state.r
    seen[-1] += 1  # a new stamp saves clearing the old ones
    stamp = seen[-1]
    bus = state.ends[1, tie]
    while bus >= 0:
        seen[bus] = stamp
        bus = parent[bus]
    length = 0
    bus = state.ends[0, tie]
    while seen[bus] != stamp:
        loop[length] = bus
        length += 1
        bus = parent[bus]
    top, first_side = bus, length
    bus = state.ends[1, tie]
    while bus != top:
        loop[length] = bus
        length += 1
        bus = parent[bus]

    resistance = r[tie]
    for part in range(len(drop)):
        drop[part] = 0
    for i in range(length):
        ohm = r[via[loop[i]]]
        resistance += ohm
        signed = ohm if i < first_side else -ohm
        for part in range(len(drop)):
            drop[part] += signed * current[loop[i], part]
    for i in range(length):
        side = -2.0 if i < first_side else 2.0
        total = 0.0
        for part in range(len(drop)):
            moved = current[loop[i], part]
            total += moved * (resistance * moved + side * drop[part])
        change[i] = total if state.switchable[via[loop[i]]] else np.inf
    return first_side, length


@compiled
def exchange(state: Frozen, slot: int, first_side: int, length: int, cut: int) -> None:
    """Close `ties[slot]`, whose loop was just priced, and open the branch at `cut` in it."""
    parent, via, current, loop, moved = (
        state.parent,
        state.via,
        state.current,
        state.loop,
        state.drop,
    )
    tie, opened = state.ties[slot], via[loop[cut]]
    near, far = (0, first_side) if cut < first_side else (first_side, length)
    for part in range(len(moved)):
        moved[part] = current[loop[cut], part]
    for i in range(length):
        if not near <= i <= cut:
            sign = -1.0 if near <= i < far else 1.0
            for part in range(len(moved)):
                current[loop[i], part] += sign * moved[part]
    for i in range(cut, near, -1):  # the path from the tie to the cut now runs the other way
        bus, below = loop[i], loop[i - 1]
        parent[bus], via[bus] = below, via[below]
        for part in range(len(moved)):
            current[bus, part] = moved[part] - current[below, part]
    parent[loop[near]], via[loop[near]] = state.ends[1 if cut < first_side else 0, tie], tie
    for part in range(len(moved)):
        current[loop[near], part] = moved[part]
    state.closed[tie], state.closed[opened], state.ties[slot] = True, False, opened


@compiled
def anneal(state: Frozen, hot: float, cold: float, passes: int, seed: int) -> None:
    """Visit the ties in turn, drawing each one's new place from the Boltzmann distribution."""
    np.random.seed(seed)
    change = state.change
    for done in range(passes):
        temperature = hot * (cold / hot) ** (done / max(passes - 1, 1))
        for slot in range(len(state.ties)):
            first_side, length = price_loop(state, state.ties[slot])
            lowest = 0.0
            for i in range(length):
                lowest = min(lowest, change[i])
            total = np.exp(lowest / temperature)  # the weight of staying
            for i in range(length):
                excess = (change[i] - lowest) / temperature
                change[i] = np.exp(-excess) if excess < 12 else 0.0
                total += change[i]
            draw = np.random.random() * total
            for i in range(length):
                draw -= change[i]
                if draw < 0:
                    exchange(state, slot, first_side, length, i)
                    break


@compiled
def _cheapest(state: Frozen, each: int) -> tuple[np.ndarray, np.ndarray]:
    pairs = np.empty((len(state.ties) * each, 2), dtype=np.int64)
    changes = np.empty(len(pairs))
    found = 0
    for tie in state.ties:
        length = price_loop(state, tie)[1]
        for _ in range(each):
            cut, lowest = -1, np.inf
            for i in range(length):
                if state.change[i] < lowest:
                    cut, lowest = i, state.change[i]
            if cut < 0:
                break
            pairs[found, 0], pairs[found, 1] = tie, state.via[state.loop[cut]]
            changes[found], state.change[cut] = lowest, np.inf
            found += 1
    return pairs[:found], changes[:found]


def promising_exchanges(problem: Problem, closed: np.ndarray, each: int, most: int) -> np.ndarray:
    """Up to `most` (close, open) pairs that look cheapest, and at most `each` on one loop."""
    state = freeze(problem.grid, closed, bus_currents(problem, closed))
    pairs, changes = _cheapest(state, min(each, len(closed)))
    return pairs[np.argsort(changes, kind="stable")[:most]]


def exchanged(closed: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """`closed` after each one of the (close, open) `pairs`, [pair, branch]."""
    masks = np.tile(closed, (len(pairs), 1))
    masks[np.arange(len(pairs))[:, None], pairs] = True, False
    return masks
