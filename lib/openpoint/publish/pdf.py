"""The book as one page, printed by Chromium."""

from __future__ import annotations

import os
import shutil
import subprocess
from pathlib import Path

from openpoint.model.errors import InputError
from openpoint.publish.assemble import BuildError, render
from openpoint.publish.results import Results
from openpoint.study.project import Project, write_files

_BROWSERS = ("chromium", "chromium-browser", "google-chrome", "chrome", "msedge")
OFFLINE_FLAGS = (
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-sync",
    "--disable-background-networking",
    "--disable-component-update",
)


def find_browser() -> str:
    """The browser that OPENPOINT_BROWSER names, or else a Chromium on the PATH."""
    chosen = os.environ.get("OPENPOINT_BROWSER")
    for name in [chosen] if chosen else _BROWSERS:
        if path := shutil.which(name):
            return path
    raise InputError(
        "found no Chromium or Chrome. Install one, or set OPENPOINT_BROWSER to its path"
    )


def print_book(project: Project, results: Results, stage: Path) -> bytes:
    stage = stage.resolve()
    write_files(render(project, results, stage / "source", "singlehtml"), stage / "site")
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # Chromium's sandbox refuses root
    command = [
        find_browser(),
        "--headless",
        *OFFLINE_FLAGS,
        *["--no-sandbox"] * is_root,
        f"--user-data-dir={stage / 'profile'}",
        "--no-pdf-header-footer",
        "--generate-pdf-document-outline",
        "--virtual-time-budget=30000",
        f"--print-to-pdf={stage / 'book.pdf'}",
        (stage / "site" / "index.html").as_uri(),
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    if not (stage / "book.pdf").is_file():
        raise BuildError(f"the browser did not print the book:\n{done.stderr[-2000:]}")
    return (stage / "book.pdf").read_bytes()
