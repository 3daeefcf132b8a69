"""Bounding one node. Its bound strikes states and narrows voltages, and so rises further."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from openpoint.flow.solve import solve
from openpoint.optimize.proof.certify.box import Box
from openpoint.optimize.proof.certify.certificate import Certificate
from openpoint.optimize.proof.certify.chains import Chains
from openpoint.optimize.proof.certify.circuits import highest_voltages
from openpoint.optimize.proof.certify.flows import least_flows
from openpoint.optimize.proof.certify.logic import propagate
from openpoint.optimize.proof.certify.model import model_of
from openpoint.optimize.proof.certify.voltages import (
    lower_ceilings,
    lower_ceilings_by_flow,
    raise_floors,
    strike_too_low,
)
from openpoint.optimize.proof.pieces import Piece
from openpoint.optimize.proof.tune.newton import Relaxed, System, Tuner

_ACCURACY, _ROOT_ACCURACY = 0.1, 0.02  # shares of a node's gap
_RATES = (0.45, 0.18, 0.06)  # the best rate * gap is half of the distance that remains
_RUNG = 1.12  # tangents are kept for the incumbent's voltages times the powers of this
_ROUND_WORK = 1000  # in the unit of `System.work`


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
        self.system, self.has_shunts = System(self.model), grid.shunt.any() or grid.half_y.any()
        self.tuners: dict[int, Tuner] = {}

    def _tuner(self, level: float) -> Tuner:
        """Generation lifts a relaxed solution's voltages, and the tangents have to follow."""
        rung = round(np.log(np.fmin(np.fmax(level, 1), 10)) / np.log(_RUNG))
        if rung not in self.tuners:
            v, level = self.v, _RUNG**rung
            model = (
                model_of(self.piece, self.chains, self.cutoff, level * v) if rung else self.model
            )
            self.tuners[rung] = Tuner(
                self.system, model, v[self.chains.junctions], level, self.cutoff
            )
        return self.tuners[rung]

    def root(self, allowed: np.ndarray) -> Node:
        model, at = self.model, self.chains.junctions
        ceiling = highest_voltages(self.piece, self.chains, self.cutoff)[at]
        box = Box(allowed, model.junctions["floor"].copy(), ceiling)
        lower_ceilings_by_flow(model, box, least_flows(model, box))
        start = Relaxed(
            self.system.layout.start(), allowed * 1.0, ceiling.mean() / self.v[at].max()
        )
        return self.tighten(Node(0.0, box, start), _ROOT_ACCURACY)

    def _narrow(
        self, box: Box, flows: np.ndarray, certificate: Certificate, knee: np.ndarray
    ) -> float:
        """Use up a certificate. Returns the share of the loss that the narrower box may add."""
        gap, before = (
            self.cutoff - certificate.bound,
            (box.ceiling - box.floor.clip(None, knee)).mean(),
        )
        box.allowed[certificate.extra >= gap] = False
        middle = np.sqrt(np.maximum(knee, self.model.junctions["floor"]))
        above = np.maximum(np.sqrt(box.ceiling) - middle, 0).mean() + 1e-9
        for share in _RATES:
            lower_ceilings(self.model, box, flows, certificate.twins, gap, share * above / gap)
            if self.has_shunts and (below := np.maximum(middle - np.sqrt(box.floor), 0).mean()):
                raise_floors(self.model, box, certificate.twins, gap, share * below / gap)
        return before - (box.ceiling - box.floor.clip(None, knee)).mean()

    def tighten(self, node: Node, accuracy: float = _ACCURACY) -> Node:
        """Raise the node's bound and narrow its box, while that pays."""
        model, box = self.model, node.box
        while node.bound < self.cutoff:
            self.system.work += _ROUND_WORK + len(box.allowed)
            if not propagate(model, box.allowed):
                node.bound = np.inf
                break
            flows = least_flows(model, box)
            lower_ceilings_by_flow(model, box, flows)
            if strike_too_low(model, box, flows):
                continue
            tuner, gap = self._tuner(node.relaxed.level), self.cutoff - node.bound
            certificate, node.relaxed = tuner.tune(box, flows, node.relaxed, gap, accuracy)
            if certificate is None:
                break
            node.bound, gap = max(node.bound, certificate.bound), self.cutoff - certificate.bound
            if (
                gap <= 0
                or not self._narrow(box, flows, certificate, tuner.knee) > 0.2 * gap / self.cutoff
            ):
                break
        return node
