"""What a chapter can learn of the kernel that runs it: its folder, its notebook, its parameters.

Jupyter tells a kernel little, and each way of running a notebook tells it something else.
"""

import json
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from glob import escape, glob
from pathlib import Path
from typing import Any

from openpoint.model.errors import InputError, listing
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
        self.lookalikes: list[Path] = []  # other notebooks that this one may as well be
        self._saved_cells: list[dict[str, Any]] = []
        self._is_interactive = False
        if self._history is not None:
            self._find_notebook()

    def _making_the_chapter(self, names: Iterable[str | None]) -> list[Path]:
        """Those of some notebooks that make this chapter, each once."""
        found = []
        for name in filter(None, names):
            places = (self.folder / name, self.folder / Path(name).name)
            found += [p for p in places if any(map(self._makes_the_chapter, _code_cells(p)))][:1]
        return list({path.resolve(): path for path in found}.values())

    def _one_of_several(self, listed: list[Path]) -> list[Path]:
        """nbconvert takes many notebooks, and does not say which of them a kernel is for."""
        fitting = [path for path in listed if self._has_just_run(path)] or listed[:1]
        if len({_code(path) for path in fitting}) > 1:
            raise InputError(
                f"{listing(path.name for path in fitting)} begin with the same cells, so it is "
                "unclear whose results these are. Execute each with a command of its own"
            )
        return fitting

    def _find_notebook(self) -> None:
        """Take the word of whoever started the kernel. Otherwise go by the cells that have run."""
        namespace = self._namespace
        given = [os.environ.get(NOTEBOOK_VARIABLE), namespace.get("PAPERMILL_INPUT_PATH")]
        found = self._making_the_chapter(given)
        if not found:
            runner, listed = _on_command_line()
            found = self._making_the_chapter(listed)
            if len(found) > 1 and runner != "papermill":  # whose second notebook is its output
                found = self._one_of_several(found)
        if not found:
            found = self._from_editor_or_nearby()
        if found:
            self.notebook, self._saved_cells = found[0], _code_cells(found[0])

    def _from_editor_or_nearby(self) -> list[Path]:
        in_editor = [self._namespace.get(name) for name in ("__vsc_ipynb_file__", "__session__")]
        opened = self._making_the_chapter(in_editor)
        self._is_interactive = bool(opened)
        if opened and self._has_just_run(opened[0]):
            return opened
        # An editor does not tell the kernel that its notebook has been renamed.
        nearby = [*self.folder.glob("*.ipynb"), *self.folder.glob("notebooks/*.ipynb")]
        nearby.sort(key=lambda path: (path.stem != self._chapter, path))
        fitting = [path for path in nearby if self._has_just_run(path)]
        self.lookalikes = [path for path in fitting[1:] if _code(path) != _code(fitting[0])]
        return fitting or opened

    def _makes_the_chapter(self, cell: dict[str, Any]) -> bool:
        call = rf"""Chapter\(\s*["']{re.escape(self._chapter)}["']"""
        return bool(re.search(call, "".join(cell["source"])))

    def _has_just_run(self, path: Path) -> bool:
        """Whether a notebook's cells up to the chapter are the last that have run.

        papermill's output of this very run does not count.
        """
        cells = _code_cells(path)
        last = next((i for i, cell in enumerate(cells) if self._makes_the_chapter(cell)), None)
        statuses = [cell["metadata"].get("papermill", {}).get("status") for cell in cells]
        if last is None or "pending" in statuses:
            return False
        count = len(self._namespace["_ih"])
        ran = set()
        for number in range(max(count - last - 2, 0), count):  # with a cell that papermill adds
            ran.add(self._namespace["_ih"][number].strip())
            ran.add(self._namespace.get(f"_i{number}", "").strip())  # as typed, with its magics
        return all(
            "".join(cell["source"]).strip() in ran | {""} or is_tagged(cell, "injected-parameters")
            for cell in cells[: last + 1]
        )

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


def _on_command_line() -> tuple[str, list[str]]:
    """The program that started the kernel, if it is one that runs notebooks; and its notebooks."""
    import psutil  # ipykernel's own dependency

    with suppress(psutil.Error, AttributeError):
        parent = psutil.Process().parent()
        words = parent.cmdline()
        if runner := _RUNNERS.search(" ".join(words[:3])):
            names = [word for word in words if word.endswith(".ipynb")]
            paths = [path for n in names for path in glob(os.path.join(escape(parent.cwd()), n))]
            return runner[0], [*paths, *names]
    return "", []


def _code(path: Path) -> tuple[str, ...]:
    cells = _code_cells(path)
    return tuple("".join(c["source"]) for c in cells if not is_tagged(c, "injected-parameters"))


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
