from dataclasses import replace

import numpy as np
import pytest

import openpoint as op
from openpoint.optimize import alternatives, exact


def test_the_table_is_the_top_of_all_configurations(feeder, monkeypatch):
    everything = op.all_configurations(feeder).head(100)
    monkeypatch.setattr(exact, "most_enumerable", lambda problem: 0)
    table = op.alternatives(feeder, count=100)
    assert table.columns.tolist() == [
        "open_branches",
        "loss_kw",
        "switchings",
        "proven",
        "feasible",
        "proven_optimal",
    ]
    assert table.open_branches.tolist() == everything.filter(like="open_").to_numpy().tolist()
    assert table.loss_kw.to_numpy() == pytest.approx(everything.loss_kw)
    moved = [len(set(row) ^ set(feeder.open_branches)) for row in table.open_branches]
    assert table.switchings.tolist() == moved
    assert table.proven.all()


def test_a_large_network_starts_with_its_published_optimum():
    table = op.alternatives(op.read_network("mantovani136"))
    assert (len(table), table.proven.all()) == (10, True)
    assert table.loss_kw[0] == pytest.approx(280.193, abs=1e-3)


def test_out_of_effort_the_rows_are_not_called_proven(monkeypatch):
    monkeypatch.setattr("openpoint.optimize.proof.prove._WORK", 1)
    with pytest.warns(UserWarning, match="0 of the 10 rows are proven"):
        table = op.alternatives(op.read_network("zhang118"))
    assert not table.proven.any()


def test_limits_shorten_the_table(feeder):
    everything = op.all_configurations(feeder.constrained(v_min_pu=0.94))
    table = op.alternatives(feeder, count=1000, v_min_pu=0.94)
    assert table.loss_kw.to_numpy() == pytest.approx(everything.loss_kw[everything.feasible])
    with pytest.warns(UserWarning, match="no configuration keeps the limits"):
        assert op.alternatives(op.read_network("example"), v_min_pu=1.015).empty


@pytest.mark.parametrize("count", [0, 2.5, 1001, "ten"])
def test_a_wrong_count_is_refused(feeder, count):
    with pytest.raises(op.InputError, match="count"):
        op.alternatives(feeder, count=count)


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda closed: closed[::-1], "worse than the row below"),
        (lambda closed: closed[[0, 0]], "twice"),
        (np.ones_like, "a loop is left closed"),
        (lambda closed: closed[:0], "the base case keeps them all"),
    ],
)
def test_the_check_at_the_exit_stops_a_wrong_table(spoil, reason, monkeypatch):
    def spoiled(*arguments):
        found = exact.shortlist(*arguments)
        return replace(found, closed=spoil(found.closed))

    monkeypatch.setattr(alternatives, "shortlist", spoiled)
    with pytest.raises(op.EngineError, match=reason):
        op.alternatives(op.read_network("civanlar16"))
