"""The flexible loads in their network: what the AC load flow says of a set of load curves."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from openpoint.flow.branches import end_currents, network_power
from openpoint.flow.demand import Demand, demand_of, elements_of
from openpoint.flow.grid import BASE_KVA, Grid, grid_of
from openpoint.flow.loadflow import by_configuration
from openpoint.flow.sensitivity import Linearisation, linearise
from openpoint.flow.solve import solve
from openpoint.flow.topology import ORDER, PARENT, tree_of
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles
from openpoint.shift.limits import FORGIVEN, Limits


class Check(NamedTuple):
    """The load flow's verdict on load curves, by step."""

    loss_kw: np.ndarray  # infinite where there is no operating point
    excess: np.ndarray  # [limit, step]
    network_holds: np.ndarray  # its voltages and currents are within their limits
    sources_hold: np.ndarray

    @property
    def solved(self) -> np.ndarray:
        return np.isfinite(self.loss_kw)

    @property
    def feasible(self) -> np.ndarray:
        return self.network_holds & self.sources_hold


@dataclass(frozen=True)
class Curves:
    """The flexible loads of a network that is operated as `closed`, [step, branch], says.

    Each keeps its power factor.
    """

    net: Network
    profiles: Profiles
    closed: np.ndarray
    consumers: np.ndarray  # positions among the elements of a `Demand`
    source_limits: np.ndarray  # [(kW, kvar), (least, most)]

    @property
    def grid(self) -> Grid:
        return grid_of(self.net)

    @cached_property
    def limits(self) -> Limits:
        return Limits.of(self.grid, self.source_limits)

    @cached_property
    def _unshifted(self) -> Demand:
        return demand_of(self.net, self.profiles)

    @property
    def initial(self) -> np.ndarray:
        """The loads before any shift."""
        return self._unshifted.by_element()[self.consumers].real * BASE_KVA

    @property
    def price(self) -> np.ndarray:
        """The cost of one kW held through each step."""
        assert self.profiles.price_per_mwh is not None
        return self.profiles.price_per_mwh * self.profiles.duration_h / 1000

    @property
    def loss_price(self) -> np.ndarray:
        """As `price`, but never below zero: burning energy earns nothing."""
        return self.price.clip(min=0)

    @cached_property
    def one_more_kw(self) -> np.ndarray:
        """What a kW at each consumer adds to the demand, in per unit, [bus, consumer]."""
        bus, power = self._unshifted.bus[self.consumers], self._unshifted.power[self.consumers]
        change = np.zeros((len(self.net.bus_labels), len(bus)), dtype=complex)
        change[bus, np.arange(len(bus))] = power / power.real / BASE_KVA
        return change

    def demand(self, load: np.ndarray) -> Demand:
        base = self._unshifted
        row = base.row.copy()
        row[self.consumers] = len(base.factor) + np.arange(len(load))
        factor = load / (base.power[self.consumers, None].real * BASE_KVA)
        return base._replace(row=row, factor=np.vstack([base.factor, factor]))

    def with_loads(self, load: np.ndarray) -> tuple[Network, Profiles]:
        """The network and profiles in which the consumers draw `load`."""
        columns: dict[str, np.ndarray] = {}
        tables = {"bus": self.net.buses, "load": self.net.loads}
        consumers = elements_of(self.net).iloc[self.consumers]
        for consumer, curve in zip(consumers.itertuples(), load, strict=True):
            name = f"shifted {consumer.kind} {consumer.label} #{consumer.Index}"
            columns[name] = curve / (consumer.power.real * BASE_KVA)
            tables[consumer.kind].loc[consumer.label, "profile"] = name
        net = self.net.replace(buses=tables["bus"], loads=tables["load"])
        return net, self.profiles.assign(columns)

    def check(self, load: np.ndarray) -> Check:
        """Solve the AC load flow of every step."""
        grid, limits, demand = self.grid, self.limits, self.demand(load)
        loss, violation = np.empty((2, demand.steps))
        excess = np.empty((len(limits.bound), demand.steps))
        for closed, steps in by_configuration(self.closed):
            part = demand.select(steps)
            solution = solve(grid, part, closed, phasors=True)
            loss[steps], violation[steps] = solution.loss[0], solution.violation[0]
            phasors = solution.voltage, solution.series
            with np.errstate(all="ignore"):  # a diverged step is infeasible anyway
                supply = network_power(grid, closed, *phasors) + part.by_element().sum(axis=0)
                at_ends = end_currents(grid, closed, *phasors)
                excess[:, steps] = limits.excess(solution.voltage, at_ends, supply)
        sources_hold = (excess[limits.on_the_sources] <= FORGIVEN).all(axis=0) & np.isfinite(loss)
        return Check(loss * BASE_KVA, excess, violation == 0, sources_hold)

    def is_feasible(self, load: np.ndarray) -> bool:
        return bool(self.check(load).feasible.all())

    def furthest_share(
        self, inside: np.ndarray, outside: np.ndarray, holds: Callable[[Check], np.ndarray]
    ) -> np.ndarray:
        """By step, how far along the line from the loads `inside` to those `outside` the load
        flow's verdict `holds`, by bisection."""
        share = np.zeros(inside.shape[1])
        for halving in range(1, 31):
            further = share + 0.5**halving
            share = np.where(
                holds(self.check(inside + further * (outside - inside))), further, share
            )
        return share

    def linearised(self, load: np.ndarray, steps: np.ndarray) -> Iterator[Linearisation]:
        """The operating point of each of `steps`, with its Jacobian."""
        return linearise(self.grid, self.demand(load).select(steps), self.closed[steps])

    def total_cost(self, load: np.ndarray) -> float:
        """The flexible consumers' energy and the network's losses."""
        return float(load.sum(axis=0) @ self.price + self.check(load).loss_kw @ self.loss_price)

    def marginal_cost(self, load: np.ndarray) -> np.ndarray:
        """The cost of one more kW at each consumer in each step, with the loss that it causes."""
        points = self.linearised(load, np.arange(load.shape[1]))
        marginal_loss = np.transpose([point.marginal_loss @ self.one_more_kw for point in points])
        return self.price + self.loss_price * marginal_loss.real * BASE_KVA

    def convex_steps(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """By step, whether each limit that opposes load is certainly convex in the loads.

        It is on a tree with no shunts and no negative reactance, if no flow of P or Q can turn
        back. For there the load flow is the limit of repeating, from no losses,

            S = the demand beyond a branch + the sum of z l beyond it,
            v = the voltage above it - 2 Re(conj(z) S) - |z|^2 l,      l = |S|^2 / v.

        Now l is convex in S and v, rises with P and Q while they are positive, and falls with v. So
        each repeat keeps S and l convex in the loads, and v concave; and so does their limit.
        """
        grid, buses = self.grid, len(self.net.bus_labels)
        convex = np.zeros(len(self.closed), dtype=bool)
        if grid.shunt.any() or grid.half_y.any() or (grid.z.imag < 0).any():
            return convex
        is_leading = self.one_more_kw.imag.sum(axis=0)[:, None] < 0
        least_p = self.demand(low).by_bus(buses).real
        least_q = self.demand(np.where(is_leading, high, low)).by_bus(buses).imag
        for closed, steps in by_configuration(self.closed):
            if closed.sum() != buses - len(grid.sources):
                continue
            tree = tree_of(grid, closed)
            fed_buses = tree[ORDER, len(grid.sources) :]
            beyond = np.stack([least_p[:, steps], least_q[:, steps]], axis=1)
            for bus in fed_buses[::-1]:
                beyond[tree[PARENT, bus]] += beyond[bus]
            convex[steps] = beyond[fed_buses].min(axis=(0, 1), initial=0) >= 0
        return convex
