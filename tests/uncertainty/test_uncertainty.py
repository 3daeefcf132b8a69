import tracemalloc

import numpy as np
import pandas as pd
import pytest
from support import random_day, random_network, with_double_circuits

import openpoint as op


def test_the_reference_day(reference):
    """40,000 samples of a load flow that shares no code with ours gave 1195.6 and 20.6 kWh."""
    risk = op.loss_uncertainty(*reference, error=0.2)
    assert risk.mean_kwh == pytest.approx(1195.6, abs=0.3)
    assert risk.std_kwh == pytest.approx(20.6, rel=0.02)
    sampled = op.loss_uncertainty(*reference, error=0.2, method="monte_carlo", states=False)
    assert sampled.mean_kwh == pytest.approx(1195.6, abs=0.1 + 3 * sampled.mean_error_kwh)
    assert sampled.std_kwh == pytest.approx(20.6, abs=0.1 + 3 * sampled.std_error_kwh)
    linear = op.loss_uncertainty(*reference, error=0.2, second_order=False)
    assert linear.mean_kwh == pytest.approx(1190.735, abs=1e-3)
    assert linear.interval_percent == pytest.approx(
        196 * linear.std_kwh / linear.mean_kwh, rel=1e-4
    )


@pytest.mark.parametrize(("nodes", "hours"), [(0, 0), (0.4, 0), (0, 0.8), (0.5, 0.9), (1, 1)])
def test_moments_match_monte_carlo(nodes, hours):
    net = random_network(2, rich=True).scaled(generation=0.2)
    time = pd.date_range("2024-01-01 22:30", periods=6, freq="30min")
    day = op.Profiles(random_day(2, 6).table.set_axis(time))
    plan = [net.open_branches] * 3 + [op.reconfigure(net).open_branches] * 2 + [[]]
    options = {"plan": plan, "error": 0.1, "node_correlation": nodes, "hour_correlation": hours}
    moments, sampled = (
        op.loss_uncertainty(net, day, method=m, **options) for m in ("moments", "monte_carlo")
    )
    assert moments.mean_kwh == pytest.approx(sampled.mean_kwh, abs=4 * sampled.mean_error_kwh)
    assert moments.std_kwh == pytest.approx(sampled.std_kwh, rel=0.02)
    assert len(moments.by_day) == 2
    for table in ("by_step", "by_day"):
        np.testing.assert_allclose(getattr(moments, table), getattr(sampled, table), rtol=0.03)
    for quantity in ("voltage_pu", "current_a", "p_kw", "q_kvar"):
        spread = sampled.std(quantity).to_numpy()
        # The magnitude of a phasor is linear in its errors only while they are small beside it.
        size, wobble = (np.hypot(of("p_kw"), of("q_kvar")) for of in (moments.mean, moments.std))
        linear = (size > 10 * wobble).to_numpy() if quantity == "current_a" else spread >= 0
        assert linear.mean() > 0.5
        floor = 0.005 * spread.max()
        np.testing.assert_allclose(
            moments.std(quantity).to_numpy()[linear], spread[linear], rtol=0.04, atol=floor
        )
        shift = abs(moments.mean(quantity) - sampled.mean(quantity)).to_numpy()
        assert (shift <= 0.15 * spread + floor)[linear].all()


def test_the_stated_sampling_error_is_the_spread_between_seeds():
    net, day = random_network(1), random_day(1, 2)
    runs = [
        op.loss_uncertainty(net, day, method="monte_carlo", samples=300, seed=s, states=False)
        for s in range(100)
    ]
    assert np.std([run.mean_kwh for run in runs]) == pytest.approx(runs[0].mean_error_kwh, rel=0.25)
    assert np.std([run.std_kwh for run in runs]) == pytest.approx(runs[0].std_error_kwh, rel=0.3)


def test_memory_does_not_hold_the_samples_states(reference):
    net, day = reference[0], reference[1].select([11, 12])
    op.loss_uncertainty(net, day, method="monte_carlo", samples=100)
    tracemalloc.start()
    op.loss_uncertainty(net, day, method="monte_carlo", samples=100_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6  # one complex array of buses x samples is 53 MB


def test_both_configurations_meet_the_same_errors(reference):
    net, day = reference
    same = op.saving_uncertainty(net, day, net.open_branches, samples=200)
    assert (same.std_kwh, same.chance_pays) == (0, 0)
    assert same.chance_pays_error > 0
    plan = [7, 9, 14, 32, 37]
    saving = op.saving_uncertainty(net, day, plan, samples=4000)
    old, new = (op.loss_uncertainty(net, day, each) for each in (None, plan))
    assert saving.mean_kwh == pytest.approx(
        old.mean_kwh - new.mean_kwh, abs=4 * saving.mean_error_kwh
    )
    assert saving.std_kwh < np.hypot(old.std_kwh, new.std_kwh) / 2
    even = op.saving_uncertainty(net, day, plan, threshold_kwh=saving.mean_kwh, samples=4000)
    assert even.chance_pays == pytest.approx(0.5, abs=0.04)


def test_the_chance_of_a_broken_limit_follows_the_normal_law(feeder):
    hour = op.Profiles({"hour": [1]})
    risk = op.loss_uncertainty(feeder, hour)
    limit = risk.mean("current_a").iloc[0, 0] + risk.std("current_a").iloc[0, 0]
    branches = feeder.branches.assign(max_a=pd.Series({1: limit}))
    saving = op.saving_uncertainty(feeder.replace(branches=branches), hour, [7, 9, 14, 32, 37])
    assert saving.baseline_chance_violation == pytest.approx(0.159, abs=0.015)
    assert saving.chance_violation < 0.1


def test_a_diverged_sample_is_an_error(feeder):
    with pytest.raises(op.ConvergenceError, match="sample"):
        op.loss_uncertainty(
            feeder.scaled(load=3.3), op.Profiles({"hour": [1]}), error=1, method="monte_carlo"
        )


@pytest.mark.parametrize(
    "options", [{"error": 20}, {"method": "mc"}, {"node_correlation": 2}, {"samples": 1}]
)
def test_bad_requests_are_refused(reference, options):
    with pytest.raises(op.InputError, match=next(iter(options))):
        op.loss_uncertainty(*reference, **options)


def test_independent_branches_on_the_reference_day(reference):
    risk = op.loss_uncertainty(*reference, independent_branches=True)
    assert risk.std_kwh == pytest.approx(8.300, abs=5e-4)
    assert risk.mean_kwh == pytest.approx(op.loss_uncertainty(*reference).mean_kwh)
    with pytest.raises(op.InputError, match="independent_branches"):
        op.loss_uncertainty(*reference, method="monte_carlo", independent_branches=True)


@pytest.mark.parametrize("seed", range(4))
def test_moments_match_finite_differences(seed):
    """On a tree with taps, charging, live stubs and two sources; seed 3 has a loop too."""
    net = random_network(seed, 8, 2, 2, rich=True)
    net = net if seed == 3 else net.replace(branches=net.branches.iloc[:-1])
    day, nodes, hours, sigma = (
        random_day(seed, 2),
        0.3 * (seed % 2),
        0.6 * (seed > 1),
        0.2 / 1.959964,
    )
    names = ("branch_loss_kw", "voltage_pu", "current_a", "p_kw", "q_kvar")

    def flow(change):
        buses, units = net.buses, net.generators
        buses[["p_kw", "q_kvar"]] *= 1 + change[:8, None]
        units["p_kw"] *= 1 + change[8:]
        return op.load_flow(net.replace(buses=buses, generators=units), day, tolerance_pu=1e-13)

    parts = np.vstack([np.eye(10) * np.sqrt(1 - nodes), np.full(10, np.sqrt(nodes))]) * sigma
    pairs, centre = [(flow(0.01 * p), flow(-0.01 * p)) for p in parts], flow(np.zeros(10))
    slopes = {n: np.array([getattr(a, n) - getattr(b, n) for a, b in pairs]) * 50 for n in names}
    risk = op.loss_uncertainty(
        net, day, node_correlation=nodes, hour_correlation=hours, independent_branches=True
    )
    first, second = slopes.pop("branch_loss_kw").transpose(1, 0, 2)
    assert risk.std_kwh**2 == pytest.approx(
        (first**2 + second**2 + 2 * hours * first * second).sum(), rel=1e-4
    )
    bend = sum(a.loss_kwh + b.loss_kwh - 2 * centre.loss_kwh for a, b in pairs) / 0.01**2
    assert risk.mean_kwh - centre.loss_kwh == pytest.approx(bend / 2, rel=1e-3)
    for name, slope in slopes.items():
        expected = np.linalg.norm(slope, axis=0)
        np.testing.assert_allclose(risk.std(name), expected, rtol=1e-3, atol=1e-6 * expected.max())


@pytest.mark.parametrize("seed", [0, 2, 3])  # under 1, a branch's ends tie, and its current kinks
def test_moments_with_a_few_loops_match_finite_differences_with_no_solve_for_each_load(
    seed, monkeypatch
):
    """Two closed ties, a double circuit and two sources, with taps, charging and live stubs."""
    monkeypatch.delattr("openpoint.uncertainty.moments._one_by_one")
    net = random_network(seed, 40, 3, 2, generation=False, rich=True).scaled(load=0.3)
    net = with_double_circuits(net, seed, 1)
    opened, day = net.labels_of(~net.closed)[2:], random_day(seed, 2)

    shapes = day.table[net.buses.profile].to_numpy()
    each_alone = net.with_profiles({bus: f"bus {bus}" for bus in net.bus_labels})

    def flow(change):
        columns = dict(zip(each_alone.buses.profile, (shapes * (1 + change)).T, strict=True))
        return op.load_flow(each_alone, day.assign(columns), opened, tolerance_pu=1e-13)

    pairs = [(flow(0.003 * p), flow(-0.003 * p)) for p in np.eye(40) * 0.2 / 1.959964]
    risk, centre = op.loss_uncertainty(net, day, opened), flow(np.zeros(40))
    bend = sum(a.loss_kwh + b.loss_kwh - 2 * centre.loss_kwh for a, b in pairs) / 0.003**2
    assert risk.mean_kwh - risk.forecast_kwh == pytest.approx(bend / 2, rel=1e-3)
    for name in ("voltage_pu", "current_a", "p_kw", "q_kvar"):
        rises = [getattr(a, name) - getattr(b, name) for a, b in pairs]
        expected = np.linalg.norm(rises, axis=0) / 0.006
        np.testing.assert_allclose(risk.std(name), expected, rtol=1e-3, atol=1e-6 * expected.max())
