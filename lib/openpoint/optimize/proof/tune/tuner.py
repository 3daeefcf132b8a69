"""From a node's box to Lagrange multipliers that certify a good bound on it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from openpoint.optimize.proof.certify.certificate import (
    ABOVE,
    BELOW,
    Certificate,
    Multipliers,
    certify,
)
from openpoint.optimize.proof.tune.arcs import blank_arcs, follow
from openpoint.optimize.proof.tune.columns import Columns, columns_of
from openpoint.optimize.proof.tune.layout import CONSISTENCY, Layout
from openpoint.optimize.proof.tune.newton import Ascent, ascend

if TYPE_CHECKING:
    from openpoint.optimize.proof.certify.model import Box, Model
    from openpoint.optimize.proof.tune.cholesky import Pattern

_SHALLOW, _DEEP = 0.02, 0.2  # how far a breakpoint lies under the incumbent's v
_RIDGE = 1e-4
_STIFF = 1e-4  # each arc is modelled as losing at least this share of the cutoff at full power


@dataclass(frozen=True)
class Relaxed:
    """A node's relaxed solution, from which its children start."""

    multipliers: np.ndarray
    weight: np.ndarray  # by state
    level: float  # its voltages as a multiple of the incumbent's
    work: int = 0  # the columns times the Newton steps that it took


def _admissible_ratios(model: Model) -> np.ndarray:
    """By junction, the ratios of Q's multiplier to P's that give no branch a negative weight."""
    feeds, z = model.feeds, model.sections["z"]
    ends = feeds["tail"].reshape(-1, 2).repeat(np.diff(model.first_state), axis=0)
    low, high = model.junctions["low"].copy(), model.junctions["high"].copy()
    np.maximum.at(low, ends, model.sides["low"])
    np.minimum.at(high, ends, model.sides["high"])
    tail, reactive = feeds["tail"].repeat(feeds["stop"] - feeds["start"]), z.imag > 0
    np.maximum.at(low, tail[reactive], -z.real[reactive] / z.imag[reactive])
    return 0.9 * np.column_stack([low.clip(None, 0), high.clip(0)])


def _breakpoints(model: Model, v: np.ndarray, cutoff: float) -> np.ndarray:
    """A breakpoint narrows the range of v that counts, but under it chains may disagree on v.

    That is cheap to exploit behind a transformer's reactance, so then all breakpoints lie deeper.
    Where a limit is near, that narrows the range as well, and the breakpoint is put out of the way.
    """
    z = np.add.reduceat(model.sections["z"], model.feeds["start"])[
        model.source[model.feeds["tail"]]
    ]
    depth = np.clip(0.5 * cutoff * (abs(z) ** 2 / (z.real + 1e-30)).max(), _SHALLOW, _DEEP)
    v_break, floor = v - depth, model.junctions["floor"]
    return np.where(model.source, v, np.where(v_break - _SHALLOW > floor, v_break, floor - _DEEP))


class Tuner:
    """Finds multipliers on a model whose tangents are at `level` times the incumbent's `v`."""

    def __init__(
        self,
        model: Model,
        layout: Layout,
        pattern: Pattern,
        v: np.ndarray,
        level: float,
        cutoff: float,
    ) -> None:
        self.model, self.layout, self.pattern = model, layout, pattern
        self.v, self.level, self.cutoff = v, level, cutoff
        self.ratios, self.v_break = _admissible_ratios(model), _breakpoints(model, v, cutoff)
        self.arcs = blank_arcs(model, self.v_break)
        # The balance multipliers act on power and the rest on pure numbers, which sets the units.
        self.ridge = np.full(len(layout.free), _RIDGE / cutoff)
        self.ridge[: 2 * len(v)] *= (abs(model.feeds["most"]).max() / 10) ** 2

    def _place_arcs(self, box: Box, flows: np.ndarray) -> None:
        feeds, arc = self.model.feeds, self.arcs.arc.T
        tail, allowed = feeds["tail"], box.allowed[feeds["state"]]
        arc["live"][ABOVE] = allowed & (box.ceiling >= self.v_break)[feeds["head"]]
        arc["live"][BELOW], arc["least"] = allowed, flows["least"]
        reach = np.maximum(abs(flows["least"]), abs(feeds["most"]))
        arc["least_curve"] = _STIFF * self.cutoff / (reach**2 + self.cutoff**2)
        floor = np.maximum(np.maximum(self.v_break, box.floor)[tail], flows["floor"])
        arc["lowest"] = lowest = np.minimum(floor, box.ceiling[tail])
        aim = np.maximum(np.minimum(self.level * self.v, box.ceiling), 0.1)
        arc["aim"] = np.maximum(aim[tail], lowest)

    def _follow(self, multipliers: np.ndarray, enough: float) -> None:
        slots = self.layout.slots
        follow(self.model, self.arcs, slots, multipliers, np.zeros(slots.shape[1]), enough)

    def _for_certificate(self, multipliers: np.ndarray) -> Multipliers:
        self._follow(multipliers, 1e-9 * self.cutoff)
        (radiality, consistency, thermal), arc = self.layout.others(multipliers), self.arcs.arc
        tangents = arc["limiting_section"].copy(), arc["gamma"].copy(), self.arcs.sigma
        return Multipliers(
            self.layout.balance(multipliers),
            radiality,
            self.v_break,
            consistency,
            thermal,
            *tangents,
        )

    def _relaxed(self, columns: Columns, at: Ascent, tau: float, work: int) -> Relaxed:
        weight, chains = tau / at.slack, len(self.model.first_state) - 1
        start, stop = columns.first[chains], columns.first[chains + len(self.v)]  # the junctions'
        states = np.bincount(columns.column["state"][:start], weight[:start], len(self.model.sides))
        excess = -columns.slope[start:stop, CONSISTENCY] @ weight[start:stop]
        return Relaxed(at.multipliers, states, (self.v_break.sum() + excess) / self.v.sum(), work)

    def tune(
        self, box: Box, flows: np.ndarray, start: Relaxed, gap: float, accuracy: float
    ) -> tuple[Certificate | None, Relaxed]:
        """Go on until the bound passes the cutoff, or is within `accuracy` times what is left to
        it. `gap` is a first guess at what is left."""
        model, cutoff = self.model, self.cutoff
        self._place_arcs(box, flows)
        self._follow(start.multipliers, np.inf)
        columns = columns_of(model, self.layout, box, self.arcs, self.v_break)
        size = len(columns.column)
        at = Ascent(
            start.multipliers.copy(), np.zeros(size), np.zeros(size), self.ratios, self.ridge
        )
        tau, goal, steps, done = gap / size, cutoff + model.demand, 0, False
        while not done:
            tau, reached, steps, done = ascend(
                model, self.arcs, columns, self.pattern, at, tau, goal, accuracy, cutoff, steps
            )
            certificate = certify(model, box, flows, self._for_certificate(at.multipliers))
            if certificate is None or certificate.bound >= cutoff:
                break
            goal, steps = reached + cutoff - certificate.bound, steps + 1  # the model flattered
        if certificate is None or not np.isfinite(at.slack.sum()):
            self.arcs = blank_arcs(model, self.v_break)
            return certificate, Relaxed(self.layout.start(), box.allowed * 1.0, 1.0, size * steps)
        return certificate, self._relaxed(columns, at, tau, size * steps)
