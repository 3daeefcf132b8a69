"""The API page is built from the docstrings, so each must be complete."""

import inspect
import operator
import re

import pytest

import openpoint.plot
from openpoint.io.bundled import ROOT

PAGE = (ROOT / "book/reference/api.md").read_text("utf-8")


@pytest.mark.parametrize("name", re.findall(r"autofunction:: openpoint\.(\S+)", PAGE))
def test_a_public_function_documents_each_argument_and_its_result(name):
    function = operator.attrgetter(name)(openpoint)
    signature, text = inspect.signature(function), inspect.getdoc(function)
    arguments = text.partition("Args:\n")[2].partition("\n\n")[0]
    assert re.findall(r"(?m)^    (\w+): ", arguments) == list(signature.parameters)
    assert ("Returns:" in text) == (signature.return_annotation != "None")
    # Sphinx would take what comes before a colon in that line for the name of a type.
    assert ":" not in text.partition("Returns:\n")[2].partition("\n")[0]
