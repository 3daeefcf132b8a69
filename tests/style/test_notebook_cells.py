"""What makes a chapter readable, and its cells fit to copy."""

import ast

import pytest
from chapters import CHAPTERS, cells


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
