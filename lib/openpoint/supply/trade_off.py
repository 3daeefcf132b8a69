"""The Pareto front of loss against energy not supplied.

A configuration is Pareto-optimal if no other has both less loss and less energy not supplied. At a
value of lost load w and a price of losses p, both per MWh, its cost in a year is

    p * 8.76 * loss_kw + w * ens_mwh

The configurations that are cheapest at some w are the corners of the front's convex hull. Where
there are too many to list, the search descends on that cost at several values of w.
"""

import itertools
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from openpoint.flow.evidence import confirm_scores, rival_loss_kw
from openpoint.flow.grid import BASE_KVA
from openpoint.flow.solve import require_convergence
from openpoint.flow.topology import spanning_tree
from openpoint.model.arguments import check_effort, check_number, check_work, limits_from_network
from openpoint.model.exit_check import TOLERANCE, confirm_no_worse, require
from openpoint.model.network import Network, warn_if_approximated
from openpoint.model.profiles import Profiles
from openpoint.model.progress import tracked
from openpoint.optimize.enumeration import all_open_sets, count
from openpoint.optimize.exhaustive import MAX_CONFIGURATIONS
from openpoint.optimize.problem import Problem, open_only
from openpoint.optimize.search.branch_exchange import exchanged, promising_exchanges
from openpoint.optimize.search.chains import search
from openpoint.optimize.search.descent import descend
from openpoint.optimize.typical_steps import condensed, similar_steps
from openpoint.supply.inputs import Exposure, Rates, counted_faults, rates_of
from openpoint.supply.reliability import UNLIMITED, cut_off, hours_by_stage, interruptions_of
from openpoint.supply.states import CALL_WORK

HOURS_A_YEAR = 8760
# Work is counted in buses solved, at an effort of 1.
_LISTING_WORK, _SEARCH_WORK = 200_000_000, 6_000_000
_RESTORING_WORK, _PROOF_WORK = 20_000_000, 200_000_000
_MOST_TIES_BY_BUSES = 100_000_000
_CHUNK_CELLS = 1_000_000
_TYPICAL_STEPS = 24
_ROUNDING = 1e-9
_GOLDEN_RATIO = (1 + 5**0.5) / 2
# What 1% of the energy not supplied weighs against 1% of the loss, in each descent.
_WEIGHTS = (0.03, 0.1, 0.3, 1, 3, 10, 100, 1e4)
_VIOLATION, _LOSS, _ENS = range(3)


def pareto_optimal(scores: np.ndarray) -> np.ndarray:
    """The rows of `scores`, [configuration, (violation, loss, energy not supplied)], that no other
    beats, by rising loss. Only the least violating count, and of equals only the first."""
    rows = np.flatnonzero(scores[:, _VIOLATION] <= scores[:, _VIOLATION].min() * (1 + _ROUNDING))
    rows = rows[np.argsort(scores[rows, _LOSS], kind="stable")]
    loss = scores[rows, _LOSS]
    level = np.cumsum(np.r_[False, loss[1:] > loss[:-1] * (1 + _ROUNDING)])
    by_level = np.lexsort((rows, level))
    rows, level = rows[by_level], level[by_level]
    least = np.minimum.accumulate(scores[rows, _ENS])
    record = np.r_[True, least[1:] < least[:-1] * (1 - _ROUNDING)]
    return rows[record][np.r_[np.diff(level[record]) > 0, True]]


def _work_of_one(problem: Problem) -> int:
    """The work of scoring one configuration. Steps are solved many at a time."""
    return len(problem.grid.shunt) * (1 + len(problem.hours) // 8)


class _Scorer:
    """Scores configurations with ties that carry anything, which can only understate the energy
    not supplied. Keeps the Pareto-optimal ones."""

    def __init__(self, exposure: Exposure, rates: Rates) -> None:
        self.exposure, self.rates, self.work = exposure, rates, 0
        self.closed = np.zeros((0, len(rates.per_year)), dtype=bool)
        self.scores = np.zeros((0, 3))

    def score(self, problem: Problem, closed: np.ndarray) -> np.ndarray:
        true = np.ascontiguousarray(closed[:, problem.grid.lead])
        kwh = sum(
            cut_off(self.exposure, true, stage, self.exposure.mean_kw, hours)[0] @ hours
            for stage, hours in enumerate(hours_by_stage(self.rates))
        )
        self.work += len(closed) * _work_of_one(problem) + CALL_WORK
        return np.column_stack([Problem.scores(problem, closed), kwh / 1000])

    def keep(self, problem: Problem, closed: np.ndarray) -> np.ndarray:
        scores = self.score(problem, closed)
        every = np.vstack([self.scores, scores])
        kept = pareto_optimal(every)
        self.closed, self.scores = np.vstack([self.closed, closed])[kept], every[kept]
        return scores


@dataclass(frozen=True)
class _Priced(Problem):
    """The problem with the energy not supplied added to the loss, at a price."""

    scorer: _Scorer
    price: float

    def scores(self, closed: np.ndarray) -> np.ndarray:
        violation, loss, ens = self.scorer.keep(self, closed).T
        return np.column_stack([violation, loss + self.price * ens])


def _searched(scorer: _Scorer, effort: float, seed: int) -> np.ndarray:
    """Descend from the least loss at a rising value of lost load, and from the base case at a
    falling one. Then try the exchanges of each Pareto-optimal configuration, to fill the gaps, and
    when none is left, descend from a shaken one."""
    full = scorer.exposure.problem
    ties = max(1, full.ties)
    work, cure = ties * len(full.grid.shunt), "Take the network one substation at a time"
    check_work("loss_against_supply", "ties x buses", work, _MOST_TIES_BY_BUSES, cure)
    problem = condensed(full, similar_steps(full, _TYPICAL_STEPS))
    starts = np.array([search(full, effort, seed), problem.nearest_radial()])
    _, loss, ens = scorer.keep(problem, starts)[0]
    if not (np.isfinite(loss) and ens):
        return starts
    most = max(3 * ties, int(effort * 50_000 / len(problem.grid.shunt)))
    same = {field.name: getattr(problem, field.name) for field in fields(Problem)}

    def descended(closed: np.ndarray, weight: float) -> np.ndarray:
        priced = _Priced(**same, scorer=scorer, price=weight * (loss or 1.0) / ens)
        return descend(priced, closed, most // ties, most)

    for closed, weights in zip(starts, (_WEIGHTS, _WEIGHTS[::-2]), strict=True):
        for weight in weights:
            closed = descended(closed, weight)
    tried, limit = set(), scorer.work + effort * _SEARCH_WORK
    random = np.random.default_rng(seed)
    for _ in tracked(itertools.count(), "Exploring"):
        if scorer.work >= limit:
            break
        left = [closed for closed in scorer.closed if closed.tobytes() not in tried]
        closed = random.choice(left or scorer.closed)
        if left:
            tried.add(closed.tobytes())
            pairs = promising_exchanges(problem, closed, most // ties, most)
            scorer.keep(problem, exchanged(closed, pairs))
        else:  # a random tree that keeps most of its branches
            shaken = spanning_tree(problem.grid, 0.5 * closed + random.random(len(closed)))
            descended(shaken, random.choice(_WEIGHTS))
    return np.vstack([starts[::-1], scorer.closed])


def _restored(
    scorer: _Scorer, open_sets: np.ndarray, scores: np.ndarray, effort: float, listed: bool
) -> tuple[np.ndarray, bool]:
    """`scores` with the energy not supplied under the limits, and infinite where it was not worked
    out; and whether that is proven to miss nothing. One whose very bound is beaten is skipped."""
    exposure, rates, problem = scorer.exposure, scorer.rates, scorer.exposure.problem
    violation, loss, bound = scores.T
    front = pareto_optimal(scores)
    # The base case, the two ends and the first step from the least loss always have their turn.
    # Should the work run out, the rest are best evenly spread, those that a price chooses first.
    never_chosen = np.isnan(_chosen_from(loss[front], bound[front]))
    always = [0, *front[~never_chosen][:2], front[-1]]
    spread = front[np.argsort(never_chosen + np.arange(len(front)) * _GOLDEN_RATIO % 1)]
    waiting = violation <= violation.min() * (1 + _ROUNDING)
    ens, proven, work = np.full(len(scores), np.inf), listed, 0
    for row in tracked(
        np.r_[always, spread, np.argsort(loss, kind="stable")].tolist(), "Assessing"
    ):
        if not waiting[row]:
            continue
        may_finish = proven or (listed and waiting.sum() < 5 * np.isfinite(ens).sum())
        if row not in always and work > effort * (_PROOF_WORK if may_finish else _RESTORING_WORK):
            break
        closed = open_only(problem, open_sets[[row]])[0, problem.grid.lead]
        interruptions = interruptions_of(exposure, closed, rates, effort)
        ens[row] = interruptions.ens_mwh(rates).sum()
        proven &= interruptions.proven
        work += interruptions.work
        waiting &= (loss < loss[row]) | (bound < ens[row])
        waiting[row] = False
    assessed = np.where(np.isfinite(ens), violation, np.inf)
    return np.column_stack([assessed, loss, ens]), proven and not waiting.any()


def _chosen_from(loss_cost: np.ndarray, ens_mwh: np.ndarray) -> np.ndarray:
    """The value of lost load from which each row costs least: the slopes of the convex hull."""
    prices, row = np.full(len(ens_mwh), np.nan), 0
    prices[0] = 0
    while row < len(ens_mwh) - 1:
        even = (loss_cost[row + 1 :] - loss_cost[row]) / (ens_mwh[row] - ens_mwh[row + 1 :])
        row += 1 + int(even.argmin())
        prices[row] = even.min()
    return prices


def _confirm(
    problem: Problem, profiles: Profiles | None, closed: np.ndarray, table: pd.DataFrame
) -> None:
    """The check at the exit. `closed` has the table's configurations, [row, branch]."""
    net, shares = problem.net, problem.hours / problem.hours.sum()
    loss, violation = problem.evaluate(closed)
    confirm_scores(net, profiles, closed, np.ones(loss.shape, dtype=bool), loss, violation)
    adds_up = np.isclose(loss @ shares * BASE_KVA, table.loss_kw, rtol=TOLERANCE)
    require(adds_up, "a loss is not the mean of its steps")
    require(table.feasible != violation.any(axis=1), "a row is not as feasible as its steps")
    base_case_kw = rival_loss_kw(net, profiles, net.closed) @ shares
    confirm_no_worse(table.loss_kw.min(), table.feasible.all(), base_case_kw, "the base case")


@limits_from_network
def loss_against_supply(
    net: Network,
    profiles: Profiles | None = None,
    *,
    loss_per_mwh: float | None = None,
    effort: float = 1.0,
    seed: int = 0,
    threads: int | None = None,
) -> pd.DataFrame:
    """The Pareto front of loss against energy not supplied, over the radial configurations.

    The energy is that of `supply_reliability`, so ties need failure data too. Only feasible
    configurations count. If none is found, the least violating one has `feasible` False.

    Args:
        net: The network.
        profiles: The steps to study. Without them, there is one step at nominal power.
        loss_per_mwh: The price of one MWh of losses. With it, the table has `chosen_from_per_mwh`.
        effort: The work that may be spent, as a multiple of the default, from 0.01 to 1,000.
        seed: The seed of the random numbers. The same seed gives the same answer.
        threads: How many threads to use; by default, one for each core. It changes no answer.

    Returns:
        A row for each Pareto-optimal configuration, by rising loss, with `open_branches`, the mean
        `loss_kw`, and `ens_mwh` a year. `proven_optimal` says that every configuration was
        accounted for; otherwise the rows are the best found. `chosen_from_per_mwh` is the value of
        lost load from which a row costs least in a year, and NaN if it never does. `attrs["notes"]`
        says what was assumed.

    Raises:
        InputError: If failure data is missing, or the network is too large.

    >>> front = op.loss_against_supply(op.read_network("rbts2"))
    >>> front.open_branches[0], round(float(front.ens_mwh[0]), 3), bool(front.proven_optimal[0])
    (['S10', 'BS2'], 37.506, True)
    """
    check_effort(effort, seed)
    if loss_per_mwh is not None:
        check_number("loss_per_mwh", loss_per_mwh, 0)
    exposure = Exposure.of(net, profiles, threads)
    warn_if_approximated(net)
    problem, switchable = exposure.problem, exposure.problem.grid.switchable
    notes = list(exposure.notes)
    counted = counted_faults(exposure, net.closed | net.switchable, notes)
    scorer = _Scorer(exposure, rates_of(net, counted))
    most = effort * _LISTING_WORK / _work_of_one(problem)
    exact = count(problem) <= min(max(most, 1), MAX_CONFIGURATIONS)
    if exact:
        open_sets = all_open_sets(problem)
    else:
        found = _searched(scorer, effort, seed)
        open_sets = np.nonzero(switchable & ~found)[1].reshape(len(found), -1)
    # Of equals, the first is kept, so those nearest to the base case go first.
    open_sets = open_sets[np.argsort(net.closed[open_sets].sum(axis=1), kind="stable")]
    chunks = np.array_split(open_sets, 1 + len(open_sets) * len(switchable) // _CHUNK_CELLS)
    scores = np.vstack(
        [scorer.score(problem, open_only(problem, chunk)) for chunk in tracked(chunks, "Scoring")]
    )
    require_convergence(net, None, scores[:, _LOSS].min(keepdims=True))
    if problem.has_limits:
        scores, exact = _restored(scorer, open_sets, scores, effort, exact)
    else:
        notes.append(UNLIMITED)
    rows = pareto_optimal(scores)
    violation, loss, ens = scores[rows].T
    closed = open_only(problem, open_sets[rows])[:, problem.grid.lead]
    table = pd.DataFrame(
        {
            "open_branches": [net.labels_of(~state) for state in closed],
            "loss_kw": loss * BASE_KVA / problem.hours.sum(),
            "ens_mwh": ens,
            "feasible": violation == 0,
            "proven_optimal": exact & (violation == 0),
        }
    )
    _confirm(problem, profiles, closed, table)
    if loss_per_mwh is not None:
        yearly_cost = table.loss_kw.to_numpy() * HOURS_A_YEAR / 1000 * loss_per_mwh
        table["chosen_from_per_mwh"] = _chosen_from(yearly_cost, ens)
    table.attrs["notes"] = notes
    return table
