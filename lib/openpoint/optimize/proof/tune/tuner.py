"""From a node's box to Lagrange multipliers that certify a good bound on it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from openpoint.optimize.proof.certify.certificate import ABOVE, BELOW, Certificate, Multipliers
from openpoint.optimize.proof.certify.model import Box, Model
from openpoint.optimize.proof.tune.arcs import blank_arcs, follow
from openpoint.optimize.proof.tune.cholesky import pattern_of
from openpoint.optimize.proof.tune.columns import Columns, columns_of
from openpoint.optimize.proof.tune.layout import CONSISTENCY, Layout
from openpoint.optimize.proof.tune.newton import Ascent, ascend
from openpoint.optimize.proof.tune.sharing import side_by_side

_SHALLOW, _DEEP = 0.02, 0.2  # how far a breakpoint lies under the incumbent's v
_FIRST_BARRIER = 0.3  # its error, as a share of the gap
_RIDGE = 1e-4
_WORK_UNHEARD = 200_000  # between two chances to hear Ctrl-C
_STIFF = 1e-4  # each arc is modelled as losing at least this share of the cutoff at full power


@dataclass(frozen=True)
class Relaxed:
    """A node's relaxed solution, from which its children start."""

    multipliers: np.ndarray
    weight: np.ndarray  # by state
    level: np.ndarray  # by step: its voltages as a multiple of the incumbent's
    work: int = 0  # the columns times the moves of Newton's method that it took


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


def _breakpoints(model: Model, v: np.ndarray, loss: float) -> np.ndarray:
    """A breakpoint narrows the range of v that counts, but under it chains may disagree on v.

    That is cheap to exploit behind a transformer's reactance, so then all breakpoints lie deeper.
    Where a limit is near, that narrows the range as well, and the breakpoint is put out of the way.
    """
    z = np.add.reduceat(model.sections["z"], model.feeds["start"])[
        model.source[model.feeds["tail"]]
    ]
    depth = np.clip(0.5 * loss * (abs(z) ** 2 / (z.real + 1e-30)).max(), _SHALLOW, _DEEP)
    v_break, floor = v - depth, model.junctions["floor"]
    return np.where(model.source, v, np.where(v_break - _SHALLOW > floor, v_break, floor - _DEEP))


class Tuner:
    """Finds multipliers for all steps at once.

    Args:
        models: Each step's, with its tangents at the incumbent's voltages.
        share: Each step's share of the time.
        v: The incumbent's, [step, junction].
        loss: By step, about what the configurations sought lose in it.
    """

    def __init__(
        self, models: list[Model], share: np.ndarray, v: np.ndarray, loss: np.ndarray
    ) -> None:
        self.model, self.share, self.v, self.loss = side_by_side(models), share, v, share @ loss
        self.demand, self.level = share @ [model.demand for model in models], np.ones(len(share))
        self.layout = Layout.of(self.model, len(share))
        self.pattern, self.ratios = pattern_of(self.layout), _admissible_ratios(self.model)
        self.v_break = np.array([_breakpoints(*step) for step in zip(models, v, loss, strict=True)])
        self.arcs = blank_arcs(self.model, self.v_break.ravel())
        self.share_by_multiplier = share[self.layout.step_of_multiplier()]
        # The balance multipliers act on power and the rest on pure numbers, which sets the units.
        most = np.array([abs(model.feeds["most"]).max() for model in models])
        self.ridge = np.full(len(self.layout.free), _RIDGE / self.loss)
        self.ridge[: 2 * v.size] *= (most.repeat(2 * v.shape[1]) / 10) ** 2

    def exchange(self, step: int, model: Model, level: float) -> None:
        """Give a step the model whose tangents are at `level` times the incumbent's `v`."""
        steps, self.level[step] = len(self.share), level
        self.model.junctions.reshape(steps, -1)[step] = model.junctions
        self.model.sections.reshape(steps, -1)[step] = model.sections
        self.model.sides.reshape(steps, -1, 2)[step] = model.sides
        self.ratios.reshape(steps, -1, 2)[step] = _admissible_ratios(model)

    def start(self, allowed: np.ndarray, level: np.ndarray, work: int = 0) -> Relaxed:
        return Relaxed(self.layout.start(), allowed * 1.0, level, work)

    def _place_arcs(self, box: Box, flows: np.ndarray) -> None:
        feeds, arc, v_break = self.model.feeds, self.arcs.arc.T, self.v_break.ravel()
        tail, allowed = feeds["tail"], box.allowed[feeds["state"]]
        arc["live"][ABOVE] = allowed & (box.ceiling >= v_break)[feeds["head"]]
        arc["live"][BELOW], arc["least"] = allowed, flows["least"]
        reach = np.maximum(abs(flows["least"]), abs(feeds["most"]))
        arc["least_curve"] = _STIFF * self.loss / (reach**2 + self.loss**2)
        floor = np.maximum(np.maximum(v_break, box.floor)[tail], flows["floor"])
        arc["lowest"] = lowest = np.minimum(floor, box.ceiling[tail])
        aim = np.maximum(np.minimum((self.level[:, None] * self.v).ravel(), box.ceiling), 0.1)
        arc["aim"] = np.maximum(aim[tail], lowest)

    def _follow(self, multipliers: np.ndarray, enough: float) -> None:
        slots = self.layout.slots
        follow(self.model, self.arcs, slots, multipliers, np.zeros(slots.shape[1]), enough)

    def _for_certificates(self, multipliers: np.ndarray) -> list[Multipliers]:
        """Each step's multipliers and tangents."""
        self._follow(multipliers, 1e-9 * self.loss)
        steps = len(self.share)
        kinds = self.layout.balance(multipliers), *self.layout.others(multipliers)
        balance, radiality, consistency, thermal = (kind.reshape(steps, -1) for kind in kinds)
        arc, sigma = self.arcs.arc.reshape(steps, -1, 2), self.arcs.sigma.reshape(steps, -1, 2)
        limiting_section, gamma = arc["limiting_section"], arc["gamma"].copy()
        return [
            Multipliers(
                balance=balance[step],
                radiality=radiality[step],
                v_break=self.v_break[step],
                consistency=consistency[step],
                thermal=thermal[step],
                limiting_section=limiting_section[step] - step * sigma.shape[1],
                gamma=gamma[step],
                sigma=sigma[step],
            )
            for step in range(steps)
        ]

    def _relaxed(self, columns: Columns, at: Ascent, tau: float, work: int) -> Relaxed:
        weight, layout, steps = tau / at.slack, self.layout, len(self.share)
        group, state = columns.column["group"], columns.column["state"]
        start, stop = np.searchsorted(group, [layout.chains, layout.chains + layout.junctions])
        of_states = np.bincount(state[:start], weight[:start], len(self.model.sides))
        excess = -columns.slope[start:stop, CONSISTENCY] * weight[start:stop]  # the junctions'
        excess = np.bincount(layout.step_of_group[group[start:stop]], excess, steps)
        level = (self.v_break.sum(axis=1) + excess) / self.v.sum(axis=1)
        return Relaxed(at.multipliers, self.share @ of_states.reshape(steps, -1), level, work)

    def tune(
        self,
        box: Box,
        flows: np.ndarray,
        start: Relaxed,
        certify: Callable[[list[Multipliers]], Certificate | None],
        cutoff: float,
        gap: float,
        accuracy: float,
    ) -> tuple[Certificate | None, Relaxed]:
        """Go on until what `certify` makes of the multipliers passes the cutoff, or is within
        `accuracy` times what is left to it. `gap` is a first guess at what is left."""
        model, steps, v_break = self.model, len(self.share), self.v_break.ravel()
        whole = Box(np.concatenate([box.allowed] * steps), box.floor.ravel(), box.ceiling.ravel())
        self._place_arcs(whole, flows.ravel())
        self._follow(start.multipliers, np.inf)
        columns = columns_of(model, self.layout, whole, self.arcs, v_break, self.share)
        size = len(columns.column)
        at = Ascent(
            multipliers=start.multipliers.copy(),
            weight=np.zeros(size),
            slack=np.zeros(size),
            ratios=self.ratios,
            ridge=self.ridge,
            share=self.share_by_multiplier,
            slots=self.layout.slots,
            pace=np.zeros(2),
        )
        tau, goal, moves, done = _FIRST_BARRIER * gap * steps / size, cutoff + self.demand, 0, False
        node = model, self.arcs, columns, columns.sharing if steps > 1 else None, self.pattern
        at_a_time = 1 + _WORK_UNHEARD // size
        while not done:
            at.pace[:], reached = (1.0, -np.inf), -np.inf
            while reached == -np.inf and not done:
                aims = goal, accuracy, cutoff, moves, moves + at_a_time
                tau, reached, moves, done = ascend(*node, at, tau, *aims)
            certificate = certify(self._for_certificates(at.multipliers))
            if certificate is None or certificate.bound >= cutoff:
                break
            goal, moves = reached + cutoff - certificate.bound, moves + 1  # the model flattered
        if certificate is None or not np.isfinite(at.slack.sum()):
            self.arcs = blank_arcs(model, v_break)
            return certificate, self.start(box.allowed, np.ones(steps), size * moves)
        return certificate, self._relaxed(columns, at, tau, size * moves)
