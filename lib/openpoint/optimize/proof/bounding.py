"""Bounding one node. Its bound prunes states and narrows voltages, and so rises further."""

import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from openpoint.flow.solve import solve
from openpoint.optimize.proof.certify.certificate import Certificate, Multipliers, certify
from openpoint.optimize.proof.certify.chains import Chains
from openpoint.optimize.proof.certify.circuits import highest_voltages
from openpoint.optimize.proof.certify.flows import FLOW, least_flows
from openpoint.optimize.proof.certify.logic import propagate
from openpoint.optimize.proof.certify.model import Box, Model, model_of, set_up_work
from openpoint.optimize.proof.certify.steps import shared
from openpoint.optimize.proof.certify.voltages import (
    lower_ceilings,
    lower_ceilings_by_flow,
    prune_too_low,
    raise_floors,
)
from openpoint.optimize.proof.pieces import Piece
from openpoint.optimize.proof.tune.tuner import Relaxed, Tuner

_ACCURACY, _ROOT_ACCURACY = 0.1, 0.02  # shares of a node's gap
_RATES = (0.45, 0.18, 0.06)  # the best rate * gap is half of the distance that remains
_RUNG = 1.12  # tangents are kept for the incumbent's voltages times the powers of this
_ROUND_WORK = 2000  # what a round costs besides Newton's method, in the unit of `Relaxed.work`
_WORTH_A_ROUND = 0.2  # of the gap


@dataclass(order=True)
class Node:
    """No configuration in the box that keeps the limits loses less than `bound` or the cutoff."""

    bound: float
    box: Box = field(compare=False)
    relaxed: Relaxed = field(compare=False)
    # Its last certificate: a configuration loses at least this, plus its states' reduced costs.
    certified: float = field(default=0.0, compare=False)
    reduced_cost: np.ndarray | float = field(default=0.0, compare=False)


class Bounder:
    """Bounds the mean loss in a piece's nodes, with tangents about the incumbent `closed`.

    The piece's hours must add up to 1. The `cutoff` may be lowered later, but never raised.
    """

    def __init__(self, piece: Piece, chains: Chains, closed: np.ndarray, cutoff: float) -> None:
        problem = piece.problem
        self.piece, self.chains, self.cutoff = piece, chains, cutoff
        self.nodes = self.work = 0
        self.share, self.has_shunts = problem.hours, problem.grid.shunt.any()
        self.has_shunts |= problem.grid.half_y.any()
        self.steps = [replace(piece, problem=problem.during([t])) for t in range(len(self.share))]
        self.budgets = cutoff / self.share  # one step may lose all that there is to lose

        flow = solve(problem.grid, problem.demand, closed, magnitudes=True)
        self.v = flow.magnitude.T**2
        self._kept: dict[tuple[int, int], Model] = {}
        self.models = [self._model(step, 0) for step in range(len(self.share))]
        loss = np.nan_to_num(flow.loss[0], posinf=0) + 1e-30  # a mean step may lose nothing
        loss *= cutoff / (self.share @ loss)
        self.tuner = Tuner(self.models, self.share, self.v[:, chains.junctions], loss)

    def _model(self, step: int, rung: int) -> Model:
        if (step, rung) not in self._kept:
            v = _RUNG**rung * self.v[step]
            self._kept[step, rung] = model_of(self.steps[step], self.chains, self.budgets[step], v)
            self.work += set_up_work(self.chains)
        return self._kept[step, rung]

    def _follow_voltages(self, levels: np.ndarray) -> None:
        """Generation raises a relaxed solution's voltages, and the tangents have to follow."""
        for step, level in enumerate(levels.tolist()):
            rung = round(math.log(min(level, 10), _RUNG)) if level > 1 else 0
            if (model := self._model(step, rung)) is not self.models[step]:
                self.models[step] = model
                self.tuner.exchange(step, model, _RUNG**rung)

    def root(self, allowed: np.ndarray) -> Node:
        junctions = self.chains.junctions
        floor = [model.junctions["floor"] for model in self.models]
        ceiling = [
            highest_voltages(step, self.chains, budget)[junctions]
            for step, budget in zip(self.steps, self.budgets, strict=True)
        ]
        box = Box(allowed, np.array(floor), np.array(ceiling))
        self._least_flows(box)
        level = box.ceiling.mean(axis=1) / self.v[:, junctions].max(axis=1)
        return self.tighten(Node(0.0, box, self.tuner.start(allowed, level)), _ROOT_ACCURACY)

    def children(self, node: Node, split: int) -> list[Node]:
        """The node with one chain's states up to `split`, and with the rest, each tightened."""
        chain, first = self.chains.chain_of[split], self.chains.first_state
        children = []
        for pruned in (slice(split + 1, first[chain + 1]), slice(first[chain], split + 1)):
            child = replace(node, box=node.box.copy())
            child.box.allowed[pruned] = False
            children.append(self.tighten(child))
        return children

    def _least_flows(self, box: Box) -> np.ndarray:
        """The least flows, [step, feed]. They lower the ceilings too."""
        flows = np.empty((len(self.models), self.chains.ends.size), FLOW)
        for step, model in enumerate(self.models):
            flows[step] = least_flows(model, box.of_step(step))
            lower_ceilings_by_flow(model, box.of_step(step), flows[step])
        return flows

    def _prune_too_low(self, box: Box, flows: np.ndarray) -> bool:
        """A state that breaks a limit in one step is pruned for all. True if any was."""
        pruned = False
        for step, model in enumerate(self.models):
            pruned |= prune_too_low(model, box.of_step(step), flows[step])
        return pruned

    def _certify(self, box: Box, flows: np.ndarray, at: list[Multipliers]) -> Certificate | None:
        by_step = []
        for step, model in enumerate(self.models):
            if (certificate := certify(model, box.of_step(step), flows[step], at[step])) is None:
                return None
            by_step.append(certificate)
        return shared(self.models[0], by_step, self.share)

    def _narrow_step(
        self, step: int, box: Box, flows: np.ndarray, twins: np.ndarray, gap: float
    ) -> None:
        """Narrow one step's voltages. `box`, `flows`, `twins` and `gap` are that step's own."""
        model, size = self.models[step], len(box.ceiling)
        middle = np.sqrt(np.maximum(self.tuner.v_break[step], model.junctions["floor"]))
        above = np.maximum(np.sqrt(box.ceiling) - middle, 1e-9).sum() / size
        for rate in _RATES:
            lower_ceilings(model, box, flows, twins, gap, rate * above / gap)
            if self.has_shunts:
                below = np.maximum(middle - np.sqrt(box.floor), 1e-9).sum() / size
                raise_floors(model, box, twins, gap, rate * below / gap)

    def _narrow(self, box: Box, flows: np.ndarray, proof: Certificate) -> float:
        """Use up a certificate. Returns the share of the loss that the narrower box may add."""
        gap, v_break = self.cutoff - proof.bound, self.tuner.v_break
        before = box.ceiling - np.minimum(box.floor, v_break)
        box.allowed[proof.reduced_cost >= gap] = False
        for step, share in enumerate(self.share):
            # One step may spend the whole gap, which is 1 / share times as much in its terms.
            self._narrow_step(step, box.of_step(step), flows[step], proof.twins[step], gap / share)
        narrowed = before - box.ceiling + np.minimum(box.floor, v_break)
        return (self.share @ narrowed).sum() / narrowed.shape[1]

    def tighten(self, node: Node, accuracy: float = _ACCURACY) -> Node:
        """Raise the node's bound and narrow its box, while that pays."""
        box, last_gap = node.box, np.inf
        self.nodes += 1
        while node.bound < self.cutoff:
            self.work += len(self.share) * (_ROUND_WORK + len(box.allowed))
            if not propagate(self.models[0], box.allowed):
                node.bound = np.inf
                break
            flows = self._least_flows(box)
            if self._prune_too_low(box, flows):
                continue
            self._follow_voltages(node.relaxed.level)
            check, gap = partial(self._certify, box, flows), self.cutoff - node.bound
            proof, node.relaxed = self.tuner.tune(
                box, flows, node.relaxed, check, self.cutoff, gap, accuracy
            )
            self.work += node.relaxed.work
            if proof is None:
                break
            node.certified, node.reduced_cost = proof.bound, proof.reduced_cost
            node.bound, gap = max(node.bound, proof.bound), self.cutoff - proof.bound
            if gap > 0:
                promise = self._narrow(box, flows, proof) * self.cutoff
                if not min(promise, 2 * (last_gap - gap)) > _WORTH_A_ROUND * gap:
                    break
                last_gap = gap
        return node
