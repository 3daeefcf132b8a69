"""One run of one notebook, with everything that it reads, so that it can run anywhere."""

import json
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from openpoint.io.original import FOLDER, original_in
from openpoint.io.text import read_bytes
from openpoint.publish.modules import modules_beside
from openpoint.study import carried
from openpoint.study.parameters import (
    KINDS,
    NOT_KNOWN,
    checked,
    defaults_of,
    is_misspelt,
    is_tagged,
    names_a_file,
    plain,
)
from openpoint.study.project import Files, Project, digest, engine_digest, files_under, versions


@dataclass(frozen=True)
class Job:
    """`parameters` are the overrides, and refer to `inputs` by their relative paths."""

    name: str
    notebook: bytes
    parameters: dict[str, Any]
    inputs: Files
    data: Files
    engine: str
    modules: Files = field(default_factory=dict)  # those beside the notebook that it imports

    @cached_property
    def key(self) -> str:
        """Equal for two jobs only if code, modules, parameters, input files and engine all are."""
        notebook = json.loads(self.notebook)
        code = [
            ("".join(cell["source"]), cell["metadata"])
            for cell in notebook["cells"]
            if cell["cell_type"] == "code"
        ]
        settings = [self.name, code, notebook["metadata"], self.parameters, self.engine, versions()]
        files = self.inputs | self.data | self.modules
        return digest({"": json.dumps(settings).encode(), **files})[:20]

    @property
    def is_chapter(self) -> bool:
        """Whether the notebook makes a `Chapter`, and so must leave a record."""
        cells = [cell for cell in json.loads(self.notebook)["cells"] if cell["cell_type"] == "code"]
        return any(re.search(r"^[^#\n]*\bChapter\(", "".join(c["source"]), re.M) for c in cells)

    def with_own_prose(self, run: Files) -> Files:
        """A run of the same code, with the Markdown that this job's notebook has now."""
        executed, cells = json.loads(run["notebook.ipynb"]), list[dict[str, Any]]()
        ran = [cell for cell in executed["cells"] if cell["cell_type"] == "code"]
        for cell in json.loads(self.notebook)["cells"]:
            # The carried files go below the title, but above any code.
            while ran and _is_injected(ran[0]) and (cells or cell["cell_type"] == "code"):
                cells.append(ran.pop(0))
            if not _is_injected(cell):
                cells.append(ran.pop(0) if cell["cell_type"] == "code" else cell)
        cells += ran
        executed["cells"] = [cell | {"id": f"cell-{number}"} for number, cell in enumerate(cells)]
        return run | {"notebook.ipynb": json.dumps(executed, indent=1).encode()}


def _is_injected(cell: Mapping[str, Any]) -> bool:
    return is_tagged(cell, "injected-parameters") or is_tagged(cell, carried.TAG)


def _carried(source: Any, inputs: Files) -> Any:
    """Take the file or folder that `source` names into `inputs`, and return its name there."""
    if isinstance(source, list):
        return [_carried(item, inputs) for item in source]
    if not isinstance(source, str) or not os.path.exists(path := Path(source).expanduser()):
        return source
    name = path.resolve().name
    if path.is_dir():
        tables = [table for table in sorted(path.iterdir()) if table.suffix.lower() == ".csv"]
        if not tables:
            return source  # a folder that only happens to share a bundled name
        files = {f"{name}/{table.name}": read_bytes(table) for table in tables}
        if original_in(path):
            files |= files_under(path / FOLDER, f"{name}/{FOLDER}/")
    else:
        files = {name: read_bytes(path)}
    folder = carried.folder_for(files)
    inputs |= {f"{folder}/{file}": content for file, content in files.items()}
    return f"{folder}/{name}"


def make_job(project: Project, notebook: Path, overrides: Mapping[str, Any]) -> Job:
    """Check `overrides` against the notebook, and gather the files that they name."""
    declared, inputs = defaults_of(notebook), Files()
    parameters = checked(dict(sorted(overrides.items())), declared)
    for name, value in (declared | parameters).items():
        if not names_a_file(name) or value is NOT_KNOWN:
            continue
        value = plain(checked({name: value}, declared)[name])  # "a.csv,b.csv" is then two files
        if (taken := _carried(value, inputs)) != value:
            parameters[name] = taken
    return Job(
        name=project.name_of(notebook),
        notebook=notebook.read_bytes(),
        parameters=parameters,
        inputs=inputs,
        data=project.data,
        engine=engine_digest(),
        modules=modules_beside(notebook),
    )


def _case_parameters(notebook: Path, overrides: Mapping[str, Any]) -> dict[str, Any] | None:
    """What the notebook's `Case` is made from; None if only running it would tell."""
    declared = defaults_of(notebook)
    values = {name: value for name, value in (declared | dict(overrides)).items() if name in KINDS}
    if "network" not in values or any(value is NOT_KNOWN for value in values.values()):
        return None
    checked(dict.fromkeys(filter(is_misspelt, declared)), declared)
    return checked(values, declared)


def check_files(notebook: Path, overrides: Mapping[str, Any]) -> None:
    """Raise the faults of the notebook's input files, without compiling anything."""
    from openpoint.study.case import Case

    if parameters := _case_parameters(notebook, overrides):
        Case(parameters, files_only=True)


def check_case(notebook: Path, overrides: Mapping[str, Any]) -> list[str]:
    """Read the inputs as the notebook would. Raises its faults, or returns what it will assume."""
    from openpoint.study.case import Case
    from openpoint.study.failures import with_assumed_failures

    if not (parameters := _case_parameters(notebook, overrides)):
        return []
    case = Case(parameters)
    case.check()
    if "fault" in parameters and "profiles" in parameters:  # in the words of the chapter on faults
        assumed = with_assumed_failures(case.net, case.day)[1]
        return [*case.notes, " ".join(assumed)] if assumed else case.notes
    return case.notes
