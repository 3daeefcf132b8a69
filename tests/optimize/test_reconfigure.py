import networkx as nx
import numpy as np
import pytest
from support import radial_sets, random_day, random_network, supply_graph

import openpoint as op

METHODS = ["search", "exact", "paper"]


@pytest.mark.parametrize(
    ("name", "variant", "after_step_1", "final"),
    [
        ("baranwu33", "I", 140.28, 139.551),
        ("zhang118", "I", 894.36, 869.730),
        ("zhang118", "II", 894.36, 878.212),
    ],
)
def test_the_papers_algorithm(name, variant, after_step_1, final):
    net = op.read_network(name)
    best = op.reconfigure(net, method="paper", variant=variant)
    opening = best.trace[best.trace.step == 1]
    assert len(opening) == len(net.open_branches)
    assert opening.loss_kw.iloc[-1] == pytest.approx(after_step_1, abs=0.005)
    assert best.loss_kw == pytest.approx(final, abs=5e-4)
    assert not best.proven_optimal
    replayed = set(opening.open)
    for move in best.trace[best.trace.step == 2].itertuples():
        replayed = replayed - {move.close} | {move.open}
    assert replayed == set(best.open_branches)


@pytest.mark.parametrize(
    ("name", "best_known"),
    [
        ("civanlar16", 466.127),
        ("baranwu33", 139.551),
        ("das70", 301.645),
        ("zhang118", 869.730),
        ("mantovani136", 280.193),
        ("kraftringen533_hi", 431.670),
    ],
)
def test_the_search_reaches_the_best_known(name, best_known):
    best = op.reconfigure(op.read_network(name))
    assert best.loss_kw == pytest.approx(best_known, abs=1e-3)
    assert not best.proven_optimal


def problem(seed):
    """A mix of sources, generation, rich branches, profiles, locks and limits."""
    net = random_network(seed, 8, 3, 1 + seed % 2, generation=seed % 3 > 0, rich=seed % 4 == 1)
    day = random_day(seed, 30 if seed % 10 == 2 else 3) if seed % 5 in (2, 3) else None
    if seed % 2:
        net = net.constrained(locked=[seed % 7, 8])
    if seed % 3 != 1:
        flow = op.reconfigure(net, day, "paper").flow
        branches, amps = net.branches, flow.current_a if day is None else flow.current_a.max()
        branches.loc[amps.idxmax(), "max_a"] = 0.85 * amps.max()
        net = net.replace(branches=branches).constrained(v_min_pu=0.96)
    return net, day


@pytest.mark.parametrize("seed", range(15))
def test_search_and_exact_match_brute_force(seed):
    net, day = problem(seed)
    flows = [op.load_flow(net, day, opened) for opened in radial_sets(net)]
    feasible = [flow.loss_kwh for flow in flows if flow.feasible]
    assert op.count_configurations(net) == len(op.all_configurations(net)) == len(flows)
    exact, search, paper = (
        op.reconfigure(net, day, method) for method in ("exact", "search", "paper")
    )
    assert search.loss_kwh == pytest.approx(exact.loss_kwh, rel=1e-8)
    assert exact.feasible == search.feasible == exact.proven_optimal == bool(feasible)
    assert bool(exact.violations) != exact.feasible
    if feasible:
        assert exact.loss_kwh == pytest.approx(min(feasible), rel=1e-8)
    assert sorted(paper.open_branches) in [sorted(flow.open_branches) for flow in flows]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(4))
def test_labels_and_row_order_do_not_matter(seed, method):
    net = random_network(seed, 14, 4, sources=2)
    name = {bus: f"bus {bus * 5 % 14}" for bus in net.bus_labels}
    branches = net.branches.assign(
        from_bus=net.branches.to_bus.map(name), to_bus=net.branches.from_bus.map(name)
    )
    other = op.Network(
        net.buses.rename(index=name).sample(frac=1, random_state=seed),
        branches.rename(index="0{}".format).sample(frac=1, random_state=seed),
        net.generators.assign(bus=net.generators.bus.map(name)),
    )
    first, second = (op.reconfigure(each, method=method) for each in (net, other))
    assert sorted(map(int, second.open_branches)) == first.open_branches


def test_a_seed_gives_one_answer_on_any_number_of_threads():
    net = random_network(0, 400, 250).scaled(load=0.1)
    # So little effort that the answer depends on the seed, or the test could not fail.
    answers = {
        (seed, threads): tuple(
            op.reconfigure(net, seed=seed, threads=threads, effort=0.01).open_branches
        )
        for seed in range(3)
        for threads in (1, 2, 5)
    }
    assert len({(seed, answer) for (seed, _), answer in answers.items()}) == 3
    assert len(set(answers.values())) > 1


def test_too_many_configurations_are_refused_with_their_count():
    with pytest.raises(op.InputError, match="4,460,226,199,546,680"):
        op.all_configurations(op.read_network("zhang118"))


def test_a_count_beyond_a_hundred_ties_follows_cayleys_formula():
    pairs = np.array(nx.complete_graph(17).edges)
    net = op.Network(
        {"bus": range(17), "base_kv": 10, "p_kw": 1, "q_kvar": 0, "source_v_pu": [1] + [None] * 16},
        {
            "branch": range(136),
            "from_bus": pairs[:, 0],
            "to_bus": pairs[:, 1],
            "r_ohm": 1,
            "x_ohm": 1,
            "closed": 1,
        },
    )
    assert op.count_configurations(net) == pytest.approx(17**15, rel=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_constraints_hold_in_every_method(feeder, method):
    best = op.reconfigure(feeder, method=method, locked=[7, 34], out_of_service=[10])
    assert {10, 34} <= set(best.open_branches)
    assert 7 not in best.open_branches
    assert set(feeder.open_branches) - set(best.to_close) | set(best.to_open) == set(
        best.open_branches
    )
    assert nx.is_tree(supply_graph(feeder, best.open_branches))
    assert best.initial_loss_kw == pytest.approx(202.677, abs=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_an_infeasible_start_is_mended_or_flagged(feeder, method):
    mended = op.reconfigure(feeder, method=method, v_min_pu=0.94)
    assert mended.feasible
    assert mended.flow.voltage_pu.min() >= 0.94
    hopeless = op.reconfigure(feeder, method=method, v_min_pu=0.97)
    assert not hopeless.feasible
    assert not hopeless.proven_optimal
    assert "below v_min_pu 0.97" in hopeless.violations[0]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "shipped", [[], [2, 33, 34, 35, 36, 37], [2, 3, 6, 8, 9]], ids=["meshed", "cut", "collapsed"]
)
def test_the_shipped_state_need_not_work(feeder, shipped, method):
    net = feeder.replace(
        branches=feeder.branches.assign(closed=~feeder.branch_labels.isin(shipped))
    )
    assert op.reconfigure(net, method=method).open_branches == [7, 9, 14, 32, 37]


def test_a_limit_binds_in_the_one_bad_step_of_a_long_horizon(feeder):
    level = np.r_[np.linspace(0.3, 0.99, 399), 1.0]
    net, long = feeder.with_profiles("a"), op.Profiles({"hour": range(400), "a": level})
    assert op.reconfigure(net, long, v_min_pu=0.9379).open_branches == [7, 9, 14, 28, 32]
    assert op.reconfigure(net, long).open_branches == [7, 9, 14, 32, 37]


@pytest.mark.parametrize("method", ["search", "exact"])
def test_no_switch_moves_for_nothing(feeder, method):
    assert op.reconfigure(feeder.scaled(load=0), method=method).to_open == []


@pytest.mark.parametrize("seed", range(6))
def test_the_bound_never_prunes_the_optimum(seed):
    net = random_network(seed, 16, 4, 1 + seed % 2, generation=False).scaled(load=2)
    day = random_day(seed, 6) if seed > 2 else None
    table = op.all_configurations(net, day)
    assert len(table) > 20  # or the bound would not be used
    assert op.reconfigure(net, day, "exact").loss_kw == pytest.approx(table.loss_kw[0], rel=1e-9)


def test_the_search_finds_an_optimum_that_frozen_currents_rank_second():
    net, day = op.read_network("mantovani136"), op.read_profiles("baranwu33_day")
    buses = net.bus_labels
    net = net.with_profiles(dict(zip(buses, np.resize(day.names[:3], len(buses)), strict=True)))
    units = {"generator": range(5), "bus": buses[20::26], "p_kw": 1000}
    net = net.with_generators(units | {"profile": np.resize(["pv", "wind"], 5)})
    proven, found = (op.reconfigure(net, day.select([16]), m) for m in ("exact", "search"))
    assert proven.proven_optimal
    assert found.loss_kw == pytest.approx(proven.loss_kw, rel=1e-9)
    assert found.loss_kw == pytest.approx(128.012, abs=1e-3)
