"""What makes a chapter readable, and its cells fit to copy."""

import ast
import json
import re
import shlex

import pytest

from openpoint.publish.cli import _parser
from openpoint.publish.job import check_case
from openpoint.study.project import Project

CHAPTERS = Project.find().chapters()


def cells(name, kind):
    found = json.loads(CHAPTERS[name].read_bytes())["cells"]
    return [
        ("".join(cell["source"]), cell["metadata"].get("tags", []))
        for cell in found
        if cell["cell_type"] == kind
    ]


RERUNS = [
    line
    for name in CHAPTERS
    for source, _ in cells(name, "markdown")
    for line in re.findall(r"^openpoint (run .*)", source, re.MULTILINE)
]


def names_in(source, context):
    tree = ast.parse(source)
    return {n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and isinstance(n.ctx, context)}


@pytest.mark.parametrize("name", CHAPTERS)
def test_no_shown_cell_depends_on_a_folded_one(name):
    (_, tags), *rest = cells(name, "code")
    assert "parameters" in tags
    folded = set()  # the names that were last set in a folded cell
    for source, tags in rest:
        if tags:
            folded |= names_in(source, ast.Store)
        else:
            folded -= names_in(source, ast.Store)
            assert not folded & names_in(source, ast.Load)


@pytest.mark.parametrize("name", CHAPTERS)
def test_a_cell_is_a_few_lines_that_fit_the_page(name):
    for source, _ in cells(name, "code"):
        lines = source.splitlines()
        assert len(lines) <= 25
        assert max(map(len, lines)) <= 80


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
