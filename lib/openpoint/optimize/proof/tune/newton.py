"""Newton's method on a node's Lagrange multipliers y, under a barrier that shrinks.

The bound is a sum of minima of concave functions of y. `barrier` smooths each minimum, which leaves
a function f with a gradient g and a curvature -H. A move solves (H + ridge) d = g, and is shortened
until f rises by enough. Once little is left to gain, the barrier's height tau is lowered, as in any
interior-point method (Boyd and Vandenberghe, 2004, chapter 11). Costs are losses in per unit.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from openpoint.flow.compiled import compiled, compiled_within
from openpoint.optimize.proof.tune.arcs import Arcs, follow
from openpoint.optimize.proof.tune.barrier import assemble, average, reweigh, smooth_minima
from openpoint.optimize.proof.tune.cholesky import Pattern, solve
from openpoint.optimize.proof.tune.columns import Columns, cost_columns
from openpoint.optimize.proof.tune.coupling import (
    Means,
    blank_means,
    contrast_states,
    couple,
    weight_lost,
)
from openpoint.optimize.proof.tune.sharing import Sharing, smooth_shared_minima

if TYPE_CHECKING:
    from openpoint.optimize.proof.certify.model import Model

_MOST_MOVES = 80
_MOST_RETREATS = 15
_LEAST_BALANCE = 0.2
# Each heavy state takes a pass through the factors. These keep one move to about half a second.
_MOST_HEAVY, _MOST_PRODUCTS = 1000, 500_000_000


class Ascent(NamedTuple):
    """Where the method stands, by multiplier and by column."""

    multipliers: np.ndarray
    weight: np.ndarray
    slack: np.ndarray
    ratios: np.ndarray  # [junction, (low, high)]: the range of Q's multiplier over P's
    ridge: np.ndarray  # by multiplier: a little curvature, for those that have none
    share: np.ndarray  # by multiplier: its step's share of the time
    slots: np.ndarray  # the layout's
    pace: np.ndarray  # the longest move to try, and the smoothed function before the last move


@compiled
def _moved(
    start: np.ndarray, direction: np.ndarray, length: float, ratios: np.ndarray, out: np.ndarray
) -> None:
    """A move, cut back to the multipliers that a certificate admits."""
    for i in range(len(out)):
        out[i] = start[i] + length * direction[i]
    for j in range(len(ratios)):
        p = out[2 * j] = max(out[2 * j], _LEAST_BALANCE)
        out[2 * j + 1] = min(max(out[2 * j + 1], ratios[j, 0] * p), ratios[j, 1] * p)


@compiled_within
def _smoothed(
    columns: Columns, sharing: Sharing | None, cost: np.ndarray, tau: float, slack: np.ndarray
) -> tuple[float, float]:
    """Fill `slack`, and return the sums of all smoothed minima and of the plain ones."""
    smooth, plain = smooth_minima(columns, cost, tau, slack)
    if sharing is not None:
        shared_smooth, shared_plain = smooth_shared_minima(columns, cost, tau, slack)
        smooth, plain = smooth + shared_smooth, plain + shared_plain
    return smooth, plain


@compiled
def _aim(
    arcs: Arcs,
    columns: Columns,
    sharing: Sharing | None,
    pattern: Pattern,
    at: Ascent,
    tau: float,
    means: Means,
    direction: np.ndarray,
) -> float:
    """Find Newton's `direction`, and return the rate at which the function rises along it."""
    gradient, hessian = np.zeros(len(direction)), np.zeros(len(pattern.row))
    average(columns, at.weight, at.slack, tau, means, gradient)
    if sharing is not None:
        contrast_states(columns, means, tau, min(_MOST_HEAVY, _MOST_PRODUCTS // len(pattern.row)))
    assemble(columns, arcs, at.weight, at.slack, tau, means, pattern.entry, hessian)
    solve(pattern, hessian, at.ridge, gradient, direction)
    if sharing is not None:
        couple(columns, pattern, hessian, means, direction)
        weight_lost(columns, means, direction)
    gain = 0.0
    for i in range(len(direction)):
        gain += at.share[i] * direction[i] * gradient[i]
    return gain


@compiled
def ascend(
    model: Model,
    arcs: Arcs,
    columns: Columns,
    sharing: Sharing | None,
    pattern: Pattern,
    at: Ascent,
    tau: float,
    goal: float,
    accuracy: float,
    cutoff: float,
    moves: int,
    pause_at: int,
) -> tuple[float, float, int, bool]:
    """Move until the columns' minima add up to `goal`, or the barrier's error is only `accuracy`
    times what they lack. Returns tau, their sum, the count of `moves`, and whether it is done.

    Compiled code cannot hear Ctrl-C. So at `pause_at` moves it returns a sum of -inf, to be called
    again.

    `sharing` is the columns' own, or None for one step, which so need not compile what it takes.
    """
    multipliers, weight, slack, ratios, _, _, slots, pace = at
    size = len(weight) / len(columns.sharing.share)  # the columns in one step
    cost, spare, local = np.zeros(len(weight)), np.zeros(len(weight)), np.zeros(slots.shape[1])
    direction, trial = np.zeros(len(multipliers)), np.zeros(len(multipliers))
    means = blank_means(columns)
    _moved(multipliers, direction, 0.0, ratios, multipliers)
    done = False  # np.bool_ below, or each constant would get a compilation of its own
    longest, before = pace[0], pace[1]
    while True:
        follow(model, arcs, slots, multipliers, local, np.inf)
        cost_columns(columns, arcs, multipliers, local, cost, np.bool_(True))
        smooth, plain = _smoothed(columns, sharing, cost, tau, slack)
        done = done or moves >= _MOST_MOVES or not abs(smooth) < np.inf
        if done or plain >= goal:
            return tau, plain, moves, done
        # A move that the arcs' models praised may prove a loss once they have followed it.
        longest = longest / 3 if smooth < before else min(1.5 * longest, 1.0)
        before, moves = smooth, moves + 1
        gain, length = _aim(arcs, columns, sharing, pattern, at, tau, means, direction), longest
        for _ in range(_MOST_RETREATS):
            _moved(multipliers, direction, length, ratios, trial)
            cost_columns(columns, arcs, trial, local, cost, np.bool_(False))
            new_smooth, new_plain = _smoothed(columns, sharing, cost, tau, spare)
            if new_smooth >= smooth + 0.05 * length * gain - 1e-14 * abs(smooth):
                _moved(multipliers, direction, length, ratios, multipliers)
                share = min(1.0, 2 * length)
                reweigh(columns, weight, slack, tau, direction, means.lost, share, spare)
                plain = new_plain
                break
            length *= 0.4
        else:
            gain = 0.0
        if gain < 0.15 * tau * size:
            target = max(accuracy * (goal - plain), 1e-7 * cutoff)
            done = tau * size <= 1.3 * target
            tau, before = tau if done else max(0.2 * tau, target / size), -np.inf
        if moves >= pause_at and not done:
            pace[0], pace[1] = longest, before
            return tau, -np.inf, moves, done
