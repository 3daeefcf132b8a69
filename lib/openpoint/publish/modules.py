"""The modules beside a notebook that it imports. They go with it into its scratch folder."""

import ast
import json
import re
from pathlib import Path

from openpoint.study.parameters import statements
from openpoint.study.project import Files, files_under

_BY_NAME = re.compile(
    r"""(?:import_module\(\s*["']|%run\s+(?:-\w+\s+)*(?:\./)?|%aimport\s+)(\w+)"""
)


def _imported(source: str) -> set[str]:
    """The top-level names that some code imports or runs."""
    names = set(_BY_NAME.findall(source))
    for node in (inner for outer in statements(source) for inner in ast.walk(outer)):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and not node.level:
            names.add(node.module or "")
    return {name.partition(".")[0] for name in names}


def modules_beside(notebook: Path) -> Files:
    """Those that the notebook imports, and those that they import in turn."""
    cells = json.loads(notebook.read_bytes())["cells"]
    sources = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    found, seen = Files(), {"openpoint"}
    while sources:
        for name in sorted(_imported(sources.pop()) - seen):
            seen.add(name)
            module, package = notebook.parent / f"{name}.py", notebook.parent / name
            files = {module.name: module.read_bytes()} if module.is_file() else {}
            if any(package.rglob("*.py")):
                files |= files_under(package, f"{name}/")
            found |= files
            code = (content for file, content in files.items() if file.endswith(".py"))
            sources += [content.decode("utf-8-sig", "replace") for content in code]
    return dict(sorted(found.items()))
