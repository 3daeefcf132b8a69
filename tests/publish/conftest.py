"""A project of two tiny notebooks, for testing the build without waiting for the real ones."""

import contextlib
import shutil
import subprocess
import sys

import nbformat
import pytest

from openpoint import InputError
from openpoint.io.bundled import DATA_VARIABLE, ROOT
from openpoint.publish import runner
from openpoint.publish.cli import main
from openpoint.study.kernel import NOTEBOOK_VARIABLE
from openpoint.study.project import write_files

PARAMETERS = """# Parameters of this chapter
network = "example"
locked = []
spread = False
fail = False"""
BODY = """import os, pathlib, time
import openpoint as op
from openpoint.study.chapter import Chapter
chapter = Chapter({name!r}, globals())
assert isinstance(locked, list) and isinstance(spread, bool)
if "PAUSE_FOLDER" in os.environ and spread:
    pathlib.Path(os.environ["PAUSE_FOLDER"], str(os.getpid())).touch()
    while pathlib.Path(os.environ["PAUSE_FOLDER"], "hold").exists():
        time.sleep(0.1)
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
            nbformat.v4.new_code_cell(BODY.format(name=name)),
            nbformat.v4.new_code_cell("if fail:\n    raise RuntimeError('as asked')"),
        ]
        nbformat.write(nbformat.v4.new_notebook(cells=cells), root / f"notebooks/{name}.ipynb")
    return root


@pytest.fixture
def command(project):
    """Run `openpoint` in the project. With `wait=False`, return the running process."""

    def run(*arguments, wait=True, **options):
        line = [sys.executable, "-m", "openpoint", *map(str, arguments)]
        if wait:
            return subprocess.run(
                line, cwd=project, capture_output=True, encoding="utf-8", **options
            )
        return subprocess.Popen(
            line, cwd=project, stdout=subprocess.PIPE, encoding="utf-8", **options
        )

    return run


@pytest.fixture
def command_here(project, monkeypatch, capsys):
    """Like `command`, but all in this process. It is for tests whose point is not the kernel."""
    from papermill.iorw import load_notebook_node
    from papermill.parameterize import parameterize_notebook

    def execute_cells(job, folder, private):
        write_files({f"{job.name}.ipynb": job.notebook}, private)
        source = str(private / f"{job.name}.ipynb")
        notebook = load_notebook_node(source)
        notebook = parameterize_notebook(
            notebook, job.parameters, kernel_name="python3", language="python"
        )
        nbformat.write(notebook, private / "notebook.ipynb")
        history = [""]
        names = {"In": history, "_ih": history, "_dh": [folder]}
        with monkeypatch.context() as patch, contextlib.redirect_stdout(None):
            patch.chdir(folder)
            patch.setenv(NOTEBOOK_VARIABLE, source)
            for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
                history.append(cell.source)
                try:
                    exec(cell.source, names)
                except InputError as error:
                    return str(error)
        return ""

    def run(*arguments):
        capsys.readouterr()
        # The cells change the working directory, so one runs at a time, and the path is absolute.
        options = [] if arguments[0] == "init" else ["--jobs", 1, "--out", project / "_build"]
        status = main(list(map(str, [arguments[0], *options, *arguments[1:]])))
        return subprocess.CompletedProcess(arguments, status, *capsys.readouterr())

    monkeypatch.chdir(project)
    monkeypatch.setenv(DATA_VARIABLE, "")  # so that what the command sets is undone
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr(runner, "_run_papermill", execute_cells)
    return run
