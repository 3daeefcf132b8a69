"""Small seeded networks with what is hard for an optimiser, and the brute force's answers to them.

Each hazard is drawn independently of the others, so that they meet in every combination.
"""

from dataclasses import dataclass
from functools import cache

import brute_force
import numpy as np
import pandas as pd

import openpoint as op

FEEDER_KV = 20.0
GRID_KV = 110.0
LOAD_ANGLE = np.arccos(0.98)

# No configuration comes this close to a limit, so that rounding cannot decide what is feasible.
VOLTAGE_CLEARANCE_PU = 1e-6
CURRENT_CLEARANCE_A = 1e-3

# The conditions of the proof exclude these, so the branch and bound may refuse them.
BEYOND_THE_PROOF = {
    "locked ring",
    "unequal taps in parallel",
    "reactance without resistance beside capacitance",
}

HAZARDS = BEYOND_THE_PROOF | {
    "lightly loaded cables",
    "line open at one end",
    "bus with no load",
    "shunt",
    "off-nominal tap",
    "branch of no impedance",
    "loop of no impedance",
    "several sources",
    "generation",
    "switchable parallel circuits",
    "locked parallel circuits",
    "four or more parallel circuits",
    "circuit entered from the other end",
    "load that needs the circuits together",
    "load that needs the ring closed",
    "substation",
    "substation with two sources",
    "load that needs the transformers together",
    "rated coupler",
    "locked closed",
    "locked open",
    "outage",
    "meshed base case",
    "configuration with no operating point",
    "v_min_pu binds",
    "v_max_pu binds",
    "max_a binds",
    "nothing is feasible",
}


@dataclass(frozen=True)
class HardNetwork:
    net: op.Network
    hazards: frozenset
    configurations: list  # from the brute force, the least loss first
    poor_start: list  # the open branches of one of the worse half


@cache
def hard_network(seed):
    random = np.random.default_rng(seed)
    draft = Draft(random)
    draft.add_supply()
    draft.add_feeders()
    if draft.chance(0.45):
        draft.add_parallel_circuits()
    if draft.chance(0.15):
        draft.add_locked_ring()
    draft.add_ties()
    draft.add_equipment()
    draft.add_locks_and_outages()
    draft.note_what_was_built()

    net = draft.network()
    configurations = brute_force.all_configurations(net)
    if draft.add_limits(configurations):
        net = draft.network()
        configurations = brute_force.all_configurations(net)
    draft.note_what_was_solved(net, configurations)

    poor_start = draft.one_of(configurations[len(configurations) // 2 :])
    return HardNetwork(
        net=net,
        hazards=frozenset(draft.hazards),
        configurations=configurations,
        poor_start=sorted(poor_start.open_branches),
    )


class Draft:
    """A network being drawn. Buses and branches are rows of their tables, labelled by position."""

    def __init__(self, random):
        self.random = random
        self.buses = []
        self.branches = []
        self.generators = []
        self.loads = []
        self.hazards = set()

        self.source_ohm = {}  # for each bus that a line may join: the impedance back to its source
        self.single_lines = []
        self.ties = []
        self.circuits = []
        self.couplers = []
        self.shared_loads = {}  # for each hazard: the branches without which a load should collapse

        self.light_cables = self.chance(0.4)
        self.charged = self.light_cables or self.chance(0.3)
        self.load_scale = 0.03 if self.light_cables else self.one_of([1, 1, 4])
        self.unloaded_share = self.one_of([0, 0.3, 0.5])
        if self.light_cables:
            self.hazards.add("lightly loaded cables")

    def chance(self, probability):
        return self.random.random() < probability

    def one_of(self, options):
        return options[self.random.integers(len(options))]

    def some_of(self, options, share):
        return [option for option in options if self.chance(share)]

    def network(self):
        return op.Network(self.buses, self.branches, self.generators or None, self.loads or None)

    # Single elements

    def add_bus(self, base_kv=FEEDER_KV, source_v_pu=np.nan, source_angle_deg=0.0):
        label = len(self.buses)
        self.buses.append(
            {
                "bus": label,
                "base_kv": base_kv,
                "p_kw": 0.0,
                "q_kvar": 0.0,
                "source_v_pu": source_v_pu,
                "source_angle_deg": source_angle_deg,
                "shunt_kvar": 0.0,
                "v_min_pu": np.nan,
                "v_max_pu": np.nan,
            }
        )
        return label

    def add_load_bus(self, source_ohm):
        bus = self.add_bus()
        self.source_ohm[bus] = source_ohm
        if self.chance(self.unloaded_share):
            self.hazards.add("bus with no load")
            return bus
        p_kw = self.load_scale * self.random.uniform(100, 2500)
        self.buses[bus].update(p_kw=p_kw, q_kvar=p_kw * self.random.uniform(-0.1, 0.5))
        return bus

    def add_branch(self, from_bus, to_bus, ohm, **columns):
        branch = {
            "branch": len(self.branches),
            "from_bus": from_bus,
            "to_bus": to_bus,
            "r_ohm": ohm.real,
            "x_ohm": ohm.imag,
            "closed": True,
            "switchable": True,
            "in_service": True,
            "g_us": 0.0,
            "b_us": 0.0,
            "tap_ratio": 1.0,
            "shift_deg": 0.0,
            "open_end": "both",
            "max_a": np.nan,
        } | columns
        self.branches.append(branch)
        return branch

    def line_ohm(self):
        length_km = self.random.uniform(0.5, 8)
        return length_km * complex(0.16, self.random.uniform(0.08, 0.2))

    def add_line(self, one_bus, other_bus, ohm, **columns):
        """A line, entered from either end."""
        ends = self.one_of([(one_bus, other_bus), (other_bus, one_bus)])
        line = self.add_branch(*ends, ohm, **columns)
        if self.charged:
            line["b_us"] = ohm.real * self.random.uniform(400, 700)
            line["g_us"] = self.one_of([0.0, 0.0, 0.001 * line["b_us"]])
            line["open_end"] = self.one_of(["from", "to", "from", "to", "both"])
        return line

    def add_coupler(self, one_bus, other_bus):
        ends = self.one_of([(one_bus, other_bus), (other_bus, one_bus)])
        self.couplers.append(self.add_branch(*ends, 0j, switchable=False))

    def add_heavy_load(self, bus, hazard, spared_branches):
        """A load at most of what the bus can take, which should need `spared_branches` too."""
        ohm = self.source_ohm[bus]
        nose_kva = 1000 * FEEDER_KV**2 / (2 * abs(ohm) * (1 + np.cos(np.angle(ohm) - LOAD_ANGLE)))
        load_kva = self.random.uniform(0.45, 0.8) * nose_kva * np.exp(1j * LOAD_ANGLE)
        load = {"load": len(self.loads), "bus": bus, "p_kw": load_kva.real, "q_kvar": load_kva.imag}
        self.loads.append(load)
        self.shared_loads[hazard] = [branch["branch"] for branch in spared_branches]

    # The layout

    def add_supply(self):
        if self.chance(0.3):
            self.add_substation()
        else:
            self.add_source()
        for _ in range(self.one_of([0, 0, 0, 1, 2])):
            self.add_source()
            self.hazards.add("several sources")

    def add_source(self):
        source = self.add_bus(source_v_pu=self.random.uniform(0.99, 1.04))
        self.source_ohm[source] = 0j

    def add_grid_busbars(self, shift_deg):
        """One or two busbars at the voltage of the grid."""
        # The grid leads by the transformers' shift, which leaves every feeder in phase.
        held = {"source_v_pu": self.random.uniform(1, 1.04), "source_angle_deg": shift_deg}
        source = self.add_bus(GRID_KV, **held)
        if self.chance(0.35):
            self.hazards.add("substation with two sources")
            second_source = self.add_bus(GRID_KV, **held)
            if self.chance(0.5):
                self.add_coupler(source, second_source)
                self.hazards.add("loop of no impedance")
            return [source, second_source]
        if self.chance(0.3):
            busbar = self.add_bus(GRID_KV)
            self.add_branch(source, busbar, 0.5 + 2j, switchable=False)
            return [busbar]
        return [source]

    def add_substation(self):
        """Locked transformers in parallel, each between couplers of its own."""
        self.hazards.add("substation")
        shift_deg = self.one_of([0.0, 150.0])
        tap_ratio = self.one_of([1.0, 0.975])
        grid_busbars = self.add_grid_busbars(shift_deg)
        busbar = self.add_bus()

        transformers = []
        for unit in range(self.random.integers(2, 5)):
            high_side, low_side = self.add_bus(GRID_KV), self.add_bus()
            self.add_coupler(grid_busbars[unit % len(grid_busbars)], high_side)
            self.add_coupler(low_side, busbar)
            ohm = complex(self.random.uniform(0.05, 0.2), self.random.uniform(2.5, 4))
            transformer = self.add_branch(high_side, low_side, ohm, switchable=False)
            transformer.update(tap_ratio=tap_ratio, shift_deg=shift_deg, g_us=40.0, b_us=-30.0)
            transformers.append(transformer)

        # Feeders may leave from the busbar, or from a transformer's own section of it.
        for bus in (busbar, transformers[0]["to_bus"]):
            self.source_ohm[bus] = in_parallel(transformers)
        if self.chance(0.2):
            self.add_coupler(transformers[0]["to_bus"], transformers[1]["to_bus"])
            self.hazards.add("loop of no impedance")
        if self.chance(0.1):
            transformers[0]["tap_ratio"] += 0.0125
            self.hazards.add("unequal taps in parallel")
        if self.chance(0.3):
            hazard = "load that needs the transformers together"
            self.add_heavy_load(busbar, hazard, transformers[1:])

    def add_feeders(self):
        for _ in range(self.random.integers(3, 9)):
            upstream = self.one_of(list(self.source_ohm)[-4:])
            ohm = self.line_ohm()
            bus = self.add_load_bus(self.source_ohm[upstream] + ohm)
            self.single_lines.append(self.add_line(upstream, bus, ohm))

    def add_parallel_circuits(self):
        """A bus of its own behind two to six circuits."""
        heavy = self.chance(0.5)
        upstream = self.one_of(list(self.source_ohm))
        bus = self.add_load_bus(0j)
        # Behind a high reactance, it is the circuits and not the feeder that limit the load.
        typical_ohm = complex(0.5, self.random.uniform(10, 20)) if heavy else self.line_ohm()
        for _ in range(self.random.integers(2, 7)):
            r_ohm = typical_ohm.real * self.random.uniform(0.8, 1.25)
            x_ohm = typical_ohm.imag * self.random.uniform(0.8, 1.25)
            self.circuits.append(self.add_line(upstream, bus, complex(r_ohm, x_ohm)))
        self.source_ohm[bus] = self.source_ohm[upstream] + in_parallel(self.circuits)

        if self.chance(0.35):
            self.one_of(self.circuits)["switchable"] = False
        if self.chance(0.15):
            self.one_of(self.circuits)["tap_ratio"] = self.one_of([0.98, 1.02])
        if heavy:
            hazard = "load that needs the circuits together"
            self.add_heavy_load(bus, hazard, self.circuits[1:])
            # A way round the circuits, so that taking them for collapsed gives a wrong answer.
            self.add_tie(upstream, bus, complex(self.random.uniform(0.5, 1.5), 0.5))
        elif self.chance(0.2):
            for circuit in self.circuits[: self.one_of([1, 2])]:
                circuit.update(r_ohm=0.0, x_ohm=0.0, tap_ratio=1.0)
            self.hazards.add("branch of no impedance")

    def add_locked_ring(self):
        """A long way round and a short way back, to where it began or to a source."""
        self.hazards.add("locked ring")
        start = self.one_of(list(self.source_ohm))
        bus, long_way_ohm = start, 0j
        for _ in range(self.random.integers(2, 7)):
            ohm = self.random.uniform(0.9, 1) * (2 + 2j)
            long_way_ohm += ohm
            previous, bus = bus, self.add_load_bus(self.source_ohm[start] + long_way_ohm)
            self.add_line(previous, bus, ohm, switchable=False)

        short_way_ohm = self.random.uniform(0.8, 1.4) * (2 + 2j)
        sources = [row["bus"] for row in self.buses if self.source_ohm.get(row["bus"]) == 0]
        end = self.one_of([start, start, *sources])
        short_way = self.add_line(bus, end, short_way_ohm, switchable=False)
        ring_ohm = 1 / (1 / long_way_ohm + 1 / short_way_ohm)
        self.source_ohm[bus] = self.source_ohm[start] + ring_ohm

        if self.chance(0.6):
            # The load has a switch of its own, so that a tie can take it off the ring.
            spur_ohm = 0.02 + 0.02j
            spur_end = self.add_load_bus(self.source_ohm[bus] + spur_ohm)
            self.add_line(bus, spur_end, spur_ohm)
            self.add_tie(start, spur_end, 1.3 * short_way_ohm)
            self.add_heavy_load(spur_end, "load that needs the ring closed", [short_way])

    def add_tie(self, one_bus, other_bus, ohm):
        self.ties.append(self.add_line(one_bus, other_bus, ohm, closed=False))

    def add_ties(self):
        tie_count = self.random.integers(2, 5)
        while len(self.ties) < tie_count:
            ends = self.random.choice(list(self.source_ohm), 2, replace=False).tolist()
            self.add_tie(*ends, self.line_ohm())

    def add_equipment(self):
        feeder_buses = list(self.source_ohm)
        lines = self.single_lines + self.ties
        if self.chance(0.3):
            for line in self.some_of(lines, 0.3):
                line.update(r_ohm=0.0, x_ohm=0.0)
                self.hazards.add("branch of no impedance")
        if self.chance(0.1):
            self.one_of(lines).update(r_ohm=0.0, x_ohm=1.0)
        if self.chance(0.2):
            self.one_of(lines)["tap_ratio"] = self.random.uniform(0.95, 1.05)
            self.hazards.add("off-nominal tap")
        if self.chance(0.2):
            shunt_kvar = self.load_scale * self.random.uniform(-1500, 500)
            self.buses[self.one_of(feeder_buses)]["shunt_kvar"] = shunt_kvar
            self.hazards.add("shunt")
        if self.chance(0.35):
            self.hazards.add("generation")
            for label in range(self.random.integers(1, 4)):
                p_kw = self.load_scale * self.random.uniform(500, 6000)
                q_kvar = p_kw * self.random.uniform(-0.3, 0.3)
                bus = self.one_of(feeder_buses)
                unit = {"generator": label, "bus": bus, "p_kw": p_kw, "q_kvar": q_kvar}
                self.generators.append(unit)

    def add_locks_and_outages(self):
        if self.chance(0.15):
            self.close_a_tie()
        if self.chance(0.3):
            for line in self.some_of(self.single_lines, 0.3):
                line["switchable"] = False
                self.hazards.add("locked closed")
        if self.chance(0.15) and not self.ties[-1]["closed"]:
            self.ties[-1]["switchable"] = False
            self.hazards.add("locked open")
        if self.chance(0.2):
            branch = self.one_of(self.single_lines + self.ties + self.circuits)
            locked_open = [tie["branch"] for tie in self.ties if not tie["switchable"]]
            if self.supplies_every_bus([branch["branch"], *locked_open]):
                branch["in_service"] = False
                self.hazards.add("outage")

    def close_a_tie(self):
        tie = self.one_of(self.ties)
        beside_it = [branch for branch in self.branches if buses_of(branch) == buses_of(tie)]
        if beside_it == [tie]:  # or else it would become one more circuit
            tie["closed"] = True
            self.hazards.add("meshed base case")

    def supplies_every_bus(self, open_branches):
        islands = brute_force.Islands([bus["bus"] for bus in self.buses if bus["source_v_pu"] > 0])
        for branch in self.branches:
            if branch["branch"] not in open_branches:
                islands.join(branch["from_bus"], branch["to_bus"])
        return len({islands.island_of(bus["bus"]) for bus in self.buses}) == 1

    # Limits

    def add_limits(self, configurations):
        """Limits that a rival to the best configuration just keeps. Returns whether any are set."""
        solved = [each for each in configurations if each.has_operating_point]
        if len(solved) < 2 or self.chance(0.45):
            return False
        voltage = abs(np.array([each.voltage_pu for each in solved]))
        current = np.array([each.current_a for each in solved])
        rival = self.random.integers(1, min(len(solved), 20))

        if self.chance(0.5):
            for bus in self.some_of(self.buses, 0.7):
                at_bus = voltage[:, bus["bus"]]
                bus["v_min_pu"] = clear_of(at_bus, at_bus[rival], -VOLTAGE_CLEARANCE_PU)
        if self.chance(0.4):
            for bus in self.some_of(self.buses, 0.7):
                at_bus = voltage[:, bus["bus"]]
                bus["v_max_pu"] = clear_of(at_bus, at_bus[rival], VOLTAGE_CLEARANCE_PU)

        rated = self.some_of(self.couplers, 0.4)
        if self.chance(0.5):
            rated += self.some_of(self.branches, 0.4)
        for branch in rated:
            in_branch = current[:, branch["branch"]]
            if np.isfinite(in_branch).all():  # a loop of no impedance has no one current
                rating = in_branch[rival] * self.one_of([1, 1, 1.2])
                branch["max_a"] = clear_of(in_branch, rating, CURRENT_CLEARANCE_A)

        if self.chance(0.1):
            out_of_reach = voltage[:, -1].max() + 0.001
            self.buses[-1].update(v_min_pu=out_of_reach, v_max_pu=np.nan)
        return True

    # Hazards that are read from the result, since a later draw may undo an earlier one

    def note_if(self, hazard, present):
        if present:
            self.hazards.add(hazard)

    def note_what_was_built(self):
        circuits = pd.DataFrame([each for each in self.circuits if each["in_service"]])
        if len(circuits) > 1:
            self.note_if("switchable parallel circuits", circuits.switchable.all())
            self.note_if("locked parallel circuits", not circuits.switchable.all())
            self.note_if("four or more parallel circuits", len(circuits) >= 4)
            self.note_if("circuit entered from the other end", circuits.from_bus.nunique() == 2)
            self.note_if("unequal taps in parallel", circuits.tap_ratio.nunique() > 1)

        branches = pd.DataFrame(self.branches).query("in_service")
        charged = branches.b_us > 0
        self.note_if("line open at one end", (charged & (branches.open_end != "both")).any())

        capacitance = charged.any() or any(bus["shunt_kvar"] < 0 for bus in self.buses)
        undamped = ((branches.r_ohm == 0) & (branches.x_ohm > 0)).any()
        self.note_if("reactance without resistance beside capacitance", undamped and capacitance)

    def note_what_was_solved(self, net, configurations):
        best = configurations[0]
        self.note_if("nothing is feasible", not any(each.feasible for each in configurations))
        self.note_if("rated coupler", any(coupler["max_a"] > 0 for coupler in self.couplers))
        collapses = not configurations[-1].has_operating_point
        self.note_if("configuration with no operating point", collapses)

        # A limit binds if it rules out the least loss, and leaves something else.
        if "nothing is feasible" not in self.hazards:
            buses, branches = pd.DataFrame(self.buses), pd.DataFrame(self.branches)
            self.note_if("v_min_pu binds", (abs(best.voltage_pu) < buses.v_min_pu).any())
            self.note_if("v_max_pu binds", (abs(best.voltage_pu) > buses.v_max_pu).any())
            self.note_if("max_a binds", (best.current_a > branches.max_a).any())

        for hazard, spared_branches in self.shared_loads.items():
            weakened = best.open_branches.union(spared_branches)
            if best.has_operating_point and self.supplies_every_bus(weakened):
                self.note_if(hazard, not brute_force.solve(net, weakened).has_operating_point)


def buses_of(branch):
    return {branch["from_bus"], branch["to_bus"]}


def in_parallel(branches):
    return 1 / sum(1 / complex(branch["r_ohm"], branch["x_ohm"]) for branch in branches)


def clear_of(values, limit, clearance):
    """The limit, moved on in steps of `clearance` until none of the values is that close to it."""
    while (abs(values - limit) < abs(clearance)).any():
        limit += clearance
    return limit
