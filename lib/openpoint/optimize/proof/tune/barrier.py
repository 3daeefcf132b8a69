"""The parts of a primal-dual barrier method for a sum of minima.

Each group's minimum is smoothed by a logarithmic barrier of height `tau`. A column's `slack` is its
cost over the smoothed minimum, and its `weight` in the relaxed solution tends to tau / slack.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from openpoint.flow.compiled import compiled, compiled_within
from openpoint.optimize.proof.tune.arcs import BY_P, BY_Q, Arcs

if TYPE_CHECKING:
    from openpoint.optimize.proof.tune.columns import Columns
    from openpoint.optimize.proof.tune.coupling import Means


@compiled_within
def smooth_minima(
    columns: Columns, cost: np.ndarray, tau: float, slack: np.ndarray
) -> tuple[float, float]:
    """Fill `slack`, and return the sums of the smoothed minima and of the plain ones. The parts of
    shared states are left to `smooth_shared_minima`."""
    smooth = plain = 0.0
    for group in range(columns.sharing.part.size, len(columns.width)):
        start, stop, share = columns.first[group], columns.first[group + 1], columns.share[group]
        lowest, depth, product = np.inf, tau, 1.0
        for k in range(start, stop):
            lowest = min(lowest, cost[k])
        for _ in range(12):  # Newton's method, for the depth at which the weights add up to 1
            total = squares = 0.0
            for k in range(start, stop):
                weight = tau / (cost[k] - lowest + depth)
                total, squares = total + weight, squares + weight * weight
            depth += tau * total * (total - 1) / squares
            if total - 1 < 1e-4:
                break
        for k in range(start, stop):
            slack[k] = cost[k] - lowest + depth
            product *= slack[k] / tau
            if product > 1e200 or k == stop - 1:
                smooth, product = smooth + share * tau * np.log(product), 1.0
        smooth, plain = smooth + share * (lowest - depth), plain + share * lowest
    return smooth, plain


@compiled_within
def _add_outer_product(scratch: np.ndarray, size: int, share: float) -> None:
    """Add share * x x' to the lower triangle, where x is the last row."""
    x = len(scratch) - 1
    for i in range(size):
        scaled = share * scratch[x, i]
        if scaled:
            for j in range(i + 1):
                scratch[i, j] += scaled * scratch[x, j]


@compiled_within
def _add_arc_curvature(
    this: Any, arcs: Arcs, weight: float, tau: float, scratch: np.ndarray, size: int
) -> None:
    """An arc's response in P and in Q. A power that its box holds responds as a barrier would let
    it, or Newton's method would not see where it comes free."""
    for term in range(BY_P, BY_Q + 1):
        held = this.held.real if term == BY_P else this.held.imag
        for i in range(size):
            scratch[len(scratch) - 1, i] = arcs.slopes[this.feed, this.twin, term, i]
        _add_outer_product(scratch, size, 1 / (2 * this.curve / weight + held * held / tau))


@compiled_within
def _move_to_hessian(
    scratch: np.ndarray, size: int, entry: np.ndarray, group: int, hessian: np.ndarray
) -> None:
    """Add a group's block to the entries of the pattern, and clear it for the next group."""
    for i in range(size):
        scratch[i, i] *= 1 + 1e-12
        for j in range(i + 1):
            place = max(entry[group, i, j], entry[group, j, i])
            if place >= 0:
                twice = i != j and entry[group, i, j] == entry[group, j, i]  # a chain in a ring
                hessian[place] += scratch[i, j] * (1 + twice)
            scratch[i, j] = 0


@compiled_within
def average(
    columns: Columns,
    weight: np.ndarray,
    slack: np.ndarray,
    tau: float,
    means: Means,
    gradient: np.ndarray,
) -> None:
    """Find each group's stiffness and mean slope, and add the smoothed function's gradient."""
    _, slope, first, slots, width, _, _, _ = columns
    mean = means.slope
    for group in range(len(width)):
        size, total = width[group], 0.0
        for i in range(size):
            mean[group, i] = 0
        for k in range(first[group], first[group + 1]):
            central = tau / slack[k]
            weight[k] = min(max(weight[k], 0.05 * central), 50 * central) if weight[k] else central
            stiffness = weight[k] / slack[k]
            total += stiffness
            for i in range(size):
                gradient[slots[group, i]] += central * slope[k, i]
                mean[group, i] += stiffness * slope[k, i]
        means.stiffness[group] = total
        for i in range(size):
            mean[group, i] /= total


@compiled
def assemble(
    columns: Columns,
    arcs: Arcs,
    weight: np.ndarray,
    slack: np.ndarray,
    tau: float,
    means: Means,
    entry: np.ndarray,
    hessian: np.ndarray,
) -> None:
    """Add the smoothed function's curvature within each step, by the entries of the pattern."""
    column, slope, first, slots, width, owner, _, _ = columns
    x = slots.shape[1]
    scratch = np.zeros((x + 1, x))  # a group's block, and one row under it
    for group in range(len(width)):
        size = width[group]
        for k in range(first[group], first[group + 1]):
            for i in range(size):  # the scatter of the group's slopes
                scratch[x, i] = slope[k, i] - means.slope[group, i]
            _add_outer_product(scratch, size, weight[k] / slack[k])
            if column[k].feed >= 0:
                _add_arc_curvature(column[k], arcs, weight[k], tau, scratch, size)
        if group < len(means.contrast):
            for i in range(size):
                scratch[x, i] = means.contrast[group, i]
            _add_outer_product(scratch, size, means.in_blocks[group % len(means.in_blocks)])
        if group == len(width) - 1 or owner[group + 1] != owner[group]:
            _move_to_hessian(scratch, size, entry, owner[group], hessian)


@compiled_within
def reweigh(
    columns: Columns,
    weight: np.ndarray,
    slack: np.ndarray,
    tau: float,
    direction: np.ndarray,
    lost: np.ndarray,
    length: float,
    change: np.ndarray,
) -> None:
    """Move the weights by `length` times the primal move that goes with the dual `direction`, in
    which each shared state has `lost` some weight."""
    _, slope, first, slots, width, _, _, sharing = columns
    for group in range(len(width)):
        total, mean = 0.0, -lost[group % len(lost)] if group < sharing.part.size else 0.0
        for k in range(first[group], first[group + 1]):
            change[k] = 0
            for i in range(width[group]):
                change[k] += slope[k, i] * direction[slots[group, i]]
            total, mean = total + weight[k] / slack[k], mean + weight[k] / slack[k] * change[k]
        for k in range(first[group], first[group + 1]):
            target = (tau - weight[k] * (change[k] - mean / total)) / slack[k]
            weight[k] = max(weight[k] + length * (target - weight[k]), 0.1 * weight[k])
