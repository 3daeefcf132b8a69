"""Trying splits on the mean of the steps, where a trial costs as little as in one step.

The scout only says which split to make. Nothing that it bounds or prunes is kept.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from openpoint.optimize.proof.bounding import Bounder, Node
from openpoint.optimize.proof.certify.model import Box
from openpoint.optimize.proof.tune.splits import Splitter
from openpoint.optimize.proof.tune.tuner import Relaxed
from openpoint.optimize.typical_steps import condensed

if TYPE_CHECKING:
    from openpoint.optimize.proof.certify.chains import Chains
    from openpoint.optimize.proof.pieces import Piece

_ACCURACY = 0.1  # of the gap
_LEAST_SCALE = 0.2  # the share of the loss that the mean step is taken to hide


class Scout(Bounder):
    """A bounder for the mean step, which plays the part of the one for all steps."""

    def __init__(self, piece: Piece, chains: Chains, closed: np.ndarray, cutoff: float) -> None:
        mean = condensed(piece.problem, [np.arange(len(piece.problem.hours))])
        super().__init__(replace(piece, problem=mean), chains, closed, cutoff)
        # A trial is so cheap beside a true bound, that no split's record is ever trusted.
        self.splitter = Splitter(chains, trusted=np.inf)

    def _narrow_step(
        self, step: int, box: Box, flows: np.ndarray, twins: np.ndarray, gap: float
    ) -> None:
        """Among many steps the gap hardly narrows a voltage, so it must not here either."""

    def _stand_in(self, node: Node, bounder: Bounder) -> Node:
        """The node's box and relaxed solution as means over the steps, with this step's bound."""
        share, relaxed, gap = bounder.share, node.relaxed, bounder.cutoff - node.bound
        floor, ceiling = share @ node.box.floor, share @ node.box.ceiling
        box = Box(node.box.allowed.copy(), floor[None], ceiling[None])
        multipliers = bounder.tuner.layout.mean(relaxed.multipliers, share)
        start = Relaxed(multipliers, relaxed.weight, share @ relaxed.level[:, None])

        flows = self._least_flows(box)
        self._follow_voltages(start.level)
        accuracy = _ACCURACY * gap / max(gap, _LEAST_SCALE * bounder.cutoff)
        check = partial(self._certify, box, flows)
        proof, tuned = self.tuner.tune(box, flows, start, check, bounder.cutoff, gap, accuracy)
        self.work += tuned.work
        return Node(proof.bound if proof else 0.0, box, replace(tuned, weight=relaxed.weight))

    def best_split(self, node: Node, bounder: Bounder) -> int:
        """The split for one of `bounder`'s nodes. Some chain in it must be undecided."""
        stand_in = self._stand_in(node, bounder)
        self.cutoff = stand_in.bound + bounder.cutoff - node.bound  # the same gap
        split, _ = self.splitter.choose(stand_in, self.cutoff, partial(self.children, stand_in))
        bounder.work, self.work = bounder.work + self.work, 0
        return split
