"""The readings of the paper's Section V, and the causes that the scorecard gives."""

import numpy as np
import pytest

import openpoint as op
from openpoint.study import readings, wording
from openpoint.study.claims import cause


@pytest.fixture(scope="module")
def plan():
    net, day = op.read_network("example"), op.read_profiles("example")
    return op.reconfigure_each_step(net, day.select([11]))


def slopes(plan, columns):
    """Each branch's loss, [error, branch], by central differences on the tables themselves."""
    net, rows = plan.flow.network, []
    for kind in ("buses", "generators"):
        for label in getattr(net, kind).index:
            flows = []
            for factor in (1.001, 0.999):
                table = getattr(net, kind)
                table.loc[label, columns] *= factor
                flows.append(op.load_flow(net.replace(**{kind: table}), plan.flow.profiles, plan))
            rows.append((flows[0].branch_loss_kw - flows[1].branch_loss_kw).iloc[0] / 0.002)
    return np.array(rows)


def test_the_readings_match_finite_differences(plan):
    active, reactive = slopes(plan, ["p_kw"]), slopes(plan, ["q_kvar"])
    found = readings.all_readings([plan], 0.2).daily_std_kwh / (0.2 / 1.959964)
    for way, each in {
        "constant power factor": active + reactive,
        "P and Q apart": np.vstack([active, reactive]),
        "P alone": active,
    }.items():
        assert found[way, True] == pytest.approx(np.linalg.norm(each.sum(axis=1)), rel=1e-4)
        assert found[way, False] == pytest.approx(np.linalg.norm(each), rel=1e-4)

    correlation = readings.loss_correlation(plan)
    closed = (active + reactive)[:, plan.flow.network.branch_labels.isin(correlation.index)]
    unit = closed / np.linalg.norm(closed, axis=0)
    np.testing.assert_allclose(correlation, unit.T @ unit, atol=1e-4)


@pytest.mark.parametrize(
    ("other_reading", "span", "start"),
    [
        (6.4, {"paper_in_range": False}, "Likely cause, found afterwards"),
        (12.0, {"paper_in_range": False}, "Unexplained. Ruled out: the choice"),
        (None, {"paper_in_range": True}, "The day"),
        (None, {"closest": 5.9, "day": "2 May"}, "The day: on 2 May, which was picked afterwards"),
        (None, {"closest": 6.1, "day": "2 May", "paper_in_range": False}, "Unexplained"),
        (None, {"holds_on": 3, "days": 9}, "The day: it holds on 3 of the 9"),
        (None, {"holds_on": 0, "days": 9}, "Unexplained"),
        (None, None, "Unexplained. This build ruled nothing out"),
    ],
)
def test_a_cause_is_given_only_on_evidence(other_reading, span, start):
    row = {"ours": 14.9, "paper": 6, "unit": "kWh", "other_reading": other_reading}
    assert cause("daily_std", {"daily_std": row}, span).startswith(start)


def test_names_become_words():
    assert wording.header("shifted_peak_a") == "Peak after shifting (A)"
    assert wording.header("min_voltage_pu") == "Lowest voltage (pu)"
    assert wording.hours([20, 8, 9, 10]) == "hours 8 to 10, 20"
