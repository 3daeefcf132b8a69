"""The notebooks under the tools and habits of a Jupyter user who has not read the manual."""

import json
import os
import shutil
import subprocess
import sys

import nbformat
import pandas as pd
import papermill
import pytest
from in_process import jupyter_book, succeeded

import openpoint as op
from openpoint.publish.job import make_job
from openpoint.study.parameters import checked
from openpoint.study.project import Project, files_under, write_files

FIGURE = """from openpoint import plot
figure, axes = plot.panels(height=1)
chapter.figure("bars", figure, "Some bars.")
chapter.table("shown", chapter.case.net.buses[["p_kw"]], "The loads.")"""


def edit(path, *cells, at=None, replace=()):
    """Add code cells to a notebook, by default at its end, and replace some text in it."""
    notebook = nbformat.read(path, 4)
    place = len(notebook.cells) if at is None else at
    notebook.cells[place:place] = map(nbformat.v4.new_code_cell, cells)
    for cell in notebook.cells:
        for old, new in replace:
            cell.source = cell.source.replace(old, new)
    notebook.metadata["kernelspec"] = {"name": "python3", "display_name": "", "language": "python"}
    nbformat.write(notebook, path)
    return path


def tool(name, *arguments, cwd, **options):
    line = [sys.executable, "-m", name, *map(str, arguments)]
    return subprocess.run(line, cwd=cwd, capture_output=True, encoding="utf-8", **options)


def load_kw(table):
    return pd.read_csv(table).p_kw.sum()


@pytest.fixture
def first(project):
    return edit(project / "notebooks/first.ipynb")


@pytest.fixture
def copy(first):
    """As JupyterLab duplicates it, with twice the load in a late cell."""
    path = shutil.copy(first, first.with_stem("first-Copy1"))
    return edit(path, replace=[("net.buses)", "net.scaled(load=2).buses)")])


@pytest.fixture
def mine(project):
    """The example with 901 kW at one bus, where that has 900."""
    folder = shutil.copytree(project / "data/networks/example", project / "mine")
    buses = folder / "buses.csv"
    buses.write_text(buses.read_text("utf-8").replace("900", "901"), "utf-8")
    return folder


def test_jupyter_book_gives_the_same_book_and_a_copy_keeps_its_own_results(project, command, copy):
    (project / "_config.yml").write_text(
        (project / "_config.yml").read_text("utf-8")
        + "sphinx: {extra_extensions: [openpoint.study.site]}\n",
        "utf-8",
    )
    (project / "_toc.yml").write_text(
        "format: jb-book\nroot: index\nchapters:\n"
        "- file: notebooks/first\n- file: notebooks/first-Copy1\n",
        "utf-8",
    )
    assert "Its files are in results/first-Copy1" in succeeded(command("build"))
    out = project / "_build"
    by_openpoint = files_under(out)
    shutil.rmtree(out / "html")
    printed = succeeded(jupyter_book("build", "-W", project.name, cwd=project.parent))
    assert printed.count("skipped") == 2
    assert files_under(out) == by_openpoint
    assert load_kw(out / "html/results/tables/first.csv") == 3050
    assert load_kw(out / "html/results/first-Copy1/tables/first.csv") == 6100
    page = (out / "html/notebooks/first-Copy1.html").read_text("utf-8")
    assert "../results/first-Copy1/tables/first.csv" in page
    assert (out / "html/.nojekyll").is_file()

    edit(copy, replace=[('"example"', '"exampel"')])
    refused = jupyter_book("build", "-W", project.name, cwd=project.parent)
    assert (refused.returncode, "Traceback" in refused.stderr) == (1, False)
    assert "Did you mean 'example'" in refused.stderr
    assert files_under(out) == by_openpoint


def test_under_papermill_a_copy_takes_its_parameters_and_stands_apart(project, copy, mine):
    options = ["-p", "network", "mine", "-p", "locked", "[L2, T1]"]
    succeeded(tool("papermill", copy, "out.ipynb", *options, cwd=project))
    assert load_kw(project / "results/first-Copy1/tables/first.csv") == 2 * 3051
    record = json.loads((project / "results/first-Copy1/chapters/first.json").read_bytes())
    assert record["headline"]["locked"] == 2


def test_nbconvert_refuses_notebooks_that_it_cannot_tell_apart(project, first):
    longer = edit(shutil.copy(first, first.with_stem("longer")), FIGURE)
    command = ("nbconvert", "--to", "notebook", "--execute", "--output-dir", project / "out")
    refused = tool(*command, longer, first, cwd=project)
    assert "unclear whose results these are" in refused.stderr
    assert not (first.parent / "results/tables").exists()


@pytest.mark.parametrize("value", [[1, 1, 2], [1, 0.5], ["a", 1, "a"], [[1, 2], [1, 2]]])
def test_a_list_of_the_users_own_stays_as_written(value):
    assert checked({"levels": value}, {"levels": value}) == {"levels": value}


def test_a_run_among_a_users_habits_and_its_rerun_from_a_download(
    project, command, first, mine, tmp_path, monkeypatch
):
    """One run meets them all, since each kernel takes seconds to start."""
    home = tmp_path / "home"
    startup = f"import os; os.chdir({str(home)!r})"
    dark = "text.color: white\ntext.usetex: True\naxes.facecolor: black"
    files = {"profile_default/startup/go.py": startup.encode(), "matplotlibrc": dark.encode()}
    write_files(files, home)
    temporary = tmp_path / ("я" * 54)
    temporary.mkdir()
    settings = {"IPYTHONDIR": home, "MATPLOTLIBRC": home, "TMPDIR": temporary}

    write_files(
        {"helper.py": b"from deeper import FACTOR", "deeper.py": b"FACTOR = 2"}, first.parent
    )
    write_files({"private.py": b"PASSWORD = 1"}, first.parent)
    typed = "%matplotlib inline\nimport numpy as np\nfrom pathlib import Path\n"
    edit(
        first,
        "# Parameters\nthreshold = 3",
        "import helper\nopen('notes.txt', 'w').write('kept')\n%cd ..",
        at=2,
        replace=[
            ("# Parameters of this chapter\n", typed),
            ('network = "example"', 'network = Path("mine")'),
            ("locked = []", 'locked = np.array(["L2"])'),
        ],
    )
    edit(first, FIGURE, "chapter.headline(factor=helper.FACTOR)")

    with monkeypatch.context() as patch:
        for name, folder in settings.items():
            patch.setenv(name, str(folder))
        patch.setattr("tempfile.tempdir", None)  # or TMPDIR is not read again
        printed = succeeded(command("run", "first", processes=True))
    out = project / "_build"
    assert load_kw(out / "results/tables/first.csv") == 3051
    assert "It wrote notes.txt outside results/" in printed
    assert (out / "results/first/other_files/notes.txt").read_bytes() == b"kept"
    record = json.loads((out / "results/chapters/first.json").read_bytes())
    assert (record["headline"]["locked"], record["headline"]["factor"]) == (1, 2)

    executed = nbformat.read(out / "notebooks/first.ipynb", 4)
    shown = [
        output.data
        for cell in executed.cells
        for output in cell.get("outputs", [])
        if "data" in output
    ]
    assert sum("image/png" in forms for forms in shown) == 1
    assert any("Mill        901" in forms["text/plain"] for forms in shown)

    downloads = tmp_path / "downloads"
    downloads.mkdir()
    shutil.copy(out / "notebooks/first.ipynb", downloads / "first (1).ipynb")
    shutil.rmtree(mine)
    papermill.execute_notebook(
        downloads / "first (1).ipynb", None, cwd=downloads, progress_bar=False
    )
    for kind in ("tables", "figures"):
        assert files_under(downloads / "results" / kind) == files_under(out / "results" / kind)
    assert not list(downloads.rglob("private.py"))


def test_a_change_to_an_imported_module_changes_the_key(project, first):
    def key():
        return make_job(Project(project), first, {}).key

    edit(first, "from tools.scale import factor")
    write_files(
        {"tools/scale.py": b"import base", "base.py": b"a = 1", "idle.py": b""}, first.parent
    )
    before = key()
    write_files({"idle.py": b"a = 2"}, first.parent)
    assert key() == before
    write_files({"base.py": b"a = 2"}, first.parent)
    assert key() != before


def test_a_chapter_that_leaves_no_record_has_failed(project, command, first):
    edit(first, "import shutil; shutil.rmtree('results')")
    failed = command("run", "first")
    assert (failed.returncode, "left no record" in failed.stderr) == (1, True)
    assert not (project / "_build/results").exists()


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_names_the_file(tmp_path, feeder):
    (tmp_path / "buses.csv").symlink_to("/dev/full")
    with pytest.raises(OSError, match="No space left.*buses.csv"):
        write_files({"buses.csv": b"1"}, tmp_path)
    with pytest.raises(op.InputError, match="buses.csv: cannot be written: No space left"):
        op.write_network(feeder, tmp_path)
