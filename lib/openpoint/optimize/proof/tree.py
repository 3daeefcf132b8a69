"""Best-first branch and bound on one piece.

All that is ever pruned is a configuration that breaks a limit, that has no operating point, or that
is certified to lose at least the cutoff. The cutoff only falls, so what is pruned stays so.
"""

from __future__ import annotations

import heapq
from functools import partial

import numpy as np

from openpoint.optimize.problem import better
from openpoint.optimize.proof.bounding import Bounder, Node
from openpoint.optimize.proof.certify.chains import chains_of
from openpoint.optimize.proof.certify.logic import possible_states, repeated_states
from openpoint.optimize.proof.pieces import Piece
from openpoint.optimize.proof.tune.splits import Splitter, best_in_each_chain
from openpoint.optimize.search.descent import descend

TOLERANCE = 5e-7  # a configuration that would save less than this share is not looked for
_EQUAL = 1e-8  # losses this close may be the same but for rounding
_BLIND = (1.05, 1.25, 2, 10)  # times the loss: the cutoffs tried while no configuration is feasible


class Tree:
    """The proof for one piece, from the configuration `closed`.

    With `keep_equals`, nothing that is as good as the best is pruned, and `equals` gets it all.
    """

    def __init__(self, piece: Piece, closed: np.ndarray, keep_equals: bool = False) -> None:
        self.piece, self.chains, self.keep_equals = piece, chains_of(piece), keep_equals
        self.closed, self.score = closed, piece.problem.score(closed)
        self.splitter, self.nodes, self.work = Splitter(self.chains), 0, 0
        self.open: list[Node] = []
        self.equals: list[np.ndarray] = []
        self._covered, self._blind = 0.0, iter(_BLIND)  # the bound that earlier trees have left
        self._begin()
        self._widen()

    @property
    def bound(self) -> float:
        """No configuration that keeps the limits loses less."""
        least = min(self.open[0].bound, self.cutoff) if self.open else self.cutoff
        return max(least, self._covered)

    @property
    def finished(self) -> bool:
        """With a feasible configuration in hand, this means that it is proven."""
        return self.bound >= self.cutoff

    def _worth_finding(self) -> float:
        return self.score[1] * (1 + _EQUAL if self.keep_equals else 1 - TOLERANCE)

    def _begin(self) -> None:
        """Start from the root. Without a load flow there is no cutoff, and nothing is covered."""
        violation, loss = self.score
        cutoff = self._worth_finding() if violation == 0 else loss * next(self._blind, 0.0)
        self.open, self.cutoff = [], cutoff if self._covered < cutoff < np.inf else self._covered
        if self.cutoff > self._covered:
            allowed = possible_states(self.piece, self.chains)
            if not self.keep_equals:
                allowed &= ~repeated_states(self.piece, self.chains)
            self.bounder = Bounder(self.piece, self.chains, self.closed, self.cutoff)
            self.nodes += 1
            self._keep([self.bounder.root(allowed)])

    def _widen(self) -> None:
        """If nothing under the cutoff keeps the limits, look under a higher one."""
        while self.score[0] > 0 and self.finished and self.cutoff > self._covered:
            self._covered = self.cutoff
            self._begin()

    def _keep(self, nodes: list[Node]) -> None:
        for node in nodes:
            if node.bound < self.cutoff:
                heapq.heappush(self.open, node)
        self.work, self.bounder.work = self.work + self.bounder.work, 0

    def _children(self, node: Node, split: int) -> list[Node]:
        chain, first = self.chains.chain_of[split], self.chains.first_state
        children = []
        for pruned in (slice(split + 1, first[chain + 1]), slice(first[chain], split + 1)):
            child = Node(node.bound, node.box.copy(), node.relaxed)
            child.box.allowed[pruned] = False
            children.append(self.bounder.tighten(child))
        self.nodes += 2
        return children

    def _rounded(self, node: Node) -> np.ndarray:
        """Each chain in its heaviest state. That need not be radial, which scores as infinite."""
        merit = np.where(node.box.allowed, np.nan_to_num(node.relaxed.weight), -np.inf)
        opens = self.chains.opens[best_in_each_chain(self.chains, merit)]
        closed = self.closed | self.piece.circuits
        closed[opens[opens >= 0]] = False
        return closed

    def advance(self) -> None:
        """Round the node of least bound to a configuration, and split it if it holds others."""
        problem, node = self.piece.problem, heapq.heappop(self.open)
        closed, was_blind = self._rounded(node), self.score[0] > 0
        self.work += problem.size
        if better(problem.score(closed), self.score):
            self.closed = descend(problem, closed, 4, 200)
            self.score = problem.score(self.closed)
            if self.score[0] == 0:
                if was_blind or self.score[1] == 0:  # what lies over a blind cutoff is not covered
                    self._covered = max(self._covered, node.bound)
                    return self._begin()
                self.cutoff = self._worth_finding()
                self.bounder = Bounder(self.piece, self.chains, self.closed, self.cutoff)
        if np.count_nonzero(node.box.allowed) == len(self.chains.ends):
            if self.keep_equals:
                self.equals.append(closed)
        elif node.bound < self.cutoff:
            left, right = self.splitter.choose(node, self.cutoff, partial(self._children, node))
            self._keep([left, right])
        self._widen()
