"""The check that every answer passes before it leaves the engine.

It is meant to be plain enough to trust on reading. It starts again from the network's tables, and
shares no code with the load flow, the compiled topology or the optimisers. It solves nothing: it is
handed voltages and currents, and puts them into the equations of the circuit.

Quantities are in per unit on 1 MVA. A branch is an ideal transformer at its from end, then a pi
section. A row of an array is a configuration, or an operating point.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from openpoint.model.errors import EngineError, listing
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles, profile_key

TOLERANCE = 1e-6  # as a share of a loss, a power or a rating; or in per unit of voltage
_KVA = 1000.0
_NEGLIGIBLE = 1e-9  # kW, kWh or money


class Outage(NamedTuple):
    """What a fault changes in the rules. Each array has a row for each configuration."""

    closed_before: np.ndarray  # [row, branch]
    isolated: np.ndarray  # [row, branch]: in the fault's zone, or opened to isolate it
    supplied: np.ndarray  # [row, bus]: as the answer claims


class OperatingPoints(NamedTuple):
    """Solved states, with what an answer says of them."""

    step: np.ndarray  # [row]
    closed: np.ndarray  # [row, branch]
    voltage: np.ndarray  # [row, bus], complex, from the bus's no-load angle; 0 if de-energised
    current: np.ndarray  # [row, branch], complex, through the impedance toward the to end
    reported_pu: np.ndarray  # [row, bus]
    reported_loss_kw: np.ndarray  # [row]; NaN where the answer reports none
    reported_feasible: np.ndarray  # [row]
    charged: np.ndarray | None = None  # [from or to, row, branch]: after a fault, for `open_end`
    output: np.ndarray | None = None  # [row, generator]: the share that is not curtailed


def require(holds: bool | np.ndarray, otherwise: str) -> None:
    """Stop an answer of which something is not true."""
    if not np.all(holds):
        raise EngineError(otherwise)


def confirm_bound(bound: float | np.ndarray, loss: float | np.ndarray) -> None:
    """A lower bound cannot lie above the loss of a feasible answer. NaN stands for no bound."""
    above = np.greater(bound, loss * (1 + TOLERANCE) + _NEGLIGIBLE)
    require(~above, "a lower bound lies above the loss of a feasible configuration")


def confirm_no_worse(
    value: float | np.ndarray,
    feasible: bool | np.ndarray,
    rival_value: float | np.ndarray,
    rival: str,
) -> None:
    """An answer, by its loss or its cost, against a `rival` that it could have been. The rival's
    value is infinite if it is not feasible."""
    require(feasible | np.isinf(rival_value), f"it breaks a limit, though {rival} keeps them all")
    allowed = rival_value + TOLERANCE * np.abs(rival_value) + _NEGLIGIBLE
    require(value <= allowed, f"it is worse than {rival}")


def _areas(net: Network, closed: np.ndarray, feeding: np.ndarray) -> np.ndarray:
    """Number the areas that closed branches join, [row, bus and then the upstream grid].

    The sources that are `feeding`, [row, bus], hang on that grid. All rows make one large graph.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    rows, buses = feeding.shape
    nodes = buses + 1
    row, branch = np.nonzero(closed)
    source_row, source = np.nonzero(feeding)
    starts = np.concatenate([row * nodes + net.ends[0, branch], source_row * nodes + source])
    ends = np.concatenate([row * nodes + net.ends[1, branch], source_row * nodes + buses])
    graph = csr_array((np.ones(len(starts)), (starts, ends)), shape=(rows * nodes,) * 2)
    return connected_components(graph, directed=False)[1].reshape(rows, nodes)


def _distinct_in_each_row(names: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """How many different `names` each row has, among the entries for which `counts` is true."""
    ordered = np.sort(np.where(counts, names, -1), axis=1)
    return np.count_nonzero(np.diff(ordered, axis=1, prepend=-1), axis=1)


def _forbidden_moves(net: Network, closed: np.ndarray, outage: Outage) -> str | None:
    moved = (closed != outage.closed_before) & ~outage.isolated
    # Circuits side by side move together, if they began in the same state.
    switch = 2 * net.lead + outage.closed_before
    switch += 2 * len(net.lead) * np.arange(len(closed))[:, None]
    left_behind = np.isin(switch, switch[moved]) & ~moved & ~outage.isolated
    has_supply = outage.supplied[:, net.ends[0]] | outage.supplied[:, net.ends[1]]
    faults = {
        "is locked or out of service, and was moved": moved & ~net.switchable,
        "was parted from the rest of its double circuit": left_behind,
        "feeds the fault": closed & outage.isolated & has_supply,
    }
    for fault, at in faults.items():
        if at.any():
            return f"branch {listing(net.labels_of(at.any(axis=0)))} {fault}"
    return None


def configuration_fault(
    net: Network, closed: np.ndarray, outage: Outage | None = None
) -> str | None:
    """What is wrong with any configuration in `closed`, [row, branch]; None if nothing is.

    A loop may only be made of locked branches; or after a fault, of those that were closed before.
    """
    is_source = ~np.isnan(_circuit_of(net).source_v)
    if outage is None:
        may_loop = net.closed & ~net.switchable
        everywhere = np.ones((len(closed), len(is_source)), dtype=bool)
        outage = Outage(np.broadcast_to(net.closed, closed.shape), closed & False, everywhere)
    else:
        may_loop = outage.closed_before
    if fault := _forbidden_moves(net, closed, outage):
        return fault

    feeding = is_source & outage.supplied
    # The areas with everything closed, and with only the branches that may form loops.
    both = _areas(net, np.vstack([closed, closed & may_loop]), np.vstack([feeding, feeding]))
    area, unswitched_area = both[: len(closed)], both[len(closed) :]
    wrong = (area[:, :-1] == area[:, -1:]) != outage.supplied
    if wrong.any():
        return f"the supply of bus {listing(net.bus_labels[wrong.any(axis=0)])} is not as claimed"

    # Radial: the closed switches join the supplied areas in a tree, so there is one fewer of them.
    supplied_or_grid = np.column_stack([outage.supplied, [True] * len(closed)])
    areas = _distinct_in_each_row(unswitched_area, supplied_or_grid)
    switched_in = closed & ~may_loop & outage.supplied[:, net.ends[0]]
    switches = _distinct_in_each_row(net.lead, switched_in)
    return None if (switches == areas - 1).all() else "a loop is left closed"


def confirm_configurations(net: Network, closed: np.ndarray, outage: Outage | None = None) -> None:
    """Each row of `closed` is radial, supplies what it claims to, and keeps the locks, the outages
    and the double circuits."""
    if fault := configuration_fault(net, closed, outage):
        raise EngineError(fault)


def confirm_isolation(net: Network, fault: int, joined: np.ndarray, supplied: np.ndarray) -> None:
    """No supplied bus is joined to the faulted branch. `joined`, [from or to, branch], has the ends
    that are on their buses once the plan's own switches, and no others, have moved."""
    at_fault = net.ends[:, fault][joined[:, fault]]
    require(~supplied[at_fault], "the faulted branch is left live")
    conducts = joined.all(axis=0)
    at_from, at_to = supplied[net.ends[:, conducts]]
    require(at_from == at_to, "its switches leave supply on a bus that it calls de-energised")


class _Circuit:
    """A network's tables in per unit."""

    def __init__(self, net: Network) -> None:
        from scipy.sparse import csr_array

        buses, branches = net.buses, net.branches
        start, end = net.ends
        self.source_v = buses.source_v_pu.to_numpy()
        self.v_min, self.v_max = buses.v_min_pu.to_numpy(), buses.v_max_pu.to_numpy()
        self.shunt_power = (buses.shunt_kw.to_numpy() + 1j * buses.shunt_kvar.to_numpy()) / _KVA

        kv = buses.base_kv.to_numpy()[end]
        self.z = (branches.r_ohm.to_numpy() + 1j * branches.x_ohm.to_numpy()) / kv**2
        self.half_y = (branches.g_us.to_numpy() + 1j * branches.b_us.to_numpy()) * kv**2 / 2e6
        angle = net.no_load_angle_deg
        shift = np.radians(branches.shift_deg.to_numpy() - angle[start] + angle[end])
        self.ratio = branches.tap_ratio.to_numpy() * np.exp(1j * shift)
        self.rating = branches.max_a.to_numpy() * np.sqrt(3) * kv / _KVA
        self.winding_ratio = branches.winding_ratio.to_numpy()

        # A line that is open at one end only is still charged from the other.
        far_half = self.half_y / (1 + self.z * self.half_y)
        self.open_y = (self.half_y + far_half) * branches.in_service.to_numpy()
        self.charged = np.array([branches.open_end == "to", branches.open_end == "from"])

        at_bus, drawn, profile, q_profile = [np.arange(len(buses))], [], [], []
        for table, sign in ((buses, 1), (net.loads, 1), (net.generators, -1)):
            if table is buses or len(table):
                drawn.append(sign * (table.p_kw.to_numpy() + 1j * table.q_kvar.to_numpy()) / _KVA)
                profile += table.profile.tolist()
                own = table.profile if table is buses else table.q_profile
                q_profile += [q or p for p, q in zip(table.profile, own, strict=True)]
            if table is not buses and len(table):
                at_bus.append(net.bus_labels.get_indexer(table.bus))
        self.drawn = np.concatenate(drawn).astype(complex)
        self.profiles, followed = np.unique(profile + q_profile, return_inverse=True)
        self.p_profile, self.q_profile = followed.reshape(2, -1)

        # The bus of each branch's from end, of each to end, and of each load and generator.
        bus = np.concatenate([start, end, *at_bus])
        entries = np.ones(len(bus)), (bus, np.arange(len(bus)))
        self.sum_by_bus = csr_array(entries, shape=(len(buses), len(bus)))

    def demand(self, profiles: Profiles | None, steps: np.ndarray) -> np.ndarray:
        """What each load and generator draws, [row, element]."""
        factor = np.ones((len(steps), len(self.profiles)))
        if profiles is not None:
            given = dict(zip(map(profile_key, profiles.names), profiles.values, strict=True))
            for column, name in enumerate(map(profile_key, self.profiles)):
                if name in given:
                    factor[:, column] = given[name][steps]
        active = self.drawn.real * factor[:, self.p_profile]
        return active + 1j * self.drawn.imag * factor[:, self.q_profile]


_CIRCUITS: WeakKeyDictionary[Network, _Circuit] = WeakKeyDictionary()


def _circuit_of(net: Network) -> _Circuit:
    if net not in _CIRCUITS:
        _CIRCUITS[net] = _Circuit(net)
    return _CIRCUITS[net]


def confirm_operating_points(
    net: Network, profiles: Profiles | None, points: OperatingPoints
) -> None:
    """The voltages reported obey the circuit, give the loss reported, and keep the limits if the
    answer says so. Currents are checked beside them, since a branch may have no impedance."""
    circuit, closed, current = _circuit_of(net), points.closed, points.current
    magnitude = abs(points.voltage)
    live = magnitude > 0
    is_source = ~np.isnan(circuit.source_v)
    require(abs(magnitude - points.reported_pu) <= TOLERANCE, "a voltage is not the one solved")
    off_set_point = abs(points.voltage - circuit.source_v) > TOLERANCE
    require(~(live & off_set_point), "a source is not at its set voltage")

    v_start = points.voltage[:, net.ends[0]] / circuit.ratio
    v_end = points.voltage[:, net.ends[1]]
    ohms_law = np.where(closed, v_start - v_end - circuit.z * current, current)
    require(abs(ohms_law) <= TOLERANCE, "a branch's current does not follow from its voltages")

    from_start, from_end = circuit.charged if points.charged is None else points.charged
    y_start = np.where(closed, circuit.half_y, circuit.open_y * from_start)
    y_end = np.where(closed, circuit.half_y, circuit.open_y * from_end)
    i_start = y_start * v_start + current
    i_end = y_end * v_end - current
    into_start, into_end = v_start * i_start.conj(), v_end * i_end.conj()
    drawn = circuit.demand(profiles, points.step)
    if points.output is not None:  # the generators come last
        drawn[:, drawn.shape[1] - points.output.shape[1] :] *= points.output
    leaving = np.hstack([into_start, into_end, drawn])
    imbalance = (circuit.sum_by_bus @ leaving.T).T + circuit.shunt_power * magnitude**2
    largest = abs(leaving).max(axis=1, keepdims=True)
    balances = abs(imbalance) <= TOLERANCE * largest + _NEGLIGIBLE / _KVA
    require(balances | is_source | ~live, "the power at a bus does not balance")

    to_earth = y_start.real * abs(v_start) ** 2 + y_end.real * abs(v_end) ** 2
    loss_kw = (circuit.z.real * abs(current) ** 2 + to_earth).sum(axis=1) * _KVA
    misses = abs(loss_kw - points.reported_loss_kw) > TOLERANCE * loss_kw + _NEGLIGIBLE
    require(~misses, "the loss is not the one that the voltages give")

    # A limit that is not stated is NaN, which nothing exceeds.
    out_of_band = np.fmax(circuit.v_min - magnitude, magnitude - circuit.v_max) > TOLERANCE
    amps = np.maximum(abs(i_start / circuit.ratio) * circuit.winding_ratio, abs(i_end))
    overloaded = amps > circuit.rating * (1 + TOLERANCE)
    breaks_a_limit = (out_of_band & live).any(axis=1) | overloaded.any(axis=1)
    require(~(breaks_a_limit & points.reported_feasible), "a limit that it calls kept is broken")
