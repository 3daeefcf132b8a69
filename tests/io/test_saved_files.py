"""Small files as people and programs save them, each with the answer of its clean twin."""

from pathlib import Path

import pytest

import openpoint as op
from openpoint.study.case import Case

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SAVED = Path(__file__).parent / "saved"


def test_merged_cells():
    path = SAVED / "merged_cells.xlsx"
    flow = op.load_flow(op.read_network(path), op.read_profiles(path))
    assert (round(flow.loss_kwh, 1), flow.feasible) == (153.5, False)


def test_formulas_that_were_never_computed():
    with pytest.raises(op.InputError, match="recalculate"):
        op.read_network(SAVED / "uncomputed_formulas.xlsx")


def test_units_a_total_and_another_letter_case():
    net = op.read_network(SAVED / "units_and_total_rows")
    assert op.load_flow(net).loss_kw == pytest.approx(20.175, abs=5e-4)


@pytest.mark.parametrize(
    ("name", "steps", "column", "total"),
    [
        ("times_to_2400.xlsx", 24, "load", 24),
        ("intervals.csv", 23, "price_per_mwh", 1733),
        ("legend.csv", 24, "P", 5924),
    ],
)
def test_series(name, steps, column, total):
    day = op.read_profiles(SAVED / name)
    assert (len(day), day.table[column].sum()) == (steps, pytest.approx(total))


def test_a_price_that_comes_first():
    case = Case({"network": "baranwu33", "profiles": str(SAVED / "price_first.csv")})
    assert op.load_flow(case.net, case.day).loss_kwh == pytest.approx(2742.527, abs=5e-4)


def test_a_load_in_mw(feeder):
    with pytest.warns(UserWarning, match="never passes 6 % of nominal"):
        op.read_profiles(SAVED / "in_mw.csv", network=feeder.with_profiles("Load_1"))
