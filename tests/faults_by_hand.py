"""The rules for faults, one fault and one state at a time. No code is shared with the engine."""

import itertools

import networkx as nx
import numpy as np
from support import random_network

ENDS = ("from", "to")


def faulty_network(seed, devices=False, double=False, **options):
    """A random network with failure data. `devices` scatters them, and locks some branches.
    `double` gives a switchable branch a second circuit."""
    random, net = np.random.default_rng(seed), random_network(seed, **options)
    buses, branches = net.buses, net.branches
    if double:
        branches.loc[len(branches)] = branches.loc[1]
    count = len(branches)
    buses["customers"] = random.integers(1, 200, len(buses))
    branches["failures_per_year"] = random.uniform(0, 0.3, count)
    branches["repair_h"] = random.uniform(3, 9, count)
    branches["switching_h"] = random.uniform(0.5, 2, count)
    if devices:
        words = ["from", "to", "both", "none"]
        branches["protection"] = random.choice(words, count, p=[0.2, 0.2, 0.1, 0.5])
        branches["disconnector"] = random.choice(words, count, p=[0.25, 0.25, 0.4, 0.1])
        branches["switchable"] &= random.random(count) < 0.85
    return net.replace(buses=buses, branches=branches)


class ByHand:
    def __init__(self, net, open_branches=None):
        self.buses, self.sources = net.buses, net.sources
        self.rows = {row.Index: row for row in net.branches.itertuples()}
        self.ends = {name: (row.from_bus, row.to_bus) for name, row in self.rows.items()}
        self.closed = set(self.rows) - set(open_branches or net.open_branches)
        self.switchable = set(net.labels_of(net.switchable))
        self.power = self.buses.p_kw + 1j * self.buses.q_kvar
        for unit in net.generators.itertuples():
            self.power[unit.bus] -= complex(unit.p_kw, unit.q_kvar)
        self.load = self.buses.p_kw.to_dict()
        stated = (net.branches.protection != "").any()
        self.protection, self.devices = set(), set()
        for (name, row), side in itertools.product(self.rows.items(), (0, 1)):
            at = (ENDS[side], "both")
            if row.protection in at if stated else self.ends[name][side] in self.sources:
                self.protection.add((name, side))
            if row.disconnector in at if stated else name in self.switchable:
                self.devices.add((name, side))
        self.devices |= self.protection
        self.joined = set(itertools.product(self.closed, (0, 1)))
        for name, row in self.rows.items():  # a tie that is open at one end hangs on the other
            if row.open_end != "both" and row.in_service:
                self.joined.add((name, 1 - ENDS.index(row.open_end)))
        self.faults = {name for name, _ in self.joined}

    def zone(self, fault, devices):
        """The buses and the branches that no device parts from the fault."""
        graph = nx.Graph()
        graph.add_node(("branch", fault))
        for name, side in self.joined:
            if (name, side) not in devices:
                graph.add_edge(("branch", name), ("bus", self.ends[name][side]))
        found = nx.node_connected_component(graph, ("branch", fault))
        return [{name for kind, name in found if kind == wanted} for wanted in ("bus", "branch")]

    def outside(self, branches, zone):
        return {name for name in branches - zone[1] if zone[0].isdisjoint(self.ends[name])}

    def live(self, branches, zone):
        live, size = set(self.sources) - zone[0], 0
        pairs = [set(self.ends[name]) for name in self.outside(branches, zone)]
        while size < len(live):
            size = len(live)
            live = live.union(*(pair for pair in pairs if pair & live))
        return live

    def healthy(self, fault):
        return self.live(self.closed, self.zone(fault, self.protection))

    def reachable(self, fault):
        return self.live(self.closed | self.switchable, self.zone(fault, self.devices))

    def outage_h(self, restored):
        """The hours a year by bus, if `restored(fault)` are the buses that come back."""
        hours = dict.fromkeys(self.load, 0.0)
        for fault in self.faults:
            row, healthy, back = self.rows[fault], self.healthy(fault), restored(fault)
            for bus in set(hours) - (healthy & back):
                hours[bus] += row.failures_per_year * (
                    row.switching_h if bus in back else row.repair_h
                )
        return hours

    def solve(self, closed, live, dead):
        """The voltages by bus and the currents by branch, from the nodal equations; or None."""
        at = {bus: i for i, bus in enumerate(sorted(live))}
        buses, blocks = self.buses.loc[list(at)], {}
        nodal = np.diag((buses.shunt_kw - 1j * buses.shunt_kvar).to_numpy())
        for name, row in self.rows.items():
            y, half = 1e5 / complex(row.r_ohm, row.x_ohm), complex(row.g_us, row.b_us) / 20
            t, (a, b) = row.tap_ratio, self.ends[name]
            stub = half + y * half / (y + half)
            if name in closed and a in at:
                places = [at[a], at[b]]
                block = np.array([[(y + half) / t**2, -y / t], [-y / t, y + half]])
            elif name not in closed | dead and row.open_end == "to" and a in at:
                places, block = [at[a]], np.array([[stub / t**2]])
            elif name not in closed | dead and row.open_end == "from" and b in at:
                places, block = [at[b]], np.array([[stub]])
            else:
                continue
            nodal[np.ix_(places, places)] += block
            blocks[name] = places, block
        held = buses.source_v_pu.notna().to_numpy()
        volts = buses.source_v_pu.fillna(1).to_numpy(dtype=complex, copy=True)
        inverse, power = np.linalg.inv(nodal[~held][:, ~held]), self.power[list(at)].to_numpy()
        given = nodal[~held][:, held] @ volts[held]
        for _ in range(200):
            before, volts[~held] = volts.copy(), -inverse @ (given + (power / volts).conj()[~held])
            if abs(volts - before).max(initial=0) < 1e-11:
                amps = {n: abs(y @ volts[p]).max() / 10 / 3**0.5 for n, (p, y) in blocks.items()}
                return dict(zip(at, abs(volts), strict=True)), amps
        return None

    def states(self, fault):
        """Every allowed state as (cost, closed, live), cheapest first."""
        zone, healthy = self.zone(fault, self.devices), self.healthy(fault)
        groups = {}
        for name, row in self.rows.items():
            groups.setdefault(frozenset(self.ends[name]) if row.closed else name, set()).add(name)
        held, free, isolating = [], [], 0
        for group in groups.values():
            has_switch = [
                name not in self.closed or {(name, 0), (name, 1)} & self.devices for name in group
            ]
            left = self.outside(group, zone)
            isolating += any(
                set(self.ends[name]) - zone[0] for name in (group - left) & self.closed
            )
            isolating += group == {fault} - self.closed and not zone[0]
            if left and group <= self.switchable and all(has_switch):
                free.append(left)
            elif left & self.closed:
                held.append(left)
        states = []
        for choice in itertools.product([False, True], repeat=len(free)):
            on = held + list(itertools.compress(free, choice))
            closed = set().union(*on)
            live = self.live(closed, zone)
            fed = sum(self.ends[min(group)][0] in live for group in on)
            if fed == len(live - set(self.sources)):
                changes = sum(
                    (group <= self.closed) != state
                    for group, state in zip(free, choice, strict=True)
                )
                dark = [
                    sum(self.load[b] for b in sorted(among - live))
                    for among in (healthy, set(self.load))
                ]
                states.append(((*dark, isolating + changes), closed, live))
        return sorted(states, key=lambda state: state[0])

    def within_limits(self, closed, live, dead):
        if (solved := self.solve(closed, live, dead)) is None:
            return False
        low = any(v < self.buses.v_min_pu[bus] for bus, v in solved[0].items())
        return not low and not any(a > self.rows[name].max_a for name, a in solved[1].items())

    def best(self, fault):
        """The least (healthy load dropped, load left unserved, switchings) within the limits."""
        dead = self.zone(fault, self.devices)[1]
        states = self.states(fault)
        return next((cost for cost, *state in states if self.within_limits(*state, dead)), None)
