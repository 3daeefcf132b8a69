"""Bounding one node. Its bound prunes states and narrows voltages, and so rises further."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from openpoint.flow.solve import solve
from openpoint.optimize.proof.certify.certificate import Certificate
from openpoint.optimize.proof.certify.chains import Chains
from openpoint.optimize.proof.certify.circuits import highest_voltages
from openpoint.optimize.proof.certify.flows import least_flows
from openpoint.optimize.proof.certify.logic import propagate
from openpoint.optimize.proof.certify.model import Box, model_of
from openpoint.optimize.proof.certify.voltages import (
    lower_ceilings,
    lower_ceilings_by_flow,
    prune_too_low,
    raise_floors,
)
from openpoint.optimize.proof.pieces import Piece
from openpoint.optimize.proof.tune.cholesky import pattern_of
from openpoint.optimize.proof.tune.layout import Layout
from openpoint.optimize.proof.tune.tuner import Relaxed, Tuner

_ACCURACY, _ROOT_ACCURACY = 0.1, 0.02  # shares of a node's gap
_RATES = (0.45, 0.18, 0.06)  # the best rate * gap is half of the distance that remains
_RUNG = 1.12  # tangents are kept for the incumbent's voltages times the powers of this
_ROUND_WORK = 2000  # what a round costs besides its Newton steps, in the unit of `Relaxed.work`
_WORTH_A_ROUND = 0.2  # of the gap


@dataclass(order=True)
class Node:
    """No configuration in the box that keeps the limits loses less than `bound` or the cutoff."""

    bound: float
    box: Box = field(compare=False)
    relaxed: Relaxed = field(compare=False)


class Bounder:
    """Bounds the nodes of a piece against `cutoff`, with tangents about the incumbent `closed`."""

    def __init__(self, piece: Piece, chains: Chains, closed: np.ndarray, cutoff: float) -> None:
        grid, demand = piece.problem.grid, piece.problem.demand
        self.piece, self.chains, self.cutoff = piece, chains, cutoff
        self.v = solve(grid, demand, closed, magnitudes=True).magnitude[:, 0] ** 2
        self.model = model_of(piece, chains, cutoff, self.v)
        self.layout, self.has_shunts = Layout.of(self.model), grid.shunt.any() or grid.half_y.any()
        self.pattern, self.work = pattern_of(self.layout), 0
        self.tuners: dict[int, Tuner] = {}

    def _tuner(self, level: float) -> Tuner:
        """Generation raises a relaxed solution's voltages, and the tangents have to follow."""
        rung = round(math.log(min(level, 10), _RUNG)) if level > 1 else 0
        if rung not in self.tuners:
            model, level, v = self.model, _RUNG**rung, self.v[self.chains.junctions]
            if rung:
                model = model_of(self.piece, self.chains, self.cutoff, level * self.v)
            self.tuners[rung] = Tuner(model, self.layout, self.pattern, v, level, self.cutoff)
        return self.tuners[rung]

    def root(self, allowed: np.ndarray) -> Node:
        model, at = self.model, self.chains.junctions
        ceiling = highest_voltages(self.piece, self.chains, self.cutoff)[at]
        box = Box(allowed, model.junctions["floor"].copy(), ceiling)
        lower_ceilings_by_flow(model, box, least_flows(model, box))
        start = Relaxed(self.layout.start(), allowed * 1.0, ceiling.mean() / self.v[at].max())
        return self.tighten(Node(0.0, box, start), _ROOT_ACCURACY)

    def _narrow(
        self, box: Box, flows: np.ndarray, proof: Certificate, v_break: np.ndarray
    ) -> float:
        """Use up a certificate. Returns the share of the loss that the narrower box may add."""
        model, gap, size = self.model, self.cutoff - proof.bound, len(v_break)
        before = box.ceiling - np.minimum(box.floor, v_break)
        box.allowed[proof.reduced_cost >= gap] = False
        middle = np.sqrt(np.maximum(v_break, model.junctions["floor"]))
        above = np.maximum(np.sqrt(box.ceiling) - middle, 1e-9).sum() / size
        for share in _RATES:
            lower_ceilings(model, box, flows, proof.twins, gap, share * above / gap)
            if self.has_shunts:
                below = np.maximum(middle - np.sqrt(box.floor), 1e-9).sum() / size
                raise_floors(model, box, proof.twins, gap, share * below / gap)
        return (before - box.ceiling + np.minimum(box.floor, v_break)).sum() / size

    def tighten(self, node: Node, accuracy: float = _ACCURACY) -> Node:
        """Raise the node's bound and narrow its box, while that pays."""
        model, box, last_gap = self.model, node.box, np.inf
        while node.bound < self.cutoff:
            self.work += _ROUND_WORK + len(box.allowed)
            if not propagate(model, box.allowed):
                node.bound = np.inf
                break
            flows = least_flows(model, box)
            lower_ceilings_by_flow(model, box, flows)
            if prune_too_low(model, box, flows):
                continue
            tuner, gap = self._tuner(node.relaxed.level), self.cutoff - node.bound
            proof, node.relaxed = tuner.tune(box, flows, node.relaxed, gap, accuracy)
            self.work += node.relaxed.work
            if proof is None:
                break
            node.bound, gap = max(node.bound, proof.bound), self.cutoff - proof.bound
            if gap > 0:
                promise = self._narrow(box, flows, proof, tuner.v_break) * self.cutoff
                if not min(promise, 2 * (last_gap - gap)) > _WORTH_A_ROUND * gap:
                    break
                last_gap = gap
        return node
