"""What the chapter assumes and draws."""

import re

import numpy as np
import pandas as pd
import pytest
from faults_by_hand import faulty_network

import openpoint as op
from openpoint import plot
from openpoint.study import supply_results
from openpoint.study.claims import read_data
from openpoint.study.failures import with_assumed_failures


def test_the_assumed_rates_are_those_of_the_test_system():
    rule, branches = read_data("failures"), op.read_network("rbts2").branches
    line = branches.loc["S1"]  # 0.75 km long
    assert line.failures_per_year == pytest.approx(0.75 * rule["line"]["failures_per_km_year"])
    assert (line.repair_h, line.switching_h) == (rule["line"]["repair_h"], rule["switching_h"])
    assert branches.failures_per_year["TLP1"] == rule["transformer"]["failures_per_year"]


def test_only_what_is_missing_is_assumed_and_all_of_it_is_said():
    full = op.read_network("rbts2").constrained(v_min_pu=0.9)
    net, notes = with_assumed_failures(full)
    assert net.branches.equals(full.branches) and net.buses.equals(full.buses) and notes == []

    buses, branches = full.buses, full.branches.assign(disconnector="by hand")
    buses.loc["LP1", "customers"] = None
    branches.loc["S4", ["failures_per_year", "r_ohm", "x_ohm"]] = None, 3, 4
    net, notes = with_assumed_failures(
        full.without_limits().replace(branches=branches, buses=buses)
    )
    assert net.branches.failures_per_year["S4"] == pytest.approx(0.65)
    assert net.branches.failures_per_year.drop("S4").equals(branches.failures_per_year.drop("S4"))
    assert net.buses.customers["LP1"] == pytest.approx(535 * 1698 / (buses.p_kw.sum() - 535))
    for words in ("disconnector is not used", "1 of 58 branches", "1 of the loads"):
        assert words in " ".join(notes)


def test_a_wrong_index_does_not_match_the_published_one():
    supply = op.supply_reliability(op.read_network("rbts2"))
    verdicts = supply_results.against_published({200: supply, 10: supply}).verdict
    assert verdicts.tolist() == ["matches"] * 4 + ["differs"] * 2


@pytest.mark.parametrize(
    ("ens_mwh", "proven", "words"),
    [
        ([40, 30], False, "is less reliable. On the 57-bus .* goes from 37.75 to 40.00 MWh"),
        ([30, 20], True, "is more reliable\\."),
        ([37.745679], False, "stays at 37.75 MWh a year.* No feasible one found"),
    ],
)
def test_the_finding_follows_the_result(ens_mwh, proven, words):
    front = pd.DataFrame({"ens_mwh": ens_mwh, "feasible": True, "proven_optimal": proven})
    front["chosen_from_per_mwh"] = 500.0 * np.arange(len(front))
    shipped = op.supply_reliability(op.read_network("rbts2"))
    assert re.search(words, " ".join(supply_results.finding(shipped, front, assumed=False)))


def test_the_figures_show_their_results():
    net = faulty_network(1, buses=12, sources=2)
    fault = op.n_minus_1(net).switchings.idxmax()
    back, supply = op.restore(net, fault), op.supply_reliability(net)
    tripped, _, restored = plot.fault_sequence(back).axes
    assert f"{back.interrupted_kw:,.0f} kW unserved" in tripped.get_title("left")
    assert {text.get_text() for text in restored.texts} == {str(fault), str(back.to_close[0])}
    causes = plot.weak_points(supply).axes[0]
    assert causes.texts[0].get_text() == str(supply.by_fault.ens_mwh.idxmax())
    front = op.loss_against_supply(net, loss_per_mwh=100)
    steps = plot.loss_against_supply(front).axes[1].patches[0].get_data()
    assert steps.edges[1:-1] == pytest.approx(front.chosen_from_per_mwh.dropna()[1:].to_numpy())
