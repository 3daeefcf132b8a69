"""Sharing a fixed amount of work among the pieces' trees, and adding up what they prove."""

from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from openpoint.model.progress import tracked
from openpoint.optimize.problem import Problem, best_first
from openpoint.optimize.proof.certify.chains import chains_of
from openpoint.optimize.proof.certify.model import set_up_work
from openpoint.optimize.proof.pieces import split
from openpoint.optimize.proof.tree import Tree

_WORK = 1.5e8  # at an effort of 1: a minute or two
_SET_UP_SHARE = 0.25
_LEAST_SET_UP = 1e6  # under a second, which even the least effort may spend


@dataclass(frozen=True)
class Proof:
    """The best configuration found, and a `bound` on the mean loss of all that keep the limits.

    `history` is [row, (nodes, bound, loss)], in which the loss is NaN while a limit is broken.
    `equals` lists for each piece the open sets that may be as good, if they were asked for.
    """

    closed: np.ndarray
    bound: float
    proven: bool
    history: np.ndarray
    equals: list[list[np.ndarray]]


class _Forest:
    """A tree for each piece that has a choice, and the score of all the rest."""

    def __init__(
        self, problem: Problem, starts: np.ndarray, wanted: int, keep_equals: bool, effort: float
    ) -> None:
        # The bound is on power, so the scores must be too, however long the steps are.
        shares = problem.hours / problem.hours.sum()
        pieces, rest = split(replace(problem, hours=shares), starts[0])
        self.rest_violation, self.rest_loss = rest.score(starts[0])
        self.allowed_work = effort * _WORK
        # Each step's model is slow to set up on long chains, so fewer steps may have to do.
        one_step = sum(set_up_work(chains_of(piece)) for piece in pieces)
        affordable = int(max(self.allowed_work * _SET_UP_SHARE, _LEAST_SET_UP) / (one_step + 1))
        # A tree's starts are alike outside its piece, or one configuration would pass for two.
        self.trees = [
            Tree(
                piece, np.where(piece.circuits, starts, starts[0]), wanted, keep_equals, affordable
            )
            for piece in pieces
        ]

    @property
    def is_feasible(self) -> bool:
        return self.rest_violation == 0 and all(len(tree.ranking.loss) for tree in self.trees)

    @property
    def finished(self) -> bool:
        return all(tree.finished for tree in self.trees)

    def least_losses(self) -> list[float]:
        """By piece, a loss that nothing feasible undercuts."""
        return [tree.ranking.loss.min(initial=tree.bound) for tree in self.trees]

    def bound(self) -> float:
        return (self.rest_loss if np.isfinite(self.rest_loss) else 0) + sum(self.least_losses())

    def grow(self) -> np.ndarray:
        """Work on the widest gap, until none is left or the effort is spent. Returns a history."""
        trees, history = self.trees, []
        for _ in tracked(count(), "Proving"):
            loss = self.rest_loss + sum(tree.ranking.score[1] for tree in trees)
            nodes, work = sum(tree.nodes for tree in trees), sum(tree.work for tree in trees)
            history.append((nodes, self.bound(), loss if self.is_feasible else np.nan))
            unfinished = [tree for tree in trees if tree.can_bound and not tree.finished]
            if not unfinished or self.rest_violation or work >= self.allowed_work:
                break
            max(unfinished, key=lambda tree: tree.cutoff - tree.bound).advance()
        return np.array(history)


def _equals(tree: Tree) -> list[np.ndarray]:
    """The open sets in a ranking. Where nothing is lost, the tree has not looked for them."""
    switchable = tree.piece.problem.grid.switchable
    listed = tree.ranking.closed[tree.ranking.loss > 0]
    return [np.flatnonzero(switchable & ~closed) for closed in listed]


def prove(problem: Problem, closed: np.ndarray, effort: float, keep_equals: bool = False) -> Proof:
    """Prove `closed` optimal for all steps together, or better it. There must be no `obstacle`."""
    forest = _Forest(problem, closed[None], 1, keep_equals, effort)
    history = forest.grow()
    for tree in forest.trees:
        closed = np.where(tree.piece.circuits, tree.ranking.best, closed)
    proven = bool(forest.is_feasible and forest.finished)
    return Proof(closed, forest.bound(), proven, history, list(map(_equals, forest.trees)))


def best_few(
    problem: Problem, starts: np.ndarray, effort: float, wanted: int
) -> tuple[np.ndarray, float]:
    """Up to `wanted` feasible configurations, best first. Also returns a mean loss that no other
    undercuts, unless it ranks after the last. `starts` are radial; there must be no `obstacle`."""
    forest = _Forest(problem, starts, wanted, keep_equals=False, effort=effort)
    forest.grow()
    if not forest.is_feasible:
        return starts[:0], np.inf if forest.rest_violation else forest.bound()

    # The best of the whole are made of the best of each piece.
    best, loss = starts[:1, problem.grid.lead], np.array([forest.rest_loss])
    for tree in forest.trees:
        ranking = tree.ranking
        # A pair cannot be among the best if `wanted` others have both parts ranked no lower.
        ranks = np.outer(np.arange(len(loss)) + 1, np.arange(len(ranking.loss)) + 1)
        old, new = np.nonzero(ranks <= wanted)
        best = np.where(tree.piece.circuits, ranking.closed[new], best[old])
        loss = loss[old] + ranking.loss[new]
        kept = best_first(loss, problem.switchings(best))[:wanted]
        best, loss = best[kept], loss[kept]

    # Any other is made of ranked parts and comes after these, or has a part that is not ranked.
    pairs = zip(forest.trees, forest.least_losses(), strict=True)
    unranked = min((tree.bound - least for tree, least in pairs), default=np.inf)
    return best, forest.bound() + unranked
