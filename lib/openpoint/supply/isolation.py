"""One fault: what trips, what isolates it, and which switches are then free to move."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from openpoint.flow.grid import Grid, grid_of
from openpoint.flow.solve import require_convergence
from openpoint.flow.topology import is_radial, live_buses
from openpoint.model.network import Network
from openpoint.supply.inputs import Exposure
from openpoint.supply.partial_flow import excesses, solve_live
from openpoint.supply.zones import outages, zones

_UNITS_PER_KW = 1e6  # loads are compared as whole numbers, so that equal sums are equal
_SLACK = 1e-8


def without_sources(grid: Grid, lost: np.ndarray) -> Grid:
    """`grid` without the sources among the `lost` buses."""
    kept = ~lost[grid.sources]
    return grid._replace(sources=grid.sources[kept], source_v=grid.source_v[kept])


def _grid_for(net: Network, closed: np.ndarray) -> Grid:
    """The grid in which every loop that `closed` holds has its chord, so that the sweep solves it.
    A fault parts the circuits of a double circuit, so each has a state of its own."""
    grid = grid_of(net)
    if is_radial(grid, closed):
        return grid
    held = grid_of(net.replace(branches=net.branches.assign(closed=closed, switchable=False)))
    loops = ("chords", "is_chord", "loop_y", "loop_span")
    return grid._replace(**{name: getattr(held, name) for name in loops})


class Operation:
    """A configuration at the heaviest step, before any fault."""

    def __init__(self, exposure: Exposure, closed: np.ndarray) -> None:
        self.exposure, self.closed = exposure, closed
        net, buses = exposure.net, len(exposure.peak_kw)
        self.grid = _grid_for(net, closed)
        self.zone = zones(buses, self.grid.ends, closed, exposure.devices)
        self.protected = zones(buses, self.grid.ends, closed, exposure.protection)
        self.operable = net.switchable & (exposure.devices.any(axis=0) | ~closed)
        self.operable &= ~np.isin(net.lead, net.lead[~self.operable])
        # A bus that happens to draw nothing at this step still wants its supply back.
        wanted = (exposure.mean_kw > 0) | (exposure.customers > 0)
        self.load = np.maximum(np.round(exposure.peak_kw * _UNITS_PER_KW), wanted)
        flows = solve_live(self.grid, exposure.peak, closed[None], magnitudes=True)
        require_convergence(net, None, flows.loss)
        self.feasible = not flows.violation[0]
        self._excess = excesses(self.grid, flows.last)

    def eased(self, grid: Grid, isolated: np.ndarray) -> Grid:
        """`grid` with each limit that was broken before the fault moved to where the network
        stood then, or stands with the fault `isolated` if that is worse."""
        if self.feasible:
            return grid
        flows = solve_live(grid, self.exposure.peak, isolated[None], magnitudes=True)
        now = excesses(grid, flows.last) if np.isfinite(flows.loss[0]) else self._excess
        low, high, amps = (
            np.where(before > 0, np.maximum(before, now[column]) + _SLACK, 0)
            for column, before in self._excess.items()
        )
        return grid._replace(
            v_min=grid.v_min - low, v_max=grid.v_max + high, max_a=grid.max_a * (1 + amps)
        )

    def isolate(self, fault: int) -> Isolation:
        """Trip the protection, open the devices round the zone, and reclose."""
        grid, closed, buses = self.grid, self.closed, len(self.load)
        behind, zone = (
            (names == names[buses + fault]) & closed[fault] for names in (self.protected, self.zone)
        )
        hit, touched = (closed & (z[buses:] | z[grid.ends].any(axis=0)) for z in (behind, zone))
        healthy = live_buses(without_sources(grid, behind), closed & ~hit)
        opened = touched & ~zone[grid.ends].all(axis=0)
        start = closed & ~opened
        start[fault] = False
        grid = without_sources(grid, zone)._replace(open_y=grid.open_y * ~zone[buses:])
        free = self.operable & ~touched & ~zone[grid.ends].any(axis=0)
        free[fault] = False

        # Circuits side by side move together, and the first of them stands for the rest.
        lead, rows = np.arange(len(closed)), np.flatnonzero(free)
        group = 2 * self.exposure.net.lead[rows] + closed[rows]
        _, first, member = np.unique(group, return_index=True, return_inverse=True)
        lead[rows] = rows[first][member]
        free &= lead == np.arange(len(closed))
        looped = free & _in_loops(grid, start & (lead == np.arange(len(closed))))
        return Isolation(
            operation=self,
            grid=self.eased(grid, start),
            zone=zone[:buses],
            faulted=zone[buses:],
            protected=behind[:buses],
            healthy=healthy,
            tripped=hit & healthy[grid.ends].any(axis=0),
            opened=opened,
            start=start,
            movable=free & ~looped,
            lead=lead,
            holds_loops=bool(looped.any()),
        )


def _areas(grid: Grid, closed: np.ndarray) -> np.ndarray:
    """For each bus, the area that `closed` joins it to: 0 if live, else its first bus plus 1."""
    buses = len(grid.shunt)
    area = zones(buses, grid.ends, closed, np.zeros_like(grid.ends, dtype=bool))[:buses] + 1
    return np.where(np.isin(area, area[grid.sources]), 0, area)


def _in_loops(grid: Grid, closed: np.ndarray) -> np.ndarray:
    """The closed branches that lie in a loop, or on a path between two sources."""
    roots = np.r_[grid.sources, np.setdiff1d(_areas(grid, closed), 0) - 1]
    if closed.sum() == len(grid.shunt) - len(roots):
        return np.zeros_like(closed)
    devices, no_ties = np.ones_like(grid.ends, dtype=bool), np.zeros_like(closed)
    counts = np.ones(len(grid.shunt)), np.zeros(len(closed))
    cuts_off, _ = outages(roots, grid.ends, closed[None], devices, no_ties, *counts)
    return closed & (cuts_off[0] == 0)


@dataclass(frozen=True)
class Isolation:
    """The network with one fault isolated, from where restoration starts."""

    operation: Operation
    grid: Grid  # with the sources that are left, and the limits to keep
    zone: np.ndarray  # by bus: waits for the repair
    protected: np.ndarray  # by bus: between the same breakers or fuses as the fault
    healthy: np.ndarray  # by bus: never lost its supply
    tripped: np.ndarray  # by branch, like the rest
    faulted: np.ndarray  # in the zone
    opened: np.ndarray  # to isolate the zone
    start: np.ndarray  # closed
    movable: np.ndarray
    lead: np.ndarray  # the branch whose state each one follows
    holds_loops: bool  # switches in closed loops are left alone, so nothing is proven of them

    @cached_property
    def cell(self) -> np.ndarray:
        """By bus: the area that no switch can part."""
        return _areas(self.grid, self.start & ~self.movable[self.lead])

    @cached_property
    def reachable(self) -> np.ndarray:
        """By bus: whether it could be supplied, if ties carried anything."""
        return live_buses(self.grid, self.start | self.movable)

    @cached_property
    def fewest_switchings(self) -> int:
        """To supply all that is reachable, each dark area with load needs a tie."""
        area = _areas(self.grid, self.start)[self.reachable & (self.operation.load > 0)]
        return len(np.setdiff1d(area, 0))
