"""The book as one page, printed by Chromium."""

import os
import shutil
import subprocess
from pathlib import Path

from openpoint.model.errors import InputError
from openpoint.publish.assemble import BuildError, render
from openpoint.publish.results import Results
from openpoint.study.project import Project, write_files

# Chrome goes first: on Ubuntu 24.04 a Chromium that is not from the snap has no usable sandbox.
_BROWSERS = ("google-chrome", "chrome", "chromium", "chromium-browser", "msedge")
_PATIENCE_S = 300
OFFLINE_FLAGS = (
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-sync",
    "--disable-background-networking",
    "--disable-component-update",
)


def find_browsers() -> list[str]:
    """The browser that OPENPOINT_BROWSER names, or else every Chrome and Chromium on the PATH."""
    chosen = os.environ.get("OPENPOINT_BROWSER")
    found = [path for name in ([chosen] if chosen else _BROWSERS) if (path := shutil.which(name))]
    if not found:
        cure = "Install one, or set OPENPOINT_BROWSER to its path."
        raise InputError("found no Chromium or Chrome", cure)
    return found


def print_page(page: Path, stage: Path) -> bytes:
    """A page as a PDF, by the first browser that manages it."""
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # Chromium's sandbox refuses root
    failures, pdf = [], stage / "book.pdf"
    for number, browser in enumerate(find_browsers()):
        command = [
            browser,
            "--headless",
            *OFFLINE_FLAGS,
            *(["--no-sandbox"] if is_root else []),
            f"--user-data-dir={stage / f'profile{number}'}",
            "--no-pdf-header-footer",
            "--generate-pdf-document-outline",
            "--virtual-time-budget=30000",
            f"--print-to-pdf={pdf}",
            page.as_uri(),
        ]
        try:
            done = subprocess.run(
                command,
                capture_output=True,
                encoding="utf-8",
                errors="replace",
                timeout=_PATIENCE_S,
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            failures.append(f"{browser}: {type(error).__name__}")
            continue
        if pdf.is_file():
            return pdf.read_bytes()
        failures.append(f"{browser}: {done.stderr[-1000:].strip()}")
    raise BuildError(
        "\n".join(
            ["no browser printed the book. Name one that starts in OPENPOINT_BROWSER.", *failures]
        )
    )


def print_book(project: Project, results: Results, stage: Path) -> bytes:
    stage = stage.resolve()
    write_files(render(project, results, stage / "source", "singlehtml"), stage / "site")
    return print_page(stage / "site" / "index.html", stage)
