"""The files that a run read, carried in a cell of its notebook, so that it reruns anywhere."""

import base64
import io
import os
import sys
import zipfile
from pathlib import Path
from typing import Any

from openpoint.io.bundled import DATA_VARIABLE, ROOT
from openpoint.study.project import Files, Project, digest, write_files

TAG = "carried-inputs"
_CELL = '''# Your own files, packed. This writes them under inputs/, unless they are there already.
from openpoint.study.carried import unpack

unpack("""
{packed}
""")'''


def folder_for(files: Files) -> str:
    """A folder that is named for its content, so that two versions of a file never meet."""
    return f"inputs/{digest(files)[:8]}"


def carrying_cell(inputs: Files, modules: Files, data: Files) -> dict[str, Any] | None:
    """A folded code cell that restores these files; None if the installed package has them all."""
    installed = Project(ROOT).data
    changed = {name: content for name, content in data.items() if installed.get(name) != content}
    others = {f"modules/{name}": content for name, content in modules.items()} | changed
    files = inputs | {f"{folder_for(others)}/.project/{n}": c for n, c in others.items()}
    if not files:
        return None
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as packed:
        for name, content in files.items():  # with no date, so that equal files pack alike
            packed.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    lines = base64.encodebytes(archive.getvalue()).decode().strip()
    hidden = {"jupyter": {"source_hidden": True}, "transient": {"remove_source": True}}
    return {
        "cell_type": "code",
        "id": TAG,
        "execution_count": None,
        "metadata": {"tags": [TAG], **hidden},
        "outputs": [],
        "source": _CELL.format(packed=lines),
    }


def unpack(packed: str) -> None:
    """Write the files under the working directory, and let the notebook find them."""
    with zipfile.ZipFile(io.BytesIO(base64.decodebytes(packed.encode()))) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    projects = {name.partition("/.project/")[0] for name in files if "/.project/" in name}
    for project in (f"{folder}/.project" for folder in projects):
        sys.path.insert(0, str(Path(project, "modules").absolute()))
        if any(name.startswith(f"{project}/data/") for name in files):
            files = {f"{project}/{n}": content for n, content in Project(ROOT).data.items()} | files
            os.environ[DATA_VARIABLE] = str(Path(project, "data").absolute())
    absent = {name: content for name, content in files.items() if not os.path.exists(name)}
    write_files(absent, Path())
