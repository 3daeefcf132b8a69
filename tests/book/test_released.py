"""`released` holds files of c395e0d as `openpoint init` handed them out. Never edit them."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from in_process import openpoint, succeeded

from openpoint import plot
from openpoint.io.bundled import ROOT

CONTENTS = """format: jb-book
root: index
chapters:
- {file: notebooks/hourly}
- {file: scorecard}
- {file: data}
- {file: provenance}
- {file: bibliography}
- {file: reference/formats}
- {file: reference/own-feeder}
"""


def test_a_released_notebook_builds_unchanged_with_its_data_and_pages(tmp_path):
    project = shutil.copytree(Path(__file__).parent / "released", tmp_path / "project")
    shutil.copytree(ROOT / "data/profiles", project / "data/profiles")  # too large to keep twice
    (project / "_toc.yml").write_text(CONTENTS, "utf-8")
    (project / "data/README.md").write_text("# Sources\n", "utf-8")
    (project / "book/reference").mkdir()
    for page in ("formats", "own-feeder"):
        (project / f"book/reference/{page}.md").write_text(
            "# Manual\n\n## What is modelled\n", "utf-8"
        )
    quick = ["-p", "spread", "false", "-p", "renewable_increases", "0,0.5"]
    succeeded(openpoint("build", *quick, cwd=project))

    found = pd.read_csv(project / "_build/results/headline.csv").set_index("name").value
    assert found.loss_both_kwh == pytest.approx(644.9864, abs=1e-3)
    assert found.switchings_both == 50
    verdicts = pd.read_csv(project / "_build/results/scorecard.csv").verdict
    assert verdicts.value_counts().to_dict() == {"agrees": 12, "differs": 3, "fitted": 2}
    assert "(paper: 636.98)" in (project / "_build/html/index.html").read_text("utf-8")


def test_the_other_released_notebooks_find_their_names_in_plot():
    used = "COLOURS calendar case_pairs plain_numbers shades short timeline hour_axis"
    assert set(used.split()) <= set(plot.__all__)
