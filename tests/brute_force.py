"""Every radial configuration of a small network, each solved by Newton-Raphson.

This is the reference that the engine is audited against, so it reads a network's four tables and
nothing else of the engine. Quantities are in per unit of 1 MVA unless their names say otherwise.
A branch is an ideal transformer at its from end, then a pi section:

    from --(ratio : 1)--+--- z ---+-- to
                       y/2       y/2

It does not know that a tie across a phase shift must stay open, so lock any such tie.
"""

import itertools
from dataclasses import dataclass

import numpy as np

BASE_KVA = 1000.0

# A configuration is near voltage collapse if its nose lies within this share of its load.
COLLAPSE_MARGIN = 0.02

SMALLEST_LOAD_STEP = 1 / 512
LARGEST_VOLTAGE_STEP_PU = 0.1
NEWTON_ITERATIONS = 8
NEWTON_TOLERANCE_PU = 1e-12


@dataclass(frozen=True)
class Configuration:
    """One configuration and its load flow. Arrays are in the order of the tables.

    With no operating point the loss is infinite, and voltages and currents are NaN.
    """

    open_branches: frozenset  # all of them, also those locked open or out of service
    voltage_pu: np.ndarray  # complex
    current_a: np.ndarray  # at the more loaded end; NaN in a loop of no impedance
    loss_kw: float
    feasible: bool
    near_collapse: bool

    @property
    def has_operating_point(self):
        return bool(np.isfinite(self.loss_kw))


def solve(net, open_branches):
    """The load flow with just these branches open. It may be meshed, but must supply every bus."""
    return solve_each(net, [open_branches])[0]


def all_configurations(net):
    """Every radial configuration with its load flow, the least loss first."""
    solved = solve_each(net, radial_open_sets(net))
    return sorted(solved, key=lambda configuration: configuration.loss_kw)


def base_case(net):
    """The branches that are open in the base case."""
    branches = net.branches
    return frozenset(branches.index[~(branches.closed & branches.in_service)])


# Enumeration


class Islands:
    """Which buses are joined to each other. All sources are joined from the start."""

    def __init__(self, sources):
        self.joined_to = dict.fromkeys(sources[1:], sources[0])

    def island_of(self, bus):
        while bus in self.joined_to:
            bus = self.joined_to[bus]
        return bus

    def join(self, one_bus, other_bus):
        """Returns False if the two were joined already, so that this closes a loop."""
        one, other = self.island_of(one_bus), self.island_of(other_bus)
        if one != other:
            self.joined_to[one] = other
        return one != other


def closes_no_loop(pairs_of_buses, sources):
    islands = Islands(sources)
    return all(islands.join(*pair) for pair in pairs_of_buses)


def switch_groups(branches):
    """The rows that move together: those closed in the base case between the same two buses."""
    groups = {}
    for row in branches[branches.in_service].itertuples():
        together = frozenset((row.from_bus, row.to_bus)) if row.closed else row.Index
        groups.setdefault(together, []).append(row)
    return list(groups.values())


def radial_open_sets(net):
    """The open branches of each radial configuration. There are none if a bus cannot be supplied.

    Buses that locked branches join are one node. Radial is then a spanning tree of switches.
    """
    buses, branches = net.buses, net.branches
    locked_islands = Islands(buses.index[buses.source_v_pu.notna()].tolist())
    always_open = set(branches.index[~branches.in_service])
    switches = []
    for circuits in switch_groups(branches):
        first = circuits[0]
        if all(circuit.switchable for circuit in circuits):
            switches.append(circuits)
        elif first.closed:
            locked_islands.join(first.from_bus, first.to_bus)
        else:
            always_open.add(first.Index)

    node_of = {bus: locked_islands.island_of(bus) for bus in buses.index}
    nodes = list(set(node_of.values()))
    ends = [(node_of[first.from_bus], node_of[first.to_bus]) for first, *_ in switches]
    every_switch = range(len(switches))

    open_sets = []
    for closed in itertools.combinations(every_switch, len(nodes) - 1):
        if closes_no_loop([ends[switch] for switch in closed], nodes[:1]):
            opened = set(every_switch) - set(closed)
            labels = {circuit.Index for switch in opened for circuit in switches[switch]}
            open_sets.append(frozenset(labels | always_open))
    return open_sets


# The network's equations


class PerUnitNetwork:
    """The tables as arrays. Where a method takes `closed`, that is [configuration, branch]."""

    def __init__(self, net):
        buses, branches = net.buses, net.branches
        self.buses, self.branches = buses, branches
        self.from_bus = buses.index.get_indexer(branches.from_bus)
        self.to_bus = buses.index.get_indexer(branches.to_bus)

        self.sources = np.flatnonzero(buses.source_v_pu.notna())
        angle = np.radians(buses.source_angle_deg.fillna(0).to_numpy())
        self.source_voltage = (buses.source_v_pu.to_numpy() * np.exp(1j * angle))[self.sources]

        demand_kva = _complex(buses.p_kw, buses.q_kvar)
        for table, sign in ((net.loads, 1), (net.generators, -1)):
            for row in table.itertuples():
                demand_kva[buses.index.get_loc(row.bus)] += sign * complex(row.p_kw, row.q_kvar)
        self.demand = demand_kva / BASE_KVA
        self.bus_shunt = _complex(buses.shunt_kw, -buses.shunt_kvar) / BASE_KVA

        base_kv = buses.base_kv.to_numpy()[self.to_bus]
        base_ohm = 1000 * base_kv**2 / BASE_KVA
        self.base_a = BASE_KVA / (np.sqrt(3) * base_kv)
        self.z = _complex(branches.r_ohm, branches.x_ohm) / base_ohm
        self.half_y = _complex(branches.g_us, branches.b_us) * 1e-6 * base_ohm / 2
        shift = np.radians(branches.shift_deg.to_numpy())
        self.ratio = branches.tap_ratio.to_numpy() * np.exp(1j * shift)

    def end_admittances(self, closed):
        """What each branch shows to earth at its from bus, and at its to bus."""
        # Open at one end, it is the near half of the charging, and the far half behind z.
        stub = self.half_y + self.half_y / (1 + self.z * self.half_y)
        stub = stub * self.branches.in_service.to_numpy()
        open_end = self.branches.open_end.to_numpy()
        at_from = np.where(closed, self.half_y, stub * (open_end == "to"))
        at_to = np.where(closed, self.half_y, stub * (open_end == "from"))
        return at_from / abs(self.ratio) ** 2, at_to

    def loops_of_no_impedance(self, closed):
        """Masks of the branches that close such a loop, and of all that lie in one."""
        closes_one = np.zeros_like(closed)
        lies_in_one = np.zeros_like(closed)
        for row, is_closed in enumerate(closed):
            couplers = np.flatnonzero(is_closed & (self.z == 0))
            islands = Islands(self.sources)
            for coupler in couplers:
                closes_one[row, coupler] = not islands.join(*self._ends(coupler))
            if not closes_one[row].any():
                continue
            for coupler in couplers:
                islands = Islands(self.sources)
                for other in couplers[couplers != coupler]:
                    islands.join(*self._ends(other))
                lies_in_one[row, coupler] = not islands.join(*self._ends(coupler))
        return closes_one, lies_in_one

    def _ends(self, branch):
        return self.from_bus[branch], self.to_bus[branch]

    def linear_response(self, closed, carries_current):
        """The state at no load, and how it moves with a unit of current drawn at each bus.

        A state is the bus voltages and then the series currents. Those currents are unknowns of
        their own, so that no impedance is ever inverted and any may be zero.
        """
        bus_count, branch_count = len(self.buses), len(self.branches)
        size = bus_count + branch_count
        matrix = np.zeros((len(closed), size, size), dtype=complex)
        at_from, at_to = self.end_admittances(closed)

        # A bus's row is Kirchhoff's current law, and a branch's row is Ohm's law.
        every_bus = np.arange(bus_count)
        matrix[:, every_bus, every_bus] = self.bus_shunt
        for branch in range(branch_count):
            start, end = self._ends(branch)
            series = bus_count + branch
            matrix[:, start, start] += at_from[:, branch]
            matrix[:, end, end] += at_to[:, branch]
            matrix[:, start, series] = 1 / np.conj(self.ratio[branch])
            matrix[:, end, series] = -1

            conducts = carries_current[:, branch]
            matrix[conducts, series, start] = 1 / self.ratio[branch]
            matrix[conducts, series, end] = -1
            matrix[conducts, series, series] = -self.z[branch]
            matrix[~conducts, series, series] = 1

        # A source's row holds its voltage instead, whatever is drawn there.
        matrix[:, self.sources, :] = 0
        matrix[:, self.sources, self.sources] = 1
        inverse = np.linalg.inv(matrix)
        at_no_load = inverse[:, :, self.sources] @ self.source_voltage
        per_current_drawn = -inverse[:, :, :bus_count]
        per_current_drawn[:, :, self.sources] = 0
        return at_no_load, per_current_drawn


def _complex(real_column, imaginary_column):
    return real_column.to_numpy(dtype=float) + 1j * imaginary_column.to_numpy(dtype=float)


# The load flow


def newton_raphson(no_load_voltage, bus_impedance, demand, voltage):
    """Solve V = V0 - Z conj(S / V) for each configuration, starting from `voltage`.

    Returns the voltages, and a mask of those that converged on the upper side of the nose.
    """
    bus_count = voltage.shape[1]
    identity = np.eye(bus_count)
    for _ in range(NEWTON_ITERATIONS):
        current = np.conj(demand / voltage)
        mismatch = voltage - no_load_voltage + np.einsum("cij,cj->ci", bus_impedance, current)

        # The mismatch moves by dV + slope conj(dV), which is linear in real and imaginary parts.
        slope = -bus_impedance * (current / np.conj(voltage))[:, None, :]
        jacobian = np.block(
            [
                [identity + slope.real, slope.imag],
                [slope.imag, identity - slope.real],
            ]
        )
        converged = abs(mismatch).max(axis=1) < NEWTON_TOLERANCE_PU
        if converged.all():
            break
        parts = np.hstack([mismatch.real, mismatch.imag])
        step = np.linalg.solve(jacobian, parts[:, :, None])[:, :, 0]
        voltage = voltage - (step[:, :bus_count] + 1j * step[:, bus_count:])

    # The determinant is 1 at no load, and changes sign at the nose.
    return voltage, converged & (np.linalg.det(jacobian) > 0)


def raise_load(no_load_voltage, bus_impedance, demand, voltage, load_factor, target):
    """Follow each P-V curve from `load_factor` to `target`, or to its nose if that comes first.

    A step is halved until the voltages move only a little, so that it cannot jump to a low-voltage
    solution. Returns the voltages and the load factors reached.
    """
    voltage, load_factor = voltage.copy(), load_factor.copy()
    load_step = target - load_factor
    while True:
        rising = np.flatnonzero((load_factor < target) & (load_step >= SMALLEST_LOAD_STEP))
        if not len(rising):
            return voltage, load_factor
        tried_factor = np.minimum(load_factor[rising] + load_step[rising], target)
        tried_voltage, converged = newton_raphson(
            no_load_voltage[rising],
            bus_impedance[rising],
            tried_factor[:, None] * demand,
            voltage[rising],
        )
        moved = abs(tried_voltage - voltage[rising]).max(axis=1)
        accepted = converged & (moved < LARGEST_VOLTAGE_STEP_PU)
        voltage[rising[accepted]] = tried_voltage[accepted]
        load_factor[rising[accepted]] = tried_factor[accepted]
        load_step[rising[~accepted]] /= 2


def operating_points(no_load_voltage, bus_impedance, demand):
    """The voltages, which are NaN if there is no operating point, and what is near collapse."""
    curves = (no_load_voltage, bus_impedance, demand)
    no_load = np.zeros(len(no_load_voltage))
    voltage, reached = raise_load(*curves, no_load_voltage, no_load, target=1.0)
    has_operating_point = reached == 1.0

    overload = 1 + COLLAPSE_MARGIN
    near_collapse = reached > 1 - COLLAPSE_MARGIN
    candidates = np.flatnonzero(has_operating_point)
    curves = (no_load_voltage[candidates], bus_impedance[candidates], demand)
    _, reached = raise_load(*curves, voltage[candidates], reached[candidates], target=overload)
    near_collapse[candidates] = reached < overload

    voltage[~has_operating_point] = np.nan
    return voltage, near_collapse


def solve_each(net, open_sets):
    """A `Configuration` for each set of open branches."""
    network = PerUnitNetwork(net)
    buses, branches = network.buses, network.branches
    bus_count = len(buses)
    out_of_service = set(branches.index[~branches.in_service])
    open_sets = [frozenset(opened) | out_of_service for opened in open_sets]
    labels = branches.index.tolist()
    closed = np.array([[label not in opened for label in labels] for opened in open_sets])

    # Nothing decides how a loop of no impedance shares its current, and no voltage depends on it.
    closes_loop, in_loop = network.loops_of_no_impedance(closed)
    if (in_loop & branches.max_a.notna().to_numpy()).any():
        raise ValueError("a rating in a loop of no impedance cannot be judged")
    at_no_load, per_current_drawn = network.linear_response(closed, closed & ~closes_loop)

    bus_impedance = -per_current_drawn[:, :bus_count]
    voltage, near_collapse = operating_points(
        at_no_load[:, :bus_count], bus_impedance, network.demand
    )
    has_operating_point = np.isfinite(voltage).all(axis=1)

    with np.errstate(invalid="ignore"):
        drawn = np.conj(network.demand / voltage)
    state = at_no_load + np.einsum("cij,cj->ci", per_current_drawn, drawn)
    series = state[:, bus_count:]
    from_voltage, to_voltage = voltage[:, network.from_bus], voltage[:, network.to_bus]
    at_from, at_to = network.end_admittances(closed)

    series_loss = network.z.real * abs(series) ** 2
    shunt_loss = at_from.real * abs(from_voltage) ** 2 + at_to.real * abs(to_voltage) ** 2
    loss_kw = BASE_KVA * (series_loss + shunt_loss).sum(axis=1)
    loss_kw[~has_operating_point] = np.inf

    from_current = abs(series / np.conj(network.ratio) + at_from * from_voltage)
    from_current *= branches.winding_ratio.to_numpy()
    to_current = abs(series - at_to * to_voltage)
    current_a = network.base_a * np.maximum(from_current, to_current)
    current_a[in_loop] = np.nan

    # A limit that is not stated is NaN, which no comparison breaks.
    undervoltage = (abs(voltage) < buses.v_min_pu.to_numpy()).any(axis=1)
    overvoltage = (abs(voltage) > buses.v_max_pu.to_numpy()).any(axis=1)
    overloaded = (current_a > branches.max_a.to_numpy()).any(axis=1)
    feasible = has_operating_point & ~(undervoltage | overvoltage | overloaded)

    return [
        Configuration(
            open_branches=opened,
            voltage_pu=voltage[row],
            current_a=current_a[row],
            loss_kw=float(loss_kw[row]),
            feasible=bool(feasible[row]),
            near_collapse=bool(near_collapse[row]),
        )
        for row, opened in enumerate(open_sets)
    ]
