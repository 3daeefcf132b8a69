"""The network's limits as rows of the linear programme: a cutting-plane method (Kelley, 1960).

Solve the programme, and check its loads x0 by the AC load flow. For a limit whose excess g is
positive, add its tangent from the AC Jacobian as a row, or "cut":

    g(x0) + slope . (x - x0) <= 0

Then solve again. One rule serves every kind of limit: a cut is kept for as long as it understates
the excess at the latest loads. The excess of a lowest voltage, a current or a cap on the sources
bends upward with the loads, so those cuts all stay, and close in from outside. That of a highest
voltage or a floor on the sources bends downward. Those cuts are too strict away from where they
touch, and are drawn anew.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from openpoint.model.errors import Fault, InfeasibleError, listing
from openpoint.model.progress import tracked
from openpoint.shift.limits import FORGIVEN
from openpoint.shift.load_curves import Check, Curves
from openpoint.shift.programme import Programme, Rows

PROOF_TOLERANCE = 1e-6  # as a share of the bill
_ROUNDING = 1e-13
EASE_A_LIMIT = "Allow a larger reduction, or ease a limit."
_MOST_CORRECTIONS = 200
_CUTS_A_STEP = 8  # the deepest, in each correction
# Cuts only close in on a limit, so they stand a margin inside it. That is a share of the mean
# flexible load, which grows if the corrections drag on.
_MARGINS = np.geomspace(1e-8, 1e-5, 30)
_PATIENCE = 15  # corrections at the least margin
_MOST_RESTARTS, _RESTARTS_IN_VAIN = 100, 20
_COLLAPSE = -1  # in place of a limit


class _Cuts(NamedTuple):
    """Arrays by cut. Each models the excess of one limit in one step: slope @ load + offset."""

    limit: np.ndarray
    step: np.ndarray
    slope: np.ndarray  # [cut, consumer], for a kW
    offset: np.ndarray

    def chosen(self, mask: np.ndarray) -> _Cuts:
        return _Cuts(*(array[mask] for array in self))

    def joined(self, *others: _Cuts) -> _Cuts:
        return _Cuts(*map(np.concatenate, zip(self, *others, strict=True)))

    def excess_at(self, load: np.ndarray) -> np.ndarray:
        return (self.slope * load.T[self.step]).sum(axis=1) + self.offset


class TangentCuts:
    """Solves programmes within the limits. The cuts are kept from one programme to the next.

    With `sources_only`, it leaves the voltages and currents to someone else.
    """

    def __init__(self, curves: Curves, sources_only: bool = False) -> None:
        self._curves, self._sources_only = curves, sources_only
        self._mean_kw = curves.initial.sum(axis=0).mean() or 1.0
        no_cuts = np.zeros(0, dtype=int)
        self._cuts = _Cuts(no_cuts, no_cuts, np.zeros((0, len(curves.consumers))), np.zeros(0))

    def cheapest_feasible(self, programme: Programme) -> tuple[np.ndarray, int]:
        """The cheapest feasible loads found, and the number of corrections that they took."""
        best, last_bill, last_shortfall_kw = None, np.inf, np.inf
        for corrections in tracked(range(_MOST_CORRECTIONS), "Shifting"):
            growth = np.clip(corrections - _PATIENCE, 0, len(_MARGINS) - 1)
            margin_kw = _MARGINS[growth] * self._mean_kw
            load, shortfall_kw = self._solve(programme, margin_kw)
            check = self._curves.check(load)
            if not check.solved.all():
                load = self._short_of_collapse(load, ~check.solved)
                self._renew(load, self._curves.check(load), margin_kw)
                continue

            was_too_strict = self._renew(load, check, margin_kw)
            if self._holds(check).all():
                bill = programme.bill(load)
                if not was_too_strict or abs(bill - last_bill) <= 1e-10 * abs(bill):
                    return self._cheaper(programme, load, best), corrections
                best, last_bill = self._cheaper(programme, load, best), bill
            elif shortfall_kw > 0 and abs(shortfall_kw - last_shortfall_kw) < 1e-5 * shortfall_kw:
                break  # even the nearest loads break a limit, and they come no nearer
            last_shortfall_kw = shortfall_kw

        start = programme.start
        within_bounds = ((programme.low <= start) & (start <= programme.high)).all()
        if within_bounds and self._holds(self._curves.check(start)).all():
            best = self._cheaper(programme, start, best)
        if best is None:
            raise self._refusal(programme, ~self._holds(check))
        return best, corrections

    def least_cost(self, programme: Programme) -> tuple[np.ndarray, int]:
        """As `cheapest_feasible`. But an excess that bends downward can leave many local optima,
        and hide feasible loads. So its cuts are drawn anew at other loads, while that helps."""
        best, corrections, refusal = None, 0, None
        try:
            best, corrections = self.cheapest_feasible(programme)
        except InfeasibleError as error:
            refusal = error
        random, in_vain = np.random.default_rng(0), 0
        for _ in range(0 if refusal and refusal.proven else _MOST_RESTARTS):
            if in_vain == _RESTARTS_IN_VAIN or not self._shake(programme, best, random):
                break
            in_vain += 1
            with suppress(InfeasibleError):
                load = self.cheapest_feasible(programme)[0]
                if best is None or self._is_clearly_cheaper(programme, load, best):
                    best, in_vain = load, 0
        if best is None:
            assert refusal is not None
            raise refusal
        return best, corrections

    def _shake(
        self, programme: Programme, best: np.ndarray | None, random: np.random.Generator
    ) -> bool:
        """Draw the cuts that bend downward at the `best` loads, but in some steps at a random
        corner of the bounds. False if there is no such cut."""
        cuts, shape = self._cuts, programme.start.shape
        bends_down = np.isin(cuts.limit, np.flatnonzero(~self._curves.limits.opposes_load))
        if not bends_down.any():
            return False
        guess = np.where(random.random(shape) < 0.5, programme.low, programme.high)
        if best is not None:
            is_shaken = random.random(shape[1]) < random.choice([0.25, 0.5, 1])
            guess = np.where(is_shaken, guess, best)
        check = self._curves.check(guess)
        self._redraw(bends_down & check.solved[cuts.step], guess, check.excess)
        return True

    @staticmethod
    def _is_clearly_cheaper(programme: Programme, load: np.ndarray, other: np.ndarray) -> bool:
        # With negative prices the bill may be near zero, however large the sums that make it up.
        rounding = _ROUNDING * float(abs(programme.cost * other).sum())
        tolerance = max(PROOF_TOLERANCE * abs(programme.bill(other)), rounding)
        return programme.bill(load) < programme.bill(other) - tolerance

    def proves(self, programme: Programme, load: np.ndarray) -> bool:
        """Whether no feasible loads cost less than `load`, but for the tolerance."""
        relaxed = replace(programme, reluctance=0.0).cheapest(self._certain_rows(programme))
        return relaxed is not None and not self._is_clearly_cheaper(programme, relaxed, load)

    def _holds(self, check: Check) -> np.ndarray:
        return check.sources_hold if self._sources_only else check.feasible

    @staticmethod
    def _cheaper(programme: Programme, load: np.ndarray, other: np.ndarray | None) -> np.ndarray:
        return load if other is None or programme.bill(load) <= programme.bill(other) else other

    def _per_kw(self, slope: np.ndarray, excess: np.ndarray) -> np.ndarray:
        """The excess that a kW can make or remove. Where the loads have next to no hold on a limit,
        this keeps the row's numbers within the solver's range."""
        return np.maximum(abs(slope).max(axis=1), abs(excess) / (1e3 * self._mean_kw) + 1e-30)

    def _rows(self, cuts: _Cuts) -> Rows:
        """The cuts in kW."""
        per_kw = self._per_kw(cuts.slope, cuts.offset)
        return Rows(cuts.slope / per_kw[:, None], cuts.step, -cuts.offset / per_kw)

    def _certain_rows(self, programme: Programme, allowance: float = 0.0) -> Rows:
        """The cuts that no feasible loads can break, since their limits are known to be convex."""
        cuts = self._cuts.chosen(self._cuts.limit != _COLLAPSE)
        if len(cuts.step):
            convex = self._curves.convex_steps(programme.low, programme.high)
            cuts = cuts.chosen(convex[cuts.step] & self._curves.limits.opposes_load[cuts.limit])
        return self._rows(cuts._replace(offset=cuts.offset - allowance))

    def _solve(self, programme: Programme, margin_kw: float) -> tuple[np.ndarray, float]:
        """The cheapest loads within the cuts. If there are none, the cheapest of those that come
        nearest, and the kW by which they fall short."""
        rows = self._rows(self._cuts).eased(-margin_kw)
        if (load := programme.cheapest(rows)) is not None:
            return load, 0.0
        nearest, easing_kw = programme.nearest(rows, margin_kw)
        load = programme.cheapest(rows.eased(easing_kw[rows.step]))
        shortfall_kw = (easing_kw - 2 * margin_kw).clip(min=0).sum()
        return nearest if load is None else load, shortfall_kw

    def _renew(self, load: np.ndarray, check: Check, margin_kw: float) -> bool:
        """Cut off `load` where it breaks a limit, and draw anew each cut that overstates an excess.
        Returns whether one of those was holding the loads back."""
        cuts, limits = self._cuts, self._curves.limits
        modelled, per_kw = cuts.excess_at(load), self._per_kw(cuts.slope, cuts.offset)
        on_a_limit = cuts.limit != _COLLAPSE
        true = modelled.copy()
        true[on_a_limit] = check.excess[cuts.limit[on_a_limit], cuts.step[on_a_limit]]
        overstates = modelled - true > np.maximum(FORGIVEN / 4, margin_kw * per_kw)
        binds = modelled >= -2 * margin_kw * per_kw

        excess = check.excess
        if self._sources_only:
            excess = np.where(limits.on_the_sources[:, None], excess, -np.inf)
        # Of a step's excesses, those that are mere rounding beside its largest are left alone.
        noise = np.minimum(FORGIVEN, excess.max(axis=0, initial=0) / 2)
        broken = (excess > noise) & ~self._holds(check)
        self._redraw(overstates, load, excess, broken)
        return bool((overstates & binds).any())

    def _redraw(
        self,
        outdated: np.ndarray,
        load: np.ndarray,
        excess: np.ndarray,
        broken: np.ndarray | bool = False,
    ) -> None:
        """Replace the `outdated` cuts by tangents at `load`, and add some for `broken` limits."""
        cuts, redrawn = self._cuts, np.zeros(excess.shape, dtype=bool)
        redrawn[cuts.limit[outdated], cuts.step[outdated]] = True
        tangents = self._tangents(load, excess, np.broadcast_to(broken, excess.shape), redrawn)
        self._cuts = cuts.chosen(~outdated).joined(*tangents)

    def _tangents(
        self, load: np.ndarray, excess: np.ndarray, broken: np.ndarray, redrawn: np.ndarray
    ) -> list[_Cuts]:
        """Cuts at `load`, for the limits to be `redrawn` and the most `broken`, [limit, step]."""
        curves, tangents = self._curves, []
        steps = np.flatnonzero((broken | redrawn).any(axis=0))
        if not len(steps):
            return []
        for step, point in zip(steps, curves.linearised(load, steps), strict=True):
            slopes = curves.limits.slopes(curves.grid, point, curves.one_more_kw)
            candidates = np.flatnonzero(broken[:, step])
            depth = excess[candidates, step]
            depth_kw = depth / self._per_kw(slopes[candidates], depth)
            deepest = candidates[np.argsort(-depth_kw, kind="stable")[:_CUTS_A_STEP]]
            limit = np.union1d(deepest, np.flatnonzero(redrawn[:, step]))
            offset = excess[limit, step] - slopes[limit] @ load[:, step]
            tangents.append(_Cuts(limit, np.full(len(limit), step), slopes[limit], offset))
        return tangents

    def _short_of_collapse(self, load: np.ndarray, collapsed: np.ndarray) -> np.ndarray:
        """Draw the `collapsed` steps back until they have an operating point, and cut them off
        there. So near the nose, the losses' slope points straight out of what can be solved."""
        curves, initial = self._curves, self._curves.initial
        share = 0.999 * curves.furthest_share(initial, load, lambda check: check.solved)
        load = np.where(collapsed, initial + share * (load - initial), load)
        steps = np.flatnonzero(collapsed)
        points = curves.linearised(load, steps)
        slope = np.array(
            [p.marginal_source().sum(axis=0) @ curves.one_more_kw for p in points]
        ).real
        offset = -(slope * load.T[steps]).sum(axis=1)
        self._cuts = self._cuts.joined(_Cuts(np.full(len(steps), _COLLAPSE), steps, slope, offset))
        return load

    def _refusal(self, programme: Programme, broken: np.ndarray) -> InfeasibleError:
        certain = self._certain_rows(programme, allowance=10 * FORGIVEN)
        proven = len(certain.step) > 0 and programme.cheapest(certain) is None
        verdict = "exist" if proven else "were found"
        doubt = "" if proven else ", though some may exist"
        when = listing(self._curves.profiles.time[broken], most=5)
        problem = (
            f"no load curves {verdict} that keep the limits and each consumer's daily energy"
            f"{doubt}. The nearest ones break the limits at {when}"
        )
        return InfeasibleError(Fault(problem, EASE_A_LIMIT), proven)
