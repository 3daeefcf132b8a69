"""The two-step algorithm of Golub et al. (2018), Section II.

Step 1 closes every switch. It then opens, one meshed load flow at a time, the chord of the maximum
spanning tree that carries the least current. Step 2 closes each chord in turn, and tries opening
each branch of its loop that lies between the nearest nodes of degree above two.

The paper has one step, one source and no limits. Here the sources count as one node, the current
over several steps is the root mean square, and a smaller violation beats a smaller loss. If a
limit is still broken after step 2, the search repairs it. The algorithm never looks at the base
case, so if that is feasible and better, it is kept. The trace shows both kinds of move as step 3.
"""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from openpoint.flow.grid import BASE_KVA, Grid
from openpoint.flow.radial import blank_solution
from openpoint.flow.topology import VIA, exchanges_between, spanning_tree, tree_of
from openpoint.model.arguments import check_work
from openpoint.model.progress import tracked
from openpoint.optimize.problem import Problem, better
from openpoint.optimize.search.branch_exchange import exchanged
from openpoint.optimize.search.chains import repair

if TYPE_CHECKING:
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import SuperLU

    from openpoint.flow.mesh import Mesh

VARIANTS = ("I", "II")  # step 2 takes the chords by descending, or by ascending, current
_MOST_WORK = 20_000_000_000
_MESH_TOLERANCE_PU = 1e-7  # step 1 only ranks currents, and step 2 solves its tree in full
_TRACE = {"step": int, "pass": int, "close": object, "open": object, "loss_kw": float}


def _incidence(grid: Grid) -> csc_array:
    """The first incidence matrix M, [bus that is no source, branch]."""
    from scipy.sparse import csr_array

    branches = len(grid.z)
    entries = (np.repeat([1.0, -1.0], branches), (grid.ends.ravel(), np.tile(range(branches), 2)))
    matrix = csr_array(entries, shape=(len(grid.shunt), branches))
    return matrix[np.setdiff1d(range(len(grid.shunt)), grid.sources)].tocsc()


def _between_junctions(grid: Grid, closed: np.ndarray, chord: int, loop: np.ndarray) -> list[int]:
    """The loop's branches from each end of the chord, up to the first node of degree above two."""
    node = np.arange(len(grid.shunt))
    node[grid.sources] = grid.sources[0]
    ends = node[grid.ends]
    degree = np.bincount(np.r_[ends[:, closed].ravel(), ends[:, chord]], minlength=len(node))
    remaining, chosen = loop.tolist(), []
    buses_of = dict(zip(remaining, ends[:, loop].T.tolist(), strict=True))
    for at in ends[:, chord].tolist():
        while degree[at] <= 2 and remaining:
            branch = next(branch for branch in remaining if at in buses_of[branch])
            remaining.remove(branch)
            chosen.append(branch)
            at = sum(buses_of[branch]) - at
    return [branch for branch in chosen if grid.switchable[branch]]


class _Wiring:
    """A grid that equals any other with the same graph, whatever their loads and impedances."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self._key = tuple(
            a.tobytes() for a in (grid.ends, grid.sources, grid.switchable, grid.is_chord)
        )

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Wiring) and self._key == other._key

    @cached_property
    def incidence(self) -> csc_array:
        return _incidence(self.grid)


@lru_cache(maxsize=4)
def _tree_matrix(wiring: _Wiring, state: bytes) -> tuple[np.ndarray, SuperLU]:
    """A tree's branches, and their columns M_t of the incidence matrix, factorised."""
    from scipy.sparse.linalg import splu

    via = tree_of(wiring.grid, np.frombuffer(state, dtype=bool).copy())[VIA]
    tree = via[via >= 0]
    return tree, splu(wiring.incidence[:, tree])


def _loop(wiring: _Wiring, state: bytes, chord: int) -> np.ndarray:
    """The tree branches in a chord's loop: its row of N_t = -M_ch^T (M_t^T)^-1, equation 1."""
    tree, tree_matrix = _tree_matrix(wiring, state)
    is_chord = np.arange(wiring.incidence.shape[1]) == chord
    row = -tree_matrix.solve(wiring.incidence @ is_chord)
    return tree[abs(row) > 0.5]


@lru_cache(maxsize=2000)  # step after step, and study after study, meets the same few trees
def _candidates(wiring: _Wiring, state: bytes, chord: int) -> list[int]:
    closed = np.frombuffer(state, dtype=bool)
    return _between_junctions(wiring.grid, closed, chord, _loop(wiring, state, chord))


def _flow(problem: Problem, mesh: Mesh) -> tuple[float, np.ndarray]:
    """The energy lost and each branch's current, in per unit so that voltage levels compare."""
    grid = problem.grid
    solution = blank_solution(grid, 1, problem.demand.steps, magnitudes=True)
    mesh.solve(problem.demand, _MESH_TOLERANCE_PU, solution)
    loss = float(solution.loss[0] @ problem.hours)
    if not np.isfinite(loss):
        return loss, np.zeros(len(grid.z))
    current = np.sqrt(solution.current_a**2 @ problem.hours) / grid.base_a
    current = np.bincount(grid.lead, current, len(grid.z))  # a double circuit's in all
    return loss, current.round(9)  # so that equal currents are ordered by row, and not by noise


def check_size(problem: Problem) -> None:
    """The algorithm solves the whole mesh for each tie. Setting one up costs about ten steps."""
    work = problem.ties * len(problem.grid.shunt) * (len(problem.hours) + 10)
    measure, cure = "ties x buses x (steps + 10)", 'Use method="search"'
    check_work("the paper's algorithm", measure, work, _MOST_WORK, cure)


def paper(
    problem: Problem, variant: str, passes: int, effort: float, seed: int
) -> tuple[np.ndarray, pd.DataFrame, bool]:
    """The configuration, a trace of the moves, and whether the base case had to be kept."""
    from openpoint.flow.mesh import Mesh  # other methods need not wait for scipy to import

    check_size(problem)
    grid, labels = problem.grid, problem.net.branch_labels.tolist()
    trace: list[tuple] = []

    def record(step: int, repeat: int, close: int | None, opened: int | None, loss: float) -> None:
        named = [None if branch is None else labels[branch] for branch in (close, opened)]
        trace.append((step, repeat, *named, loss * BASE_KVA / problem.hours.sum()))

    closed = grid.fixed | grid.switchable
    mesh = Mesh(grid, closed[grid.lead])
    loss, current = _flow(problem, mesh)
    record(0, 0, None, None, loss)
    carried: dict[int, float] = {}  # by chord, the current at the moment it was opened
    for _ in tracked(range(problem.ties), "Opening loops"):
        chords = np.flatnonzero(closed & ~spanning_tree(grid, np.where(closed, current, -1)))
        chord = int(chords[current[chords].argmin()])
        carried[chord] = current[chord]
        closed[chord] = False
        mesh.open(np.flatnonzero(grid.lead == chord))
        loss, current = _flow(problem, mesh)
        record(1, 0, None, chord, loss)

    order = sorted(carried, key=lambda chord: carried[chord], reverse=variant == "I")
    score, wiring = problem.score(closed), _Wiring(grid)
    for repeat in range(1, passes + 1):
        for slot, chord in enumerate(tracked(order, "Exchanging")):
            candidates = _candidates(wiring, closed.tobytes(), chord)
            pairs = np.array([(chord, branch) for branch in candidates], dtype=int).reshape(-1, 2)
            trials = exchanged(closed, pairs)
            for branch, trial, result in zip(
                candidates, trials, problem.scores(trials), strict=True
            ):
                if better(tuple(result), score):
                    closed, score, order[slot] = trial, tuple(result), branch
            record(2, repeat, chord, order[slot], score[1])
    final = repair(problem, closed, effort, seed)
    base_case = problem.net.closed & (grid.fixed | grid.switchable)
    base_score, final_score = map(tuple, problem.scores(np.array([base_case, final])))
    keeps_base_case = bool(base_score[0] == 0 and better(base_score, final_score))
    for tie, opened in exchanges_between(grid, closed, base_case if keeps_base_case else final):
        closed[tie], closed[opened] = True, False
        record(3, 0, tie, opened, problem.score(closed)[1])
    columns = zip(_TRACE.items(), zip(*trace, strict=True), strict=True)
    table = pd.DataFrame({name: pd.Series(cells, dtype=kind) for (name, kind), cells in columns})
    return closed, table, keeps_base_case
