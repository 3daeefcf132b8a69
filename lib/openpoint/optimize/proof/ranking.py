"""The best configurations met so far. Only a load flow over all steps puts one here."""

import numpy as np

from openpoint.optimize.problem import Problem, Score, best_first, better

TOLERANCE = 5e-7  # a configuration that would save less than this share is not looked for
_EQUAL = 1e-8  # losses this close may be the same but for rounding


class Ranking:
    """The `wanted` feasible configurations of least loss, from radial `starts`, [start, branch].

    With `keep_equals`, it also keeps all that are as good as the last of those.
    """

    def __init__(
        self, problem: Problem, starts: np.ndarray, wanted: int, keep_equals: bool
    ) -> None:
        self.problem, self.wanted, self.keep_equals = problem, wanted, keep_equals
        self.best = starts[0]  # the least violating one, while none is feasible
        self.score: Score = (np.inf, np.inf)
        self.closed = starts[:0]  # [rank, branch]
        self.loss = np.zeros(0)
        self.offer(starts)

    @property
    def is_full(self) -> bool:
        return len(self.loss) >= self.wanted

    @property
    def worth_finding(self) -> float:
        """The loss under which a feasible configuration would be taken in."""
        if not self.is_full:
            return np.inf
        return self.loss[self.wanted - 1] * (1 + _EQUAL if self.keep_equals else 1 - TOLERANCE)

    def offer(self, closed: np.ndarray) -> bool:
        """Solve these, [configuration, branch], and keep the good ones. True if one is the best."""
        if not len(closed):
            return False
        violation, loss = self.problem.scores(closed).T
        good = (violation == 0) & (loss <= self.worth_finding * (1 + 2 * TOLERANCE))
        if good.any():
            self._take(closed[good], loss[good])
        first = np.lexsort((loss, violation))[0]
        if is_best := better((violation[first], loss[first]), self.score):
            self.best, self.score = closed[first].copy(), (violation[first], loss[first])
        return is_best

    def _take(self, closed: np.ndarray, loss: np.ndarray) -> None:
        # A double circuit follows its lead, so that each configuration has one mask.
        closed = np.vstack([self.closed, closed[:, self.problem.grid.lead]])
        loss = np.r_[self.loss, loss]
        distinct = np.unique(np.packbits(closed, axis=1), axis=0, return_index=True)[1]
        order = distinct[best_first(loss[distinct], self.problem.switchings(closed[distinct]))]
        self.closed, self.loss = closed[order], loss[order]
        kept = (np.arange(len(order)) < self.wanted) | (self.loss < self.worth_finding)
        self.closed, self.loss = self.closed[kept], self.loss[kept]
