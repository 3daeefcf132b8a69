"""One run of one notebook, with everything that it reads, so that it can run anywhere."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from openpoint.io.text import read_bytes
from openpoint.study.parameters import FILE_PARAMETERS, checked, defaults_of
from openpoint.study.project import Files, Project, digest, engine_digest, versions


@dataclass(frozen=True)
class Job:
    """`parameters` are the overrides, and refer to `inputs` by their relative paths."""

    name: str
    notebook: bytes
    parameters: dict[str, Any]
    inputs: Files
    data: Files
    engine: str

    @cached_property
    def key(self) -> str:
        """Equal for two jobs only if code, parameters, input files and engine all are."""
        notebook = json.loads(self.notebook)
        code = [
            ("".join(cell["source"]), cell["metadata"])
            for cell in notebook["cells"]
            if cell["cell_type"] == "code"
        ]
        settings = [self.name, code, notebook["metadata"], self.parameters, self.engine, versions()]
        return digest({"": json.dumps(settings).encode(), **self.inputs, **self.data})[:20]

    def with_own_prose(self, run: Files) -> Files:
        """A run of the same code, with the Markdown that this job's notebook has now."""
        executed, cells = json.loads(run["notebook.ipynb"]), []
        ran = [cell for cell in executed["cells"] if cell["cell_type"] == "code"]
        for cell in json.loads(self.notebook)["cells"]:
            while ran and _is_injected(ran[0]):
                cells.append(ran.pop(0))
            if not _is_injected(cell):
                cells.append(ran.pop(0) if cell["cell_type"] == "code" else cell)
        cells += ran
        executed["cells"] = [cell | {"id": f"cell-{number}"} for number, cell in enumerate(cells)]
        return run | {"notebook.ipynb": json.dumps(executed, indent=1).encode()}


def _is_injected(cell: Mapping[str, Any]) -> bool:
    return "injected-parameters" in cell["metadata"].get("tags", [])


def _carried(source: Any, inputs: Files) -> Any:
    """Take the file or folder that `source` names into `inputs`, and return its name there."""
    if isinstance(source, list):
        return [_carried(item, inputs) for item in source]
    if not isinstance(source, str) or not os.path.exists(path := Path(source).expanduser()):
        return source
    name = f"inputs/{path.resolve().name}"
    while any(taken == name or taken.startswith(f"{name}/") for taken in inputs):
        name = name.replace("inputs/", "inputs/_/", 1)
    if path.is_dir():
        tables = {
            f"{name}/{t.name}": t for t in sorted(path.iterdir()) if t.suffix.lower() == ".csv"
        }
        if not tables:
            return source  # a folder that only happens to share a bundled name
        inputs |= {carried: read_bytes(table) for carried, table in tables.items()}
    else:
        inputs[name] = read_bytes(path)
    return name


def make_job(project: Project, notebook: Path, overrides: Mapping[str, Any]) -> Job:
    """Check `overrides` against the notebook, and gather the files that they name."""
    declared, inputs = defaults_of(notebook), Files()
    parameters = checked(dict(sorted(overrides.items())), declared)
    for name, value in (declared | parameters).items():
        may_be_file = name in FILE_PARAMETERS or name.endswith("_file")
        if may_be_file and (carried := _carried(value, inputs)) != value:
            parameters[name] = carried
    return Job(
        notebook.stem, notebook.read_bytes(), parameters, inputs, project.data, engine_digest()
    )


def check_case(notebook: Path, overrides: Mapping[str, Any]) -> list[str]:
    """Read the inputs as the notebook would. Raises its faults, or returns what it will assume."""
    from openpoint.study.case import Case
    from openpoint.study.failures import with_assumed_failures

    declared = defaults_of(notebook)
    if "network" not in declared:
        return []
    case = Case(checked(declared | dict(overrides), declared))
    case.check()
    if "fault" in declared and "profiles" in declared:  # in the words of the chapter on faults
        assumed = with_assumed_failures(case.net, case.day)[1]
        return [*case.notes, " ".join(assumed)] if assumed else case.notes
    return case.notes
