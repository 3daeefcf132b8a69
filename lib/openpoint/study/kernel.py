"""What a chapter can learn of the kernel that runs it: its folder, its notebook, its parameters.

Jupyter tells a kernel little, and each way of running a notebook tells it something else.
"""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from openpoint.model.errors import InputError
from openpoint.study.parameters import KINDS, assignments, checked, is_misspelt, is_tagged

NOTEBOOK_VARIABLE = "OPENPOINT_NOTEBOOK"  # set by our own runner
_INJECTED = "# Parameters\n"  # how the cell that papermill adds begins
_RUNNERS = re.compile(r"papermill|nbconvert|jupyter[- ]execute")


class Kernel:
    """`namespace` is the notebook's `globals()`. Outside IPython it is that of a plain script."""

    def __init__(self, chapter: str, namespace: dict[str, Any]) -> None:
        self._chapter, self._namespace = chapter, namespace
        self._history: list[str] | None = namespace.get("In")
        # IPython lists the folders that it has been in. The first is older than any cell, and than
        # any startup file.
        self.folder = Path(namespace.get("_dh", [Path.cwd()])[0])
        self.notebook: Path | None = None
        self._saved_cells: list[dict[str, Any]] = []
        self._is_interactive = False
        if self._history is not None:
            self._find_notebook()

    def _on_command_line(self) -> Iterator[str]:
        """The notebooks that papermill or nbconvert was given, if it started the kernel."""
        import psutil  # ipykernel's own dependency

        with suppress(psutil.Error, AttributeError):
            parent = psutil.Process().parent()
            if _RUNNERS.search(" ".join((words := parent.cmdline())[:3])):
                yield from (os.path.join(parent.cwd(), w) for w in words if w.endswith(".ipynb"))
                yield from (word for word in words if word.endswith(".ipynb"))

    def _find_notebook(self) -> None:
        """Take the word of whoever started the kernel. Otherwise go by the cells that have run."""
        given = [os.environ.get(NOTEBOOK_VARIABLE), self._namespace.get("PAPERMILL_INPUT_PATH")]
        in_editor = [self._namespace.get(name) for name in ("__vsc_ipynb_file__", "__session__")]
        for name in filter(None, [*given, *self._on_command_line(), *in_editor]):
            for path in (self.folder / name, self.folder / Path(name).name):
                cells = _code_cells(path)
                if any(self._makes_the_chapter(cell) for cell in cells):
                    self.notebook, self._saved_cells = path, cells
                    self._is_interactive = name in in_editor
                    return
        nearby = [*self.folder.glob("*.ipynb"), *self.folder.glob("notebooks/*.ipynb")]
        for path in sorted(nearby, key=lambda path: (path.stem != self._chapter, path)):
            if self._begins_as_history(cells := _code_cells(path)):
                self.notebook, self._saved_cells = path, cells
                return

    def _makes_the_chapter(self, cell: dict[str, Any]) -> bool:
        call = rf"""Chapter\(\s*["']{re.escape(self._chapter)}["']"""
        return bool(re.search(call, "".join(cell["source"])))

    def _begins_as_history(self, cells: list[dict[str, Any]]) -> bool:
        """Whether these are the cells that have run, and not papermill's output of this run."""
        if any(cell["metadata"].get("papermill", {}).get("status") == "pending" for cell in cells):
            return False
        ran = {source.strip() for source in self._namespace["_ih"] + self._raw_history()}
        for cell in cells:
            if (source := "".join(cell["source"]).strip()) not in ran:
                if not is_tagged(cell, "injected-parameters"):
                    return False
            elif self._makes_the_chapter({"source": source}):
                return True
        return False

    def _raw_history(self) -> list[str]:
        """The cells as they were typed, with their magics."""
        typed = (name for name in self._namespace if re.fullmatch(r"_i\d+", name))
        return [self._namespace[name] for name in typed]

    def parameters(self) -> dict[str, Any]:
        """The checked values of the notebook's parameters, whichever way they got there."""
        namespace = self._namespace
        if self._history is None:
            given = {name: namespace[name] for name in KINDS if name in namespace}
            return checked(given, given)
        cells = [(source, assignments(source)) for source in self._history]
        place, declared = _declared(cells)
        names = list(declared)
        for source, assigned in cells[place + 1 :]:
            if source.startswith(_INJECTED):
                names += self._meant_as_parameters(source, assigned)
        return checked({name: namespace[name] for name in names if name in namespace}, declared)

    def _meant_as_parameters(self, source: str, assigned: dict[str, Any]) -> list[str]:
        """All that papermill injects. In a cell of the user's own, only what looks like a slip."""
        names = [name for name in assigned if not name.startswith("PAPERMILL_")]
        saved = {"".join(cell["source"]).strip(): cell for cell in self._saved_cells}
        if cell := saved.get(source.strip()):
            is_injected = is_tagged(cell, "injected-parameters")
        else:
            # papermill writes a line for each value, and nothing else.
            is_plain = all(re.match(r"\w+ = |[ \])}]|$", line) for line in source.splitlines()[1:])
            is_injected = is_plain and not self._is_interactive
        if is_injected:
            return names
        code = "\n".join(other for other in saved if other != source.strip())
        return [n for n in names if is_misspelt(n) and not re.search(rf"\b{n}\b", code)]


def _code_cells(path: Path) -> list[dict[str, Any]]:
    """A file that is no notebook has none."""
    try:
        cells = json.loads(path.read_bytes())["cells"]
        return [cell for cell in cells if cell["cell_type"] == "code"]
    except (OSError, ValueError, KeyError, TypeError):
        return []


def _declared(cells: list[tuple[str, dict[str, Any]]]) -> tuple[int, dict[str, Any]]:
    """Where the parameters cell last ran, and its names with their defaults.

    It is the cell that sets the most of the known parameters. An edited version, run later, counts
    for the names of the user's own, so that a slip which has been corrected is forgotten.
    """
    counts = [len(assigned.keys() & KINDS.keys()) for _, assigned in cells]
    if not any(counts):
        raise InputError("run the parameters cell first")
    versions = [place for place, count in enumerate(counts) if count > max(counts) / 2]
    versions = [p for p in versions if not cells[p][0].startswith(_INJECTED)] or versions[:1]
    known = {name: None for place in versions for name in cells[place][1] if name in KINDS}
    return versions[-1], known | cells[versions[-1]][1]
