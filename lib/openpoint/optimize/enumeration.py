"""Counting and listing the radial configurations.

They are the spanning trees of the graph that remains when the sources are merged and every fixed
branch is contracted. By Kirchhoff's matrix-tree theorem, their number is the determinant of that
graph's Laplacian without one row and column. A list of them is [configuration, tie]: the positions
of the branches that each one leaves open.
"""

from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from openpoint.flow.topology import fixed_areas, loop_branches, tree_of
from openpoint.model.arguments import limits_from_network
from openpoint.model.network import Network
from openpoint.optimize.problem import Problem

_MOST_LOOPS_COUNTED_EXACTLY = 100


def _loops(problem: Problem, closed: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each tie, the switchable branches of the loop that it closes, with their directions."""
    grid, tree = problem.grid, tree_of(problem.grid, closed)
    for tie in np.flatnonzero(grid.switchable & ~closed).tolist():
        branches, signs = loop_branches(grid, tree, tie)
        yield branches[grid.switchable[branches]], signs[grid.switchable[branches]]


def _integer_determinant(matrix: np.ndarray) -> int:
    """Bareiss's fraction-free elimination, for a positive definite matrix."""
    rest, pivot = matrix.astype(object), 1
    while len(rest):
        corner = rest[0, 0]
        rest = (rest[1:, 1:] * corner - np.outer(rest[1:, 0], rest[0, 1:])) // pivot
        pivot = corner
    return int(pivot)


def count(problem: Problem) -> int:
    """The matrix-tree theorem: on the loops in integers, or on the Laplacian in logarithms."""
    grid, closed = problem.grid, problem.nearest_radial()
    ties = int((grid.switchable & ~closed).sum())
    if ties <= _MOST_LOOPS_COUNTED_EXACTLY:
        loops = np.zeros((ties, len(closed)))
        for row, (branches, signs) in enumerate(_loops(problem, closed)):
            loops[row, branches] = signs
        return _integer_determinant((loops @ loops.T).round().astype(np.int64))

    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import laplacian
    from scipy.sparse.linalg import splu

    names, area = np.unique(fixed_areas(grid), return_inverse=True)
    if len(names) == 1:
        return 1
    start, end = area[grid.ends[:, grid.switchable]]
    adjacency = coo_array((np.ones(len(start)), (start, end)), shape=(len(names),) * 2)
    cofactor = laplacian(adjacency + adjacency.T).tocsc()[1:, 1:]
    digits = np.log10(abs(splu(cofactor).U.diagonal())).sum()
    return round(Decimal(10) ** Decimal(digits))


@limits_from_network
def count_configurations(net: Network) -> int:
    """Count the radial configurations, by Kirchhoff's matrix-tree theorem.

    Args:
        net: The network.

    Returns:
        Their number. It is exact up to 100 ties, and good to 8 digits beyond.

    >>> op.count_configurations(op.read_network("baranwu33"))
    50751
    """
    return count(Problem.of(net, None))


def count_in_words(number: int, brief: bool = False) -> str:
    """A count in full while that stays readable, and by its order of magnitude when large."""
    rounded = f"about {Decimal(number):.2e}"
    if number < 10**9:
        return f"{number:,}"
    return f"{number:,} ({rounded})" if number < 10**24 and not brief else rounded


def _bases(vectors: list[tuple[int, int]], rank: int) -> Iterator[tuple[int, ...]]:
    """Every choice of `rank` independent bit vectors from (name, vector) pairs."""
    if rank == 0:
        yield ()
        return
    # Only start where the vectors that follow can still complete a basis: no dead ends.
    span: list[int] = []
    last = len(vectors)
    while len(span) < rank:
        last -= 1
        vector = vectors[last][1]
        for member in span:
            vector = min(vector, vector ^ member)
        if vector:
            span.append(vector)
    for i, (name, pivot) in enumerate(vectors[: last + 1]):
        reduced = [(other, min(vector, vector ^ pivot)) for other, vector in vectors[i + 1 :]]
        for rest in _bases([pair for pair in reduced if pair[1]], rank - 1):
            yield (name, *rest)


def _in_series(problem: Problem, closed: np.ndarray) -> dict[int, list[int]]:
    """The switchable branches by the set of loops that they lie in, written as a bit vector."""
    loop_set: dict[int, int] = {}
    for bit, (branches, _) in enumerate(_loops(problem, closed)):
        for branch in branches.tolist():
            loop_set[branch] = loop_set.get(branch, 0) | 1 << bit
    by_set: dict[int, list[int]] = {}
    for branch, vector in sorted(loop_set.items()):
        by_set.setdefault(vector, []).append(branch)
    return by_set


def in_listed_order(problem: Problem, open_sets: np.ndarray) -> np.ndarray:
    """Some open sets, in the order in which `all_open_sets` has them."""
    chain = np.zeros(len(problem.grid.z), dtype=np.int64)
    for number, branches in enumerate(_in_series(problem, problem.nearest_radial()).values()):
        chain[branches] = number
    by_chain = np.take_along_axis(open_sets, chain[open_sets].argsort(axis=1), axis=1)
    return open_sets[np.lexsort([*by_chain.T, *chain[by_chain].T[::-1]])]


def all_open_sets(problem: Problem) -> np.ndarray:
    """The open switchable branches of every radial configuration, [configuration, tie].

    Write each branch as the set of loops that it lies in. Opening some branches leaves a tree
    just when their sets are independent modulo 2. Branches in series have the same set, so the
    choice is made among such chains, and then multiplied out.
    """
    closed = problem.nearest_radial()
    ties = int((problem.grid.switchable & ~closed).sum())
    if not ties:
        return np.zeros((1, 0), dtype=np.int32)
    by_set = _in_series(problem, closed)
    chosen = np.array(list(_bases(list(enumerate(by_set)), ties)), dtype=np.int32)
    members = np.concatenate(list(by_set.values())).astype(np.int32)
    sizes = np.array([len(chain) for chain in by_set.values()])
    first = np.cumsum(sizes) - sizes
    products = sizes[chosen].prod(axis=1)
    basis = np.repeat(np.arange(len(chosen)), products)
    digits = np.arange(len(basis)) - (np.cumsum(products) - products)[basis]
    open_sets = np.empty((len(basis), ties), dtype=np.int32)
    for column in range(ties):
        chain = chosen[basis, column]
        digits, digit = np.divmod(digits, sizes[chain])
        open_sets[:, column] = members[first[chain] + digit]
    open_sets.sort(axis=1)
    return open_sets
