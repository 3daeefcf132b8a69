import itertools
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from faults_by_hand import ByHand, faulty_network
from support import as_pandapower

import openpoint as op
from openpoint.supply import search

KINDS = [
    {"generation": False},
    {"sources": 2},
    {"sources": 2, "devices": True},
    {"sources": 2, "rich": True},
    {"sources": 2, "double": True, "generation": False},
    {"devices": True, "double": True},
]


def tight(net):
    """`net` with limits that it only just keeps."""
    flow = op.load_flow(net)
    branches = net.branches.assign(max_a=1.3 * flow.current_a + 0.4 * flow.current_a.max())
    return net.replace(branches=branches).constrained(v_min_pu=flow.voltage_pu.min() - 0.004)


def follow_sheet(back, hand):
    """Carry the sheet out by hand: each row's load is right, and no load is dropped needlessly."""
    closed, zone = set(hand.closed), hand.zone(back.fault, hand.devices)
    lost = hand.zone(back.fault, hand.protection)[0] & set(hand.sources)
    sheet, kept = back.switching_sheet(), set()
    for row in sheet.itertuples():
        if row.branch is None:
            lost = lost if row.action == "trip" else lost & zone[0]
        elif row.action in ("close", "reclose"):
            closed.add(row.branch)
        else:
            closed.discard(row.branch)
        live = hand.live(closed, [lost, set()])
        if row.action != "trip":
            assert live >= kept and live.isdisjoint(zone[0])
            kept = live - set(back.dark_buses)
    assert closed - {back.fault} == set(hand.rows) - set(back.open_branches)
    assert sheet.unserved_kw.iloc[0] == pytest.approx(back.interrupted_kw)
    assert sheet.unserved_kw.iloc[-1] == pytest.approx(back.unserved_kw)
    assert sheet.within_limits.iloc[-1] == back.feasible


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: "-".join(kind))
def test_against_brute_force(kind, seeds=range(2)):
    binding = 0
    for seed in seeds:
        net = tight(faulty_network(seed, buses=8, **kind))
        hand = ByHand(net)
        for fault in sorted(hand.faults):
            back, best = op.restore(net, fault), hand.best(fault)
            assert back.proven_optimal == back.feasible == (best is not None)
            if best is None:
                continue
            assert (back.unserved_kw, back.switchings) == pytest.approx(best[1:])
            live = set(hand.load) - set(back.dark_buses)
            closed = set(hand.rows) - set(back.open_branches)
            volts, _ = hand.solve(closed, live, hand.zone(fault, hand.devices)[1])
            assert back.voltage_pu[list(volts)].tolist() == pytest.approx(list(volts.values()))
            assert (back.binding_limit != "none") == (live != hand.reachable(fault))
            binding += back.binding_limit != "none"
            follow_sheet(back, hand)
    assert binding


def test_the_search_alone_comes_near_the_proven_answers(monkeypatch):
    nets = [tight(faulty_network(seed, buses=14, ties=4, sources=2)) for seed in range(5)]
    exact = pd.concat(op.n_minus_1(net) for net in nets)
    monkeypatch.setattr(search, "_LISTING_WORK", 0)
    found = pd.concat(op.n_minus_1(net) for net in nets)
    assert exact.proven_optimal.all() and found.feasible.all()
    assert not found.proven_optimal[found.binding_limit != "none"].any()
    assert np.isclose(found.unserved_kw, exact.unserved_kw).mean() > 0.9


def test_restored_states_in_pandapower():
    net = op.read_network("das70").constrained(v_min_pu=0.88, max_a=150)
    for fault in (1, 17):
        back = op.restore(net, fault)
        solved = as_pandapower(net, back.open_branches)
        assert back.binding_limit != "none" and back.to_close
        assert solved.res_bus.vm_pu.fillna(0).tolist() == pytest.approx(back.voltage_pu.tolist())
        assert solved.res_bus.vm_pu.min() >= 0.88 and solved.res_line.i_ka.max() <= 0.15
        served_kw = 1000 * solved.res_load.p_mw.sum()
        assert served_kw == pytest.approx(net.buses.p_kw.sum() - back.unserved_kw)


def test_the_table_holds_each_restoration():
    net = tight(faulty_network(3, sources=2, devices=True))
    table = op.n_minus_1(net)
    assert table.index.tolist() == net.labels_of(net.closed)
    for fault, row in table.drop(columns="lowest_pu").iterrows():
        back = op.restore(net, fault)
        assert row.to_dict() == {name: getattr(back, name) for name in row.index}


def test_the_loads_are_those_of_the_step_that_is_named(reference):
    net, day = reference[0].constrained(v_min_pu=0.94), reference[1]
    back = op.restore(net, 2, day)
    load_kw = op.load_flow(net, day).load_kw.loc[back.step]
    assert back.load_kw.tolist() == pytest.approx(load_kw.tolist())
    assert 0 < back.unserved_kw == pytest.approx(load_kw[back.dark_buses].sum())


@pytest.mark.parametrize("fault", [62, 63])
def test_the_engines_own_search_restores_what_moves_near_the_fault_cannot(fault):
    net = op.read_network("zhang118").constrained(v_min_pu=0.85)
    back = op.restore(net, fault)
    assert (back.unserved_kw, back.status) == (0, "best found")
    assert as_pandapower(net, back.open_branches).res_bus.vm_pu.min(skipna=False) >= 0.85
    # No move is needless: whichever pair is taken back, a limit breaks or a bus is cut off.
    for tie, switch in itertools.product(back.to_close, back.to_open):
        with suppress(op.UnsuppliedError, op.ConvergenceError):
            opened = {*back.open_branches, tie} - {switch}
            assert not op.load_flow(net, None, opened).feasible


def test_a_limit_broken_before_the_fault_gets_no_worse(feeder):
    before = op.load_flow(feeder).voltage_pu.clip(upper=0.95)
    for fault in (17, 22, 6):
        back = op.restore(feeder.constrained(v_min_pu=0.95), fault)
        assert (back.voltage_pu >= before - 1e-6).drop(back.dark_buses).all()
        assert not (back.feasible or back.proven_optimal) and "v_min_pu" in back.violations[0]
        assert "broken before any fault" in repr(back)
    assert op.restore(feeder.constrained(v_min_pu=0.95), 21).dark_buses == []


def test_a_fault_on_an_open_branch_interrupts_nothing(feeder):
    back = op.restore(feeder, 33)
    assert (back.interrupted_kw, back.switchings, back.open_branches) == (
        0,
        0,
        feeder.open_branches,
    )
    assert back.switching_sheet().empty and "is open" in back.notes[-1]


def test_locked_and_absent_ties_stay_open(feeder):
    assert op.restore(feeder, 17).to_close == [36]
    for held in ({"locked": [36]}, {"out_of_service": [36]}):
        back = op.restore(feeder.constrained(**held), 17)
        assert (back.dark_buses, back.to_close, back.binding_limit) == ([18], [], "none")


def test_a_closed_ring_with_breakers_loses_nothing():
    net = op.read_network("civanlar16")
    net = net.replace(branches=net.branches.assign(protection="both"))
    table = op.n_minus_1(net.constrained(v_min_pu=0.9), open_branches=[])
    assert table.interrupted_kw[table.interrupted_kw > 0].to_dict() == {9: 4500}
    assert table.lowest_pu[5] == pytest.approx(op.load_flow(net, None, [5]).voltage_pu.min())


def test_a_closed_loop_stays_closed_while_a_tie_restores():
    net = op.read_network("civanlar16").constrained(v_min_pu=0.96)
    back = op.restore(net, 6, open_branches=[14, 15])
    solved = as_pandapower(net, back.open_branches).res_bus.vm_pu.fillna(0)
    assert back.to_close == [14] and 16 not in back.open_branches
    assert back.voltage_pu.tolist() == pytest.approx(solved.tolist())


def test_a_tie_that_collapses_the_voltage_is_no_restoration():
    net = op.Network(
        {
            "bus": [*"SAB"],
            "base_kv": 10,
            "p_kw": [0, 100, 5000],
            "q_kvar": 0,
            "source_v_pu": [1, None, None],
        },
        {
            "branch": [*"abt"],
            "from_bus": [*"SAS"],
            "to_bus": [*"ABA"],
            "r_ohm": [1, 1, 20],
            "x_ohm": 1,
            "closed": [1, 1, 0],
        },
    )
    back = op.restore(net, "a")
    assert (back.dark_buses, back.binding_limit) == (["B"], "voltage collapse")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"fault": 99}, "unknown branch 99"),
        ({"fault": [1, 2]}, "One fault"),
        ({"fault": 2, "open_branches": [1]}, "no supply reaches"),
        ({"fault": 2, "effort": 0}, "effort"),
    ],
)
def test_bad_arguments(feeder, arguments, words):
    with pytest.raises(op.InputError, match=words):
        op.restore(feeder, **arguments)
