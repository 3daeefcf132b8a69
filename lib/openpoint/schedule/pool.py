"""Good configurations to plan over, where there are too many to take them all."""

from itertools import zip_longest
from math import ceil
from typing import Any

import numpy as np

from openpoint.flow.loadflow import by_configuration
from openpoint.model.progress import progress, tracked
from openpoint.optimize.problem import Problem
from openpoint.optimize.search.branch_exchange import exchanged, promising_exchanges
from openpoint.optimize.search.chains import search
from openpoint.optimize.search.descent import steps_toward
from openpoint.optimize.typical_steps import condensed, similar_steps

_TYPICAL_STEPS = 24
_MOST_PARENTS = 60
_CHILDREN = 4
_EXPANSIONS = 8
_RANKING_TOLERANCE_PU = 1e-5  # what enters the pool is solved again in full


def first_pool(problem: Problem, effort: float, seed: int) -> np.ndarray:
    """The best configuration for all steps, the best for each typical step, and the stages on the
    way between them, which a tight budget can afford. [configuration, branch], best first."""
    typical = condensed(problem, similar_steps(problem, _TYPICAL_STEPS))
    targets, stages = [], list[np.ndarray]()
    with progress("Gathering a pool", 3) as advance:
        constant = search(problem, effort, seed)
        advance(1)
        for step in range(len(typical.hours)):
            moment = typical.during([step])
            targets.append(search(moment, effort / 25, seed))
            parts = steps_toward(moment, constant, targets[-1])
            best_first = parts[np.lexsort(moment.scores(parts).T[::-1])]
            stages += list(constant ^ np.logical_or.accumulate(best_first != constant))
            advance(1 / len(typical.hours))
        runners_up = _runners_up(typical, np.array([constant, *targets]), effort)
    mixed = [
        closed for pair in zip_longest(stages, runners_up) for closed in pair if closed is not None
    ]
    return np.array([constant, problem.nearest_radial(), *targets, *mixed])


def _runners_up(problem: Problem, known: np.ndarray, effort: float) -> np.ndarray:
    """Configurations that are nearly best over some stretch of time, by best-first search.

    A tight budget often takes two of these that are close together over two winners far apart.
    """
    steps = len(problem.hours)
    lengths = {max(1, steps // parts) for parts in (1, 2, 4, 8)}
    stretches = [
        (a, a + n) for n in sorted(lengths) for a in range(0, steps - n + 1, max(1, n // 2))
    ]

    def by_stretch(closed: np.ndarray) -> np.ndarray:
        burden = _burden(problem, closed)
        return np.column_stack([burden[:, a:b].sum(axis=1) for a, b in stretches])

    totals = by_stretch(known)
    seen, expanded = {closed.tobytes() for closed in known}, list[int]()
    for _ in range(ceil(_EXPANSIONS * effort**0.5)):
        waiting = totals.copy()
        waiting[expanded] = np.inf
        found = []
        for parent in np.setdiff1d(waiting.argmin(axis=0), expanded):
            expanded.append(parent)
            pairs = promising_exchanges(problem, known[parent], 4, 60)
            for closed in exchanged(known[parent], pairs):
                if closed.tobytes() not in seen:
                    seen.add(closed.tobytes())
                    found.append(closed)
        if found:
            known = np.vstack([known, *found])
            totals = np.vstack([totals, by_stretch(np.array(found))])
    best_rank = totals.argsort(axis=0, kind="stable").argsort(axis=0).min(axis=1)
    return known[np.argsort(best_rank, kind="stable")]


def _burden(problem: Problem, closed: np.ndarray) -> np.ndarray:
    """Energy lost, [configuration, step], with a heavy but finite charge for what is infeasible."""
    loss, violation = problem.evaluate(closed, _RANKING_TOLERANCE_PU)
    return np.minimum(loss * problem.hours + 1e3 * violation, 1e12)


def _exchange_gains(
    problem: Problem, closed: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Promising exchanges, with what each saves in those of `steps` where it helps, and in all."""
    served = problem.during(steps)
    if len(steps) > _TYPICAL_STEPS and not served.score(closed)[0]:
        served = condensed(served, similar_steps(served, _TYPICAL_STEPS))
    pairs = promising_exchanges(served, closed, 6, min(30 + 10 * len(steps), 200))
    burden = _burden(served, np.vstack([closed, exchanged(closed, pairs)]))
    gain = burden[0] - burden[1:]
    return pairs, gain.clip(min=0).sum(axis=1), gain.sum(axis=1)


def improvements(problem: Problem, plan: np.ndarray, known: dict[bytes, Any]) -> np.ndarray:
    """Configurations one exchange from those of `plan`, [step, branch], that do better in some of
    the steps served; and the whole plan with its most helpful exchange, which adds no switching.

    `known` keeps the gains from one call to the next, since plans change little.
    """
    found, shared = [], dict[tuple[int, ...], list[float]]()
    parents = sorted(by_configuration(plan), key=lambda parent: -len(parent[1]))[:_MOST_PARENTS]
    for closed, steps in tracked(parents, "Improving the pool"):
        if (key := closed.tobytes() + steps.tobytes()) not in known:
            known[key] = _exchange_gains(problem, closed, steps)
        pairs, somewhere, overall = known[key]
        trials = exchanged(closed, pairs)
        chosen = {*np.argsort(-somewhere)[:_CHILDREN], *np.argsort(-overall)[:1]}
        found += [(somewhere[i], trials[i]) for i in sorted(chosen) if somewhere[i] > 1e-12]
        for pair, total in zip(pairs.tolist(), overall, strict=True):
            shared.setdefault(tuple(pair), []).append(total)
    everywhere = {pair: sum(gains) for pair, gains in shared.items() if len(gains) == len(parents)}
    if everywhere and max(everywhere.values()) > 1e-12:
        best = max(everywhere, key=lambda pair: everywhere[pair])
        found += [
            (everywhere[best], exchanged(closed, np.array([best]))[0]) for closed, _ in parents
        ]
    found.sort(key=lambda candidate: -candidate[0])
    return np.array([closed for _, closed in found], dtype=bool).reshape(-1, plan.shape[1])
