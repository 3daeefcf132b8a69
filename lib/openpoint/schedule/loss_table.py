"""The configurations that a plan may use, with their loss and violation in every step."""

from __future__ import annotations

from typing import Any

import numpy as np

from openpoint.flow.topology import spanning_tree
from openpoint.model.errors import Fault
from openpoint.model.progress import tracked
from openpoint.optimize.enumeration import count, count_in_words
from openpoint.optimize.exhaustive import MAX_CONFIGURATIONS, enumerated
from openpoint.optimize.problem import Problem, open_only
from openpoint.schedule.dynamic_programme import CompleteSpace, Space, TooLargeError
from openpoint.schedule.pool import first_pool, improvements

_MOST_CELLS = 30_000_000  # configurations x steps
_MOST_WORK = 1_500_000_000  # configurations x steps x buses
_POOL_SIZES = (40, 1200)
_CHUNK = 20_000


def can_enumerate(problem: Problem) -> bool:
    """Whether every configuration can be solved in every step, within seconds and a gigabyte."""
    most = min(MAX_CONFIGURATIONS, _MOST_CELLS // len(problem.hours), _MOST_WORK // problem.size)
    return count(problem) <= max(most, 1)


class Candidates:
    """`loss` and `violation` are [configuration, step]; `space` says which configurations."""

    def __init__(self, problem: Problem, space: Space) -> None:
        self._problem, self.space = problem, space
        self._gains: dict[bytes, Any] = {}
        self.loss, self.violation = self._evaluate(space.open_sets)

    @classmethod
    def complete(cls, problem: Problem) -> Candidates:
        if not can_enumerate(problem):
            raise TooLargeError(
                Fault(
                    f"{count_in_words(count(problem))} radial configurations in each of "
                    f"{len(problem.hours):,} steps are too many to plan over exactly",
                    'Use method="pool".',
                    problem.net.name,
                )
            )
        return cls(problem, CompleteSpace(enumerated(problem)))

    @classmethod
    def pool(
        cls, problem: Problem, start: np.ndarray | None, effort: float, seed: int
    ) -> Candidates:
        closed = first_pool(problem, effort, seed)
        closed = (
            closed
            if start is None
            else np.vstack([spanning_tree(problem.grid, 2 * start + closed[0]), closed])
        )
        open_sets = _distinct(_open_sets(problem, closed))
        return cls(problem, Space(open_sets[: _capacity(problem) // 2]))

    @property
    def is_complete(self) -> bool:
        return isinstance(self.space, CompleteSpace)

    def masks(self, indices: np.ndarray) -> np.ndarray:
        return open_only(self._problem, self.space.open_sets[indices])

    def exchanges_from(self, start: np.ndarray) -> np.ndarray:
        """For each configuration, the exchanges beyond the least that make `start` radial."""
        opened = start[self.space.open_sets].sum(axis=1)
        return opened - opened.min()

    def grow(self, paths: list[np.ndarray]) -> bool:
        """Add configurations that might improve these plans. False if none was added."""
        known = self.space.open_sets
        room = (_capacity(self._problem) - len(known)) // 4  # leave some for later rounds
        if room < 1:
            return False
        offers = [improvements(self._problem, self.masks(path), self._gains) for path in paths]
        by_rank = np.argsort(np.concatenate([np.arange(len(o)) for o in offers]), kind="stable")
        offered = _open_sets(self._problem, np.concatenate(offers)[by_rank])
        new = _distinct(np.vstack([known, offered]))[len(known) :][:room]
        if len(new):
            loss, violation = self._evaluate(new)
            self.space = Space(np.vstack([known, new]))
            self.loss = np.vstack([self.loss, loss])
            self.violation = np.vstack([self.violation, violation])
        return bool(len(new))

    def _evaluate(self, open_sets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        loss, violation = np.empty((2, len(open_sets), len(self._problem.hours)))
        for first in tracked(range(0, len(open_sets), _CHUNK), "Solving"):
            rows = slice(first, first + _CHUNK)
            closed = open_only(self._problem, open_sets[rows])
            loss[rows], violation[rows] = self._problem.evaluate(closed)
        return loss, violation


def _capacity(problem: Problem) -> int:
    most = min(_MOST_WORK // problem.size, _MOST_CELLS // 4 // len(problem.hours))
    return int(np.clip(most, *_POOL_SIZES))


def _open_sets(problem: Problem, closed: np.ndarray) -> np.ndarray:
    return np.nonzero(problem.grid.switchable & ~closed)[1].reshape(len(closed), problem.ties)


def _distinct(rows: np.ndarray) -> np.ndarray:
    """Each row once, in order of first appearance."""
    first = {row.tobytes(): i for i, row in reversed(list(enumerate(rows)))}
    return rows[sorted(first.values())]
