"""The public call that scores many configurations, such as the candidates of another method."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress

import numpy as np
import pandas as pd

from openpoint.flow.compiled import compiled
from openpoint.flow.demand import Demand, check_inputs, demand_of
from openpoint.flow.grid import BASE_KVA, Grid, grid_of, joined_grid_of
from openpoint.flow.lanes import lanes_for
from openpoint.flow.radial import NO_MEMORY, TOLERANCE_PU, Solution, blank_solution, sweep
from openpoint.flow.solve import solve
from openpoint.flow.topology import closed_loops, is_radial, live_buses, orient
from openpoint.model.arguments import limits_from_network
from openpoint.model.configurations import Configuration, open_branches_of, several_in
from openpoint.model.errors import InputError, listing, warn
from openpoint.model.immutable import Immutable
from openpoint.model.network import Network, warn_if_approximated
from openpoint.model.profiles import Profiles
from openpoint.model.progress import tracked

_MEASURES = (
    "loss_kw",
    "v_min_pu",
    "v_max_pu",
    "voltage_deviation_pu",
    "max_current_a",
    "max_loading",
    "hours_outside",
)
_BATCH_CELLS = 300_000  # buses x steps x configurations, solved at once


@compiled
def _are_radial(grid: Grid, closed: np.ndarray) -> np.ndarray:
    tree = np.empty((3, len(grid.shunt)), dtype=np.int64)
    radial = np.empty(len(closed), dtype=np.bool_)
    for row in range(len(closed)):
        supplies_all = orient(grid, closed[row], tree) == len(grid.shunt)
        radial[row] = supplies_all and is_radial(grid, closed[row])
    return radial


def _masks(net: Network, configurations: list[Configuration]) -> np.ndarray:
    """As `Network.closed_mask`, for many: [configuration, branch]."""
    position = {label: i for i, label in enumerate(net.branch_labels.tolist())}
    closed = np.tile(net.closed | net.switchable, (len(configurations), 1))
    rows, opened = list[int](), list[int]()
    for row, configuration in enumerate(configurations):
        labels = open_branches_of(configuration)
        found = [position.get(label) if type(label) in (int, str) else None for label in labels]
        if None in found:  # spelt another way, or else an error
            closed[row] = net.closed_mask(labels)
        else:
            rows += [row] * len(found)
            opened += found  # type: ignore[arg-type]
    closed[rows, opened] = False
    return closed


def _measured(net: Network, solution: Solution, hours: np.ndarray) -> np.ndarray:
    """The `_MEASURES` of each configuration in a solution; NaN for one that diverged."""
    count, share, rating = len(solution.loss), hours / hours.sum(), grid_of(net).max_a
    volts = solution.magnitude.reshape(-1, count, len(hours))
    amps = solution.current_a.reshape(-1, count, len(hours)).max(axis=2)
    loading = (amps / rating[:, None])[np.isfinite(rating)]
    measures = np.column_stack(
        [
            solution.loss @ share * BASE_KVA,
            volts.min(axis=0).min(axis=1),
            volts.max(axis=0).max(axis=1),
            abs(volts - 1).mean(axis=0) @ share,
            np.fmax.reduce(amps[net.has_amperes], initial=np.nan),
            np.fmax.reduce(loading, initial=np.nan),
            (solution.violation > 0) @ hours,
        ]
    )
    return np.where(np.isfinite(measures[:, :1]), measures, np.nan)


def _swept(net: Network, demand: Demand, closed: np.ndarray) -> Solution:
    """Radial configurations that keep the locks, side by side in one solution."""
    grid = joined_grid_of(net)
    out = blank_solution(grid, len(closed), demand.steps, magnitudes=True)
    sweep(grid, demand, closed, lanes_for(demand.steps), TOLERANCE_PU, out, NO_MEMORY)
    return out


def _in_batches(rows: np.ndarray, cells_each: int) -> Iterator[np.ndarray]:
    size = max(1, _BATCH_CELLS // cells_each)
    for first in tracked(range(0, len(rows), size), "Scoring"):
        yield rows[first : first + size]


@limits_from_network
def score(
    net: Network, configurations: Iterable[Configuration], profiles: Profiles | None = None
) -> pd.DataFrame:
    """Solve many configurations by the AC load flow. A poor one is a row, and no error.

    Args:
        net: The network.
        configurations: A list or an array of configurations. A mapping, or an optimiser's table,
            gives its names to the rows.
        profiles: The steps through which each configuration is held. Without them, there is one
            hour at nominal power.

    Returns:
        A row for each configuration, in order. It is `radial` if it supplies every bus and closes
        no loop that a switch could open. It is `feasible` if it also keeps the limits, the locks
        and the double circuits, and only then can it be compared with an optimum. `loss_kw` is the
        mean over time, and `voltage_deviation_pu` the mean of `abs(V - 1)` over buses and time.
        `v_min_pu`, `v_max_pu`, `max_current_a` and `max_loading` are the extremes, transformers
        included. A loading is a
        current over its rating, and NaN if no branch has one. `hours_outside` is the time in which
        a limit is broken. All the numbers are NaN if the row is not radial, or if a step diverges.

    Raises:
        InputError: If a label is no branch's, or the profiles do not fit the network.

    >>> table = op.score(op.read_network("baranwu33"), [[7, 9, 14, 32, 37], [7, 9, 37]])
    >>> table.radial.tolist(), table.loss_kw.round(2).tolist()
    ([True, False], [139.55, nan])
    """
    check_inputs(net, profiles)
    warn_if_approximated(net)
    given = pd.Series(configurations) if isinstance(configurations, Mapping) else configurations
    items, are_several = several_in([given] if isinstance(given, Immutable) else given)
    closed = _masks(net, items if are_several or not items else [items])
    index = given.index if are_several and isinstance(given, pd.Series | pd.DataFrame) else None
    grid, demand = grid_of(net), demand_of(net, profiles)
    hours = np.ones(1) if profiles is None else profiles.duration_h

    forbidden = (grid.fixed & ~closed) | (closed != closed[:, net.lead])
    allowed = ~forbidden.any(axis=1)
    radial = allowed & _are_radial(joined_grid_of(net), closed)
    measures = np.full((len(closed), len(_MEASURES)), np.nan)
    with np.errstate(all="ignore"):  # a step that diverged leaves any numbers at all
        for rows in _in_batches(np.flatnonzero(radial), len(grid.shunt) * demand.steps):
            measures[rows] = _measured(net, _swept(net, demand, closed[rows]), hours)

        # The sweep cannot open a lock. Nor does its failure prove anything beside a fixed loop.
        doubtful = radial & np.isnan(measures[:, 0]) & (len(joined_grid_of(net).chords) > 0)
        for row in tracked(np.flatnonzero(doubtful | ~allowed), "Scoring"):
            radial[row] = live_buses(grid, closed[row]).all() and not closed_loops(net, closed[row])
            if radial[row]:
                with suppress(InputError):  # a singular circuit has no operating point
                    solution = solve(grid, demand, closed[row], magnitudes=True)
                    measures[row] = _measured(net, solution, hours)[0]

    if moved := net.labels_of(forbidden[radial].any(axis=0)):
        warn(
            f"branch {listing(moved)} is locked, or one circuit of a double one. A configuration "
            "that moves it alone is not feasible, whatever its numbers"
        )
    verdicts = {"radial": radial, "feasible": allowed & (measures[:, -1] == 0)}
    return pd.DataFrame(verdicts | dict(zip(_MEASURES, measures.T, strict=True)), index)
