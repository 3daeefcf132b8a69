"""Which states a radial configuration can take. `allowed` is a flag for each state."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from openpoint.flow.compiled import compiled, compiled_within

if TYPE_CHECKING:
    from openpoint.optimize.proof.certify.chains import Chains
    from openpoint.optimize.proof.certify.model import Model
    from openpoint.optimize.proof.pieces import Piece


def possible_states(piece: Piece, chains: Chains) -> np.ndarray:
    """A branch with no switch stays closed, and nothing feeds a source."""
    grid, first = piece.grid, chains.first_state
    allowed, loop = grid.switchable[chains.opens], chains.ends[:, 0] == chains.ends[:, 1]
    source = chains.source[chains.ends]
    allowed[first[:-1]], allowed[first[1:] - 1] = ~(source.T | loop)
    return allowed


def repeated_states(piece: Piece, chains: Chains) -> np.ndarray:
    """The open states that are no better than the one before, since the bus between draws nothing
    in any step, and keeps its limits whenever its next neighbour does."""
    grid, demand = piece.grid, piece.problem.demand
    draws = grid.shunt != 0
    ever_on = np.count_nonzero(demand.factor, axis=1) > 0
    draws[demand.bus[(demand.power != 0) & ever_on[demand.row]]] = True
    draws[grid.ends[:, (grid.half_y != 0) | (abs(grid.ratio) != 1)]] = True
    draws[chains.laterals[2]] = True
    state = np.flatnonzero((chains.opens >= 0) & np.roll(chains.opens >= 0, 1))
    chain = chains.chain_of[state]
    section = chains.first_section[2 * chain] + state - chains.first_state[chain] - 1
    (before, bus), beyond = chains.sections[section - 1].T, chains.sections[section, 1]
    looser = (grid.v_min[bus] <= grid.v_min[beyond]) & (grid.v_max[bus] >= grid.v_max[beyond])
    repeated = np.zeros(len(chains.opens), dtype=bool)
    repeated[state] = ~draws[bus] & grid.switchable[before] & looser
    return repeated


@compiled
def reach(
    model: Model, allowed: np.ndarray, start: int, barred: int, seen: np.ndarray, found: np.ndarray
) -> int:
    """Mark and list the junctions that `start` can supply without passing `barred`, and return
    their number. One source stands for all of them."""
    count = done = 0
    for junction in range(len(seen)):
        seen[junction] = junction == start or (model.source[start] and model.source[junction])
        if seen[junction]:
            found[count] = junction
            count += 1
    while done < count:
        b = model.first_feed[found[done]]
        done += 1
        while b >= 0:
            feed = model.feeds[b]
            if allowed[feed.state] and not seen[feed.head] and feed.head != barred:
                seen[feed.head], found[count] = True, feed.head
                count += 1
            b = feed.next
    return count


@compiled
def _prune_backward_feeds(
    model: Model, allowed: np.ndarray, source: int, seen: np.ndarray, found: np.ndarray
) -> bool:
    """Prune each feed whose tail cannot be supplied but through its head. True if any was."""
    pruned = False
    for head in range(len(seen)):
        reach(model, allowed, source, head, seen, found)
        back = model.first_feed[head]
        while back >= 0:
            feed = model.feeds[back ^ 1]
            if allowed[feed.state] and not seen[feed.tail]:
                allowed[feed.state], pruned = False, True
            back = model.feeds[back].next
    return pruned


@compiled_within
def _count_parents(model: Model, allowed: np.ndarray, head: int) -> tuple[int, int, int]:
    """How many chains can feed a junction, how many must, and the feed back along one: along one
    that must, if any. The first is -1 if some chain there has no state left."""
    able, sure, chosen = 0, 0, -1
    back = model.first_feed[head]
    while back >= 0:
        left = 0
        for state in range(model.first_state[back // 2], model.first_state[back // 2 + 1]):
            left += allowed[state]
        if left == 0:
            return -1, 0, -1
        if allowed[model.feeds[back ^ 1].state]:
            if not sure:
                chosen = back
            able += 1
            sure += left == 1
        back = model.feeds[back].next
    return able, sure, chosen


@compiled
def _settle_parents(model: Model, allowed: np.ndarray) -> bool:
    """Give each junction just one parent, where that leaves no choice. False if it cannot be."""
    first, changed = model.first_state, True
    while changed:
        changed = False
        for head in range(len(model.source)):
            able, sure, chosen = _count_parents(model, allowed, head)
            if able < 0 or sure > 1 or not (able or model.source[head]):
                return False
            if able == 1 and not sure:
                for state in range(first[chosen // 2], first[chosen // 2 + 1]):
                    allowed[state] = state == model.feeds[chosen ^ 1].state
                changed = True
            elif able > 1 and sure:
                back = model.first_feed[head]
                while back >= 0:
                    allowed[model.feeds[back ^ 1].state] &= back == chosen
                    back = model.feeds[back].next
                changed = True
    return True


def propagate(model: Model, allowed: np.ndarray) -> bool:
    """Prune what no radial configuration can take. False if none is left."""
    seen, found = np.empty_like(model.source), np.empty_like(model.first_feed)
    while _settle_parents(model, allowed):
        if not _prune_backward_feeds(model, allowed, int(model.source.argmax()), seen, found):
            return True
    return False
