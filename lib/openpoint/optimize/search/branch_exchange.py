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
_MIXTURES = 36
_QUENCH = 8  # passes at no temperature, to end on
_NOISE = 4096  # random numbers, drawn once and used over and over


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


def bus_currents(problem: Problem, closed: np.ndarray, sag: bool = True) -> np.ndarray:
    """What each bus draws under `closed`, [bus, part], scaled so that r J.J is energy lost.

    A load draws more as its voltage sags, which frozen currents miss. With `sag`, each is raised by
    its own, which makes up for that to first order if all branches have the same x/r.
    """
    grid, demand = problem.grid, problem.demand

    def voltages(power: np.ndarray) -> np.ndarray:
        solution = solve(grid, demand._replace(power=power), closed, phasors=True)
        return np.where(np.isfinite(solution.loss), solution.voltage, 1)

    voltage = voltages(demand.power)
    raised = voltages(0 * demand.power) / voltage if sag else 1
    drawn = (demand.by_bus(len(voltage)) * raised / voltage).conj()
    drawn += bus_shunts(grid, closed[grid.lead])[:, None] * voltage
    return as_parts(drawn, problem.hours)


def as_parts(current: np.ndarray, hours: np.ndarray) -> np.ndarray:
    """Complex currents, [bus, step], as a few real parts. Dropping the rest only shortens them."""
    parts = (current * np.sqrt(hours)).view(float)
    if parts.shape[1] > _MOST_PARTS:
        # A few random mixtures of the buses have much the same main directions as all of them.
        signs = np.random.default_rng(0).choice([-1.0, 1.0], size=(len(parts), 1))
        mixed = [(parts[i::_MIXTURES] * signs[i::_MIXTURES]).sum(axis=0) for i in range(_MIXTURES)]
        main = np.linalg.svd(mixed, full_matrices=False)[2][:_MOST_PARTS]
        parts = np.einsum("bs,ps->bp", parts, main)  # not `@`, whose threads would spin on after it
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
    return float((state.r[state.via] * abs(state.current) ** 2).sum())


@compiled_within
def price_loop(state: Frozen, tie: int) -> tuple[int, int]:
    """Fill `loop` and `change` for a tie. Returns the lengths of the first side and of both."""
    stamp = state.seen[-1] = state.seen[-1] + 1  # a new stamp saves clearing the old ones
    bus = state.ends[1, tie]
    while state.seen[bus] != stamp:
        state.seen[bus] = stamp
        bus = state.parent[bus]
    # The drop of the first part is summed on the way, which costs nothing beside the hops.
    bus, length, resistance, drop = state.ends[0, tie], 0, state.r[tie], 0j
    while state.seen[bus] != stamp:
        state.loop[np.uint64(length)], ohm = bus, state.r[state.via[bus]]
        resistance, drop = resistance + ohm, drop + _scaled(state.current[0, bus], ohm)
        bus, length = state.parent[bus], length + 1
    bus, top, first_side = state.ends[1, tie], bus, length
    while bus != top:
        state.loop[np.uint64(length)], ohm = bus, state.r[state.via[bus]]
        resistance, drop = resistance + ohm, drop - _scaled(state.current[0, bus], ohm)
        bus, length = state.parent[bus], length + 1

    for part in range(len(state.current)):
        if part:
            drop = 0j
            for i in range(np.uint64(length)):
                bus, side = state.loop[i], 1.0 if i < first_side else -1.0
                drop += _scaled(state.current[part, bus], side * state.r[state.via[bus]])
        for i in range(np.uint64(length)):
            bus, side = state.loop[i], 2.0 if i < first_side else -2.0
            j, so_far = state.current[part, bus], state.change[i]
            state.change[i] = (
                (so_far if part else state.barrier[state.via[bus]])
                + resistance * (j.real**2 + j.imag**2)
                - side * (j.real * drop.real + j.imag * drop.imag)
            )
    return first_side, length


@compiled_within
def _scaled(current: complex, ohm: float) -> complex:
    return complex(ohm * current.real, ohm * current.imag)  # half the work of a complex product


@compiled_within
def exchange(state: Frozen, slot: int, first_side: int, length: int, cut: int) -> None:
    """Close `ties[slot]`, whose loop was just priced, and open the branch at `cut` in it."""
    loop, tie, opened = state.loop, state.ties[slot], state.via[state.loop[cut]]
    near, far = (0, first_side) if cut < first_side else (first_side, length)
    opposite = (first_side, length) if cut < first_side else (0, first_side)
    for part in range(len(state.current)):
        moved = state.current[part, loop[cut]]
        for i in range(opposite[0], opposite[1]):
            state.current[part, loop[np.uint64(i)]] += moved
        for i in range(cut + 1, far):
            state.current[part, loop[np.uint64(i)]] -= moved
        for i in range(cut, near, -1):  # the path from the tie to the cut now runs the other way
            state.current[part, loop[i]] = moved - state.current[part, loop[i - 1]]
        state.current[part, loop[near]] = moved
    for i in range(cut, near, -1):
        bus, below = loop[i], loop[i - 1]
        state.parent[bus], state.via[bus] = below, state.via[below]
    bus = loop[near]
    state.parent[bus], state.via[bus] = state.ends[1 if cut < first_side else 0, tie], tie
    state.closed[tie], state.closed[opened], state.ties[slot] = True, False, opened


@compiled
def anneal(state: Frozen, hot: float, cold: float, passes: int, seed: int) -> None:
    """Visit the ties in turn, drawing each one's new place from the Boltzmann distribution.

    That is the place of least change once each has Gumbel noise, which needs no exponential.
    """
    np.random.seed(seed)
    noise = np.empty(_NOISE + len(state.loop) + 1)
    for i in range(len(noise)):
        noise[i] = np.log(-np.log(np.random.random()))
    for done in range(passes + _QUENCH):
        if state.halt[0]:
            break
        temperature = hot * (cold / hot) ** (done / passes) if done < passes else 0.0
        first = np.uint64(np.random.random() * _NOISE)
        for slot in range(len(state.ties)):
            first_side, length = price_loop(state, state.ties[slot])
            beyond = first + np.uint64(length)
            cut, lowest = np.int64(-1), temperature * noise[beyond]  # staying changes nothing
            for i in range(np.uint64(length)):
                noisy = state.change[i] + temperature * noise[first + i]
                if noisy < lowest:
                    cut, lowest = np.int64(i), noisy
            if cut >= 0:
                exchange(state, slot, first_side, length, int(cut))
            first = (beyond + np.uint64(1)) % np.uint64(_NOISE)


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
