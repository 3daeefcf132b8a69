"""Raising a node's bound: Newton's method on its multipliers, under a shrinking barrier."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from openpoint.optimize.proof.certify.certificate import ABOVE, BELOW, Certificate, Prices, certify
from openpoint.optimize.proof.tune.arcs import blank_arcs, follow
from openpoint.optimize.proof.tune.barrier import assemble, reweigh, smooth_minima
from openpoint.optimize.proof.tune.cholesky import pattern_of, solve
from openpoint.optimize.proof.tune.columns import Columns, columns_of, price_columns
from openpoint.optimize.proof.tune.layout import LIFT, Layout

if TYPE_CHECKING:
    from openpoint.optimize.proof.certify.box import Box
    from openpoint.optimize.proof.certify.model import Model

_SHALLOW, _DEEP = 0.02, 0.2  # how far a knee lies under the incumbent's v
_STIFF = 1e-4  # each arc is modelled as losing at least this share of the budget at full power
_MOST_STEPS = 80
_LENGTHS = (0.4 ** np.arange(15)).tolist()
_STEP_WORK = 300  # what a step costs besides its columns


@dataclass(frozen=True)
class Relaxed:
    """A node's relaxed solution, from which its children start."""

    multipliers: np.ndarray
    weight: np.ndarray  # by state
    level: float  # its voltages as a multiple of the incumbent's


class System:
    """The Newton equations of a piece, which have the same pattern in every node."""

    def __init__(self, model: Model) -> None:
        self.layout = Layout.of(model)
        self.pattern, self.entry = pattern_of(self.layout)
        self.block = np.zeros((self.entry.shape[1] + 2, self.entry.shape[1]))
        self.work = 0  # columns x steps, so far

    def direction(
        self,
        columns: Columns,
        slopes: np.ndarray,
        weight: np.ndarray,
        slack: np.ndarray,
        tau: float,
        ridge: float,
    ) -> tuple[np.ndarray, float]:
        """The Newton step, and the gain that it promises."""
        self.work += len(weight) + _STEP_WORK
        gradient, step, spare = np.zeros((3, len(self.layout.free)))
        hessian, order = np.zeros(len(self.pattern.row)), self.pattern.multiplier
        assemble(columns, slopes, weight, slack, tau, self.entry, self.block, gradient, hessian)
        solution = gradient[order]
        solve(self.pattern, hessian, ridge, solution, spare)
        step[order] = solution
        return step, float(step @ gradient)


def _admissible_ratios(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """By junction, ratios of the price of Q to that of P that give no branch a negative weight."""
    feeds, z = model.feeds, model.steps["z"]
    ends = feeds["tail"].reshape(-1, 2).repeat(np.diff(model.first_state), axis=0)
    low, high = model.junctions["low"].copy(), model.junctions["high"].copy()
    np.maximum.at(low, ends, model.sides["low"])
    np.minimum.at(high, ends, model.sides["high"])
    tail, reactive = feeds["tail"].repeat(feeds["stop"] - feeds["start"]), z.imag > 0
    np.maximum.at(low, tail[reactive], -z.real[reactive] / z.imag[reactive])
    return 0.9 * low.clip(None, 0), 0.9 * high.clip(0)


def _knees(model: Model, v: np.ndarray, cutoff: float) -> np.ndarray:
    """A knee narrows the range of v that counts, but what falls under it is lifted for nothing.

    That is cheap to exploit behind a transformer's reactance, so then all knees lie deeper. Where
    a limit is near, that narrows the range as well, and the knee is put out of the way.
    """
    z = np.add.reduceat(model.steps["z"], model.feeds["start"])[model.source[model.feeds["tail"]]]
    depth = np.clip(0.5 * cutoff * (abs(z) ** 2 / (z.real + 1e-30)).max(), _SHALLOW, _DEEP)
    knee, floor = v - depth, model.junctions["floor"]
    return np.where(model.source, v, np.where(knee - _SHALLOW > floor, knee, floor - _DEEP))


class Tuner:
    """Finds prices on a model whose tangents are at `level` times the incumbent's `v`."""

    def __init__(
        self, system: System, model: Model, v: np.ndarray, level: float, cutoff: float
    ) -> None:
        self.system, self.layout, self.model = system, system.layout, model
        self.v, self.level, self.cutoff = v, level, cutoff
        self.arcs, self.local = blank_arcs(model), np.zeros(self.layout.slots.shape[1])
        self.low, self.high = _admissible_ratios(model)
        self.knee = _knees(model, v, cutoff)

    def _place_arcs(self, box: Box, flows: np.ndarray) -> None:
        feeds, arc, knee = self.model.feeds, self.arcs.arc, self.knee
        tail, head, allowed = feeds["tail"], feeds["head"], box.allowed[feeds["state"]]
        arc["live"][:, ABOVE], arc["live"][:, BELOW] = (
            allowed & (box.ceiling >= knee)[head],
            allowed,
        )
        floor = np.maximum(np.maximum(knee, box.floor)[tail], flows["floor"])
        reach = np.maximum(abs(flows["least"]), abs(feeds["most"]))
        both, ceiling = arc.T, box.ceiling[tail]
        both["least"], both["most"] = flows["least"], feeds["most"]
        both["least_curve"] = _STIFF * self.cutoff / (reach**2 + self.cutoff**2)
        both["lowest"] = np.minimum(floor, ceiling)
        both["aim"] = np.maximum(
            np.minimum(np.maximum(self.level * self.v[tail], floor), ceiling), 0.1
        )
        both["tail_knee"], both["head_knee"] = knee[tail], knee[head]

    def _follow(self, multipliers: np.ndarray, moves: int) -> None:
        enough = 1e-9 * self.cutoff
        follow(self.model, self.arcs, self.layout.slots, multipliers, self.local, moves, enough)

    def _prices(self, multipliers: np.ndarray) -> Prices:
        self._follow(multipliers, 12)
        (feeder, lift, toll), arc = self.layout.others(multipliers), self.arcs.arc
        tangents = arc["tolled"].copy(), arc["gamma"].copy(), self.arcs.sigma
        return Prices(self.layout.prices(multipliers), feeder, self.knee, lift, toll, *tangents)

    def _admissible(self, multipliers: np.ndarray) -> np.ndarray:
        price = self.layout.prices(multipliers)
        p = np.maximum(price.real, 0.2, out=price.real)
        np.minimum(np.maximum(price.imag, self.low * p), self.high * p, out=price.imag)
        return multipliers

    def _relaxed(self, columns: Columns, multipliers: np.ndarray, weight: np.ndarray) -> Relaxed:
        chains, junctions = len(self.model.first_state) - 1, len(self.v)
        of_states, of_junctions = (
            slice(columns.first[chains]),
            slice(*columns.first[[chains, chains + junctions]]),
        )
        by_state = np.bincount(
            columns.column["state"][of_states], weight[of_states], len(self.model.sides)
        )
        excess = -columns.slope[of_junctions, LIFT] @ weight[of_junctions]
        return Relaxed(multipliers, by_state, (self.knee.sum() + excess) / self.v.sum())

    def tune(
        self, box: Box, flows: np.ndarray, start: Relaxed, gap: float, accuracy: float
    ) -> tuple[Certificate | None, Relaxed]:
        """Go on until the bound passes the cutoff, or is within `accuracy` times what is left to
        it. `gap` is a first guess at what is left."""
        self._place_arcs(box, flows)
        columns = columns_of(self.model, self.layout, box, self.arcs, self.knee)
        size, goal = len(columns.column), self.cutoff + self.model.demand
        weight, slack, cost, spare = np.zeros((4, size))
        multipliers, tau, done = self._admissible(start.multipliers.copy()), gap / size, False
        self._follow(multipliers, 1)
        for steps_left in range(_MOST_STEPS, -1, -1):
            self._follow(multipliers, 1)
            price_columns(columns, self.arcs, multipliers, self.local, cost, True)
            smooth, plain = smooth_minima(columns.first, cost, tau, slack)
            done = done or not steps_left or not np.isfinite(smooth)
            if done or plain >= goal:
                certificate = certify(self.model, box, flows, self._prices(multipliers))
                if done or (certificate and certificate.bound >= self.cutoff):
                    break
                goal = plain + self.cutoff - certificate.bound if certificate else goal
            step, gain = self.system.direction(
                columns, self.arcs.slopes, weight, slack, tau, 1e-3 * self.cutoff
            )
            for length in _LENGTHS:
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
                target = max(accuracy * (goal - plain), 1e-7 * self.cutoff)
                done = tau * size <= 1.3 * target
                tau = tau if done else max(0.2 * tau, target / size)

        if certificate is None or not np.isfinite(smooth):
            self.arcs = blank_arcs(self.model)
            return certificate, Relaxed(self.layout.start(), box.allowed * 1.0, start.level)
        return certificate, self._relaxed(columns, multipliers, tau / slack)
