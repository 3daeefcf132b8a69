"""Assemble the book from executed notebooks with jupyter-book."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

from openpoint.publish.pages import chapter_page, fragments
from openpoint.publish.results import Results
from openpoint.study.project import Files, Project, files_under, write_files


class BuildError(Exception):
    """A notebook or the assembly failed. The message says where and why."""


def stage(project: Project, results: Results, folder: Path) -> None:
    """Lay out the pages and the executed notebooks for Sphinx."""
    sources = files_under(project.root / "book")
    sources |= {name: (project.root / name).read_bytes() for name in ("_config.yml", "_toc.yml")}
    sources |= {
        f"generated/{name}.html": html.encode() for name, html in fragments(results).items()
    }
    sources |= {
        f"notebooks/{name}.ipynb": chapter_page(name, run) for name, run in results.runs.items()
    }
    sources["generated/data.md"] = (project.root / "data" / "README.md").read_bytes()
    write_files(sources, folder)


def site_files(built: Path, results: Results | None) -> Files:
    """What Sphinx wrote. A site also gets the `results` that its pages link to."""
    if results is None:
        return files_under(built)
    # Without .nojekyll, GitHub Pages leaves out _static, and so all styles.
    files = files_under(built) | results.files() | {".nojekyll": b""}
    # A page that is opened from disk may load a script, but no other file. See download.js.
    for name, run in results.runs.items():
        arguments = json.dumps([f"{name}.ipynb", run["notebook.ipynb"].decode()])
        files[f"notebooks/{name}.ipynb.js"] = f"saveNotebook(...{arguments});".encode()
    return files


def render(project: Project, results: Results, folder: Path, builder: str = "html") -> Files:
    """The files of the site. `folder` starts empty, since Sphinx's cache can keep old numbers."""
    stage(project, results, folder)
    command = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()", "build"]
    options = ["--builder", builder, "-W", "-n", "--keep-going", "-q"]
    done = subprocess.run(
        [*command, ".", *options],
        cwd=folder,
        env=os.environ | {"PYTHONIOENCODING": "utf-8"},
        capture_output=True,
        encoding="utf-8",
        errors="replace",
    )
    if done.returncode:
        log = re.sub(r"\x1b\[[0-9;]*m", "", done.stderr).split("\nTraceback")[0] or done.stderr
        log = log.replace(f"{folder.resolve()}/notebooks", "notebooks")
        log = log.replace(str(folder.resolve()), "book")
        raise BuildError(f"the book has warnings or errors:\n{log.strip()}")
    return site_files(folder / "_build" / builder, results)
