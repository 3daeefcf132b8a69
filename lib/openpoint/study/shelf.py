"""Where a chapter's files go, so that those of one notebook never pass for another's.

A chapter writes to `results/figures`, `results/tables` and `results/chapters`. A copy of it under
another file name writes to the same three under `results/NAME`, and so does a notebook whose file
would replace that of another. Each record lists its files, which is how they are cleared or moved.
"""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from openpoint.study.project import OWN_CHAPTERS, write_files


def _read(record: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        return json.loads(record.read_bytes())
    return {}


def _files_of(record: Path) -> list[str]:
    """What a record lists, and the record itself. Only plain names in our own folders count."""
    listed = [Path(name).parts for name in _read(record).get("files", [])]
    ours = [parts for parts in listed if parts[0] in ("figures", "tables") and ".." not in parts]
    return [*map("/".join, ours), f"chapters/{record.name}"]


class Shelf:
    """The files of one run of `chapter`. An unknown `notebook` is taken for the chapter's own."""

    def __init__(self, results: Path, chapter: str, notebook: Path | None) -> None:
        self._results, self._chapter, self.files = results, chapter, list[str]()
        self.owner = chapter if notebook is None else notebook.stem
        self._has_priority = self.owner == chapter and chapter in OWN_CHAPTERS
        self._clear(results / self.owner)
        record = results / "chapters" / f"{chapter}.json"
        is_taken = record.is_file() and _read(record).get("notebook", chapter) != self.owner
        if not is_taken:
            self._clear(results)

        self.folder = results
        lies_beside_the_original = notebook is not None and notebook.with_stem(chapter).is_file()
        if self.owner == chapter and is_taken:
            self._move_aside(record)
        elif is_taken or (self.owner != chapter and lies_beside_the_original):
            self.folder = results / self.owner

    def _clear(self, folder: Path) -> None:
        listed = _files_of(folder / "chapters" / f"{self._chapter}.json")
        paths = [folder / name for name in listed if (folder / name).is_file()]
        for path in paths:  # Windows refuses one that is open elsewhere. Then all must stay
            path.open("r+b").close()
        for path in paths:
            path.unlink()

    def _move_aside(self, record: Path) -> Path:
        """Move a record and its files to the folder of the notebook that made them."""
        aside = self._results / Path(_read(record).get("notebook", record.stem)).name
        for name in _files_of(record):
            if (self._results / name).is_file():
                (aside / name).parent.mkdir(parents=True, exist_ok=True)
                (self._results / name).replace(aside / name)
        return aside

    def _make_room(self, name: str) -> None:
        for record in self._results.glob("chapters/*.json"):
            if record.stem != self._chapter and name in _files_of(record):
                if self._has_priority:
                    self._move_aside(record)
                else:
                    self.folder = self._move_aside(record.with_stem(self._chapter))
                return

    def write(self, name: str, content: bytes) -> None:
        """Write one of the chapter's figures or tables. Save the record next, which lists it."""
        if self.folder == self._results:
            self._make_room(name)
        if name not in self.files:
            self.files.append(name)
        write_files({name: content}, self.folder)

    def save(self, record: dict[str, Any]) -> None:
        record = record | {"notebook": self.owner, "files": self.files}
        content = json.dumps(record, indent=1, default=str).encode()
        write_files({f"chapters/{self._chapter}.json": content}, self.folder)
