import json
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

from openpoint.io.bundled import ROOT
from openpoint.publish.cli import _parser
from openpoint.publish.job import check_case
from openpoint.study.claims import read_data
from openpoint.study.project import Project

pytestmark = pytest.mark.xdist_group("book")  # one process builds it
CHAPTERS = Project.find().chapters()
RERUNS = [
    line
    for path in CHAPTERS.values()
    for cell in json.loads(path.read_bytes())["cells"]
    for line in re.findall(r"^openpoint (run .*)", "".join(cell["source"]), re.MULTILINE)
]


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


@pytest.mark.parametrize("which", ["book", "own_book"])
def test_no_notebook_warns_or_names_a_local_path(request, which):
    for path in (request.getfixturevalue(which) / "notebooks").iterdir():
        assert '"stderr"' not in path.read_text()
        assert str(ROOT) not in path.read_text()


def test_another_feeder_is_not_compared_with_the_paper(own_book):
    assert pd.read_csv(own_book / "results/scorecard.csv").empty
    for page in [own_book / "html/index.html", *own_book.glob("html/notebooks/*.html")]:
        assert "(paper:" not in page.read_text("utf-8")
    sheet = pd.read_csv(own_book / "results/tables/switching_sheet.csv")
    assert "'=1+1" in {*sheet.close, *sheet.open}


@pytest.mark.parametrize("line", RERUNS)
def test_a_suggested_rerun_has_valid_parameters(line):
    arguments = _parser().parse_args(shlex.split(line))
    assert arguments.p
    check_case(CHAPTERS[arguments.notebook], dict(arguments.p))
