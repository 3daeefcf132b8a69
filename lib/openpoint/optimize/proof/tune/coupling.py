"""The curvature that ties the steps together, and a Newton step that allows for it.

If the multipliers move by d, a state's mean cost moves by u.d against its chain's, where u is its
`contrast`. Its weight then falls by softness * u.d. So the curvature is one sparse block for each
step, plus softness * u u' for each state. Most states weigh next to nothing, and it is enough to
add their term to each block. The few `heavy` ones are solved for, by Woodbury's identity.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from openpoint.flow.compiled import compiled, compiled_within
from openpoint.optimize.proof.tune.cholesky import Pattern, solve_dense, substitute
from openpoint.optimize.proof.tune.layout import CHAIN_SLOTS

if TYPE_CHECKING:
    from openpoint.optimize.proof.tune.columns import Columns

_LIGHT = 0.005  # about the weight under which a state is not solved for
_KEPT = 1e-3  # of a heavy state's term stays in the blocks, which so can be factorised alone


class Means(NamedTuple):
    """By group, what its columns come to when each counts by weight / slack."""

    stiffness: np.ndarray  # the sum of weight / slack
    slope: np.ndarray  # [group, slot]
    contrast: np.ndarray  # [part, slot]: the slope, less the mean of its chain's in that step
    softness: np.ndarray  # by state
    in_blocks: np.ndarray  # by state: how much of the softness is added to each step's block
    lost: np.ndarray  # by state: the weight that it loses along Newton's direction


@compiled
def blank_means(columns: Columns) -> Means:
    groups, states = len(columns.width), len(columns.sharing.state)
    slope = np.zeros((groups, columns.slots.shape[1]))
    contrast = np.zeros((columns.sharing.part.size, CHAIN_SLOTS))
    softness, in_blocks, lost = np.zeros(states), np.zeros(states), np.zeros(states)
    return Means(np.zeros(groups), slope, contrast, softness, in_blocks, lost)


@compiled_within
def _lightest_solved_for(squared_weight: np.ndarray, most_heavy: int) -> float:
    """The squared weight over which a state is heavy, so that no more than `most_heavy` are."""
    light = _LIGHT**2
    while True:
        heavy = 0
        for s in range(len(squared_weight)):
            heavy += squared_weight[s] > light
        if heavy <= most_heavy:
            return light
        light *= 1.2


@compiled_within
def contrast_states(columns: Columns, means: Means, tau: float, most_heavy: int) -> None:
    """From the groups' stiffness and slope, fill the rest of `means`."""
    share, first_state, _, _ = columns.sharing
    softness, states = means.softness, len(means.softness)
    squared_weight = means.in_blocks  # until that is filled, below
    for chain in range(len(first_state) - 1):
        start, stop, total = first_state[chain], first_state[chain + 1], 0.0
        for s in range(start, stop):
            resistance = 0.0
            for step in range(len(share)):
                resistance += share[step] / means.stiffness[step * states + s]
            softness[s] = 1 / resistance
            total += softness[s]
        for s in range(start, stop):
            squared_weight[s] = softness[s] * (1 - softness[s] / total) * tau
        for step in range(len(share)):
            for slot in range(CHAIN_SLOTS):
                mean = 0.0
                for s in range(start, stop):
                    mean += softness[s] / total * means.slope[step * states + s, slot]
                for part in range(step * states + start, step * states + stop):
                    means.contrast[part, slot] = means.slope[part, slot] - mean
    light = _lightest_solved_for(squared_weight, most_heavy)
    for s in range(states):
        means.in_blocks[s] = softness[s] * (_KEPT if squared_weight[s] > light else 1.0)


@compiled_within
def weight_lost(columns: Columns, means: Means, direction: np.ndarray) -> None:
    """Find how much each state's weight falls if the multipliers move by `direction`."""
    states, share = len(means.lost), columns.sharing.share
    for s in range(states):
        total = 0.0
        for step in range(len(share)):
            part = step * states + s
            for slot in range(CHAIN_SLOTS):
                moved = direction[columns.slots[part, slot]]
                total += share[step] * means.contrast[part, slot] * moved
        means.lost[s] = means.softness[s] * total


@compiled_within
def _add_contrasts(
    columns: Columns, pattern: Pattern, means: Means, heavy: np.ndarray, step: int, out: np.ndarray
) -> None:
    """Add each heavy state's u in one step to its column of `out`, [row of the pattern, state]."""
    for i in range(len(heavy)):
        part = step * len(means.softness) + heavy[i]
        for slot in range(CHAIN_SLOTS):
            row = pattern.place[columns.slots[part, slot]]
            if row >= 0:
                out[row, i] += means.contrast[part, slot]


@compiled_within
def _add_products(
    columns: Columns,
    pattern: Pattern,
    means: Means,
    heavy: np.ndarray,
    step: int,
    response: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add one step's share of u' `response` to the lower triangle of `out`, [state, state]."""
    for i in range(len(heavy)):
        part = step * len(means.softness) + heavy[i]
        for slot in range(CHAIN_SLOTS):
            row = pattern.place[columns.slots[part, slot]]
            scale = columns.sharing.share[step] * means.contrast[part, slot]
            if row >= 0:
                for j in range(i + 1):
                    out[i, j] += scale * response[row, j]


@compiled
def couple(
    columns: Columns, pattern: Pattern, factor: np.ndarray, means: Means, direction: np.ndarray
) -> None:
    """Turn the `direction` that each step's block gives alone into the one for all together."""
    heavy, count = np.zeros(len(means.softness), np.int64), 0
    for s in range(len(heavy)):
        if means.in_blocks[s] < means.softness[s]:
            heavy[count], count = s, count + 1
    if not count:
        return
    heavy = heavy[:count]
    pull = np.zeros(count)
    system, response = np.zeros((count, count)), np.zeros((len(pattern.multiplier), count))
    for step in range(len(columns.sharing.share)):
        _add_contrasts(columns, pattern, means, heavy, step, response)
    substitute(pattern, factor, response)
    for step in range(len(columns.sharing.share)):
        _add_products(columns, pattern, means, heavy, step, response, system)
    weight_lost(columns, means, direction)
    for i in range(count):
        system[i, i] += 1 / means.softness[heavy[i]]
        pull[i] = means.lost[heavy[i]] / means.softness[heavy[i]]
    solve_dense(system, pull)
    for row in range(len(response)):
        total = 0.0
        for i in range(count):
            total += response[row, i] * pull[i]
        direction[pattern.multiplier[row]] -= total
