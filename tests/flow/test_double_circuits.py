import pandas as pd
import pytest
from support import circuits, newton, radial_sets, random_day, random_network, with_double_circuits

import openpoint as op


def doubled(seed):
    net = with_double_circuits(random_network(seed, 7, 2, 1 + seed % 2, rich=seed % 3 == 0), seed)
    if seed % 4 == 1:  # a rating on one circuit alone
        amps = op.reconfigure(net, method="paper").flow.current_a
        twin = amps.index[-1]
        net = net.replace(branches=net.branches.assign(max_a=pd.Series({twin: amps[twin] / 2 + 1})))
    return net


def moves_together(net, opened):
    return all(len({branch in opened for branch in group}) == 1 for group in circuits(net))


@pytest.mark.parametrize("seed", range(10))
def test_every_method_keeps_the_circuits_together(seed):
    net = doubled(seed)
    sets = radial_sets(net)
    losses = [newton(net, opened)[1] for opened in sets]
    table = op.all_configurations(net)
    assert table.loss_kw.tolist() == pytest.approx(sorted(losses), rel=1e-7)
    listed = {frozenset(row.dropna()) for _, row in table.filter(like="open_").iterrows()}
    assert listed == set(map(frozenset, sets))
    allowed = [op.load_flow(net, None, opened).feasible for opened in sets]
    least = min(loss for loss, ok in zip(losses, allowed, strict=True) if ok or not any(allowed))
    for method in ("exact", "search", "paper"):
        best = op.reconfigure(net, method=method)
        assert moves_together(net, best.open_branches)
        if method != "paper" and any(allowed):
            assert best.loss_kw == pytest.approx(least, rel=1e-7)


@pytest.mark.parametrize("method", ["exact", "pool"])
@pytest.mark.parametrize("seed", [0, 2, 3])
def test_plans_keep_them_together(seed, method):
    net, day = doubled(seed), random_day(seed, 3)
    hourly = pd.DataFrame([op.load_flow(net, day, s).loss_kw for s in radial_sets(net)])
    plan = op.plan_switching(net, day, start=net.open_branches, method=method)
    assert plan.loss_kwh == pytest.approx(hourly.min().sum(), rel=1e-7)
    assert all(moves_together(net, opened) for opened in plan.open_branches)
    assert plan.start == net.open_branches


def test_a_double_line_on_the_33_bus_feeder(feeder):
    branches = feeder.branches
    net = feeder.replace(branches=pd.concat([branches, branches.loc[[2]].rename({2: 38})]))
    assert op.load_flow(net).loss_kw == pytest.approx(173.985, abs=5e-4)
    assert op.count_configurations(net) == 50751
    for method in ("search", "exact"):
        assert op.reconfigure(net, method=method).loss_kw == pytest.approx(122.868, abs=5e-4)
    assert op.count_configurations(net.constrained(locked=[38])) == op.count_configurations(
        feeder.constrained(locked=[2])
    )
    alone = op.reconfigure(net, out_of_service=[38])
    assert alone.loss_kw == pytest.approx(139.551, abs=5e-4)
    assert op.load_flow(net, None, [*feeder.open_branches, 2]).loss_kw == pytest.approx(
        202.677, 1e-5
    )
    with pytest.raises(op.InputError, match="part of the double circuit 2, 38"):
        op.plan_switching(net, random_day(0, 2), start=[*feeder.open_branches, 38])
