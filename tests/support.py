"""Small random networks, and answers that share no code with the engine."""

import copy
import itertools
import sys
import time
from functools import cache
from unittest import mock

import networkx as nx
import numpy as np
import pandas as pd

import openpoint as op
from openpoint.optimize import exact
from openpoint.optimize.search.chains import search


def random_network(seed, buses=9, ties=3, sources=1, generation=True, rich=False):
    """A random tree with ties. `rich` adds taps, charging, shunts, open ends and a fixed loop."""
    random = np.random.default_rng(seed)
    pairs = [(int(random.integers(max(0, b - 3), b)), b) for b in range(sources, buses)]
    pairs += [tuple(random.choice(buses, 2, replace=False).tolist()) for _ in range(ties)]
    pairs = [pair[:: random.choice([1, -1])] for pair in pairs]
    bus = pd.DataFrame(
        {
            "bus": range(buses),
            "base_kv": 10.0,
            "p_kw": random.uniform(20, 400, buses),
            "q_kvar": random.uniform(0, 150, buses),
            "source_v_pu": [1 + 0.01 * b if b < sources else None for b in range(buses)],
            "profile": random.choice(["a", "b"], buses),
        }
    )
    branch = pd.DataFrame(pairs, columns=["from_bus", "to_bus"]).assign(
        branch=range(len(pairs)),
        r_ohm=random.uniform(0.1, 1.2, len(pairs)),
        x_ohm=random.uniform(0.1, 0.8, len(pairs)),
        closed=np.arange(len(pairs)) < buses - sources,
        switchable=True,
    )
    if rich:
        bus["shunt_kvar"] = random.uniform(-60, 20, buses)
        branch["b_us"] = random.uniform(0, 300, len(branch))
        branch["g_us"] = random.uniform(0, 10, len(branch))
        branch["tap_ratio"] = random.choice([1, 1, 0.98, 1.025], len(branch))
        branch["open_end"] = random.choice(["both", "from", "to"], len(branch))
        branch.loc[0, "switchable"] = False
        twin = branch.iloc[[0]].assign(branch=len(branch), r_ohm=0.7, tap_ratio=1.01)
        branch = pd.concat([branch, twin], ignore_index=True)
    units = {"generator": ["g", "h"], "bus": random.choice(buses, 2), "p_kw": 700, "profile": "sun"}
    return op.Network(bus, branch, units if generation else None)


def random_day(seed, steps=4):
    random = np.random.default_rng(seed)
    shapes = {name: random.uniform(0.1, 1.3, steps) for name in ("a", "b", "sun")}
    prices = random.uniform(40, 200, steps)
    return op.Profiles({"hour": np.arange(steps) + 1, **shapes, "price_per_mwh": prices})


def search_briefly(patch):
    """For audits of the proof, to which a poor start leaves more to do."""
    patch.setattr(exact, "search", lambda problem, effort, seed: search(problem, 0.001, seed))


def newton(net, open_branches):
    """Voltages and loss in kW from the nodal equations, by scipy's root finder."""
    from scipy.optimize import fsolve

    buses = net.buses
    at = {label: i for i, label in enumerate(buses.index)}
    size, stubs = len(buses), []
    for row in net.branches.itertuples():
        a, b = at[row.from_bus], at[row.to_bus]
        if row.Index in open_branches:
            if row.open_end == "both":
                continue
            a, b = (size, b) if row.open_end == "from" else (a, size)  # a dead end of its own
            size += 1
        stubs.append((a, b, row))
    lines = np.zeros((size, size), dtype=complex)
    for a, b, row in stubs:
        y, half = 1 / complex(row.r_ohm, row.x_ohm), complex(row.g_us, row.b_us) / 2e6
        t = row.tap_ratio * np.exp(1j * np.radians(row.shift_deg))
        block = [[(y + half) / abs(t) ** 2, -y / np.conj(t)], [-y / t, y + half]]
        lines[np.ix_([a, b], [a, b])] += np.array(block) * buses.base_kv.iloc[0] ** 2 * 1000
    load, shunt, held = np.zeros(size, complex), np.zeros(size, complex), np.full(size, np.nan)
    load[: len(at)] = buses.p_kw + 1j * buses.q_kvar
    shunt[: len(at)], held[: len(at)] = buses.shunt_kw + 1j * buses.shunt_kvar, buses.source_v_pu
    for unit in net.generators.itertuples():
        load[at[unit.bus]] -= complex(unit.p_kw, unit.q_kvar)

    def residual(x):
        v = x[:size] + 1j * x[size:]
        miss = (v * np.conj(lines @ v) + load + shunt * abs(v) ** 2) / 1e4
        miss = np.where(np.isnan(held), miss, v - held)
        return np.r_[miss.real, miss.imag]

    x = fsolve(residual, np.r_[np.ones(size), np.zeros(size)], xtol=1e-12, full_output=True)[0]
    assert abs(residual(x)).max() < 1e-9
    v = x[:size] + 1j * x[size:]
    return v[: len(at)], (v * np.conj(lines @ v)).real.sum()


def circuits(net):
    """The branches that move together: those closed in the base case between the same two buses."""
    groups = {}
    for row in net.branches.itertuples():
        together = row.closed and row.in_service
        key = frozenset((row.from_bus, row.to_bus)) if together else row.Index
        groups.setdefault(key, []).append(row.Index)
    return list(groups.values())


def with_double_circuits(net, seed, count=2):
    """A second, unequal circuit beside some closed branches, entered from either end."""
    random, branches = np.random.default_rng(seed), net.branches
    twins = branches[branches.closed].sample(count, random_state=seed)
    twins[["r_ohm", "x_ohm"]] *= random.uniform(0.5, 2, (count, 2))
    twins.iloc[0, [0, 1]] = twins.iloc[0][["to_bus", "from_bus"]].to_numpy()
    twins.index = pd.Index(range(len(branches), len(branches) + count), name="branch")
    return net.replace(branches=pd.concat([branches, twins]))


def supply_graph(net, open_branches):
    """The closed branches, with all sources as one node."""
    sources, branches = set(net.sources), net.branches
    node = {bus: "grid" if bus in sources else bus for bus in net.bus_labels}
    graph, opened = nx.MultiGraph(), set(open_branches)
    graph.add_nodes_from(node.values())
    for label, a, b in zip(branches.index, branches.from_bus, branches.to_bus, strict=True):
        if label not in opened:
            graph.add_edge(node[a], node[b], label)
    return graph


def radial_sets(net):
    """By brute force: every largest set of switches that can be open together."""
    branches = net.branches
    movable = [group for group in circuits(net) if branches.switchable[group].all()]
    stuck = branches.index[~branches.switchable & ~branches.closed].tolist()
    graph, found = supply_graph(net, stuck), [[]]

    def stays_whole(opened):
        parts = nx.utils.UnionFind(graph)
        for a, b, label in graph.edges(keys=True):
            if label not in opened:
                parts.union(a, b)
        return len({parts[node] for node in graph}) == 1

    for size in itertools.count(1):
        sets = (sum(groups, []) for groups in itertools.combinations(movable, size))
        connected = [s for s in sets if stays_whole(s)]
        if not connected:
            return [chosen + stuck for chosen in found]
        found = connected


@cache
def _simbench_table(folder, sep, tablename):
    """A table holds many grids. The year of profiles is most of the reading, and is not used."""
    import simbench

    rows = 2 if "Profile" in tablename else None
    return simbench.read_csv_data(folder, sep, tablename, nrows=rows)


@cache
def _pandapower_grid(name):
    import pandapower as pp
    import pandapower.networks as pn

    if name == "empty":
        return pp.create_empty_network()
    if name.startswith("1-"):
        import simbench

        reader = simbench.networks.extract_simbench_grids_from_csv
        with mock.patch.object(reader, "read_csv_data", _simbench_table):
            return simbench.get_simbench_net(name)
    if name == "cigre":
        return pn.create_cigre_network_mv()
    if name == "case33bw":
        return pn.case33bw()
    # It is solved as it is made, for which pandapower would compile for ten seconds.
    with mock.patch.object(sys.modules[pn.mv_oberrhein.__module__], "runpp"):
        return pn.mv_oberrhein(name)


def pandapower_grid(name):
    """A SimBench grid by its code, empty, cigre, case33bw, or mv_oberrhein by its scenario.

    Each is made once, since pandapower takes a third of a second even for the empty one.
    """
    return copy.deepcopy(_pandapower_grid(name))


def as_pandapower(net, open_branches):
    """A plain network (lines, loads and sources) rebuilt in pandapower, and solved."""
    import pandapower as pp

    buses, branches, result = net.buses, net.branches, pandapower_grid("empty")
    pp.create_buses(result, len(buses), buses.base_kv.to_numpy(), index=buses.index)
    pp.create_loads(result, buses.index, buses.p_kw / 1000, buses.q_kvar / 1000)
    for bus, volts in buses.source_v_pu.dropna().items():
        pp.create_ext_grid(result, bus, volts)
    pp.create_lines_from_parameters(
        result,
        branches.from_bus,
        branches.to_bus,
        1.0,
        branches.r_ohm,
        branches.x_ohm,
        0.0,
        10.0,
        index=branches.index,
        in_service=~branches.index.isin(open_branches),
    )
    runpp_loss_kw(result)
    return result


def runpp_loss_kw(pp_net):
    import pandapower as pp

    pp.runpp(pp_net, numba=False, tolerance_mva=1e-9)
    return 1000 * (pp_net.res_line.pl_mw.sum() + pp_net.res_trafo.pl_mw.sum())


def wait_for(condition, seconds=120):
    """Poll until `condition()` is true, and return its value. The limit only ends a hung test."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.1)
    return value
