"""The proven optimum, by scoring every radial configuration."""

import numpy as np
import pandas as pd

from openpoint.flow.compiled import compiled, in_parallel
from openpoint.flow.grid import BASE_KVA, Grid
from openpoint.flow.topology import ORDER, PARENT, VIA, orient
from openpoint.model.arguments import limits_from_network
from openpoint.model.errors import InputError
from openpoint.model.network import Network, warn_if_approximated
from openpoint.model.profiles import Profiles
from openpoint.model.progress import tracked
from openpoint.optimize.enumeration import all_open_sets, count, count_in_words
from openpoint.optimize.problem import Problem, best_first, open_only
from openpoint.optimize.search.branch_exchange import as_parts

MAX_CONFIGURATIONS = 5_000_000
MAX_WORK = 20_000_000_000  # configurations x buses x steps: minutes, not hours
_CHUNK_CELLS = 2_000_000
_PROMISING = 20  # configurations solved first, to have a loss for the bounds to beat


def most_enumerable(problem: Problem) -> int:
    return min(MAX_CONFIGURATIONS, MAX_WORK // problem.size)


def too_many(problem: Problem, number: int, besides: str = "") -> InputError:
    """The refusal to enumerate `number` configurations."""
    return InputError(
        f"there are {count_in_words(number)} radial configurations, and at this size "
        f"at most {most_enumerable(problem):,} can be enumerated{besides}",
        'Use method="search", or lock some switches.',
        problem.net.name,
    )


def enumerated(problem: Problem) -> np.ndarray:
    """Every configuration's open set, or at once an error that says how many there are."""
    if (number := count(problem)) > most_enumerable(problem):
        raise too_many(problem, number)
    return all_open_sets(problem)


def _in_chunks(problem: Problem, open_sets: np.ndarray) -> list[np.ndarray]:
    return np.array_split(open_sets, 1 + len(open_sets) * len(problem.grid.z) // _CHUNK_CELLS)


def _scores(problem: Problem, open_sets: np.ndarray) -> np.ndarray:
    chunks = _in_chunks(problem, open_sets)
    return np.concatenate(
        [problem.scores(open_only(problem, chunk)) for chunk in tracked(chunks, "Listing")]
    )


@compiled
def _losses_at_fixed_currents(grid: Grid, closed: np.ndarray, drawn: np.ndarray) -> np.ndarray:
    """For each configuration, the loss if the buses drew `drawn`, [bus, part]."""
    buses, parts = drawn.shape
    tree, below = np.empty((3, buses), dtype=np.int64), np.empty(buses + 1)
    losses = np.zeros(len(closed))
    for c in range(len(closed)):
        orient(grid, closed[c], tree)
        for part in range(parts):
            for bus in range(buses):
                below[bus] = drawn[bus, part]
            for i in range(buses - 1, len(grid.sources) - 1, -1):
                bus = tree[ORDER, i]
                losses[c] += grid.joint_z[tree[VIA, bus]].real * below[bus] ** 2
                below[tree[PARENT, bus]] += below[bus]
    return losses


def _lower_bounds(problem: Problem, open_sets: np.ndarray) -> np.ndarray | None:
    """With only lagging loads on plain lines, no voltage exceeds the sources' and every flow is at
    least the load beyond it. Currents taken at the highest source voltage then understate the loss.
    """
    grid, demand = problem.grid, problem.demand
    signs = np.r_[demand.power.real, demand.power.imag, demand.factor.min(), grid.z.imag]
    plain = not (grid.shunt.any() or grid.half_y.any() or len(grid.chords))
    if not (plain and (abs(abs(grid.ratio) - 1) < 1e-14).all() and (signs >= 0).all()):
        return None
    drawn = as_parts(demand.by_bus(len(grid.shunt)) / abs(grid.source_v).max(), problem.hours)

    def bound(chunk: np.ndarray) -> np.ndarray:
        return _losses_at_fixed_currents(grid, open_only(problem, chunk), drawn)

    return np.concatenate(in_parallel(bound, _in_chunks(problem, open_sets), problem.threads))


def best_of(problem: Problem, open_sets: np.ndarray) -> np.ndarray:
    """The best of these; among equals, the first with the fewest changes from the base case."""
    keep = np.ones(len(open_sets), dtype=bool)
    for measure in _scores(problem, open_sets).T:
        keep &= measure <= measure[keep].min() * (1 + 1e-10)
    equals = open_sets[keep]
    return open_only(problem, equals[[problem.net.closed[equals].sum(axis=1).argmin()]])[0]


def best_enumerated(problem: Problem, open_sets: np.ndarray | None = None) -> np.ndarray:
    """The best of these configurations, or of all."""
    open_sets = enumerated(problem) if open_sets is None else open_sets
    if len(open_sets) > _PROMISING and (bound := _lower_bounds(problem, open_sets)) is not None:
        promising = np.argpartition(bound, _PROMISING)[:_PROMISING]
        violation, loss = _scores(problem, open_sets[promising]).T
        open_sets = open_sets[bound <= loss[violation == 0].min(initial=np.inf) * (1 + 1e-6)]
    return best_of(problem, open_sets)


def best_few_enumerated(problem: Problem, wanted: int) -> np.ndarray:
    """The `wanted` best of all configurations that keep the limits, [rank, branch]."""
    open_sets = enumerated(problem)
    violation, loss = _scores(problem, open_sets).T
    open_sets, loss = open_sets[violation == 0], loss[violation == 0]
    near_best = loss <= np.sort(loss)[:wanted].max(initial=0) * (1 + 1e-9)
    open_sets, loss = open_sets[near_best], loss[near_best]
    switchings = problem.net.closed[open_sets].sum(axis=1)
    best = open_sets[best_first(loss, switchings)[:wanted]]
    return open_only(problem, best)[:, problem.grid.lead]


def least_losses(problem: Problem) -> np.ndarray:
    """By step, the least loss of any configuration that keeps its limits; NaN if none does."""
    open_sets, least = enumerated(problem), np.full(len(problem.hours), np.nan)
    for chunk in np.array_split(open_sets, 1 + len(open_sets) * problem.size // _CHUNK_CELLS):
        loss, violation = problem.evaluate(open_only(problem, chunk))
        least = np.fmin.reduce(np.vstack([least, np.where(violation == 0, loss, np.nan)]))
    return least


@limits_from_network
def all_configurations(net: Network, profiles: Profiles | None = None) -> pd.DataFrame:
    """Solve every radial configuration.

    Args:
        net: The network.
        profiles: The steps to study. Without them, there is one step at nominal power.

    Returns:
        A row for each, best first, with its open branches `open_1`, `open_2` and so on, `loss_kw`
        and `feasible`. The loss is the mean over time, and infinite where the load flow diverges. A
        double circuit's second branch has a column of its own, which is None while it is closed.

    Raises:
        InputError: If there are too many configurations to list.

    >>> table = op.all_configurations(op.read_network("civanlar16"))
    >>> len(table), round(float(table.loss_kw.iloc[0]), 3)
    (190, 466.127)
    """
    problem = Problem.of(net, profiles)
    warn_if_approximated(net)
    open_sets = enumerated(problem)
    violation, loss = _scores(problem, open_sets).T
    labels = net.branch_labels.to_numpy()
    columns = {f"open_{i + 1}": labels[column] for i, column in enumerate(open_sets.T)}
    follows = np.flatnonzero(problem.grid.is_chord & net.switchable)
    for branch in follows[np.isin(net.lead[follows], open_sets)]:
        is_open = (open_sets == net.lead[branch]).any(axis=1)
        columns[f"open_{len(columns) + 1}"] = np.where(is_open, labels.astype(object)[branch], None)
    columns |= {"loss_kw": loss * BASE_KVA / problem.hours.sum(), "feasible": violation == 0}
    return pd.DataFrame(columns).sort_values("loss_kw", kind="stable", ignore_index=True)
