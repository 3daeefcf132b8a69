"""A project of two tiny notebooks, for testing the build without waiting for the real ones."""

import functools
import shutil

import nbformat
import pytest
from in_process import openpoint

from openpoint.io.bundled import ROOT

PARAMETERS = """# Parameters of this chapter
network = "example"
locked = []
spread = False
fail = False"""
# These two come before the engine is imported, so that a kernel gets to them in a moment.
FAIL = """if fail:
    raise RuntimeError('as asked')"""
PAUSE = """import os, pathlib, time
if "PAUSE_FOLDER" in os.environ and spread:
    pathlib.Path(os.environ["PAUSE_FOLDER"], str(os.getpid())).touch()
    while pathlib.Path(os.environ["PAUSE_FOLDER"], "hold").exists():
        time.sleep(0.1)"""
BODY = """import openpoint as op
from openpoint.study.chapter import Chapter
chapter = Chapter({name!r}, globals())
assert isinstance(locked, list) and isinstance(spread, bool)
chapter.headline(loss_kw=op.load_flow(chapter.case.net).loss_kw, locked=len(locked))
chapter.finding("Found", chapter.case.net.name)
chapter.table({name!r}, chapter.case.net.buses)"""


@pytest.fixture
def project(tmp_path):
    root = tmp_path / "project"
    for folder in ("book", "notebooks", "data/networks"):
        (root / folder).mkdir(parents=True)
    for name in ("paper.yml", "assumptions.yml", "README.md"):
        shutil.copy(ROOT / "data" / name, root / "data")
    shutil.copytree(ROOT / "data/networks/example", root / "data/networks/example")
    (root / "_config.yml").write_text(
        "title: t\nonly_build_toc_files: true\nexecute: {execute_notebooks: 'off'}\n", "utf-8"
    )
    (root / "_toc.yml").write_text(
        "format: jb-book\nroot: index\nchapters:\n- file: notebooks/first\n- file: "
        "notebooks/second\n",
        "utf-8",
    )
    (root / "book/index.md").write_text(
        "# Title\n\n```{raw} html\n:file: generated/findings.html\n```\n", "utf-8"
    )
    for name in ("first", "second"):
        cells = [
            nbformat.v4.new_markdown_cell(f"# {name}"),
            nbformat.v4.new_code_cell(
                PARAMETERS + "\nseed = 0" * (name == "second"), metadata={"tags": ["parameters"]}
            ),
            *map(nbformat.v4.new_code_cell, [FAIL, PAUSE, BODY.format(name=name)]),
        ]
        nbformat.write(nbformat.v4.new_notebook(cells=cells), root / f"notebooks/{name}.ipynb")
    return root


@pytest.fixture
def command(project):
    """Run `openpoint` in the project, and in this process."""
    return functools.partial(openpoint, cwd=project)
