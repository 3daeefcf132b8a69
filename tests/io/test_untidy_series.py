"""Downloads whose time axis is untidy, and columns that only look like a load."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import openpoint as op
from openpoint.study.case import Case

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CASES = Path(__file__).parent / "cases" / "series"
QUARTERS = pd.date_range("2023-11-20", periods=96, freq="15min")
SHAPE = np.linspace(0.4, 1, 24)


def test_a_gap_is_not_blamed_on_the_zone():
    path = CASES / "gap_blamed_on_zone/meter.csv"
    with pytest.raises(op.InputError, match="follows a gap. If rows are absent.*fill_gaps=3.$"):
        op.read_profiles(path, timezone="Europe/Dublin")
    assert len(op.read_profiles(path, timezone="Europe/Dublin", fill_gaps=3)) == 194


@pytest.mark.parametrize("file", ["empty_tail/export.csv", "text_named_xls/export.xls"])
def test_a_day_that_is_not_over(file):
    series = op.read_profiles(CASES / file, columns=["Consommation"])
    assert (len(series), series.values[0, -1]) == (19, 4805)


def test_an_empty_tail_is_dropped_with_a_note():
    with pytest.warns(UserWarning, match="2 of the rows"):
        series = op.read_profiles(pd.DataFrame({"time": QUARTERS[:4], "a": [1, 2, None, None]}))
    assert series.values.tolist() == [[1, 2]]


def test_rows_are_sorted_with_a_note():
    with pytest.warns(UserWarning, match="sorted by time"):
        series = op.read_profiles(CASES / "unsorted_rows/lmp.csv", rows={"LMP_TYPE": "LMP"})
    assert series.table.OPR_HR.tolist() == list(range(1, 25))
    assert series.table.MW.mean() == pytest.approx(58.9875)


def test_a_mistyped_stamp_is_not_sorted_away():
    with pytest.raises(op.InputError, match="earlier than the row above. Correct it"):
        op.read_profiles(pd.DataFrame({"time": QUARTERS[[0, 1, 60, 3, 4]], "a": 1}))


@pytest.mark.parametrize("seed", range(8))
def test_stamps_are_brought_onto_the_usual_step(seed):
    random = np.random.default_rng(seed)
    off = pd.to_timedelta(random.integers(-5, 20, 96), unit="s")
    table = pd.DataFrame({"time": QUARTERS + off, "a": range(96)})
    extra = {"time": QUARTERS[[7, 50]] + pd.to_timedelta([461, 40], unit="s"), "a": -1}
    table = pd.concat([table, pd.DataFrame(extra)]).sort_values("time")
    with pytest.warns(UserWarning, match="steps of 15 minutes.*leaves out 2"):
        series = op.read_profiles(table.astype({"time": str}) if seed % 2 else table)
    assert (series.time.tolist(), series.values[0].tolist()) == (QUARTERS.tolist(), [*range(96)])


def test_a_midnight_that_may_end_its_day_is_not_sorted_to_the_start():
    with pytest.raises(op.InputError, match="write it as 24:00"):
        op.read_profiles(pd.DataFrame({"time": np.roll(QUARTERS, -1), "a": 1}))


def test_a_change_of_step_is_no_untidiness():
    hours = pd.date_range("2023-11-10", periods=240, freq="h")
    with pytest.raises(op.InputError, match="starts before"):
        op.read_profiles(pd.DataFrame({"time": hours.append(QUARTERS[:12]), "a": 1}))


def test_two_tables_are_named():
    with pytest.raises(op.InputError, match="row 29.*two tables"):
        op.read_profiles(CASES / "stacked_report/day.txt")


def followed(tmp_path, columns):
    pd.DataFrame({"hour": range(24)} | columns).to_csv(tmp_path / "day.csv", index=False)
    case = Case({"network": "baranwu33", "profiles": str(tmp_path / "day.csv")})
    return {*case.net.buses.profile} - {""}


@pytest.mark.parametrize(
    "columns",
    [
        {"power": 900 * SHAPE, "pf": 1},
        {"P (kW)": 900 * SHAPE, "U (pu)": 1.01},
        {"MW": 90 * SHAPE, "GROUP": 1},
        {"household": 1, "power": 900 * SHAPE},
        {"reading": 900 * SHAPE, "k": SHAPE},
        {"Va": 1 - SHAPE / 20, "pv": SHAPE},
        {"state": [1, 2] * 12},
        {"load type": 1, "usage (kWh)": 900 * SHAPE},
    ],
)
def test_loads_follow_no_column_for_lying_near_one(tmp_path, columns):
    with pytest.raises(op.InputError, match="unclear which column.*load_profiles"):
        followed(tmp_path, columns)


@pytest.mark.parametrize(
    ("columns", "name"),
    [({"k": SHAPE, "pv": SHAPE}, "k"), ({"load voltage": 1, "demand": SHAPE}, "demand")],
)
def test_loads_follow_the_only_column_that_can_be_theirs(tmp_path, columns, name):
    assert followed(tmp_path, columns) == {name}
