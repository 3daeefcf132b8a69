"""A chapter's shown cells, and the commands that it suggests."""

import re
import shlex

import pytest
from chapters import CHAPTERS, cells

from openpoint.publish.cli import _parser
from openpoint.publish.job import check_case
from openpoint.study.project import Project

RERUNS = [
    line
    for name in CHAPTERS
    for source, _ in cells(name, "markdown")
    for line in re.findall(r"^openpoint (run .*)", source, re.MULTILINE)
]


def test_the_shown_cells_run_as_a_plain_script(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENPOINT_DATA", str(Project.find().root / "data"))
    monkeypatch.chdir(tmp_path)
    parameters, *shown = [s for s, tags in cells("algorithm", "code") if tags != ["hide-input"]]
    names = {}
    exec("\n".join([parameters, 'network = "civanlar16"', *shown]), names)
    assert names["exact"].loss_kw == pytest.approx(466.127, abs=1e-3)
    # The chapter's text names these moves on its network of seven buses.
    moves = names["moves"].fillna("")
    assert (moves.close + ">" + moves.open).tolist() == [">", ">CF", ">BE", "BE>BE", "CF>BC"]


@pytest.mark.parametrize("line", RERUNS)
def test_a_suggested_rerun_has_valid_parameters(line):
    arguments = _parser().parse_args(shlex.split(line))
    assert arguments.p
    check_case(CHAPTERS[arguments.notebook], dict(arguments.p))
