"""The chapters on a small feeder, under limits and prices that the default book never meets."""

import json
import re
from types import SimpleNamespace

import pandas as pd
import pytest
from matplotlib.text import Text

import openpoint as op
from openpoint.study.chapter import Chapter
from openpoint.study.project import Project
from openpoint.study.summary import seasons

CHAPTERS = Project.find().chapters()
del CHAPTERS["plain"]  # it studies the paper's networks, whatever the parameters
MARK = "breaks a limit"
BINDS, NOTHING_KEEPS = 0.995, 1.015  # lowest voltages, in pu
STEP_H = 6
# The figures in which a result that breaks a limit could pass for one that does not.
COMPARING = {
    "algorithm": ["fig02", "best_configuration", "all_configurations"],
    "hourly": ["fig05", "fig06", "open_points", "fig07", "fig08", "fig09", "fig10", "fig11"],
    "dsm": ["fig12", "fig13", "network_aware_shift"],
    "uncertainty": ["fig14", "fig15", "fig16", "saving_distribution"],
    "switching": ["loss_against_switchings", "switching_timeline"],
    "year": ["year_strategies", "year_calendar"],
    "supply": ["supply_front"],
    "decision": ["decision_options"],
}

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a chapter's cells here, and keeps the words of its figures without drawing them."""
    day = op.read_profiles("example").table.iloc[2::STEP_H]
    for name, days in (("day", 1), ("week", 7)):
        times = pd.date_range("2024-01-01", periods=days * len(day), freq=f"{STEP_H}h", name="time")
        pd.concat([day] * days).set_axis(times).to_csv(tmp_path / f"{name}.csv")
    quick = {"samples": 100, "effort": 0.05, "renewable_increases": [0, 0.5], "reductions": []}
    quick |= {"profiles": str(tmp_path / "day.csv"), "year_profiles": str(tmp_path / "week.csv")}
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OPENPOINT_DATA", str(Project.find().root / "data"))

    def run(name, **parameters):
        figures, shown = {}, []

        def keep_words(_, key, figure, caption):
            figures[key] = " ".join([caption, *(t.get_text() for t in figure.findobj(Text))])

        monkeypatch.setattr(Chapter, "figure", keep_words)
        monkeypatch.setattr(Chapter, "cover", lambda *_: None)
        monkeypatch.setattr(Chapter, "show", lambda _, html: shown.append(html))
        cells = json.loads(CHAPTERS[name].read_bytes())["cells"]
        declared, *rest = ["".join(c["source"]) for c in cells if c["cell_type"] == "code"]
        namespace = {}
        exec(declared, namespace)
        given = {"network": "example", **quick, **parameters}
        namespace |= {key: value for key, value in given.items() if key in namespace}
        for cell in rest:
            exec(cell, namespace)
        finding = next(html for html in shown if 'class="finding' in html)
        return SimpleNamespace(figures=figures, finding=finding, names=namespace, shown=shown)

    return run


def is_marked(words):
    return bool(re.search(f"{MARK}|limit (is|stays) broken|keeps the limits", words, re.I))


@pytest.mark.parametrize("name", CHAPTERS)
def test_under_a_limit_that_nothing_keeps_every_comparison_is_marked(run, name):
    page = run(name, v_min_pu=NOTHING_KEEPS)
    assert [key for key in COMPARING[name] if not is_marked(page.figures[key])] == []
    assert is_marked(page.finding)
    assert "optimal" not in page.finding
    if name == "dsm":
        assert_shifting_is_compared_under(NOTHING_KEEPS, page.names)


@pytest.mark.parametrize("name", CHAPTERS)
def test_with_no_limit_no_generation_and_a_flat_price_nothing_is_marked(run, name, tmp_path):
    net = op.read_network("example").without_limits()
    op.write_network(net.replace(generators=None), tmp_path / "plain")
    day = pd.read_csv(tmp_path / "day.csv")
    day.assign(price_per_mwh=80).to_csv(tmp_path / "flat.csv", index=False)
    page = run(name, network=str(tmp_path / "plain"), profiles=str(tmp_path / "flat.csv"))
    assert [key for key, words in page.figures.items() if is_marked(words)] == []
    assert not is_marked(page.finding)
    assert "renewables" not in page.finding
    if name == "dsm":
        assert "No load moves" in page.figures["fig12"]
        assert "leaves the loss as it is" in page.finding
        assert "dearer than the mean" not in page.figures["network_aware_shift"]
    if name == "decision":  # no table may pass for a check that was not made
        assert re.findall("within limits|hours outside|>0 h<", " ".join(page.shown), re.I) == []


def assert_shifting_is_compared_under(v_min_pu, names):
    for flow in [*names["before"].values(), *names["after"].values(), *names["ways"].values()]:
        assert flow.network.buses.v_min_pu.min() == v_min_pu
    paper, least = names["answers"].values()
    assert least.cost < 0.9 * paper.cost


def test_shifting_is_compared_under_the_same_limits(run):
    assert_shifting_is_compared_under(BINDS, run("dsm", v_min_pu=BINDS).names)


@pytest.mark.parametrize("name", ["algorithm", "hourly", "uncertainty", "year", "supply"])
def test_a_finding_says_that_the_base_case_breaks_a_limit(run, name):
    page = run(name, v_min_pu=BINDS)
    assert "A limit is broken in the base case" in page.finding


def test_a_day_that_draws_more_than_the_source_may_is_marked(run):
    page = run("dsm", source_max_kw=100)
    assert all(is_marked(page.figures[key]) for key in COMPARING["dsm"])
    assert "Each of these days breaks a limit" in page.finding


def test_gains_are_counted_from_the_first_budget_that_keeps_the_limits(run):
    page = run("switching", v_min_pu=BINDS, start_as_shipped=True)
    curve = page.names["repeating"]
    first = curve.index[curve.feasible][0]
    assert first > 0
    assert f"Keeping the limits takes {first} switchings" in page.finding
    assert page.names["costs"]["the day repeats"].index[0] == first
    assert MARK in page.figures["loss_against_switchings"]


def test_a_days_sheet_says_how_long_it_would_break_the_limits(run, tmp_path):
    week = pd.read_csv(tmp_path / "week.csv")
    loads = op.read_network("example").buses.profile.drop_duplicates().tolist()
    week.loc[[17, 22], [name for name in loads if name]] = 3  # two steps that the day lacks
    week.to_csv(tmp_path / "week.csv", index=False)
    page = run("switching", v_min_pu=0.97)
    assert any("it would break a limit for 12 h" in html for html in page.shown)
    assert "for 12 h" in pd.read_csv(tmp_path / "results/tables/switching_sheet.csv").note[0]
    assert " alone." in page.finding


def test_a_horizon_without_dates_starts_on_the_first_of_january(run, tmp_path):
    week = pd.read_csv(tmp_path / "week.csv").drop(columns="time").assign(duration_h=STEP_H)
    week.set_axis(range(0, 168, STEP_H)).to_csv(tmp_path / "week.csv", index_label="hour")
    assert "Weeks from the start" in run("year").figures["year_calendar"]
    year = seasons(op.Profiles({"hour": range(8760)}))
    middles = [15, 105, 196, 288, 349]  # of January, April, July, October and December
    assert year[[24 * day for day in middles]].tolist() == [0, 1, 2, 3, 0]


def test_an_older_notebook_names_its_moves_as_those_of_one_moment(run):
    page = run("algorithm")
    chapter = page.names["chapter"]
    chapter.answer(op.load_flow(chapter.case.net), op.reconfigure(chapter.case.net))
    assert re.search("for nominal power alone.*Close ", page.shown[-1])
