"""Assemble the book from executed notebooks with jupyter-book."""

from __future__ import annotations

import re
import subprocess
import sys
from pathlib import Path

from openpoint.publish.pages import chapter_page, fragments
from openpoint.publish.results import Results
from openpoint.study.project import Files, Project, files_under, write_files


class BuildError(Exception):
    """A notebook or the assembly failed. The message says where and why."""


def render(project: Project, results: Results, stage: Path, builder: str = "html") -> Files:
    """The files of the site. `stage` starts empty, since Sphinx's cache can keep old numbers."""
    sources = files_under(project.root / "book")
    sources |= {name: (project.root / name).read_bytes() for name in ("_config.yml", "_toc.yml")}
    sources |= {
        f"generated/{name}.html": html.encode() for name, html in fragments(results).items()
    }
    sources |= {
        f"notebooks/{name}.ipynb": chapter_page(name, run) for name, run in results.runs.items()
    }
    sources["generated/data.md"] = (project.root / "data" / "README.md").read_bytes()
    write_files(sources, stage)
    command = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()", "build"]
    options = ["--builder", builder, "-W", "-n", "--keep-going", "-q"]
    done = subprocess.run([*command, ".", *options], cwd=stage, capture_output=True, text=True)
    if done.returncode:
        log = re.sub(r"\x1b\[[0-9;]*m", "", done.stderr).split("\nTraceback")[0] or done.stderr
        log = log.replace(f"{stage.resolve()}/notebooks", "notebooks").replace(
            str(stage.resolve()), "book"
        )
        raise BuildError(f"the book has warnings or errors:\n{log.strip()}")
    return files_under(stage / "_build" / builder) | results.files()
