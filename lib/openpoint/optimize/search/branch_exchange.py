"""Branch exchange: close a tie, and open another branch of the loop that it forms.

Freeze the current that each bus draws, and let J be the total below a branch. Opening a branch
that carries Jc moves Jc from its side of the loop to the other, and changes the loss by

    R |Jc|^2 - 2 Jc . (sum of r J on its own side - sum of r J on the other side),

where R is the loop's resistance. One pass round the loop prices every exchange on it. A current
is a short vector here: one complex part for one step, and a few that stand for many steps.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from openpoint.flow.branches import bus_shunts
from openpoint.flow.compiled import compiled, compiled_within
from openpoint.flow.solve import solve
from openpoint.flow.topology import ORDER, PARENT, VIA, tree_of

if TYPE_CHECKING:
    from openpoint.flow.grid import Grid
    from openpoint.optimize.problem import Problem

_MOST_PARTS = 8
_HOPELESS = 12  # temperatures: a move that costs more is never drawn


class Frozen(NamedTuple):
    """A radial configuration with frozen currents, and room to work on one loop."""

    closed: np.ndarray
    ties: np.ndarray  # the open branches that may close
    ends: np.ndarray
    r: np.ndarray  # by branch, then a zero for a source's link to the root
    barrier: np.ndarray  # likewise: infinite where it cannot open, and otherwise zero
    parent: np.ndarray  # the root, which comes after the buses, is its own parent
    via: np.ndarray
    current: np.ndarray  # [part, bus]: J of the branch above the bus
    seen: np.ndarray
    loop: np.ndarray  # the buses below the loop's branches: first side, then second, each upward
    change: np.ndarray  # the change in loss from opening each of those branches
    halt: np.ndarray  # set from outside to end a long run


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
    for part in range(len(current)):
        for i in range(tree.shape[1] - 1, -1, -1):
            bus = tree[ORDER, i]
            current[part, tree[PARENT, bus]] += current[part, bus]


def freeze(grid: Grid, closed: np.ndarray, drawn: np.ndarray) -> Frozen:
    """A working copy of `closed`, whose buses draw the currents `drawn`."""
    tree, root = tree_of(grid, closed), len(drawn)
    current = np.zeros(((drawn.shape[1] + 1) // 2, root + 1), dtype=complex)
    current.real[:, :root], current.imag[: drawn.shape[1] // 2, :root] = drawn.T[::2], drawn.T[1::2]
    _sum_upward(tree, current)
    # Unsigned, which spares compiled code a test for a negative index at every hop.
    return Frozen(
        closed=closed.copy(),
        ties=np.flatnonzero(grid.switchable & ~closed).astype(np.uint32),
        ends=grid.ends.astype(np.uint32),
        r=np.append(grid.joint_z.real, 0.0),
        barrier=np.append(np.where(grid.switchable, 0.0, np.inf), np.inf),
        parent=np.append(tree[PARENT], root).astype(np.uint32),
        via=(np.append(tree[VIA], -1) % (len(closed) + 1)).astype(np.uint32),
        current=current,
        seen=np.zeros(root + 2, dtype=np.int64),
        loop=np.empty(root + 1, dtype=np.uint32),
        change=np.empty(root + 1),
        halt=np.zeros(1, dtype=bool),
    )


def frozen_loss(state: Frozen) -> float:
    """The loss in the branches' resistances."""
    return float(state.r[state.via] @ (abs(state.current) ** 2).sum(axis=0))


@compiled_within
def price_loop(state: Frozen, tie: int) -> tuple[int, int]:
    """Fill `loop` and `change` for a tie. Returns the lengths of the first side and of both."""
    stamp = state.seen[-1] = state.seen[-1] + 1  # a new stamp saves clearing the old ones
    bus = state.ends[1, tie]
    while state.seen[bus] != stamp:
        state.seen[bus] = stamp
        bus = state.parent[bus]
    length, resistance = 0, state.r[tie]
    bus = state.ends[0, tie]
    while state.seen[bus] != stamp:
        at, branch = np.uint64(length), state.via[bus]
        state.loop[at], state.change[at] = bus, state.barrier[branch]
        resistance += state.r[branch]
        length += 1
        bus = state.parent[bus]
    top, first_side = bus, length
    bus = state.ends[1, tie]
    while bus != top:
        at, branch = np.uint64(length), state.via[bus]
        state.loop[at], state.change[at] = bus, state.barrier[branch]
        resistance += state.r[branch]
        length += 1
        bus = state.parent[bus]

    for part in range(len(state.current)):
        drop_re = drop_im = 0.0
        for i in range(length):
            bus = state.loop[i]
            ohm, j = (
                state.r[state.via[bus]] * (2.0 if i < first_side else -2.0),
                state.current[part, bus],
            )
            drop_re, drop_im = drop_re + ohm * j.real, drop_im + ohm * j.imag
        for i in range(length):
            j, side = state.current[part, state.loop[i]], -1.0 if i < first_side else 1.0
            state.change[i] += resistance * (j.real**2 + j.imag**2) + side * (
                j.real * drop_re + j.imag * drop_im
            )
    return first_side, length


@compiled_within
def exchange(state: Frozen, slot: int, first_side: int, length: int, cut: int) -> None:
    """Close `ties[slot]`, whose loop was just priced, and open the branch at `cut` in it."""
    tie, opened = state.ties[slot], state.via[state.loop[cut]]
    near, far = (0, first_side) if cut < first_side else (first_side, length)
    for part in range(len(state.current)):
        moved = state.current[part, state.loop[cut]]
        for i in range(length if moved else 0):
            if not near <= i <= cut:
                state.current[part, state.loop[i]] += -moved if near <= i < far else moved
        for i in range(cut, near, -1):  # the path from the tie to the cut now runs the other way
            state.current[part, state.loop[i]] = moved - state.current[part, state.loop[i - 1]]
        state.current[part, state.loop[near]] = moved
    for i in range(cut, near, -1):
        bus, below = state.loop[i], state.loop[i - 1]
        state.parent[bus], state.via[bus] = below, state.via[below]
    bus = state.loop[near]
    state.parent[bus], state.via[bus] = state.ends[1 if cut < first_side else 0, tie], tie
    state.closed[tie], state.closed[opened], state.ties[slot] = True, False, opened


@compiled
def anneal(state: Frozen, hot: float, cold: float, passes: int, seed: int) -> None:
    """Visit the ties in turn, drawing each one's new place from the Boltzmann distribution."""
    np.random.seed(seed)
    for done in range(passes):
        if state.halt[0]:
            break
        temperature = hot * (cold / hot) ** (done / max(passes - 1, 1))
        for slot in range(len(state.ties)):
            first_side, length = price_loop(state, state.ties[slot])
            draw, lowest = np.random.random(), np.inf
            for i in range(length):
                lowest = min(lowest, state.change[i])
            if lowest >= _HOPELESS * temperature:
                continue
            total = 1.0 if lowest >= 0 else np.exp(lowest / temperature)  # the weight of staying
            lowest = min(lowest, 0.0)
            for i in range(length):
                excess = (state.change[i] - lowest) / temperature
                state.change[i] = np.exp(-excess) if excess < _HOPELESS else 0.0
                total += state.change[i]
            draw *= total
            for i in range(length):
                draw -= state.change[i]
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
