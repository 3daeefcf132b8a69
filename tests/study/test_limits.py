"""What counts as keeping the limits, wherever a page marks a result."""

import pandas as pd
import pytest

import openpoint as op
from openpoint.study.limits import keep_limits


@pytest.mark.parametrize(("rows", "kept"), [([True, True], True), ([True, False], False)])
def test_one_row_or_case_that_breaks_a_limit_marks_them_all(feeder, rows, kept):
    table = pd.DataFrame({"feasible": rows})
    assert keep_limits(table) == keep_limits(*rows) == kept
    assert keep_limits({"base case": op.load_flow(feeder), "plans": table}) == kept
