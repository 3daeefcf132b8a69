"""A memory of solved feeders.

A feeder is all that hangs from one branch out of a source. The sources hold their voltage, so its
loss depends on nothing outside it. Configurations that are scored together differ in few feeders,
and only those need a load flow.
"""

from typing import NamedTuple

import numpy as np

from openpoint.flow.compiled import compiled, compiled_within
from openpoint.flow.topology import ORDER, PARENT, VIA

_MOST_NUMBERS = 2**20
# Rows of `members`: each bus's feeder, the bus before it there, each feeder's last bus, and room.
_FEEDER, _PREVIOUS, _LAST, _GATHERED = range(4)


class Memory(NamedTuple):
    """A hash table, in which a newcomer takes the slot. It serves one grid and one demand."""

    keys: np.ndarray
    scores: np.ndarray  # [slot, loss or violation, step of a block]


def blank_memory(entries: int, lanes: int) -> Memory:
    """Room for about so many feeders, each in one block of steps. With none, nothing is kept."""
    slots = min(2 * entries, _MOST_NUMBERS // (2 * lanes))
    return Memory(np.zeros(slots, dtype=np.uint64), np.empty((slots, 2, lanes)))


@compiled_within
def scrambled(number: int) -> np.uint64:
    """64 bits that look random, and are never 0 in practice: SplitMix64's mixing."""
    bits = np.uint64(number + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@compiled_within
def name_feeders(tree: np.ndarray, sources: int, members: np.ndarray, keys: np.ndarray) -> int:
    """Fill in `members`, and each feeder's hash of its branches. Returns the number of feeders.

    The sources are feeder 0, which is named by the branches that leave them.
    """
    count, keys[0], members[_LAST, 0] = 1, 0, -1
    for i in range(tree.shape[1]):
        bus, own = np.uint64(tree[ORDER, i]), np.uint64(0)
        if i >= sources:
            own = np.uint64(members[_FEEDER, np.uint64(tree[PARENT, bus])])
            key = scrambled(tree[VIA, bus])
            if own == 0:
                own, keys[count], members[_LAST, count] = np.uint64(count), 0, -1
                keys[0] += key * np.uint64(3)
                count += 1
            keys[own] += key
        members[_FEEDER, bus], members[_PREVIOUS, bus] = own, members[_LAST, own]
        members[_LAST, own] = bus
    return count


@compiled
def buses_of(members: np.ndarray, feeder: int) -> np.ndarray:
    """The buses of one feeder, parents first."""
    bus, first = members[_LAST, feeder], members.shape[1]
    while bus >= 0:
        first -= 1
        members[_GATHERED, first], bus = bus, members[_PREVIOUS, bus]
    return members[_GATHERED, first:]
