import re

import numpy as np
import pandas as pd
import pytest

import openpoint as op
from openpoint.study.case import Case
from openpoint.study.claims import applicable_claims, judge, read_data
from openpoint.study.parameters import KINDS, checked, defaults_of
from openpoint.study.project import Project

DEFAULTS = {name: defaults_of(path) for name, path in Project.find().chapters().items()}


def case(**given):
    return Case(DEFAULTS["hourly"] | given)


def test_the_stand_in_is_fitted_to_two_losses_and_is_a_day_of_its_year():
    paper = case()
    losses = [
        op.load_flow(paper.networks[name], paper.day).loss_kwh
        for name in ("as shipped", "renewables")
    ]
    assert losses == pytest.approx([1513.97, 829.37])
    assert paper.year.table.loc[str(paper.fit.date.date())].equals(paper.day.table)
    assert paper.flexible(None) == [23, 24]
    assert paper.dear_hours() == list(range(8, 18))


@pytest.mark.parametrize(("date", "factor"), [("2016-08-12", 0.830), ("2016-04-10", 0.988)])
def test_a_day_of_strong_sun_and_wind_is_fitted_before_the_loss_turns_up(date, factor):
    fitted = case(day=date)
    assert fitted.fit.generation_factor == pytest.approx(factor, abs=5e-4)
    assert op.load_flow(fitted.net, fitted.day).loss_kwh == pytest.approx(829.37)


@pytest.mark.parametrize(("date", "fit"), [("2016-01-20", True), ("2016-08-12", False)])
def test_a_day_that_is_not_fitted_is_a_day_of_the_books_own_year(date, fit):
    other = case(day=date, fit=fit)
    assert other.day.table.equals(case().year.table.loc[date])
    assert "the two factors of the book's own day: 0.8420" in other.notes[0]


def test_a_tariff_replaces_the_prices_of_the_day_and_of_the_horizon():
    priced = case(network="example", tariff=list(range(24)))
    assert (
        priced.day.price_per_mwh.tolist() == priced.horizon.price_per_mwh.tolist() == [*range(24)]
    )
    with pytest.raises(op.InputError, match="a price for each of the 24 hours, and has 2"):
        checked({"tariff": "60,90"}, {"tariff": None})


def test_the_papers_feeder_is_baran_and_wus_renumbered(feeder):
    ours = op.load_flow(op.read_network("golub33").scaled(generation=0)).voltage_pu
    assert ours.rename(lambda node: node % 33 + 1).to_dict() == pytest.approx(
        op.load_flow(feeder).voltage_pu.to_dict()
    )


def test_without_profiles_a_day_is_assumed_and_stated():
    own = case(network="das70", generators=[{"bus": 5, "p_kw": 300, "profile": "solar"}])
    assert own.fit is None
    assert own.day.table.solar.iloc[0] == 0 < own.day.table.solar.iloc[12]
    for words in ("No profiles were given", "'solar' follows pv", "most load", "tariff"):
        assert words in " ".join(own.notes)


def test_loads_without_a_profile_follow_the_table_and_say_so(tmp_path):
    pd.DataFrame({"hour": range(48), "pv": 0, "demand": [0.3] * 24 + [0.6] * 24}).to_csv(
        tmp_path / "p.csv", index=False
    )
    own = case(network="baranwu33", profiles=str(tmp_path / "p.csv"))
    assert set(own.day.table.demand) == {0.6}
    assert "all follow 'demand'" in own.notes[0]
    assert set(
        case(network="baranwu33", profiles=str(tmp_path / "p.csv"), day="1").day.table.demand
    ) == {0.3}
    with pytest.raises(op.InputError, match="no profile 'shops'"):
        case(network="baranwu33", profiles=str(tmp_path / "p.csv"), load_profiles={24: "shops"})


def test_a_generator_called_solar_follows_the_sun():
    own = case(
        network="baranwu33",
        generators=[{"generator": "PV roof", "bus": 5, "p_kw": 9}, {"bus": 6, "p_kw": 9}],
    )
    assert own.net.generators.profile.tolist() == ["pv", ""]
    assert "1 of the generators have no profile" in " ".join(own.notes)


def test_faults_of_network_and_profiles_come_together():
    with pytest.raises(op.InputError) as raised:
        case(network="nowhere", profiles="nothing.csv")
    assert len(raised.value.faults) == 2


def test_claims_apply_only_to_the_papers_parameters():
    def claims(chapter, **given):
        return set(applicable_claims(chapter, DEFAULTS[chapter] | given))

    assert {key for chapter in DEFAULTS for key in claims(chapter)} == set(
        read_data("paper")["claims"]
    )
    assert claims("dsm") - claims("dsm", reduction=0.1) >= {"loss_shifted", "shift_saving"}
    assert "flexible_energy" in claims("dsm", reduction=0.1)
    assert claims("hourly", hour=3) == claims("hourly")
    for change in (
        {"network": "baranwu33"},
        {"locked": [7]},
        {"profiles": "p.csv"},
        {"method": "exact"},
    ):
        assert claims("hourly", **change) == set()


@pytest.mark.parametrize(
    ("claim", "ours", "verdict"),
    [
        ({"kind": "reproduced", "paper": 100}, 100.05, "agrees"),
        ({"kind": "reproduced", "paper": 100}, 100.2, "differs"),
        ({"kind": "predicted", "paper": 100}, 97.1, "agrees"),
        ({"kind": "predicted", "paper": 100}, 96.9, "differs"),
        ({"kind": "predicted", "paper": 100, "at_most": True}, 50, "agrees"),
        ({"kind": "predicted", "paper": 100, "at_most": True}, 101, "differs"),
        ({"kind": "calibrated", "paper": 100}, 100, "fitted"),
        ({"kind": "qualitative"}, False, "differs"),
    ],
)
def test_verdicts(claim, ours, verdict):
    assert judge({"claim": "", "chapter": ""} | claim, ours, "")["verdict"] == verdict


def test_the_hour_drawn_is_one_in_which_the_generators_run():
    own = case(network="das70", generators=[{"bus": 5, "p_kw": 300, "profile": "solar"}])
    assert own.day.table.solar.iloc[own.step_at(None)] > 0.8 * own.day.table.solar.max()
    plain = case(network="das70")
    assert plain.step_at(None) == plain.day.table["load"].to_numpy().argmax()


SWING = (1 - np.cos(np.arange(24) * np.pi / 12)) / 2
DEMAND, SUN = 0.55 + 0.4 * SWING, np.maximum(2 * SWING - 1, 0)


def with_columns(tmp_path, columns, chapter="hourly", **given):
    pd.DataFrame({"hour": range(24)} | columns).to_csv(tmp_path / "p.csv", index=False)
    own = Case(
        DEFAULTS[chapter] | {"network": "baranwu33", "profiles": str(tmp_path / "p.csv")} | given
    )
    own.check()
    return own


@pytest.mark.parametrize(
    "columns",
    [
        {"DA_price": SWING / 6, "demand": DEMAND},
        {"tariff": DEMAND, "generation": DEMAND, "wind farm": DEMAND, "Verbrauch": DEMAND},
        {"a": DEMAND, "Load forecast": DEMAND, "Actual Load": DEMAND},
        {"temperature": DEMAND, "homes": DEMAND},
    ],
    ids=lambda columns: ",".join(columns),
)
def test_only_a_load_is_taken_as_the_load(tmp_path, columns):
    assert set(with_columns(tmp_path, columns).net.buses.profile) == {list(columns)[-1]}


@pytest.mark.parametrize(
    "columns",
    [
        {"a": DEMAND, "b": DEMAND},
        {"load_1": DEMAND, "load_2": DEMAND},
        {"a": SUN},
        {"a": SUN, "b": 40 + 90 * SWING, "c": DEMAND},
        {"load less pv": DEMAND},
    ],
    ids=lambda columns: ",".join(columns),
)
def test_an_unclear_load_is_asked_for(tmp_path, columns):
    with pytest.raises(op.InputError, match="load_profiles"):
        with_columns(tmp_path, columns)
    named = with_columns(tmp_path, columns, load_profiles=list(columns)[0])
    assert set(named.net.buses.profile) == {list(columns)[0]}


def test_power_in_place_of_a_multiplier_is_pointed_out_and_the_advice_works(tmp_path):
    in_mw = {"PV_1": SUN / 30, "Load_1": DEMAND * 0.06}
    assert "never passes 6 % of nominal" in " ".join(with_columns(tmp_path, in_mw).notes)
    with pytest.raises(op.ConvergenceError, match="looks like kW or MW") as raised:
        with_columns(tmp_path, {"load": DEMAND * 3000})
    advice = re.search(r"read_options=(\{.*?\}\})", str(raised.value))[1]
    mended = with_columns(
        tmp_path, {"load": DEMAND * 3000}, **checked({"read_options": advice}, KINDS)
    )
    assert mended.day.table["load"].tolist() == pytest.approx(DEMAND / DEMAND.max())
    assert "multiplier" not in " ".join(mended.notes)


def test_negative_prices_are_noted_where_losses_are_priced(tmp_path):
    columns = {"load": DEMAND, "price_per_mwh": 100 * SWING - 1}
    noted = {
        chapter: "valued at zero" in " ".join(with_columns(tmp_path, columns, chapter).notes)
        for chapter in ("hourly", "switching", "dsm")
    }
    assert noted == {"hourly": False, "switching": True, "dsm": True}
