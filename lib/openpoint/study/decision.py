"""One configuration to recommend, for the whole horizon.

It is the least loss that keeps the limits, within a budget of switchings. If none is found that
keeps them, it is the least loss that breaks them no longer and no further than the base case does.
The search screens on typical steps, and only its finalists are solved in all of them.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from openpoint.flow.evidence import confirm_flow
from openpoint.flow.grid import BASE_KVA, Grid, grid_of
from openpoint.flow.loadflow import LoadFlow, load_flow
from openpoint.flow.radial import TOLERANCE_PU
from openpoint.flow.solve import solve
from openpoint.model.exit_check import TOLERANCE, confirm_bound
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles
from openpoint.optimize import budget
from openpoint.optimize.enumeration import count
from openpoint.optimize.problem import Problem, best_first, open_only
from openpoint.optimize.proof.conditions import obstacle
from openpoint.optimize.proof.prove import prove
from openpoint.optimize.search.chains import search
from openpoint.study import limits
from openpoint.study.own import in_original
from openpoint.verifying import Original, preferred

_LISTING_WORK, _MOST_LISTED = 5e8, 300_000  # configurations x buses x steps; and configurations
# A bound is cheap on so many buses. Among more configurations it will not close, and gets less
# work.
_MOST_BUSES_BOUNDED, _MOST_PROVABLE, _PROOF_SHARE = 300, 1_000_000, 0.1
_WIDEST = 16  # switchings up to which each level is searched in full
_RUNNERS_UP = 8


@dataclass(frozen=True)
class Decision:
    """The recommendation, and what it rests on.

    Attributes:
        before: The load flow of the base case, over the whole horizon.
        after: That of the recommended configuration.
        options: The base case, and then a row for each configuration that is worth a look.
        max_switchings: The budget, if there is one.
        gap: No configuration within the limits and the budget loses less by more than this share.
            NaN if there is no bound.
        verified: The finalists in the owner's own model, where that is at hand.
        is_overruled: Whether that model chose another configuration than ours did.
    """

    before: LoadFlow
    after: LoadFlow
    options: pd.DataFrame
    max_switchings: int | None
    gap: float
    verified: pd.DataFrame | None
    is_overruled: bool

    @property
    def open_branches(self) -> list:
        return self.after.open_branches

    @property
    def feasible(self) -> bool:
        return self.after.feasible

    @property
    def proven_optimal(self) -> bool:
        return self.gap <= TOLERANCE


@dataclass(frozen=True)
class _NoWorse(Problem):
    """Its grid has the limits widened to take in the base case. To be outside the `stated` ones for
    longer than the base case is counts as a violation too."""

    stated: Grid

    @cached_property
    def _hours_allowed(self) -> float:
        limit = {name: getattr(self.stated, name) for name in ("v_min", "v_max", "max_a")}
        grid = grid_of(self.net)._replace(**limit)
        return (solve(grid, self.demand, self.net.closed.copy()).violation[0] > 0) @ self.hours

    def evaluate(
        self, closed: np.ndarray, tolerance: float = TOLERANCE_PU
    ) -> tuple[np.ndarray, np.ndarray]:
        widened = Problem(self.net, self.grid, self.demand, self.hours, self.threads)
        loss, further = widened.evaluate(closed, tolerance)
        outside = replace(widened, grid=self.stated).evaluate(closed, tolerance)[1] > 0
        longer = (outside @ self.hours - self._hours_allowed - 1e-9).clip(min=0)
        return loss, further + outside * longer[:, None]


class _Field(NamedTuple):
    """The finalists, each solved in all steps."""

    closed: np.ndarray
    scores: np.ndarray
    switchings: np.ndarray
    listed: float  # every configuration with up to so many switchings was solved
    bound: float  # on the energy lost by any that is feasible, in per unit


def _field(problem: Problem, most: float, effort: float, seed: int, bounded: bool) -> _Field:
    fewest, rows, bound = budget.fewest_switchings(problem), [], np.nan
    affordable = min(effort * _LISTING_WORK / problem.size, effort * _MOST_LISTED)
    levels, is_all = budget.within_reach(problem, fewest + 2 * problem.ties, max(affordable, 1))
    for closed in (open_only(problem, level) for level in levels):
        rows.append(closed[np.lexsort(problem.scores(closed).T[::-1])[:_RUNNERS_UP]])
    if not is_all:
        best = search(problem, effort, seed)
        is_cheap = len(problem.grid.shunt) <= _MOST_BUSES_BOUNDED * effort
        if bounded and is_cheap and not problem.score(best)[0] and not obstacle(problem):
            share = _PROOF_SHARE if count(problem) <= _MOST_PROVABLE else _PROOF_SHARE / 10
            proof = prove(problem, best, share * effort)
            best, bound = proof.closed, proof.bound * problem.hours.sum()
        farthest = problem.switchings(best[None])[0]
        widest = int(most if most < farthest else min(farthest, fewest + _WIDEST))
        starts = np.array([problem.nearest_radial(), best])
        rows.append(budget.finalists(problem, starts, widest, effort))
    closed = np.unique(np.vstack(rows)[:, problem.grid.lead], axis=0)
    scores, switchings = problem.scores(closed), problem.switchings(closed)

    if fitting := [
        row for row in budget.leading_rows(scores, switchings) if switchings[row] <= most
    ]:
        lean = budget.without_idle_moves(problem, closed[fitting[-1]])[None, problem.grid.lead]
        closed, scores = np.vstack([closed, lean]), np.vstack([scores, problem.scores(lean)])
    listed = np.inf if is_all else fewest + 2 * len(levels) - 1
    return _Field(closed, scores, problem.switchings(closed), listed, bound)


def _shortlist(field: _Field, most: float) -> np.ndarray:
    """Those that qualify, best first. Of equals, only the one with the fewest switchings is
    kept."""
    rows = np.flatnonzero((field.scores[:, 0] == 0) & (field.switchings <= most))
    rows = rows[best_first(field.scores[rows, 1], field.switchings[rows])]
    loss = field.scores[rows, 1]
    rows = rows[np.diff(loss, prepend=-1) > 1e-9 * loss]
    leaders = np.isin(rows, budget.leading_rows(field.scores, field.switchings))
    return field.closed[rows[leaders | (np.arange(len(rows)) < _RUNNERS_UP)]]


def _trade_offs(problem: Problem, closed: np.ndarray) -> np.ndarray:
    """Those that lose less than any other which is outside the limits for no longer."""
    loss, violation = problem.evaluate(closed)
    scores = np.column_stack([np.zeros(len(closed)), loss @ problem.hours])
    return closed[budget.leading_rows(scores, (violation > 0) @ problem.hours)]


def _options(before: LoadFlow, closed: np.ndarray, chosen: np.ndarray) -> pd.DataFrame:
    net, horizon, rows = before.network, before.profiles, []
    assert horizon is not None and horizon.price_per_mwh is not None
    per_kw = horizon.price_per_mwh.clip(min=0) * horizon.duration_h / 1000
    for state in np.unique(np.vstack([net.closed, chosen, closed]), axis=0):
        flow = load_flow(net, horizon, net.labels_of(~state))
        rows.append(
            {
                "switchings": len(set(net.lead[state != net.closed])),
                "open_branches": flow.open_branches,
                "loss_mwh": flow.loss_kwh / 1000,
                "saved_mwh": (before.loss_kwh - flow.loss_kwh) / 1000,
                "money_saved": (before.loss_kw - flow.loss_kw) @ per_kw,
                "hours_outside": limits.hours_outside(flow),
                "feasible": flow.feasible,
                "recommended": (state == chosen).all(),
            }
        )
    return pd.DataFrame(rows).sort_values(["switchings", "loss_mwh"], ignore_index=True)


def decide(
    net: Network,
    horizon: Profiles,
    max_switchings: int | None = None,
    original: Original | None = None,
    *,
    effort: float = 1.0,
    seed: int = 0,
) -> Decision:
    """Recommend a configuration. The `horizon` needs prices. The `original` has the last word."""
    problem, before = Problem.over(net, horizon), load_flow(net, horizon)
    most = np.inf if max_switchings is None else max_switchings
    field = _field(problem, most, effort, seed, bounded=True)
    shortlist, judged = _shortlist(field, most), net
    shown = [field.closed[budget.leading_rows(field.scores, field.switchings)]]
    if not len(shortlist) and not before.feasible:
        judged = limits.widened(net, before)
        no_worse = _NoWorse(**vars(Problem.over(judged, horizon)), stated=problem.grid)
        eased = _field(no_worse, most, effort, seed, bounded=False)
        shortlist = _shortlist(eased, most)
        solved = np.vstack([each.closed[np.isfinite(each.scores[:, 1])] for each in (field, eased)])
        leaders = eased.closed[budget.leading_rows(eased.scores, eased.switchings)]
        feasible = shown[0][problem.scores(shown[0])[:, 0] == 0]  # beyond the budget
        shown = [leaders, feasible, _trade_offs(problem, solved)]

    ours = chosen = shortlist[0] if len(shortlist) else net.closed
    verified = None
    if original is not None:
        verified = in_original(original, judged, before, shortlist)
        rivals = verified.iloc[1:] if verified.does_no_harm.iloc[1:].any() else verified.iloc[:1]
        chosen = net.closed_mask(rivals.iloc[preferred(rivals.assign(holds=rivals.qualifies))])
    after = load_flow(net, horizon, net.labels_of(~chosen))
    confirm_flow(after, radial=(chosen != net.closed).any())

    solvable = np.vstack(shown)
    options = _options(before, solvable[np.isfinite(problem.scores(solvable)[:, 1])], chosen)
    if verified is not None:
        saved_kwh = dict(
            zip(verified.open_branches, verified.loss_kwh[0] - verified.loss_kwh, strict=True)
        )
        options.insert(4, "simulator_saved_mwh", options.open_branches.map(saved_kwh.get) / 1000)
    bound_kwh = field.bound * BASE_KVA
    if most <= field.listed:
        fitting = (field.scores[:, 0] == 0) & (field.switchings <= most)
        bound_kwh = field.scores[fitting, 1].min(initial=np.inf) * BASE_KVA
    gap = np.nan
    if after.feasible and after.radial:
        confirm_bound(bound_kwh, after.loss_kwh)
        gap = np.maximum(1 - bound_kwh / after.loss_kwh, 0) if after.loss_kwh else 0.0
    is_overruled = (chosen != ours).any()
    return Decision(before, after, options, max_switchings, float(gap), verified, is_overruled)
