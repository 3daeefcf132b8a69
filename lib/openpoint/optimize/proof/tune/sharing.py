"""Many steps whose chains share their states, for the barrier method.

The steps lie side by side as one network. A chain's columns then form a group for each of its
states in each step: a `part` of that state. The weights of a part add up to the same in every
step, and that is the weight of the state. Nothing else ties one step to another.

With one step there is nothing to share, so there are no parts, and each chain is one group.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from openpoint.flow.compiled import compiled_within
from openpoint.optimize.proof.certify.model import Model

if TYPE_CHECKING:
    from openpoint.optimize.proof.tune.columns import Columns

_MOST_ROUNDS = 10
_CLOSE = 3e-3  # how nearly a part's weights must add up to its state's
STATE = np.dtype(
    [
        ("cost", float),  # the mean of its parts' cheapest columns, less its chain's cheapest
        ("height", float),  # tau / its weight
        ("offset", float),  # the mean depth of its parts is about offset + rate * height
        ("rate", float),
    ]
)
PART = np.dtype(
    [
        ("cheapest", float),
        ("depth", float),  # how far the smoothed minimum lies under the cheapest column
        ("height", float),  # tau / the sum of its weights at that depth
        ("rate", float),  # the change of depth with height
    ]
)


class Sharing(NamedTuple):
    """The allowed states, chain after chain. Group step * states + state is a part."""

    share: np.ndarray  # by step: its share of the time
    first_state: np.ndarray  # by chain, and one beyond
    state: np.ndarray  # STATE
    part: np.ndarray  # PART, [step, state]


def side_by_side(models: list[Model]) -> Model:
    """One network that has each step's as an island."""
    one, step = models[0], np.arange(len(models))[:, None]
    feeds, states = np.array([model.feeds for model in models]), len(one.sides)
    for junction in ("tail", "head"):
        feeds[junction] += step * len(one.junctions)
    for section in ("start", "stop"):
        feeds[section] += step * len(one.sections)
    feeds["state"] += step * states
    feeds["next"] += step * len(one.feeds) * (feeds["next"] >= 0)
    return Model(
        junctions=np.concatenate([model.junctions for model in models]),
        source=np.tile(one.source, len(models)),
        first_feed=(one.first_feed + step * len(one.feeds)).ravel(),
        feeds=feeds.ravel(),
        sections=np.concatenate([model.sections for model in models]),
        first_state=np.append(one.first_state[:-1] + step * states, len(models) * states),
        sides=np.concatenate([model.sides for model in models]),
        demand=0.0,
    )


def sharing_of(share: np.ndarray, chain_of_part: np.ndarray) -> Sharing:
    """`chain_of_part` has each part's chain, step after step."""
    chain_of = chain_of_part[: len(chain_of_part) // len(share)]
    first_state = np.r_[0, np.bincount(chain_of).cumsum()]
    part = np.zeros((len(share), len(chain_of)), PART)
    return Sharing(share, first_state, np.zeros(len(chain_of), STATE), part)


@compiled_within
def _cost_states(sharing: Sharing, first: np.ndarray, cost: np.ndarray, chain: int) -> float:
    """Start a chain's states and parts afresh, and return the cost of its cheapest state."""
    share, first_state, states, parts = sharing
    lowest = np.inf
    for s in range(first_state[chain], first_state[chain + 1]):
        state = states[s]
        state.cost, state.offset, state.rate = 0.0, 0.0, 1.0
        for step in range(len(share)):
            part, group = parts[step, s], step * len(states) + s
            part.cheapest, part.depth, part.height, part.rate = np.inf, 0.0, 0.0, 1.0
            for k in range(first[group], first[group + 1]):
                part.cheapest = min(part.cheapest, cost[k])
            state.cost += share[step] * part.cheapest
        lowest = min(lowest, state.cost)
    for s in range(first_state[chain], first_state[chain + 1]):
        states[s].cost -= lowest
    return lowest


@compiled_within
def _weigh_states(states: np.ndarray, start: int, stop: int, tau: float) -> None:
    """Set the heights of a chain's states, as if their parts' depths were linear in them."""
    depth = -np.inf
    for s in range(start, stop):
        depth = max(depth, tau * states[s].rate + states[s].offset - states[s].cost)
    for _ in range(15):  # Newton's method, for the depth at which the weights add up to 1
        total = squares = 0.0
        for s in range(start, stop):
            state = states[s]
            state.height = (state.cost - state.offset + depth) / state.rate
            weight = tau / state.height
            total, squares = total + weight, squares + weight * weight / state.rate
        if total - 1 < 1e-4:
            break
        depth += tau * total * (total - 1) / squares


@compiled_within
def _deepen_parts(
    sharing: Sharing, first: np.ndarray, cost: np.ndarray, s: int, slack: np.ndarray
) -> float:
    """One Newton step that brings a state's parts to its height. Returns their worst misfit."""
    share, _, states, parts = sharing
    state, misfit = states[s], 0.0
    state.offset = state.rate = 0.0
    for step in range(len(share)):
        part, group = parts[step, s], step * len(states) + s
        part.depth = max(part.depth + (state.height - part.height) * part.rate, state.height)
        total = squares = 0.0
        for k in range(first[group], first[group + 1]):
            slack[k] = cost[k] - part.cheapest + part.depth
            total, squares = total + 1 / slack[k], squares + (1 / slack[k]) ** 2
        part.height, part.rate = 1 / total, total * total / squares
        state.offset += share[step] * (part.depth - part.height * part.rate)
        state.rate += share[step] * part.rate
        misfit = max(misfit, abs(total * state.height - 1))
    return misfit


@compiled_within
def _barrier(sharing: Sharing, first: np.ndarray, slack: np.ndarray, tau: float) -> float:
    """The mean over the steps of tau * the sum of log(slack / tau), over all parts."""
    states, total = len(sharing.state), 0.0
    for step in range(len(sharing.share)):
        product, stop = 1.0, first[(step + 1) * states]
        for k in range(first[step * states], stop):
            product *= slack[k] / tau
            if product > 1e200 or k == stop - 1:
                total, product = total + sharing.share[step] * np.log(product), 1.0
    return tau * total


@compiled_within
def _even_out(sharing: Sharing, first: np.ndarray, slack: np.ndarray) -> None:
    """Make each part weigh exactly what its state does. Newton's method would take what is left of
    the misfit for a slope, in directions that have no curvature."""
    states = len(sharing.state)
    for step in range(len(sharing.share)):
        for s in range(states):
            scale = sharing.state[s].height / sharing.part[step, s].height
            for k in range(first[step * states + s], first[step * states + s + 1]):
                slack[k] *= scale


@compiled_within
def smooth_shared_minima(
    columns: Columns, cost: np.ndarray, tau: float, slack: np.ndarray
) -> tuple[float, float]:
    """As `smooth_minima`, for each chain's state of least mean cost over the steps."""
    sharing, first = columns.sharing, columns.first
    states, smooth, plain = sharing.state, 0.0, 0.0
    for chain in range(len(sharing.first_state) - 1):
        start, stop = sharing.first_state[chain], sharing.first_state[chain + 1]
        lowest = _cost_states(sharing, first, cost, chain)
        for _ in range(_MOST_ROUNDS):
            _weigh_states(states, start, stop, tau)
            misfit = 0.0
            for s in range(start, stop):
                misfit = max(misfit, _deepen_parts(sharing, first, cost, s, slack))
            if misfit < _CLOSE:
                break
        weights = level = 0.0
        for s in range(start, stop):
            depth = 0.0
            for step in range(len(sharing.share)):
                depth += sharing.share[step] * sharing.part[step, s].depth
            weights += 1 / states[s].height
            level += (states[s].cost - depth) / states[s].height
        smooth, plain = smooth + lowest + level / weights, plain + lowest
    smooth += _barrier(sharing, first, slack, tau)
    _even_out(sharing, first, slack)
    return smooth, plain
