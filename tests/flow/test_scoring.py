"""`score`, `loops` and `radial`, against a brute force with a load flow of its own."""

import itertools
import tracemalloc
from pathlib import Path

import brute_force
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from support import random_day, random_network, supply_graph, with_double_circuits

import openpoint as op

CASES = Path(__file__).parents[1] / "cases"
OPTIMUM = [7, 9, 14, 32, 37]


def hard(seed):
    net = random_network(seed, 8, 3, sources=1 + seed % 2, rich=seed % 3 > 0)
    net = with_double_circuits(net, seed) if seed % 3 == 0 else net
    return net.constrained(v_min_pu=0.975, max_a=90)


def assert_scored_as(row, steps, hours):
    """`steps` are the brute force's load flows, of a network that is rated 90 A throughout."""
    volts = abs(np.array([step.voltage_pu for step in steps]))
    amps = max(step.current_a.max() for step in steps)
    expected = {
        "loss_kw": np.average([step.loss_kw for step in steps], weights=hours),
        "v_min_pu": volts.min(),
        "v_max_pu": volts.max(),
        "voltage_deviation_pu": np.average(abs(volts - 1).mean(axis=1), weights=hours),
        "max_current_a": amps,
        "max_loading": amps / 90,
        "hours_outside": sum(h for h, step in zip(hours, steps, strict=True) if not step.feasible),
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected, rel=1e-6)
    assert row.feasible == all(step.feasible for step in steps)


@pytest.mark.filterwarnings("ignore:.*is locked")
@pytest.mark.parametrize("seed", range(6))
def test_every_set_of_open_branches(seed):
    net = hard(seed)
    truth = {each.open_branches: each for each in brute_force.all_configurations(net)}
    sizes = {len(opened) + more for opened in truth for more in (-1, 0, 1)}
    sets = [c for size in sizes for c in itertools.combinations(net.branch_labels, size)]
    table = op.score(net, sets)
    is_allowed = np.array([frozenset(opened) in truth for opened in sets])
    assert table.radial[is_allowed].all() and not table.feasible[~is_allowed].any()
    assert table[~table.radial].iloc[:, 2:].isna().all(axis=None)
    for row in np.flatnonzero(is_allowed):
        assert_scored_as(table.iloc[row], [truth[frozenset(sets[row])]], [1])


@pytest.mark.parametrize("steps", [5, 26])
def test_over_steps_of_unequal_length(steps):
    net = random_network(2, 8, 3).constrained(max_a=90).scaled(load=2.2)
    table = random_day(1, steps).table.reset_index(drop=True)
    hours = np.resize([0.5, 1, 2], steps)
    day = op.Profiles(table.assign(hour=np.cumsum(hours) - hours, duration_h=hours))
    sets = brute_force.radial_open_sets(net)[:4]
    by_step = []
    for _, factors in table.iterrows():
        buses, units = net.buses, net.generators
        for part in (buses, units):
            part[["p_kw", "q_kvar"]] *= factors[part.profile].to_numpy()[:, None]
        by_step.append(brute_force.solve_each(net.replace(buses=buses, generators=units), sets))
    scores = op.score(net, sets, day)
    assert scores.hours_outside.between(0, hours.sum(), inclusive="neither").any()
    for row, solved in enumerate(zip(*by_step, strict=True)):
        assert_scored_as(scores.iloc[row], solved, hours)


@pytest.mark.parametrize("case", ["four_circuits", "locked_ring"])
def test_a_fixed_loop_that_the_sweep_cannot_solve(case):
    net = op.read_network(CASES / case)
    truth = brute_force.all_configurations(net)
    scores = op.score(net, [each.open_branches for each in truth])
    assert scores.loss_kw.fillna(np.inf).tolist() == pytest.approx([x.loss_kw for x in truth])


def test_a_divergence_is_a_row_and_an_unknown_label_an_error(feeder):
    scores = op.score(feeder.scaled(load=4), [feeder.open_branches, OPTIMUM])
    assert scores.radial.all() and scores.feasible.tolist() == [False, True]
    assert scores.iloc[0, 2:].isna().all() and np.isnan(scores.max_loading[1])
    for wrong in (38, "seven", True, None, [7]):
        with pytest.raises(op.InputError, match="unknown branch"):
            op.score(feeder, [OPTIMUM, [9, 14, 32, 37, wrong]])


def test_a_tree_that_breaks_a_lock_cannot_beat_the_optimum(feeder):
    with pytest.warns(UserWarning, match="branch 7 is locked"):
        row = op.score(feeder.constrained(locked=[7]), [OPTIMUM]).iloc[0]
    assert row.radial and not row.feasible and row.loss_kw == pytest.approx(139.551, abs=1e-3)


def test_each_way_to_list_candidates(feeder):
    best, top = op.reconfigure(feeder), op.alternatives(feeder, count=1)
    as_text, array = [list(map(str, OPTIMUM))], np.array([OPTIMUM])
    for given in (best, [best], top, [top.iloc[0]], OPTIMUM, as_text, array, array * 1.0):
        assert op.score(feeder, given).loss_kw.tolist() == pytest.approx([139.551], abs=1e-3)
    assert len(op.score(feeder, (iter(OPTIMUM) for _ in range(3)))) == 3
    assert op.score(feeder, []).columns.equals(op.score(feeder, best).columns)


def test_memory_does_not_grow_with_the_candidates():
    net, year = hard(1), random_day(0, 8760)

    def peak(count):
        tracemalloc.start()
        op.score(net, [net.open_branches] * count, year)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1)  # which may compile
    assert peak(200) < 1.1 * peak(20)


def test_a_load_flow_says_whether_it_is_radial(feeder):
    mesh = op.load_flow(feeder, open_branches=[7, 7, 7, 9, 37])
    assert not mesh.radial and "radial: NO: 2 loops are closed" in repr(mesh)
    assert op.load_flow(feeder).radial and "radial: yes" in repr(op.load_flow(feeder))
    assert op.load_flow(op.read_network(CASES / "locked_ring")).radial
    assert op.load_flow(hard(0)).radial
    two_steps = op.Profiles({"hour": [1, 2]})
    assert not op.load_flow(feeder, two_steps, [OPTIMUM, OPTIMUM[1:]]).radial
    assert not op.load_flow(op.read_network("civanlar16"), open_branches=[15, 16]).radial


@pytest.mark.parametrize("seed", range(8))
def test_each_loop_is_the_cycle_that_its_tie_closes(seed):
    net = random_network(seed, 12, 4, sources=1 + seed % 3).constrained(locked=[2, 5])
    assert [loop[0] for loop in net.loops()] == net.open_branches
    for tie, *rest in net.loops():
        graph = supply_graph(net, set(net.open_branches) - {tie})
        assert {tie, *rest} == {label for *_, label in nx.find_cycle(graph)} - {2, 5}


def test_the_loops_encode_every_configuration_even_from_a_mesh():
    net = random_network(0, 8, 3)
    for each in (net, net.replace(branches=net.branches.assign(closed=True))):
        choices = pd.Series(itertools.product(*each.loops()))
        radial = choices[op.score(each, choices).radial].map(frozenset)
        assert set(radial) == set(brute_force.radial_open_sets(net))
