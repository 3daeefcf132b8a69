"""Best-first branch and bound on one piece.

All that is ever pruned is a configuration that breaks a limit, that has no operating point, or that
is certified to lose at least the cutoff. The cutoff only falls, so what is pruned stays so.
"""

import heapq
from dataclasses import replace
from functools import partial

import numpy as np

from openpoint.optimize.proof.bounding import Bounder, Node
from openpoint.optimize.proof.certify.chains import chains_of
from openpoint.optimize.proof.certify.listing import listed_states
from openpoint.optimize.proof.certify.logic import possible_states, repeated_states
from openpoint.optimize.proof.groups import grouped
from openpoint.optimize.proof.pieces import Piece
from openpoint.optimize.proof.ranking import Ranking
from openpoint.optimize.proof.scout import Scout
from openpoint.optimize.proof.tune.splits import Splitter, best_in_each_chain
from openpoint.optimize.search.branch_exchange import exchanged, promising_exchanges
from openpoint.optimize.search.descent import descend

_BLIND = (1.05, 1.25, 2, 10)  # times the loss: the cutoffs tried while too few are feasible
_LISTED = 4000  # load flows that are worth more than splitting a node, for each step bounded
_BLOCK = 12  # a configuration takes as long to set up as this many of its steps take to solve
_FLOWS_PER_WORK = 30  # buses x steps that are solved in the time of one unit of work


class Tree:
    """The proof for one piece, from the radial `starts`. Its hours must add up to 1.

    It fills a `ranking` of the `wanted` best. With `keep_equals`, nothing that is as good as those
    is pruned. Models are set up for no more than `affordable` steps. With none, it bounds nothing.
    """

    def __init__(
        self, piece: Piece, starts: np.ndarray, wanted: int, keep_equals: bool, affordable: int
    ) -> None:
        self.piece, self.chains, self.can_bound = piece, chains_of(piece), affordable > 0
        self.ranking = Ranking(piece.problem, starts, wanted, keep_equals)
        self.means = replace(piece, problem=grouped(piece.problem, affordable))
        self.splitter, self.nodes, self.work = Splitter(self.chains), 0, 0
        self.room = _LISTED * len(self.means.problem.hours) // (len(piece.problem.hours) + _BLOCK)
        self.open: list[Node] = []
        self._covered, self._blind = 0.0, iter(_BLIND)  # the bound that earlier trees have left
        if wanted > 1:
            self._find_runners_up()
        self._begin()
        self._widen()

    @property
    def bound(self) -> float:
        """No configuration that keeps the limits loses less, unless it is in the ranking."""
        if not self.can_bound:
            return self._covered
        least = min(self.open[0].bound, self.cutoff) if self.open else self.cutoff
        return max(least, self._covered)

    @property
    def finished(self) -> bool:
        """With a full ranking, this means that it is proven."""
        return self.bound >= self.cutoff

    def _find_runners_up(self) -> None:
        """Solve the whole piece if it is small, and otherwise the neighbours of the best."""
        ranking, allowed = self.ranking, possible_states(self.piece, self.chains)
        if self._list(np.where(allowed, 0, np.inf), np.inf):
            self._covered = ranking.worth_finding
            return
        for rank in range(min(ranking.wanted, 20)):
            near = ranking.closed[rank] if rank < len(ranking.closed) else ranking.best
            self._offer(exchanged(near, promising_exchanges(self.piece.problem, near, 4, 200)))

    def _begin(self) -> None:
        """Start from the root. Without a load flow there is no cutoff, and nothing is covered."""
        ranking, cutoff = self.ranking, self.ranking.worth_finding
        if not ranking.is_full:
            cutoff = ranking.loss.max(initial=ranking.score[1]) * next(self._blind, 0.0)
        self.scout: Scout | None = None
        self.open, self.cutoff = [], cutoff if self._covered < cutoff < np.inf else self._covered
        if self.cutoff > self._covered and self.can_bound:
            allowed = possible_states(self.piece, self.chains)
            if ranking.wanted == 1 and not ranking.keep_equals:
                allowed &= ~repeated_states(self.piece, self.chains)
            self.bounder = Bounder(self.means, self.chains, ranking.best, self.cutoff)
            self._keep([self.bounder.root(allowed)])

    def _widen(self) -> None:
        """If too few under the cutoff keep the limits, look under a higher one."""
        while not self.ranking.is_full and self.finished and self.cutoff > self._covered:
            self._covered = self.cutoff
            self._begin()

    def _keep(self, nodes: list[Node]) -> None:
        for node in nodes:
            if node.bound < self.cutoff:
                heapq.heappush(self.open, node)
        self.nodes, self.bounder.nodes = self.nodes + self.bounder.nodes, 0
        self.work, self.bounder.work = self.work + self.bounder.work, 0

    def _split(self, node: Node) -> list[Node]:
        """The children of the best split. With several steps, a scout makes the trials."""
        bounder = self.bounder
        if len(bounder.share) == 1:
            return self.splitter.choose(node, self.cutoff, partial(bounder.children, node))[1]
        self.scout = self.scout or Scout(self.means, self.chains, self.ranking.best, self.cutoff)
        return bounder.children(node, self.scout.best_split(node, bounder))

    def _masks(self, states: np.ndarray) -> np.ndarray:
        """The configurations that have these states, [configuration, chain]."""
        closed = np.tile(self.ranking.best | self.piece.circuits, (len(states), 1))
        opens = self.chains.opens[states]
        closed[np.nonzero(opens >= 0)[0], opens[opens >= 0]] = False
        return closed

    def _rounded(self, node: Node) -> np.ndarray:
        """Each chain in its heaviest state. That need not be radial, which scores as infinite."""
        merit = np.where(node.box.allowed, np.nan_to_num(node.relaxed.weight), -np.inf)
        return self._masks(best_in_each_chain(self.chains, merit)[None])

    def _offer(self, closed: np.ndarray) -> None:
        problem, ranking = self.piece.problem, self.ranking
        buses, steps = len(self.piece.buses), len(problem.hours)
        self.work += len(closed) * buses * (steps + _BLOCK) // _FLOWS_PER_WORK
        if ranking.offer(closed):
            ranking.offer(descend(problem, ranking.best, 4, 200)[None])

    def _list(self, reduced_cost: np.ndarray, gap: float) -> bool:
        """Solve every configuration whose reduced costs fit in the gap. False if there are many."""
        states = listed_states(self.chains, reduced_cost, gap, self.room)
        if states is not None:
            self._offer(self._masks(states))
        return states is not None

    def _settles(self, node: Node) -> bool:
        """Solve a node's rounding, and then all else in it if that is little. True if it was."""
        self._offer(self._rounded(node))
        if np.count_nonzero(node.box.allowed) == len(self.chains.ends):
            return True
        gap = min(self.cutoff, self.ranking.worth_finding) - node.certified
        return self._list(np.where(node.box.allowed, node.reduced_cost, np.inf), gap)

    def advance(self) -> None:
        """Settle the node of least bound, or else split it."""
        ranking, node = self.ranking, heapq.heappop(self.open)
        best, was_blind = ranking.best, not ranking.is_full
        is_settled = self._settles(node)
        if ranking.is_full:
            if was_blind or ranking.worth_finding == 0:  # nothing over a blind cutoff is covered
                self._covered = max(self._covered, node.bound)
                return self._begin()
            self.cutoff = self.bounder.cutoff = min(self.cutoff, ranking.worth_finding)
            if ranking.best is not best:
                self.bounder = Bounder(self.means, self.chains, ranking.best, self.cutoff)
                self._keep([])  # which counts its set-up
        if not is_settled and node.bound < self.cutoff:
            self._keep(self._split(node))
        self._widen()
