"""Best-first branch and bound on one piece.

All that is ever discarded is a configuration that breaks a limit, that has no load flow, or that
is certified to lose at least the cutoff. The cutoff only falls, so what is discarded stays so.
"""

from __future__ import annotations

import heapq
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from openpoint.flow.solve import solve
from openpoint.optimize.problem import better
from openpoint.optimize.proof.certify.ceiling import lower_by_flow, lower_by_loss, strike_too_low
from openpoint.optimize.proof.certify.certificate import certify
from openpoint.optimize.proof.certify.chains import chains_of
from openpoint.optimize.proof.certify.flows import least_flows
from openpoint.optimize.proof.certify.logic import possible_states, propagate, repeated_states
from openpoint.optimize.proof.certify.model import highest_voltages, model_of
from openpoint.optimize.proof.pieces import Piece
from openpoint.optimize.proof.tune.newton import Tuner
from openpoint.optimize.proof.tune.splits import Splitter, best_in_each_chain
from openpoint.optimize.search.descent import descend

TOLERANCE = 5e-7  # a configuration that would save less than this share is not looked for
_EQUAL = 1e-8  # losses this close may be the same but for rounding
_BLIND_BUDGET = 2  # with no start that keeps the limits, losses are covered up to this multiple
_NODE_WORK = 1000  # in the tuner's unit, which is one column in one Newton step
_ACCURACY, _ROOT_ACCURACY = 0.1, 0.02  # shares of a node's gap
_RATES = (0.45, 0.18, 0.06)  # the best rate * gap is half of the rise that remains


@dataclass(order=True)
class Node:
    """The configurations whose every chain is in an `allowed` state. Of these, the ones that lose
    less than the cutoff lose at least `bound`, and have no junction's v over `ceiling`."""

    bound: float
    allowed: np.ndarray = field(compare=False)
    ceiling: np.ndarray = field(compare=False)
    multipliers: np.ndarray = field(compare=False)
    weight: np.ndarray = field(compare=False)  # by state, in the relaxed solution


class Tree:
    """The proof for one piece, from the configuration `closed`.

    With `keep_equals`, nothing that is as good as the best is discarded, and `equals` gets it all.
    """

    def __init__(self, piece: Piece, closed: np.ndarray, keep_equals: bool = False) -> None:
        self.piece, self.chains, self.keep_equals = piece, chains_of(piece), keep_equals
        self.closed, self.score = closed, piece.problem.score(closed)
        self.open: list[Node] = []
        self.equals: list[np.ndarray] = []
        self.splitter, self.nodes, self.work = Splitter(self.chains), 0, 0
        self._begin()

    def _begin(self) -> None:
        """Start from the root. A piece with no load flow has only the bound of 0."""
        violation, loss = self.score
        self.cutoff = self._worth_finding() if violation == 0 else _BLIND_BUDGET * loss
        self.open = []
        if not 0 < self.cutoff < np.inf:
            self.cutoff = 0.0
            return
        v = self._voltages()
        self.model = model_of(self.piece, self.chains, self.cutoff, v)
        self.tuner = Tuner(self.model, v[self.chains.junctions], self.cutoff)
        self._keep(self._root(v))

    @property
    def bound(self) -> float:
        """No configuration that keeps the limits loses less."""
        return min(self.open[0].bound, self.cutoff) if self.open else self.cutoff

    @property
    def finished(self) -> bool:
        return self.bound >= self.cutoff

    def _worth_finding(self) -> float:
        return self.score[1] * (1 + _EQUAL if self.keep_equals else 1 - TOLERANCE)

    def _voltages(self) -> np.ndarray:
        problem = self.piece.problem
        return (
            solve(problem.grid, problem.demand, self.closed, magnitudes=True).magnitude[:, 0] ** 2
        )

    def _focus(self, v: np.ndarray) -> None:
        self.model = model_of(self.piece, self.chains, self.cutoff, v)
        self.tuner.focus(self.model, self._voltages()[self.chains.junctions], self.cutoff)

    def _root(self, v: np.ndarray) -> Node:
        piece, chains = self.piece, self.chains
        allowed = possible_states(piece, chains)
        if not self.keep_equals:
            allowed &= ~repeated_states(piece, chains)
        top = highest_voltages(piece, chains, self.cutoff)
        root = Node(0.0, allowed, top[chains.junctions], self.tuner.layout.start(), allowed * 1.0)
        if np.r_[self.model.junctions["least"], self.model.steps["least"]].view(float).min() < 0:
            # With generation the first ceiling is high, and only tangents up there can lower it.
            self._focus(top)
            self.tighten(root, _ACCURACY)
            self._focus(v)
            root.multipliers = self.tuner.layout.start()
        return self.tighten(root, _ROOT_ACCURACY)

    def tighten(self, node: Node, accuracy: float) -> Node:
        """Raise the node's bound, strike its states and lower its ceiling, while that pays."""
        self.nodes += 1
        model, allowed, ceiling = self.model, node.allowed, node.ceiling
        while node.bound < self.cutoff:
            self.work += _NODE_WORK + len(allowed)
            if not propagate(model, allowed):
                node.bound = np.inf
                break
            flows = least_flows(model, allowed)
            lower_by_flow(model, allowed, flows, ceiling)
            if strike_too_low(model, allowed, flows, ceiling):
                continue
            check = partial(certify, model, allowed, flows, ceiling)
            proof = self.tuner.tune(
                node, flows, self.cutoff, self.cutoff - node.bound, accuracy, check
            )
            self.work += self.tuner.work
            if proof is None:
                break
            node.bound, gap = max(node.bound, proof.bound), self.cutoff - proof.bound
            if gap <= 0:
                break
            allowed[proof.extra >= gap] = False
            before = ceiling.mean()
            rise = np.maximum(np.sqrt(ceiling) - np.sqrt(self.tuner.knee.clip(0)), 0).mean() + 1e-9
            for share in _RATES:
                lower_by_loss(model, flows, proof.twins, ceiling, gap, share * rise / gap)
            if not (before - ceiling.mean()) * self.cutoff > 0.2 * gap:
                break
        return node

    def _keep(self, node: Node) -> None:
        if node.bound < self.cutoff:
            heapq.heappush(self.open, node)

    def _children(self, node: Node, split: int) -> list[Node]:
        chain, first = self.chains.chain_of[split], self.chains.first_state
        children = []
        for struck in (slice(split + 1, first[chain + 1]), slice(first[chain], split + 1)):
            child = Node(
                node.bound,
                node.allowed.copy(),
                node.ceiling.copy(),
                node.multipliers.copy(),
                node.weight,
            )
            child.allowed[struck] = False
            children.append(self.tighten(child, _ACCURACY))
        return children

    def _rounded(self, node: Node) -> np.ndarray:
        """Each chain in its heaviest state. That need not be radial, which scores as infinite."""
        merit = np.where(node.allowed, np.nan_to_num(node.weight), -np.inf)
        opens = self.chains.opens[best_in_each_chain(self.chains, merit)]
        closed = self.closed | self.piece.circuits
        closed[opens[opens >= 0]] = False
        return closed

    def advance(self) -> None:
        """Round the node of least bound to a configuration, and split it if it holds others."""
        problem, node = self.piece.problem, heapq.heappop(self.open)
        closed = self._rounded(node)
        self.work += _NODE_WORK + problem.size
        if better(problem.score(closed), self.score):
            self.closed = descend(problem, closed, 4, 200)
            self.score = problem.score(self.closed)
            if self.score[0] == 0:
                if not 0 < self._worth_finding() <= self.cutoff:
                    return self._begin()  # what lies over the old cutoff was never covered
                self.cutoff = self._worth_finding()
                self._focus(self._voltages())
        if np.count_nonzero(node.allowed) == len(self.chains.ends):
            if self.keep_equals:
                self.equals.append(closed)
        elif node.bound < self.cutoff:
            for child in self.splitter.choose(node, self.cutoff, partial(self._children, node)):
                self._keep(child)
