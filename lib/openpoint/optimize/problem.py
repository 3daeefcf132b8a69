"""A reconfiguration problem: what every method needs to score a configuration."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from openpoint.flow.compiled import default_threads, in_parallel
from openpoint.flow.demand import Demand, check_horizon, check_inputs, demand_of
from openpoint.flow.feeders import blank_memory
from openpoint.flow.grid import Grid, joined_grid_of
from openpoint.flow.lanes import lanes_for, steps_to_solve
from openpoint.flow.radial import TOLERANCE_PU, blank_solution
from openpoint.flow.solve import solve_radial
from openpoint.flow.topology import spanning_tree
from openpoint.model.arguments import check_number
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles

Score = tuple[float, float]  # violation, then loss: any feasible answer beats any other
_ROUNDING = 1e-9
_CHUNK_WORK = 500_000  # buses x steps x configurations for one job
_LEAST_FLOWS = 256  # for one job, since its first configuration has every feeder to solve
_LEAST_TOGETHER = 64  # configurations, likewise
_STRETCH = 240  # steps
_FEEDERS_KEPT = 16  # for each configuration scored
_CHUNK_RESULTS = 4_000_000


def better(a: Score, b: Score) -> bool:
    """Whether `a` beats `b` by more than rounding."""
    if a[0] < b[0] * (1 - _ROUNDING) or b[0] < a[0] * (1 - _ROUNDING):
        return a[0] < b[0]
    return a[1] < b[1] * (1 - _ROUNDING)


def best_first(loss: np.ndarray, switchings: np.ndarray) -> np.ndarray:
    """The order of configurations by their loss, and among equals by their switchings."""
    order = np.argsort(loss, kind="stable")
    is_worse = np.diff(loss[order], prepend=0) > _ROUNDING * loss[order] / 10
    return order[np.lexsort((switchings[order], is_worse.cumsum()))]


@dataclass(frozen=True)
class Problem:
    """A network, its demand, and the hours that each step stands for. Losses are in per unit."""

    net: Network
    grid: Grid
    demand: Demand
    hours: np.ndarray
    threads: int

    @classmethod
    def of(cls, net: Network, profiles: Profiles | None, threads: int | None = None) -> Problem:
        check_inputs(net, profiles)
        if threads is not None:
            check_number("threads", threads, 1, 1024, whole=True)
        hours = np.ones(1) if profiles is None else profiles.duration_h.copy()
        return cls(
            net, joined_grid_of(net), demand_of(net, profiles), hours, threads or default_threads()
        )

    @classmethod
    def over(cls, net: Network, profiles: Profiles, threads: int | None = None) -> Problem:
        """As `of`, where the profiles must be given."""
        check_horizon(net, profiles)
        return cls.of(net, profiles, threads)

    @property
    def size(self) -> int:
        """Buses x steps: the work of scoring one configuration."""
        return len(self.grid.shunt) * len(self.hours)

    @property
    def ties(self) -> int:
        """How many switches every radial configuration has open."""
        grid = self.grid
        in_mesh = (grid.fixed | grid.switchable) & ~grid.is_chord
        return int(in_mesh.sum()) - (len(grid.shunt) - len(grid.sources))

    @property
    def has_limits(self) -> bool:
        grid = self.grid
        return bool(grid.v_min.any() or np.isfinite(np.r_[grid.v_max, grid.max_a]).any())

    def during(self, steps: np.ndarray | slice | list[int]) -> Problem:
        return replace(self, demand=self.demand.select(steps), hours=self.hours[steps].copy())

    def without_limits(self) -> Problem:
        grid = self.grid
        free = grid._replace(v_min=grid.v_min * 0, v_max=grid.v_max + np.inf)
        return replace(self, grid=free._replace(max_a=grid.max_a + np.inf))

    def evaluate(
        self, closed: np.ndarray, tolerance: float = TOLERANCE_PU
    ) -> tuple[np.ndarray, np.ndarray]:
        """Loss and violation, [configuration, step]. Both are infinite unless it is radial."""
        steps = self.demand.steps
        if (filled := steps_to_solve(steps)) > steps:
            loss, violation = self.during(np.arange(filled) % steps).evaluate(closed, tolerance)
            return loss[:, :steps], violation[:, :steps]
        closed = np.ascontiguousarray(closed)
        loss, violation = np.empty((2, len(closed), steps))

        def solve_part(part: tuple[slice, slice]) -> None:
            rows, stretch = part
            demand = self.demand if stretch == slice(0, steps) else self.demand.select(stretch)
            out = blank_solution(self.grid, len(closed[rows]), demand.steps)
            lanes = lanes_for(demand.steps)
            blocks = -(-demand.steps // len(lanes))
            memory = blank_memory((len(out.loss) - 1) * blocks * _FEEDERS_KEPT, len(lanes))
            solve_radial(self.grid, demand, closed[rows], tolerance, out, memory)
            loss[part], violation[part] = out.loss, out.violation

        in_parallel(solve_part, self._parts(len(closed)), self.threads)
        return loss, violation

    def _parts(self, configurations: int) -> list[tuple[slice, slice]]:
        """Jobs, each of some configurations over a stretch of steps.

        A job solves a feeder once for all its configurations that have it. So a long horizon is
        cut in time, and not into jobs of one configuration each.
        """
        steps = self.demand.steps
        stretches = max(1, steps // _STRETCH) if configurations > 1 else 1
        edges = [*range(0, stretches * _STRETCH, _STRETCH), steps]
        together = max(_LEAST_TOGETHER, _CHUNK_WORK * stretches // self.size, _LEAST_FLOWS // steps)
        return [
            (slice(first, first + together), slice(start, stop))
            for first in range(0, configurations, together)
            for start, stop in pairwise(edges)
        ]

    def scores(self, closed: np.ndarray) -> np.ndarray:
        """Violation and energy lost over all steps, [configuration, 2]."""
        totals = np.empty((len(closed), 2))
        chunk = max(1, _CHUNK_RESULTS // self.demand.steps)
        for first in range(0, len(closed), chunk):
            rows = slice(first, first + chunk)
            loss, violation = self.evaluate(closed[rows])
            totals[rows, 0], totals[rows, 1] = (
                violation.sum(axis=1),
                (loss * self.hours).sum(axis=1),
            )
        return totals

    def score(self, closed: np.ndarray) -> Score:
        violation, loss = self.scores(closed[None])[0]
        return violation, loss

    def switchings(self, closed: np.ndarray) -> np.ndarray:
        """By configuration, how many switches stand otherwise than in the base case."""
        return ((closed != self.net.closed) & self.grid.switchable).sum(axis=1)

    def nearest_radial(self) -> np.ndarray:
        """The base case, or if that is not radial, one with the fewest changes."""
        return spanning_tree(self.grid, self.net.closed)


def open_only(problem: Problem, open_sets: np.ndarray) -> np.ndarray:
    """The masks, [configuration, branch], that have just these switchable branches open."""
    closed = np.tile(problem.grid.fixed | problem.grid.switchable, (len(open_sets), 1))
    closed[np.arange(len(open_sets))[:, None], open_sets] = False
    return closed
