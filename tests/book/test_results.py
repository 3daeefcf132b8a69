from pathlib import Path

import pandas as pd
import pytest

from openpoint.io.bundled import ROOT
from openpoint.study.claims import read_data

pytestmark = pytest.mark.xdist_group("book")  # one process builds it


def test_the_headline_results_have_not_drifted(book):
    expected = pd.read_csv(Path(__file__).parent / "headline.csv")
    table = expected.merge(
        pd.read_csv(book / "results/headline.csv"),
        "outer",
        ["chapter", "name"],
        suffixes=("_committed", "_now"),
    )
    moved = table[~((table.value_now - table.value_committed).abs() <= table.tolerance)]
    assert moved.empty, f"these results moved:\n{moved.to_string(index=False)}"


def test_every_figure_and_claim_of_the_paper_is_there(book):
    figures = {path.name for path in (book / "results/figures").iterdir()}
    assert {
        f"fig{number:02}.{kind}" for number in range(1, 17) for kind in ("png", "svg")
    } <= figures
    card = pd.read_csv(book / "results/scorecard.csv")
    assert card.columns[:6].tolist() == ["claim", "paper", "ours", "unit", "kind", "verdict"]
    assert card.claim.tolist() == [
        claim["claim"] for claim in read_data("paper")["claims"].values()
    ]
    assert card.verdict[card.kind == "calibrated"].tolist() == ["fitted", "fitted"]
    assert set(card.verdict[card.kind == "reproduced"]) == {"agrees"}
    assert card.verdict[card.paper.isin(["1055.95", "636.98"])].tolist() == ["agrees", "agrees"]


def test_every_prediction_has_its_range_and_every_difference_its_cause(book):
    card = pd.read_csv(book / "results/scorecard.csv")
    card.index = list(read_data("paper")["claims"])
    predicted = card[card.kind == "predicted"]
    assert predicted[["lowest", "highest", "paper_in_range"]].notna().all(axis=None)
    # The ranges are worked out apart from the chapters, so on the book's day the two must agree.
    days = pd.read_csv(book / "results/tables/stand_in_predictions.csv", index_col="date")
    first_day = days.loc["2016-04-08"]
    assert first_day[predicted.index].tolist() == pytest.approx(
        predicted.ours.astype(float).tolist()
    )
    assert card.cause.notna().equals(card.verdict == "differs")
    causes = card.cause.dropna().str.extract(r"([\w ]+)")[0].value_counts().to_dict()
    assert causes == {"The day": 9, "Likely cause": 4, "Unexplained": 1}
    assert card.cause.filter(like="peak").str.contains("14 November, which was picked").all()


@pytest.mark.parametrize("which", ["book", "own_book"])
def test_no_notebook_warns_or_names_a_local_path(request, which):
    for path in (request.getfixturevalue(which) / "notebooks").iterdir():
        assert '"stderr"' not in path.read_text("utf-8")
        assert str(ROOT) not in path.read_text("utf-8")


def test_another_feeder_is_not_compared_with_the_paper(own_book):
    assert pd.read_csv(own_book / "results/scorecard.csv").empty
    for page in [own_book / "html/index.html", *own_book.glob("html/notebooks/*.html")]:
        assert ">Paper<" not in page.read_text("utf-8")
    sheet = pd.read_csv(own_book / "results/tables/switching_sheet.csv")
    assert "'=1+1" in {*sheet.close, *sheet.open}


def test_only_a_book_about_another_feeder_leads_with_the_switches(book, own_book):
    page = (own_book / "html/index.html").read_text("utf-8")
    lead = page[page.index("<h1>Where") : page.index("Distribution networks are built")]
    assert all(words in lead for words in ("proven optimal", "Lowest voltage", "Highest loading"))
    assert "<i>$$" not in lead and "the profiles given" in lead and "nominal" not in lead
    assert "Highest voltage" not in (book / "html/index.html").read_text("utf-8")
