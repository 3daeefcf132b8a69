"""The examples in the docstrings, which make the API reference, and in the manual."""

import doctest
import importlib
import pkgutil

import pytest

import openpoint as op
from openpoint.io.bundled import ROOT

MODULES = [
    importlib.import_module(found.name)
    for found in pkgutil.walk_packages(op.__path__, "openpoint.")
    if not found.name.startswith(("openpoint.study", "openpoint.publish", "openpoint.__main__"))
]
EXAMPLES = [
    test for module in MODULES for test in doctest.DocTestFinder().find(module) if test.examples
]
EXAMPLES += [
    doctest.DocTestParser().get_doctest(text.replace("```", ""), {}, page.name, str(page), 0)
    for page in [ROOT / "README.md", *sorted(ROOT.glob("book/reference/*.md"))]
    if ">>>" in (text := page.read_text("utf-8"))
]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_example(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example.globs = {"op": op}
    assert doctest.DocTestRunner().run(example).failed == 0
