"""One fault: what trips, what isolates it, and which switches are then free to move."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from openpoint.flow.grid import Grid, grid_of, open_branch_y
from openpoint.flow.solve import require_convergence
from openpoint.flow.topology import is_radial, live_buses
from openpoint.model.devices import ASSUMED, at_either_end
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


class Zone(NamedTuple):
    """What no device of some kind parts from a fault."""

    buses: np.ndarray
    branches: np.ndarray
    border: np.ndarray  # [from or to, branch]: the devices that part it from the rest


class Operation:
    """A configuration in one step, before any fault."""

    def __init__(self, exposure: Exposure, closed: np.ndarray) -> None:
        self.exposure, self.closed = exposure, closed
        net, devices, buses = exposure.net, exposure.devices, len(exposure.load_kw)
        self.grid = _grid_for(net, closed)
        self.joined = closed | devices.joined_when_open  # [from or to, branch]: on its bus
        self._switching_zones = zones(buses, self.grid.ends, self.joined & ~devices.any_kind)
        self._protection_zones = zones(buses, self.grid.ends, self.joined & ~devices.protection)
        self.operable = net.switchable & (devices.any_kind.any(axis=0) | ~closed)
        self.operable &= ~np.isin(net.lead, net.lead[~self.operable])
        # A bus that happens to draw nothing at this step still wants its supply back.
        wanted = (exposure.mean_kw > 0) | (exposure.customers > 0)
        self.load = np.maximum(np.round(exposure.load_kw * _UNITS_PER_KW), wanted)
        flows = solve_live(self.grid, exposure.demand, closed[None], magnitudes=True)
        if not np.isfinite(flows.loss[0]):
            when = None if exposure.profiles is None else exposure.profiles.select([exposure.step])
            require_convergence(net, when, flows.loss)
        self.feasible = not flows.violation[0]
        self._excess = excesses(self.grid, flows.last)

    def faults_by_zone(self) -> list[list[int]]:
        """The live branches, in groups that the same devices isolate."""
        faults: dict[int, list[int]] = {}
        for branch in np.flatnonzero(self.exposure.can_fail(self.closed)).tolist():
            faults.setdefault(self._switching_zones[len(self.load) + branch], []).append(branch)
        return list(faults.values())

    def _zone_of(self, fault: int, zone_names: np.ndarray) -> Zone:
        buses = len(self.load)
        inside = (zone_names == zone_names[buses + fault]) & self.joined[:, fault].any()
        bus_inside, branch_inside = inside[:buses], inside[buses:]
        differs = bus_inside[self.grid.ends] != branch_inside
        # A branch outside matters only if it leads on to a bus outside.
        leads_out = self.closed & ~bus_inside[self.grid.ends].all(axis=0)
        return Zone(bus_inside, branch_inside, self.joined & differs & (branch_inside | leads_out))

    def eased(self, grid: Grid, isolated: np.ndarray) -> Grid:
        """`grid` with each limit that was broken before the fault moved to where the network
        stood then, or stands with the fault `isolated` if that is worse."""
        if self.feasible:
            return grid
        flows = solve_live(grid, self.exposure.demand, isolated[None], magnitudes=True)
        now = excesses(grid, flows.last) if np.isfinite(flows.loss[0]) else self._excess
        low, high, amps = (
            np.where(before > 0, np.maximum(before, now[column]) + _SLACK, 0)
            for column, before in self._excess.items()
        )
        return grid._replace(
            v_min=grid.v_min - low, v_max=grid.v_max + high, max_a=grid.max_a * (1 + amps)
        )

    def _trip(self, protected: Zone) -> tuple[np.ndarray, np.ndarray]:
        """The buses that keep their supply, and the breakers that open: those still fed."""
        ends = self.grid.ends
        untouched = self.closed & ~protected.branches & ~protected.buses[ends].any(axis=0)
        healthy = live_buses(without_sources(self.grid, protected.buses), untouched)
        is_fed = np.where(protected.branches, healthy[ends], healthy[ends[::-1]])
        return healthy, protected.border & is_fed

    def _cuts(self, zone: Zone, tripped: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ends at which each branch is cut if it is open, and the end, if any, from which it
        is then charged. A breaker that has tripped stays open on a branch that ends up open."""
        devices = self.exposure.devices
        usual = ~devices.joined_when_open
        at_a_device = usual & devices.any_kind
        cut = np.where(self.closed & at_a_device.any(axis=0), at_a_device, usual)
        by_fault = zone.border | tripped
        cut = np.where(by_fault.any(axis=0), by_fault | ~self.joined, cut)
        if devices.names is None:  # `open_end` is then all that is known
            return cut, devices.joined_when_open & ~zone.branches
        # With no real switch to open, the whole branch is taken out of service.
        is_taken_out = (cut & self.joined & np.isin(devices.names, ["", ASSUMED])).any(axis=0)
        closed_since_base_case = self.closed & ~self.exposure.net.closed
        stays_on_a_bus = devices.joined_when_open.any(axis=0) | closed_since_base_case
        is_charged = stays_on_a_bus & ~is_taken_out & ~zone.branches
        return cut, ~cut & is_charged

    def _lead_switches(self, free: np.ndarray) -> np.ndarray:
        """Circuits side by side move together, and the first of them stands for the rest."""
        lead, rows = np.arange(len(free)), np.flatnonzero(free)
        group = 2 * self.exposure.net.lead[rows] + self.closed[rows]
        _, first, member = np.unique(group, return_index=True, return_inverse=True)
        lead[rows] = rows[first][member]
        return lead

    def isolate(self, fault: int) -> Isolation:
        """Trip the protection, open the devices round the zone, and reclose."""
        protected = self._zone_of(fault, self._protection_zones)
        healthy, tripped = self._trip(protected)

        zone = self._zone_of(fault, self._switching_zones)
        start = self.closed & ~zone.border.any(axis=0)
        start[fault] = False
        cut, charged = self._cuts(zone, tripped)
        grid = without_sources(self.grid, zone.buses)
        grid = grid._replace(open_y=open_branch_y(grid.z, grid.half_y, grid.ratio) * charged)

        free = self.operable & ~zone.branches & ~zone.buses[grid.ends].any(axis=0)
        free[fault] = False
        lead = self._lead_switches(free)
        leads = lead == np.arange(len(lead))
        looped = free & leads & _in_loops(grid, start & leads)
        return Isolation(
            operation=self,
            grid=self.eased(grid, start),
            zone=zone,
            protected=protected.buses,
            healthy=healthy,
            tripped=tripped,
            cut=cut,
            charged=charged,
            start=start,
            movable=free & leads & ~looped,
            lead=lead,
            holds_loops=bool(looped.any()),
        )


def _areas(grid: Grid, closed: np.ndarray) -> np.ndarray:
    """For each bus, the area that `closed` joins it to: 0 if live, else its first bus plus 1."""
    buses = len(grid.shunt)
    area = zones(buses, grid.ends, np.array([closed, closed]))[:buses] + 1
    return np.where(np.isin(area, area[grid.sources]), 0, area)


def _in_loops(grid: Grid, closed: np.ndarray) -> np.ndarray:
    """The closed branches that lie in a loop, or on a path between two sources."""
    roots = np.r_[grid.sources, np.setdiff1d(_areas(grid, closed), 0) - 1]
    if closed.sum() == len(grid.shunt) - len(roots):
        return np.zeros_like(closed)
    devices, no_ties = np.ones_like(grid.ends, dtype=bool), np.zeros_like(closed)
    counts = np.ones(len(grid.shunt)), np.zeros(len(closed))
    cuts_off, _ = outages(roots, grid.ends, closed[None], ~devices, devices, no_ties, *counts)
    return closed & (cuts_off[0] == 0)


@dataclass(frozen=True)
class Isolation:
    """The network with one fault isolated, from where restoration starts."""

    operation: Operation
    grid: Grid  # with the sources that are left, and the limits to keep
    zone: Zone  # waits for the repair, once its border is open
    protected: np.ndarray  # by bus: between the same breakers or fuses as the fault
    healthy: np.ndarray  # by bus: never lost its supply
    tripped: np.ndarray  # [from or to, branch]: the breakers and fuses that cleared the fault
    cut: np.ndarray  # likewise: where a branch is cut, if it ends up open
    charged: np.ndarray  # likewise: the end from which it is then still live
    start: np.ndarray  # by branch, like the rest: closed
    movable: np.ndarray
    lead: np.ndarray  # the branch whose state each one follows
    holds_loops: bool  # switches in closed loops are left alone, so nothing is proven of them

    @cached_property
    def opened(self) -> np.ndarray:
        """By branch: opened to isolate the zone."""
        return at_either_end(self.zone.border)

    @cached_property
    def cell(self) -> np.ndarray:
        """By bus: the area that no switch can part."""
        return _areas(self.grid, self.start & ~self.movable[self.lead])

    @cached_property
    def reachable(self) -> np.ndarray:
        """By bus: whether it could be supplied, if ties carried anything."""
        return live_buses(self.grid, self.start | self.movable)

    @cached_property
    def untried(self) -> np.ndarray:
        """By branch: a real switch that the search leaves alone, and that might serve more load.

        It moves no switch of a transformer or of a coupler between two, and opens a cable at one
        given end, although the other would leave its charging on another feeder.
        """
        devices, ends = self.operation.exposure.devices, self.grid.ends
        if devices.names is None:
            return np.zeros_like(self.start)
        has_two = (~np.isin(devices.names, ["", ASSUMED])).all(axis=0)
        has_other_end = self.movable[self.lead] & has_two & (self.grid.half_y != 0)
        outside = ~self.zone.branches & ~self.zone.buses[ends].any(axis=0)
        return has_other_end | (devices.held & outside)

    @cached_property
    def has_standby(self) -> bool:
        """Whether a switch that the search leaves open leads to load that is out of its reach."""
        held = self.untried & self.operation.exposure.devices.held
        further = live_buses(self.grid, self.start | self.movable | held) & ~self.reachable
        return bool(self.operation.load[further].any())

    @cached_property
    def ideal(self) -> tuple[float, float, int]:
        """The cost of a state if ties carried anything: no healthy load is dropped, all that is
        reachable is supplied, and each de-energised area with load takes one tie."""
        load = self.operation.load
        area = _areas(self.grid, self.start)[self.reachable & (load > 0)]
        return 0, load[~self.reachable].sum(), len(np.setdiff1d(area, 0))
