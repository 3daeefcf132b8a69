"""The default method: anneal on frozen currents, and judge every result by the AC load flow.

The work is set by the network's size and `effort`, never by the clock, and each chain has a seed
of its own. The answer is therefore the same on any number of threads.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from openpoint.flow.compiled import in_parallel
from openpoint.flow.feeders import blank_memory
from openpoint.flow.lanes import lanes_for
from openpoint.flow.radial import blank_solution
from openpoint.model.progress import tracked
from openpoint.optimize.problem import Problem, better
from openpoint.optimize.search.ac_annealing import walk
from openpoint.optimize.search.branch_exchange import (
    Frozen,
    anneal,
    bus_currents,
    freeze,
    frozen_loss,
)
from openpoint.optimize.search.descent import descend, merge, undo_idle_changes
from openpoint.optimize.typical_steps import condensed, similar_steps

_TYPICAL_STEPS = 24
# Temperatures are shares of the loss per loop, one for each chain. Hot chains start afresh; cool
# ones reheat the best so far, so that their differences from it fall into separate parts.
_HEAT = (0.3, 0.3, 0.1, 0.03)
_COLD = 3e-4
_WALK_HEAT = (1.0, 0.3, 0.3, 0.1)
_WALK_VIOLATION_HEAT = (1.0, 0.3, 0.1, 0.03)  # shares of the violation to be repaired
_POLISH_HEAT = 0.003


@dataclass
class _Search:
    ties: int
    effort: float
    random: np.random.Generator

    def _chains(
        self,
        problem: Problem,
        best: np.ndarray,
        run: Callable[[Frozen, float, int, int], np.ndarray],
        careful: bool = True,
    ) -> np.ndarray:
        """Run every chain from `best`, and merge what they found.

        Frozen currents misjudge a large move a little, and always in the same way. So there are two
        kinds of round. A `careful` one takes the plain currents, and ends each chain with a
        descent. The other allows for the sag, which leaves little to repair, and descends once.
        """
        drawn, alone = bus_currents(problem, best, not careful), replace(problem, threads=1)
        each, most = (4, 200) if problem.has_limits else (2, 20)
        seeds = self.random.integers(2**31, size=len(_HEAT)).tolist()

        start, halt = best, np.zeros(1, dtype=bool)

        def chain(number: int) -> np.ndarray:
            state = freeze(problem.grid, start, drawn)._replace(halt=halt)
            loss_per_loop = max(frozen_loss(state) / self.ties, 1e-30)
            found = run(state, loss_per_loop, number, seeds[number])
            return descend(alone, found, each, most) if careful and not halt[0] else found

        try:
            ends = in_parallel(chain, range(len(seeds)), problem.threads)
        finally:
            halt[0] = True  # after Ctrl-C, chains are still running
        for found in ends:
            best = merge(problem, best, found)
        return best if careful else descend(problem, best, each, most)

    def anneal(self, problem: Problem, best: np.ndarray) -> np.ndarray:
        # More loops need more rounds, until there are so many that each round is long. Many short
        # rounds beat a few long ones, since each merge keeps the best parts of every chain.
        rounds = np.clip(min(self.ties / 2.5, 4000 / self.ties), 6, 24) * self.effort**0.5
        passes = min(40 * self.ties, 1000) * self.effort**0.5

        def run(state: Frozen, scale: float, number: int, seed: int) -> np.ndarray:
            anneal(state, _HEAT[number] * scale, _COLD * scale, ceil(passes), seed)
            return state.closed

        for done in tracked(range(ceil(rounds)), "Searching"):
            best = self._chains(problem, best, run, careful=done % 2 == 1)
        return best

    def walk(self, problem: Problem, best: np.ndarray, violation: float, work: float) -> np.ndarray:
        """Walk on the AC score. `violation` is the size of the breach to repair, if there is
        one."""
        grid, demand, lanes = problem.grid, problem.demand, lanes_for(problem.demand.steps)
        cost = problem.size / (4 if len(lanes) > 1 else 1)
        flows = max(50, int(self.effort * work * min(1 / cost, self.ties**2 / 20_000)))

        def run(state: Frozen, scale: float, number: int, seed: int) -> np.ndarray:
            heat = (_WALK_HEAT[number] if violation else _POLISH_HEAT) * scale
            strict = (violation or 1.0) * _WALK_VIOLATION_HEAT[number]
            return walk(
                grid,
                demand,
                problem.hours,
                lanes,
                blank_solution(grid, 1, demand.steps),
                blank_memory(flows * -(-demand.steps // len(lanes)), len(lanes)),
                state,
                (heat, heat / 100),
                (strict, strict / 1000),
                flows,
                seed,
            )

        return self._chains(problem, best, run)

    def run(self, problem: Problem, start: np.ndarray) -> np.ndarray:
        free = problem.without_limits()
        return self.repair(problem, self.walk(free, self.anneal(free, start), 0.0, 2e5), start)

    def repair(self, problem: Problem, best: np.ndarray, start: np.ndarray) -> np.ndarray:
        """If `best` breaks a limit, walk on until none is broken, and never end behind `start`."""
        violation = problem.score(best)[0]
        if violation > 0 and self.ties:
            size = violation if np.isfinite(violation) else 1.0
            best = self.walk(problem, best, size, 4e6)
            best = self.walk(problem, merge(problem, best, start), size / 3, 4e6)
        return best


def repair(problem: Problem, closed: np.ndarray, effort: float, seed: int) -> np.ndarray:
    """`closed` itself if it keeps the limits, and otherwise the least violating one found."""
    return _Search(problem.ties, effort, np.random.default_rng(seed)).repair(
        problem, closed, closed
    )


def search_for_feasible(
    problem: Problem, start: np.ndarray, effort: float, seed: int
) -> np.ndarray:
    """The least violating configuration found, for one step. Little loss is only a means here:
    it goes with high voltages and even currents, and is quick to search for."""
    searcher = _Search(problem.ties, effort, np.random.default_rng(seed))
    best = descend(problem, start, 4, 200)
    if problem.ties and problem.score(best)[0] > 0:
        annealed = searcher.anneal(problem.without_limits(), best)
        best = merge(problem, best, descend(problem, annealed, 4, 200))
    return searcher.repair(problem, best, best)


def search(problem: Problem, effort: float, seed: int) -> np.ndarray:
    """The best configuration found."""
    base_case = problem.nearest_radial()
    if not problem.ties:
        return base_case
    searcher = _Search(problem.ties, effort, np.random.default_rng(seed))
    best = base_case
    critical: list[int] = []
    for _ in range(4):
        # Typical steps hide the extremes, so steps that break a limit are added and it runs again.
        groups = similar_steps(problem, _TYPICAL_STEPS) + [np.array([s]) for s in critical]
        found = searcher.run(condensed(problem, groups), best)
        if better(problem.score(found), problem.score(best)):
            best = found
        violation = problem.evaluate(found[None])[1][0]
        worst = np.argsort(-violation, kind="stable")[:4]
        missed = [step for step in worst.tolist() if violation[step] and step not in critical]
        if len(problem.hours) <= _TYPICAL_STEPS or not missed:
            break
        critical += missed
    fewest = 50 if problem.has_limits else 10  # frozen currents rank losses well, but see no limit
    most = int(np.clip(effort * 2e7 / problem.size, fewest, 5000))
    best = descend(problem, best, 1000, most)
    return undo_idle_changes(problem, best, base_case)
