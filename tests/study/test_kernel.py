"""What a chapter makes of its kernel, with a namespace such as IPython's and no kernel at all."""

import json
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest

from openpoint import InputError
from openpoint.publish.results import Results
from openpoint.study.kernel import Kernel
from openpoint.study.parameters import KINDS, checked
from openpoint.study.project import files_under
from openpoint.study.shelf import Shelf

DECLARED = 'network = "example"\nlocked = []\nreduction = 0.2\nspread = False'
CHAPTER = 'chapter = Chapter("dsm", globals())'


def kernel(folder, *cells, **names):
    namespace = {"In": ["", *cells, CHAPTER], "_dh": [folder], **names}
    namespace["_ih"] = namespace["In"]
    for cell in cells:
        exec(cell, namespace)
    return Kernel("dsm", namespace)


def save(path, *cells):
    code = [nbformat.v4.new_code_cell(cell) for cell in (*cells, CHAPTER)]
    nbformat.write(nbformat.v4.new_notebook(cells=code), path)
    return path


@pytest.mark.parametrize(
    "cells",
    [
        ["import os\n" + DECLARED, "# Parameters\nreduction = 0.5"],
        ["# Parameters\n" + DECLARED, "# Parameters\nreduction = '0.5'"],
        ["seed = 1", DECLARED, '# Parameters\nreduction = 0.5\nPAPERMILL_OUTPUT_PATH = "x"'],
        [DECLARED, "# Parameters\n# of my own\nlimit = 3", "reduction = 0.5"],
        [DECLARED.replace("reduction", "reducton"), DECLARED.replace("0.2", "0.5")],
    ],
)
def test_the_parameters_are_found_without_a_first_comment(tmp_path, cells):
    found = kernel(tmp_path, *cells).parameters()
    assert found == {"network": "example", "locked": [], "reduction": 0.5, "spread": False}


@pytest.mark.parametrize(
    "cells",
    [
        [DECLARED, "# Parameters\nreducton = 0.5"],
        [DECLARED, "# Parameters\nseed = 1"],
        [DECLARED, "# Parameters\n# of my own\nreducton = 0.5"],
        [DECLARED, DECLARED.replace("reduction", "reducton")],
    ],
)
def test_a_misspelt_parameter_is_refused(tmp_path, cells):
    with pytest.raises(InputError, match="unknown parameter '(reducton|seed)'"):
        kernel(tmp_path, *cells).parameters()


def test_a_cell_of_the_notebook_itself_is_not_papermills(tmp_path):
    own = "# Parameters\nseed = 1"
    assert (
        "seed"
        not in kernel(tmp_path, DECLARED, own, __session__=save(tmp_path / "a.ipynb")).parameters()
    )
    save(tmp_path / "dsm.ipynb", DECLARED, own)
    assert "seed" not in kernel(tmp_path, DECLARED, own).parameters()


def test_the_notebook_is_known_from_the_editor_or_else_from_its_cells(tmp_path):
    changed = DECLARED.replace("0.2", "0.5")
    original, copy = save(tmp_path / "dsm.ipynb", DECLARED), save(tmp_path / "b.ipynb", changed)
    (tmp_path / "driver.ipynb").write_text('{"cells": []}', "utf-8")
    assert (
        kernel(tmp_path, changed, __session__=str(original)).notebook.name == "b.ipynb"
    )  # renamed
    unsaved = changed.replace("0.5", "0.7")
    assert kernel(tmp_path, unsaved, __session__=str(original)).notebook == original
    assert kernel(tmp_path, changed, __session__="driver.ipynb").notebook == copy
    assert kernel(tmp_path, DECLARED).notebook == original
    assert kernel(tmp_path, DECLARED.replace("0.2", "0.7")).notebook is None


def test_of_several_notebooks_under_nbconvert_it_is_the_one_whose_cells_ran(tmp_path, monkeypatch):
    changed = DECLARED.replace("0.2", "0.5")
    save(tmp_path / "dsm.ipynb", changed)  # which it would be taken for, were it not for the list
    listed = [save(tmp_path / "a.ipynb", DECLARED), save(tmp_path / "b.ipynb", changed)]
    command_line = "nbconvert", list(map(str, listed))
    monkeypatch.setattr("openpoint.study.kernel._on_command_line", lambda: command_line)
    assert [kernel(tmp_path, cell).notebook for cell in (DECLARED, changed)] == listed


@pytest.mark.parametrize(
    ("name", "given", "value"),
    [
        ("reductions", np.linspace(0, 0.5, 2), [0.0, 0.5]),
        ("reductions", (np.float32(0.5),), [0.5]),
        ("reductions", "(0.1, 0.2)", [0.1, 0.2]),
        ("hours", range(8, 10), [8, 9]),
        ("hours", np.arange(8, 10), [8, 9]),
        ("buses", pd.Index([23, 24]), [23, 24]),
        ("buses", np.int64(23), [23]),
        ("fault", np.int32(7), 7),
        ("spread", np.False_, False),
        ("network", Path("feeder"), "feeder"),
        ("profiles", (Path("a.csv"), "b.csv"), ["a.csv", "b.csv"]),
        ("day", pd.Timestamp("2016-05-02"), "2016-05-02"),
        ("day", np.datetime64("2016-05-02"), "2016-05-02"),
        ("day", "2016-05-02 00:00:00", "2016-05-02"),
        ("load_profiles", {np.int64(24): np.str_("shops")}, {24: "shops"}),
        ("generators", ({"bus": np.int64(5), "p_kw": np.int64(9)},), [{"bus": 5, "p_kw": 9.0}]),
    ],
)
def test_a_value_is_taken_as_its_plain_form(name, given, value):
    read = checked({name: given}, KINDS)[name]
    assert json.dumps(read) == json.dumps(value)


def write(folder, chapter, notebook, content):
    shelf = Shelf(folder / "results", chapter, folder / f"{notebook}.ipynb")
    shelf.save({})
    shelf.write("figures/fig12.png", content)
    shelf.save({})


def test_a_rerun_clears_its_own_files_or_none(tmp_path, monkeypatch):
    shelf = Shelf(tmp_path, "dsm", None)
    for name in ("tables/a.csv", "tables/open.csv"):
        shelf.write(name, b"1")
    shelf.save({})
    (tmp_path / "tables/theirs.csv").write_bytes(b"2")
    before = files_under(tmp_path)

    def as_on_windows(path, mode="r", open=Path.open):
        if path.name == "open.csv" and mode != "rb":
            raise PermissionError(path)
        return open(path, mode)

    with monkeypatch.context() as patch, pytest.raises(PermissionError):
        patch.setattr(Path, "open", as_on_windows)
        Shelf(tmp_path, "dsm", None)
    assert files_under(tmp_path) == before
    Shelf(tmp_path, "dsm", None)
    assert files_under(tmp_path) == {"tables/theirs.csv": b"2"}


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("chapter", "notebook"), [("dsm", "study"), ("mine", "mine")])
def test_the_books_chapter_keeps_its_paths_whichever_runs_first(tmp_path, order, chapter, notebook):
    runs = [("dsm", "dsm", b"ours"), (chapter, notebook, b"theirs")][::order]
    for run in runs * 2:
        write(tmp_path, *run)
    published = Results(
        {
            name: {f"results/chapters/{made}.json": b"{}", "results/figures/fig12.png": content}
            | {"notebook.ipynb": b""}
            for made, name, content in runs
        }
    ).files()
    for files in (files_under(tmp_path), published):
        assert {name: files[name] for name in files if name.endswith(".png")} == {
            "results/figures/fig12.png": b"ours",
            f"results/{notebook}/figures/fig12.png": b"theirs",
        }
