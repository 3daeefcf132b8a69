"""A sparse symmetric solver for one pattern, met thousands of times. SuperLU finds the order and
the fill once; calling it for each solve would cost more than all the rest of a Newton step."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from openpoint.flow.compiled import compiled, compiled_within

if TYPE_CHECKING:
    from openpoint.optimize.proof.tune.layout import Layout


class Pattern(NamedTuple):
    """The lower triangle of the factor, by columns, with the diagonal first in each."""

    multiplier: np.ndarray  # by column
    place: np.ndarray  # by multiplier: its column, or -1 if it may not move
    first: np.ndarray  # by column: its first entry
    row: np.ndarray  # by entry
    column: np.ndarray  # by entry
    first_in_row: np.ndarray
    by_row: np.ndarray  # the entries, row after row
    entry: np.ndarray  # [group, slot, slot]: the entry for those two multipliers, or -1


def pattern_of(layout: Layout) -> Pattern:
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    free = np.flatnonzero(layout.free)
    size, number = len(free), np.where(layout.free, layout.free.cumsum() - 1, -1)[layout.slots]
    a, b = np.broadcast_arrays(number[:, :, None], number[:, None, :])
    coupled = (a >= 0) & (b >= 0)
    a, b = a[coupled], b[coupled]
    # A Laplacian that is barely dominant: no entry of its factor cancels or underflows.
    values = np.where(a == b, (np.bincount(a) / np.bincount(a[a == b]))[a] - 0.99, -1)
    matrix = csc_array((values, (a, b)), shape=(size, size))
    factor = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    lower, place = factor.L, factor.perm_c.astype(np.int64)
    lower.sort_indices()
    first, row = lower.indptr.astype(np.uint64), lower.indices.astype(np.int64)
    column = np.repeat(np.arange(size), np.diff(lower.indptr))
    entry = np.full(coupled.shape, -1, dtype=np.int32)
    found = np.searchsorted(column * size + row, place[a] * size + place[b])
    entry[coupled] = np.where(place[a] <= place[b], found, -1)
    by_row = np.argsort(row, kind="stable")
    first_in_row = np.searchsorted(row[by_row], np.arange(size + 1))
    # Unsigned indices spare the compiled code a test for negative ones.
    indices = [array.astype(np.uint64) for array in (row, column, first_in_row, by_row)]
    place_of = np.full(len(layout.free), -1)
    place_of[free] = place
    return Pattern._make([free[np.argsort(place)], place_of, first, *indices, entry])


@compiled
def solve(
    pattern: Pattern, value: np.ndarray, ridge: np.ndarray, gradient: np.ndarray, out: np.ndarray
) -> None:
    """Factorise `value` plus a ridge as L D L', in place, and solve for `gradient`."""
    multiplier, _, first, row, column, first_in_row, by_row, _ = pattern
    x, work = np.zeros(len(multiplier)), np.zeros(len(multiplier))
    for k in range(len(x)):
        start, stop, x[k] = first[k], first[k + 1], gradient[multiplier[k]]
        for p in range(start, stop):
            work[row[p]] = value[p]
        for i in range(first_in_row[k], first_in_row[k + 1]):
            j = column[by_row[i]]
            if j != k:
                factor = value[by_row[i]] / value[first[j]]
                x[k] -= factor * x[j]
                for p in range(by_row[i], first[j + np.uint64(1)]):
                    work[row[p]] -= factor * value[p]
        for p in range(start, stop):
            value[p] = work[row[p]]
        # A pivot that rounding has eaten holds its multiplier still.
        extra = ridge[multiplier[k]]
        value[start] = value[start] + extra if value[start] > -extra / 2 else 1e100
    for k in range(len(x) - 1, -1, -1):
        for p in range(first[k] + np.uint64(1), first[k + 1]):
            x[k] -= value[p] * x[row[p]]
        out[multiplier[k]] = x[k] = x[k] / value[first[k]]


@compiled_within
def substitute(pattern: Pattern, factor: np.ndarray, x: np.ndarray) -> None:
    """Solve in place for each column of `x`, with the `factor` that `solve` has left."""
    first, row = pattern.first, pattern.row
    for k in range(len(x)):
        this, scale = x[k], 1 / factor[first[k]]
        for i in range(len(this)):
            this[i] *= scale
        for p in range(first[k] + np.uint64(1), first[k + 1]):
            other, times = x[row[p]], factor[p]
            for i in range(len(this)):
                other[i] -= times * this[i]
    for k in range(len(x) - 1, -1, -1):
        this, scale = x[k], 1 / factor[first[k]]
        for p in range(first[k] + np.uint64(1), first[k + 1]):
            other, times = x[row[p]], factor[p] * scale
            for i in range(len(this)):
                this[i] -= times * other[i]


@compiled_within
def solve_dense(matrix: np.ndarray, x: np.ndarray) -> None:
    """Solve in place, by elimination. `matrix` is positive definite, and only its lower triangle
    is read."""
    for k in range(len(x) - 1, 0, -1):
        this = matrix[k]
        for i in range(k):
            other, times = matrix[i], this[i] / this[k]
            x[i] -= times * x[k]
            for j in range(i + 1):
                other[j] -= times * this[j]
    for k in range(len(x)):
        for j in range(k):
            x[k] -= matrix[k, j] * x[j]
        x[k] /= matrix[k, k]
