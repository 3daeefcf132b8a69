"""Each fault in its own worst step, and interruptions too short to count."""

import numpy as np
import pytest
from faults_by_hand import faulty_network

import openpoint as op
from openpoint.supply import worst_step
from openpoint.supply.search import best_restoration


@pytest.fixture
def evening():
    """The homes peak in hour 2. The works, on a line of their own, make hour 1 the heaviest."""
    buses = {
        "bus": ["S", "A", "B", "C", "W"],
        "base_kv": 20,
        "p_kw": [0, 1000, 1000, 1000, 6000],
        "q_kvar": 0,
        "source_v_pu": [1, None, None, None, None],
        "profile": ["", "homes", "homes", "homes", "works"],
    }
    names = ["SA", "AB", "SC", "BC", "SW"]
    branches = {"branch": names, "from_bus": [n[0] for n in names], "to_bus": [n[1] for n in names]}
    branches |= {"r_ohm": 0.5, "x_ohm": 0.5, "closed": [1, 1, 1, 0, 1], "max_a": [80] * 4 + [500]}
    day = op.Profiles({"hour": [1, 2], "homes": [0.5, 1.2], "works": [1, 0.2]})
    return op.Network(buses, branches), day


def test_a_feeder_that_peaks_in_a_light_hour_is_judged_there(evening):
    net, day = evening
    table = op.n_minus_1(net, day)
    # 80 A at 20 kV carry 2,771 kW: three homes in hour 1, and only two in hour 2.
    assert table.loc["SA", ["step", "unserved_kw", "proven_optimal"]].tolist() == [2, 1200, True]
    assert table.loc["SW", ["step", "unserved_kw"]].tolist() == [1, 6000]
    assert (op.restore(net, "SA", day).step, op.restore(net, "SA", day).dark_buses) == (2, ["A"])
    assert op.restore(net, "SA", day, step=1).unserved_kw == 0
    rates = {"failures_per_year": 1, "switching_h": 1, "repair_h": 4}
    supply = op.supply_reliability(net.replace(branches=net.branches.assign(**rates)), day)
    assert supply.by_fault.loc["SA", ["step", "unserved_kw"]].tolist() == [2, 1200]


def test_generation_can_make_the_lightest_step_the_worst(evening):
    wind = [{"generator": "farm", "bus": "A", "p_kw": 5000, "profile": "wind"}]
    net = evening[0].with_generators(wind)
    net = net.replace(branches=net.branches.assign(max_a=[500, 500, 80, 80, 500]))
    day = op.Profiles({"hour": [1, 2], "homes": [0.8, 0.1], "works": 1, "wind": [0, 1]})
    back = op.restore(net, "SA", day)
    assert (back.step, back.dark_buses, back.status) == (2, ["A"], "optimal")
    assert back.unserved_kw == 100 and op.restore(net, "SA", day, step=1).unserved_kw == 0


def test_a_step_that_is_not_accounted_for_leaves_it_unproven(evening, monkeypatch):
    monkeypatch.setattr(worst_step, "_MOST_WORK", 0)
    assert not op.restore(evening[0], "SA", evening[1], effort=0.1).proven_optimal


@pytest.mark.parametrize("step", [3, "noon", [1]])
def test_an_unknown_step_is_refused(evening, step):
    with pytest.raises(op.InputError, match="no step"):
        op.restore(evening[0], "SA", evening[1], step=step)


@pytest.mark.parametrize("seed", range(5))
def test_the_screening_misses_no_step(seed):
    random, net = np.random.default_rng(seed), faulty_network(seed, double=seed % 2 == 1)
    net = net.with_profiles({bus: random.choice(["a", "b"]) for bus in net.bus_labels})
    day = op.Profiles({"hour": range(1, 7), **{n: random.random(6) for n in ("a", "b", "sun")}})
    net = net.constrained(v_min_pu=op.load_flow(net, day).voltage_pu.min(axis=None) - 1e-3)
    table = op.n_minus_1(net, day)
    each_step = [op.n_minus_1(net, day.select(step)).unserved_kw for step in range(6)]
    assert table.unserved_kw.tolist() == pytest.approx(np.max(each_step, axis=0))
    assert table.step.nunique() > 1


@pytest.mark.parametrize("limits", [{}, {"v_min_pu": 0.5}])
def test_an_interruption_of_five_minutes_is_momentary(evening, limits):
    net = evening[0].without_limits().constrained(**limits)
    rates = {"failures_per_year": [1, 0, 0, 0, 2], "switching_h": 5 / 60, "repair_h": 4}
    net = net.replace(
        buses=net.buses.assign(customers=[0, 1, 1, 1, 1]), branches=net.branches.assign(**rates)
    )
    supply = op.supply_reliability(net)
    # A and B come back over the tie in five minutes. Only W waits, twice a year, for the repair.
    assert (supply.saifi, supply.saidi_h) == pytest.approx((2 / 4, 2 * 4 / 4))
    assert supply.by_bus.interruptions_per_year.tolist() == [0, 0, 0, 0, 2]
    assert supply.ens_mwh == supply.by_bus.ens_mwh.sum() == pytest.approx(2 * 4 * 6 + 2 * 5 / 60)


def test_a_step_that_drops_healthy_load_bounds_nothing_unless_it_is_proven(monkeypatch):
    """At noon a generator holds up the healthy bus 2. The fault cuts it off, so bus 2 is shed."""
    buses = {"bus": range(4), "base_kv": 10, "p_kw": [0, 0, 1000, 3000], "q_kvar": 0}
    buses |= {"source_v_pu": [1, None, None, None], "profile": ["", "", "noon", "night"]}
    branches = {"branch": [1, 2, 3], "from_bus": [0, 1, 1], "to_bus": [1, 2, 3], "x_ohm": 0}
    branches |= {"r_ohm": [1, 5, 0.1], "closed": 1, "protection": "from"}
    units = {"generator": ["pv"], "bus": 3, "p_kw": 2000, "profile": "noon"}
    net = op.Network(buses, branches, units).constrained(v_min_pu=0.95)
    day = op.Profiles({"hour": [1, 2], "night": [1, 0], "noon": [0, 1]})
    assert op.restore(net, 3, day, step=2).dark_buses == [2, 3]
    assert op.restore(net, 3, day).proven_optimal

    def unproven_at_noon(isolation, *rest):
        found = best_restoration(isolation, *rest)
        return found._replace(proven=isolation.operation.exposure.step == 0)

    monkeypatch.setattr("openpoint.supply.worst_step.best_restoration", unproven_at_noon)
    worst = op.restore(net, 3, day)
    assert worst.unserved_kw == 3000 and not worst.proven_optimal
