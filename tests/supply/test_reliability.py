import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from faults_by_hand import ByHand, faulty_network
from support import radial_sets, random_day

import openpoint as op
from openpoint.io.bundled import bundled_networks
from openpoint.supply import trade_off

CASES = Path(__file__).parent / "cases"


@pytest.fixture(scope="module")
def civanlar():
    """The 16-bus network with made-up failure rates."""
    return op.read_network(CASES / "civanlar16_faults")


def rbts2(fuses=True, switching=True, transformer_h=200):
    net = op.read_network("rbts2")
    branches = net.branches.replace({"repair_h": {200: transformer_h}})
    if not fuses:
        branches.loc[branches.from_bus != "SOURCE", "protection"] = "none"
    if not switching:
        branches = branches[branches.closed].assign(disconnector="none")
    return net.replace(branches=branches)


# The first three are from Allan et al. (1991), doi:10.1109/59.76730, quoted at second hand. The
# rest were calculated by other programs.
@pytest.mark.parametrize(
    ("make", "indices"),
    [
        (rbts2, (0.2482, 3.6126, 37.746)),
        (lambda: rbts2(transformer_h=10), (0.2482, 0.7656, 8.844)),
        (lambda: op.read_network(CASES / "rbts4_a"), (0.2997, 3.4652, 54.293)),
        (lambda: rbts2(fuses=False, switching=False), (0.6024, 22.4964, 231.263)),
        (lambda: rbts2(fuses=False), (0.6024, 6.7498, 67.286)),
        (lambda: op.read_network(CASES / "civanlar16_faults"), (0.7453, 0.8707, 24.990)),
    ],
)
@pytest.mark.parametrize("v_min_pu", [None, 0.1])
def test_known_indices(make, indices, v_min_pu):
    supply = op.supply_reliability(make().constrained(v_min_pu=v_min_pu))
    assert (round(supply.saifi, 4), round(supply.saidi_h, 4), round(supply.ens_mwh, 3)) == indices
    assert supply.caidi_h == pytest.approx(indices[1] / indices[0], rel=1e-3)
    totals = supply.by_fault[["saifi", "saidi_h", "ens_mwh"]].sum().tolist()
    assert totals == pytest.approx([supply.saifi, supply.saidi_h, supply.by_bus.ens_mwh.sum()])


@pytest.mark.parametrize("seed", range(12))
def test_outages_fault_by_fault(seed):
    kind = {"devices": seed % 3 > 0, "double": seed % 2, "rich": seed % 4 == 0}
    net = faulty_network(seed, buses=16, ties=4, sources=1 + seed % 3, **kind)
    opened = net.open_branches[seed % 2 :]  # every other one has a closed loop
    hand, supply = ByHand(net, opened), op.supply_reliability(net, None, opened)
    assert supply.by_bus.outage_h.to_dict() == pytest.approx(hand.outage_h(hand.reachable))
    for fault, row in supply.by_fault.iterrows():
        lost = net.buses.drop(list(hand.healthy(fault)))
        assert row.interrupted_kw == pytest.approx(lost.p_kw.sum())
        share = lost.customers.sum() / net.buses.customers.sum()
        assert row.saifi == pytest.approx(row.failures_per_year * share)


def test_with_limits_the_indices_follow_the_restorations(civanlar):
    net = civanlar.constrained(v_min_pu=0.965)
    supply, buses = op.supply_reliability(net), set(net.bus_labels)
    hours = ByHand(net).outage_h(lambda fault: buses - set(op.restore(net, fault).dark_buses))
    assert supply.by_bus.outage_h.to_dict() == pytest.approx(hours)
    assert supply.ens_mwh > 1.2 * op.supply_reliability(civanlar).ens_mwh
    assert supply.by_fault.binding_limit[5].startswith("v_min_pu of bus")


def test_loads_are_their_mean_and_generators_no_load():
    net, day = faulty_network(0), random_day(0)
    supply, mean_kw = op.supply_reliability(net, day), op.load_flow(net, day).load_kw.mean()
    assert supply.by_bus.load_kw.tolist() == pytest.approx(mean_kw.tolist())
    hours = op.supply_reliability(net).by_bus.outage_h
    assert supply.ens_mwh == pytest.approx(hours @ mean_kw / 1000)


def test_a_negative_load_earns_no_credit(civanlar):
    def with_load(kw):
        buses = civanlar.buses
        buses.loc[12, "p_kw"] = kw
        return op.supply_reliability(civanlar.replace(buses=buses))

    assert with_load(-900).ens_mwh == with_load(0).ens_mwh
    assert "negative load at bus 12" in repr(with_load(-900))


def test_missing_customers_are_a_stated_nan(civanlar):
    buses = civanlar.buses
    buses.loc[[1, 2, 3], "customers"] = None  # these have no load
    assert op.supply_reliability(civanlar.replace(buses=buses)).saifi > 0
    buses.loc[9, "customers"] = None
    supply = op.supply_reliability(civanlar.replace(buses=buses))
    assert np.isnan([supply.saifi, supply.saidi_h, supply.caidi_h]).all()
    assert supply.ens_mwh == pytest.approx(24.99) and "given for bus 9" in supply.notes[-1]


def test_failure_data_has_no_default(civanlar, feeder):
    with pytest.raises(op.InputError, match="failures_per_year: there is no value for branch 1, 2"):
        op.supply_reliability(feeder)
    branches = civanlar.branches
    branches.loc[14, "repair_h"] = None  # a tie, which fails only once it is closed
    net = civanlar.replace(branches=branches)
    assert op.supply_reliability(net).ens_mwh == pytest.approx(24.99)
    with pytest.raises(op.InputError, match="repair_h: there is no value for branch 14"):
        op.loss_against_supply(net)


@pytest.mark.parametrize("name", ["folder", "book.xlsx"])
def test_the_columns_survive_a_write_and_a_read(name, tmp_path):
    net = op.read_network("rbts2")
    op.write_network(net, tmp_path / name)
    again = op.read_network(tmp_path / name)
    assert again.buses.equals(net.buses) and again.branches.equals(net.branches)


def test_a_file_with_columns_of_its_own_still_opens(tmp_path):
    folder = shutil.copytree(bundled_networks()["civanlar16"], tmp_path / "mine")
    own = {
        "buses": {"customers": "Smith farm", "customer_id": 7},
        "branches": {"protection": "relay", "repair_h": "next week", "switching": "remote"},
    }
    for name, columns in own.items():
        file = folder / f"{name}.csv"
        pd.read_csv(file).assign(**columns).to_csv(file, index=False)
    with pytest.warns(UserWarning, match="not used"):
        net = op.read_network(folder)
    assert op.load_flow(net).loss_kw == pytest.approx(511.436, abs=1e-3)
    with pytest.raises(op.InputError, match="protection: 'relay' is not an end"):
        op.restore(net, 5)


def test_the_known_front(civanlar):
    front = op.loss_against_supply(civanlar, loss_per_mwh=100)
    opened = [[7, 8, 16], [4, 7, 8], [7, 14, 16], [14, 15, 16], [4, 14, 15]]
    assert front.open_branches.tolist() == opened and front.proven_optimal.all()
    assert front.loss_kw.round(3).tolist() == [466.127, 479.291, 483.869, 511.436, 518.933]
    assert front.ens_mwh.round(2).tolist() == [29.29, 28.84, 25.42, 24.99, 24.80]
    prices = front.chosen_from_per_mwh.dropna()
    for price in np.geomspace(100, 1e6, 40):
        cheapest = (front.loss_kw * 876 + front.ens_mwh * price).idxmin()
        assert cheapest == prices[prices <= price].index[-1]


@pytest.mark.parametrize("limited", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_the_front_against_every_configuration(seed, limited):
    net, day = faulty_network(seed, buses=8, ties=2, sources=2, devices=seed), random_day(seed)
    if limited:
        net = net.constrained(max_a=1.2 * op.load_flow(net, day).current_a.max().max())
    points = [
        (flow.loss_kw.mean(), op.supply_reliability(net, day, opened).ens_mwh)
        for opened in radial_sets(net)
        if (flow := op.load_flow(net, day, opened)).feasible
    ]
    best = [a for a in points if not any(b[0] < a[0] and b[1] < a[1] + 1e-9 for b in points)]
    front = op.loss_against_supply(net, day)
    assert front[["loss_kw", "ens_mwh"]].to_numpy() == pytest.approx(np.array(sorted(best)))
    assert front.proven_optimal.all()


@pytest.mark.parametrize("double", [False, True])
def test_the_searched_front_is_the_listed_one_but_claims_no_proof(double, monkeypatch):
    net = faulty_network(4, buses=24, ties=4, sources=3, double=double)
    listed = op.loss_against_supply(net)
    monkeypatch.setattr(trade_off, "_LISTING_WORK", 0)
    found = op.loss_against_supply(net, effort=0.3)
    assert found.open_branches.tolist() == listed.open_branches.tolist()
    assert listed.proven_optimal.all() and not found.proven_optimal.any()
    for row in found.itertuples():
        supply = op.supply_reliability(net, None, row.open_branches)
        assert supply.ens_mwh == pytest.approx(row.ens_mwh)


def test_a_front_cut_short_or_beyond_the_limits_claims_no_proof(civanlar):
    short = op.loss_against_supply(civanlar.constrained(v_min_pu=0.96), effort=0.01)
    assert short.feasible.all() and not short.proven_optimal.any()
    beyond = op.loss_against_supply(civanlar.constrained(v_min_pu=0.99))
    assert len(beyond) == 1 and not (beyond.feasible[0] or beyond.proven_optimal[0])
