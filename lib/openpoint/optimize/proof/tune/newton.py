"""Raising a node's bound: Newton's method on its multipliers, under a shrinking barrier."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from openpoint.optimize.proof.certify.certificate import ABOVE, BELOW, Certificate, Prices
from openpoint.optimize.proof.tune.arcs import blank_arcs, follow
from openpoint.optimize.proof.tune.barrier import assemble, reweigh, smooth_minima
from openpoint.optimize.proof.tune.cholesky import pattern_of, solve
from openpoint.optimize.proof.tune.columns import Columns, columns_of, price_columns
from openpoint.optimize.proof.tune.layout import Layout

if TYPE_CHECKING:
    from openpoint.optimize.proof.certify.model import Model
    from openpoint.optimize.proof.tree import Node

_KNEE = 0.02  # how far the knee lies under the incumbent's v
_STIFF = 1e-5  # an arc that can lose no more than this share of the budget counts as lossless
_MOST_STEPS = 80
_FIXED_WORK = 300  # what a step costs besides its columns


class Tuner:
    """Finds prices for the nodes of one piece. `work` is what the last node took."""

    def __init__(self, model: Model, v: np.ndarray, budget: float) -> None:
        self.layout = Layout.of(model)
        self.pattern, self.entry = pattern_of(self.layout)
        self.scratch = np.zeros((self.entry.shape[1] + 2, self.entry.shape[1]))
        self.local, self.work = np.zeros(self.entry.shape[1]), 0
        self.focus(model, v, budget)

    def focus(self, model: Model, v: np.ndarray, budget: float) -> None:
        """Work on `model`, about an incumbent whose junctions are at `v`."""
        self.model, self.v, self.budget, self.arcs = model, v, budget, blank_arcs(model)
        floor, feeds = model.junctions["floor"], model.feeds
        # A true floor is better than a knee. The twin below it is then just a way to waste voltage.
        self.knee = np.where(
            model.source, v, np.where(v - 2 * _KNEE > floor, v - _KNEE, floor - _KNEE)
        )
        ends = feeds["tail"].reshape(-1, 2).repeat(np.diff(model.first_state), axis=0)
        self.low, self.high = model.junctions["low"].copy(), model.junctions["high"].copy()
        np.maximum.at(self.low, ends, model.sides["low"])
        np.minimum.at(self.high, ends, model.sides["high"])
        z, tail = model.steps["z"], feeds["tail"].repeat(feeds["stop"] - feeds["start"])
        np.maximum.at(self.low, tail[z.imag > 0], -z.real[z.imag > 0] / z.imag[z.imag > 0])
        self.low, self.high = 0.9 * self.low.clip(None, 0), 0.9 * self.high.clip(0)

    def _place_arcs(self, node: Node, flows: np.ndarray) -> None:
        model, arc = self.model, self.arcs.arc
        feeds, ceiling, knee = model.feeds, node.ceiling, self.knee
        tail, head, allowed = feeds["tail"], feeds["head"], node.allowed[feeds["state"]]
        arc["live"][:, ABOVE], arc["live"][:, BELOW] = allowed & (ceiling >= knee)[head], allowed
        floor = np.maximum(np.maximum(knee, model.junctions["floor"])[tail], flows["floor"])
        reach = np.maximum(abs(flows["least"]), abs(feeds["most"]))
        both = arc.T
        both["least"], both["most"] = flows["least"], feeds["most"]
        both["stiff"] = feeds["impedance"] * reach**2 < _STIFF * self.budget
        both["lowest"] = np.minimum(floor, ceiling[tail])
        both["aim"] = np.minimum(np.maximum(self.v[tail], floor), ceiling[tail]).clip(0.1)
        both["tail_knee"], both["head_knee"] = knee[tail], knee[head]

    def _follow(self, multipliers: np.ndarray, moves: int) -> None:
        enough = 1e-9 * self.budget
        follow(self.model, self.arcs, self.layout.slots, multipliers, self.local, moves, enough)

    def _prices(self, multipliers: np.ndarray) -> Prices:
        self._follow(multipliers, 12)
        (feeder, lift, toll), arc = self.layout.others(multipliers), self.arcs.arc
        tangents = arc["tolled"].copy(), arc["gamma"].copy(), self.arcs.sigma
        return Prices(self.layout.prices(multipliers), feeder, self.knee, lift, toll, *tangents)

    def _direction(
        self, columns: Columns, weight: np.ndarray, slack: np.ndarray, tau: float
    ) -> tuple[np.ndarray, float]:
        """The Newton step, and the gain that it promises."""
        gradient, step = np.zeros((2, len(self.layout.free)))
        hessian, order = np.zeros(len(self.pattern.row)), self.pattern.multiplier
        assemble(
            columns,
            self.arcs.slopes,
            weight,
            slack,
            tau,
            self.entry,
            self.scratch,
            gradient,
            hessian,
        )
        x = gradient[order]
        solve(self.pattern, hessian, 1e-3 * self.budget, x, step)
        step[:] = 0
        step[order] = x
        return step, float(step @ gradient)

    def _admissible(self, multipliers: np.ndarray) -> np.ndarray:
        """The nearest multipliers at which no tree has a negative weight."""
        price = self.layout.prices(multipliers)
        p = np.maximum(price.real, 0.2, out=price.real)
        np.minimum(np.maximum(price.imag, self.low * p), self.high * p, out=price.imag)
        return multipliers

    def tune(
        self,
        node: Node,
        flows: np.ndarray,
        cutoff: float,
        gap: float,
        accuracy: float,
        check: Callable[[Prices], Certificate | None],
    ) -> Certificate | None:
        """Improve the node's multipliers and weights, and return what `check` makes of them.

        It stops when the bound passes `cutoff`, or is within `accuracy` times what is left to it.
        `gap` is a first guess at what is left.
        """
        self._place_arcs(node, flows)
        columns = columns_of(
            self.model, self.layout, node.allowed, self.arcs, self.knee, node.ceiling
        )
        size, goal = len(columns.column), cutoff + self.model.demand
        weight, slack, cost, spare = np.zeros((4, size))
        multipliers, tau, done = self._admissible(node.multipliers), gap / size, False
        self._follow(multipliers, 1)
        self.work = 0
        for steps_left in range(_MOST_STEPS, -1, -1):
            self.work += size + _FIXED_WORK
            self._follow(multipliers, 1)
            price_columns(columns, self.arcs, multipliers, self.local, cost, True)
            smooth, plain = smooth_minima(columns.first, cost, tau, slack)
            done = done or not steps_left or not np.isfinite(smooth)
            if done or plain >= goal:
                certificate = check(self._prices(multipliers))
                if done or (certificate and certificate.bound >= cutoff):
                    break
            step, gain = self._direction(columns, weight, slack, tau)
            for length in 0.4 ** np.arange(15):
                trial = self._admissible(multipliers + length * step)
                price_columns(columns, self.arcs, trial, self.local, cost, False)
                new_smooth, new_plain = smooth_minima(columns.first, cost, tau, spare)
                if new_smooth >= smooth + 0.05 * length * gain - 1e-14 * abs(smooth):
                    multipliers, plain = trial, new_plain
                    reweigh(columns, weight, slack, tau, step, min(1.0, 2 * length), spare)
                    break
            else:
                gain = 0
            if gain < 0.15 * tau * size:
                target = max(accuracy * (goal - plain), 1e-7 * self.budget)
                done = tau * size <= 1.3 * target
                tau = tau if done else max(0.2 * tau, target / size)

        if certificate is None:
            node.multipliers, self.arcs = self.layout.start(), blank_arcs(self.model)
            node.weight = node.allowed.astype(float)
            return None
        of_states = slice(columns.first[len(self.model.first_state) - 1])
        node.multipliers = multipliers
        node.weight = np.bincount(
            columns.column["state"][of_states], tau / slack[of_states], len(node.allowed)
        )
        return certificate
