"""The API page is built from the docstrings, so each must be complete."""

import inspect
import operator
import re

import pytest

import openpoint.plot
from openpoint.io.bundled import ROOT
from openpoint.study.parameters import READ_OPTIONS

PAGE = (ROOT / "book/reference/api.md").read_text("utf-8")
CALLS = PAGE.partition("### Parts")[0]  # a line says enough of the parts of a figure


def test_every_public_name_is_on_the_page():
    plots = [f"plot.{name}" for name in openpoint.plot.__all__ if name.islower()]
    assert [name for name in openpoint.__all__ + plots if f"openpoint.{name}\n" not in PAGE] == []


def test_every_option_for_series_is_in_the_manual():
    pages = [ROOT / f"book/reference/{page}.md" for page in ("commands", "formats")]
    for text in (page.read_text("utf-8") for page in pages):
        assert [name for name in READ_OPTIONS if f"`{name}" not in text] == []


@pytest.mark.parametrize("name", re.findall(r"autofunction:: openpoint\.(\S+)", CALLS))
def test_a_public_function_documents_each_argument_and_its_result(name):
    function = operator.attrgetter(name)(openpoint)
    signature, text = inspect.signature(function), inspect.getdoc(function)
    arguments = text.partition("Args:\n")[2].partition("\n\n")[0]
    assert re.findall(r"(?m)^    (\w+): ", arguments) == list(signature.parameters)
    assert ("Returns:" in text) == (signature.return_annotation not in (None, "None"))
    # Sphinx would take what comes before a colon in that line for the name of a type.
    assert ":" not in text.partition("Returns:\n")[2].partition("\n")[0]
