"""Listing the radial configurations whose reduced costs fit in a gap.

Once there are few of them, to solve them all costs less than to bound one more node.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from openpoint.flow.compiled import compiled, compiled_within

if TYPE_CHECKING:
    from openpoint.optimize.proof.certify.chains import Chains

_NONE = -1
_PATIENCE = 40  # states tried for each configuration that there is room for
CHOICE = np.dtype(
    [
        ("state", np.int64),
        ("cost", float),
        ("tail", np.int64),  # both _NONE if the state is open
        ("head", np.int64),
    ]
)


@compiled_within
def _fits(tail: int, head: int, last_chance: np.ndarray, parent: np.ndarray) -> bool:
    """Whether a choice leaves no junction without a parent or with two, and closes no loop."""
    for end in range(2):
        junction = last_chance[end]
        if junction != _NONE and junction != head and parent[junction] == _NONE:
            return False
    if head == _NONE:
        return True
    above = tail
    while above != _NONE and above != head:
        above = parent[above]
    return above != head and parent[head] == _NONE


@compiled
def _depth_first(
    choices: np.ndarray,
    first: np.ndarray,
    last_chance: np.ndarray,
    parent: np.ndarray,
    gap: float,
    out: np.ndarray,
) -> int:
    """Choose for one chain after another, and turn back wherever no choice fits. Returns how many
    rows of `out` were filled, or -1 if that was not all."""
    chains, found, depth = len(first) - 1, 0, 0
    place, spent = first.copy(), np.zeros(chains + 1)
    for _ in range(_PATIENCE * len(out) + 2 * chains):
        if depth == chains:
            if found == len(out):
                return -1
            for chain in range(chains):
                out[found, chain] = choices[place[chain]].state
            found += 1
        elif place[depth] < first[depth + 1] and spent[depth] + choices[place[depth]].cost < gap:
            choice = choices[place[depth]]
            if _fits(choice.tail, choice.head, last_chance[depth], parent):
                if choice.head != _NONE:
                    parent[choice.head] = choice.tail
                spent[depth + 1] = spent[depth] + choice.cost
                depth += 1
                place[depth] = first[depth]
            else:
                place[depth] += 1
            continue
        if depth == 0:
            return found
        depth -= 1
        if choices[place[depth]].head != _NONE:
            parent[choices[place[depth]].head] = _NONE
        place[depth] += 1
    return -1


def _choices(chains: Chains, reduced_cost: np.ndarray) -> np.ndarray:
    """A CHOICE for each state."""
    choices, first = np.full(len(reduced_cost), _NONE, CHOICE), chains.first_state
    choices["state"], choices["cost"] = np.arange(len(choices)), reduced_cost
    choices["head"][first[:-1]], choices["tail"][first[:-1]] = chains.ends.T
    choices["tail"][first[1:] - 1], choices["head"][first[1:] - 1] = chains.ends.T
    return choices


def listed_states(
    chains: Chains, reduced_cost: np.ndarray, gap: float, most: int
) -> np.ndarray | None:
    """Each radial configuration's states, [configuration, chain], whose reduced costs add up to
    less than `gap`. None if there may be more than `most`. A pruned state's cost is infinite."""
    choices = _choices(chains, reduced_cost)[reduced_cost < gap]
    chain_of = chains.chain_of[choices["state"]]
    counts = np.bincount(chain_of, minlength=len(chains.ends))

    # Chains with no choice left come first, so that they are passed only once.
    order = np.argsort(counts > 1, kind="stable")
    choices = choices[np.lexsort((choices["cost"], chain_of, counts[chain_of] > 1))]
    first = np.r_[0, counts[order].cumsum()]

    # The last chain at a junction is its last chance of a parent. A source needs none.
    ends, depth = chains.ends[order], np.arange(len(order))[:, None]
    last = np.zeros(len(chains.junctions), dtype=np.int64)
    np.maximum.at(last, ends, depth)
    last_chance = np.where((last[ends] == depth) & ~chains.source[ends], ends, _NONE)

    out, parent = np.empty((most, len(order)), dtype=np.int32), np.full(len(last), _NONE)
    found = _depth_first(choices, first, last_chance, parent, gap, out)
    return None if found < 0 else out[:found]
