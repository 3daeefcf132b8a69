"""The best configurations within a budget of switchings from the base case.

An exchange is two switchings. So the radial configurations fall into levels, by their switchings,
and each level lies one exchange beyond the last. The near levels can be listed. All can be
searched, by trying the neighbours of the best few in each: outward from the base case, and inward
from the best of all.
"""

from bisect import insort
from collections import defaultdict
from dataclasses import replace
from itertools import combinations
from math import ceil

import numpy as np

from openpoint.flow.topology import live_buses, loop_branches, tree_of
from openpoint.model.progress import tracked
from openpoint.optimize.enumeration import all_open_sets, count
from openpoint.optimize.problem import Problem, better
from openpoint.optimize.search.branch_exchange import exchanged, promising_exchanges
from openpoint.optimize.typical_steps import condensed, similar_steps

_SET_UP = 200  # configurations that are solved in the time that one choice of ties is listed
_TYPICAL_STEPS = 24
_TRIED, _FINALISTS = 4, 4  # in each level, the best so many
_ROUNDS = 4


def fewest_switchings(problem: Problem) -> int:
    """Those that make the base case radial."""
    return int(problem.switchings(problem.nearest_radial()[None])[0])


def within_reach(problem: Problem, budget: int, most: float) -> tuple[list[np.ndarray], bool]:
    """The open sets of each level in turn, while that takes no more than `most` configurations.
    Also returns whether they are all that the budget allows."""
    grid, base = problem.grid, problem.net.closed
    ties = np.flatnonzero(grid.switchable & ~base)
    needed = int(problem.nearest_radial()[ties].sum())  # to supply every bus
    allowed = needed + (budget - fewest_switchings(problem)) // 2
    levels, work = list[np.ndarray](), 0
    for closing in range(needed, min(allowed, len(ties)) + 1):
        level = [np.zeros((0, problem.ties), dtype=int)]
        for chosen in combinations(ties, closing):
            left_open, usable = np.setdiff1d(ties, chosen), grid.switchable.copy()
            usable[left_open] = False
            part = replace(problem, grid=grid._replace(switchable=usable))
            supplies_all = live_buses(grid, usable | grid.fixed).all()
            work += _SET_UP + (count(part) if supplies_all else 0)
            if work > most + _SET_UP:
                return levels, False
            if supplies_all:
                opened = all_open_sets(part)
                opened = opened[
                    ~np.isin(opened, chosen).any(axis=1)
                ]  # the rest are of lower levels
                level.append(np.hstack([opened, np.tile(left_open, (len(opened), 1))]))
        levels.append(np.sort(np.vstack(level), axis=1))
    return levels, True


def taken_back(problem: Problem, closed: np.ndarray) -> np.ndarray:
    """`closed` after each exchange that leads toward the base case, [exchange, branch]."""
    grid, base, pairs = problem.grid, problem.net.closed, []
    tree = tree_of(grid, closed)
    for branch in np.flatnonzero(grid.switchable & base & ~closed).tolist():
        loop = loop_branches(grid, tree, branch)[0]
        pairs += [(branch, tie) for tie in loop[~base[loop]]]
    return exchanged(closed, np.array(pairs, dtype=int).reshape(-1, 2))


def _explored(problem: Problem, starts: np.ndarray, widest: int, effort: float) -> list[np.ndarray]:
    """The best few found in each level. Beyond `widest`, only ways back are tried."""
    ranked: dict[int, list[tuple[float, float, bytes]]] = defaultdict(list)
    seen, tried = set[bytes](), set[bytes]()
    most = int(np.clip(effort * 2e6 / problem.size, 50, 2000))

    def offer(closed: np.ndarray) -> None:
        new = closed[[row.tobytes() not in seen for row in closed]]
        seen.update(row.tobytes() for row in new)
        for row, level, score in zip(
            new, problem.switchings(new), problem.scores(new), strict=True
        ):
            insort(ranked[level], (*score, row.tobytes()))

    def mask(key: bytes) -> np.ndarray:
        return np.frombuffer(key, dtype=bool).copy()

    offer(np.unique(starts & (problem.grid.switchable | problem.grid.fixed), axis=0))
    inward = range(max(*ranked, widest + 2), -1, -1)
    for level in tracked([*inward, *range(widest + 1)] * _ROUNDS, "Searching"):
        # One exchange too many, with another taken back, swaps two moves.
        width = ceil(_TRIED * effort**0.5) if level <= widest + 2 else 1
        for key in [key for *_, key in ranked[level][:width] if key not in tried]:
            tried.add(key)
            closed = mask(key)
            offer(taken_back(problem, closed))
            if level <= widest:
                offer(exchanged(closed, promising_exchanges(problem, closed, most, most)))
    levels = [rows[:_FINALISTS] for rows in ranked.values() if rows]
    return [np.array([mask(key) for *_, key in rows]) for rows in levels]


def finalists(problem: Problem, starts: np.ndarray, widest: int, effort: float) -> np.ndarray:
    """The `starts` and the best few of each level, by typical steps: [configuration, branch]."""
    groups, critical = similar_steps(problem, _TYPICAL_STEPS), list[int]()
    found, leaders = starts, starts
    for done in range(_ROUNDS):
        # Typical steps hide the extremes, so each leader's worst step is added and it runs again.
        violation = problem.evaluate(leaders)[1]
        missed = set(violation.argmax(axis=1)[violation.any(axis=1)].tolist()) - set(critical)
        if done and (not missed or len(groups) == len(problem.hours)):
            break
        critical += sorted(missed) if len(groups) < len(problem.hours) else []
        screen = condensed(problem, groups + [np.array([step]) for step in critical])
        levels = _explored(screen, found, widest, effort)
        leaders, found = np.array([rows[0] for rows in levels]), np.vstack([starts, *levels])
    return found


def leading_rows(scores: np.ndarray, switchings: np.ndarray) -> list[int]:
    """The configurations that beat all with no more switchings, by rising switchings."""
    rows: list[int] = []
    for row in np.lexsort((scores[:, 1], scores[:, 0], switchings)).tolist():
        if not rows or better(tuple(scores[row]), tuple(scores[rows[-1]])):
            rows.append(row)
    return rows


def without_idle_moves(problem: Problem, closed: np.ndarray) -> np.ndarray:
    """`closed`, with each exchange taken back that gains nothing."""
    trials = np.vstack([taken_back(problem, closed), closed])
    best = leading_rows(problem.scores(trials), problem.switchings(trials))[-1]
    return closed if best == len(trials) - 1 else without_idle_moves(problem, trials[best])


def search_within(problem: Problem, budget: int, starts: np.ndarray, effort: float) -> np.ndarray:
    """The best configuration found within the budget. The last of the `starts` is the best of
    all."""
    if problem.switchings(starts[-1:])[0] > budget:
        starts = finalists(problem, np.vstack([problem.nearest_radial(), starts]), budget, effort)
    fitting = starts[problem.switchings(starts) <= budget]
    best = leading_rows(problem.scores(fitting), problem.switchings(fitting))[-1]
    return without_idle_moves(problem, fitting[best])
