"""The output folder: one writer at a time, and never a touch of a file that it did not write.

Its bookkeeping is in DIR/.openpoint: a lock, the finished runs, and a list of the files written.
"""

from __future__ import annotations

import json
import os
import shutil
import signal
import threading
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from hashlib import sha256
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from openpoint.model.errors import InputError, listing
from openpoint.study.project import Files, files_under, write_files


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and termination until the block is over."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    pending: list[int] = []
    kinds = (signal.SIGINT, signal.SIGTERM)
    before = [signal.signal(kind, lambda number, frame: pending.append(number)) for kind in kinds]
    try:
        yield
    finally:
        for kind, handler in zip(kinds, before, strict=True):
            signal.signal(kind, handler)
    if pending:
        signal.raise_signal(pending[0])


class Output:
    """Use as a context manager, which holds the folder's lock."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.private = folder, folder / ".openpoint"
        self.scratch = self.private / "scratch"
        self._lock = FileLock(self.private / "lock")

    def __enter__(self) -> Output:
        try:
            self.private.mkdir(parents=True, exist_ok=True)
            self._lock.acquire(timeout=0)
        except Timeout:
            cure = "Wait for it, or give another --out."
            raise InputError("another build is writing here", cure, str(self.folder)) from None
        except OSError as error:
            problem = f"cannot write here: {error.strerror}"
            raise InputError(problem, file=str(self.folder)) from error
        shutil.rmtree(self.scratch, ignore_errors=True)
        self.scratch.mkdir()
        return self

    def __exit__(self, *details: object) -> None:
        shutil.rmtree(self.scratch, ignore_errors=True)
        self._lock.release()

    def read(self, name: str) -> dict[str, Any]:
        path = self.private / f"{name}.json"
        return json.loads(path.read_bytes()) if path.is_file() else {}

    def write(self, name: str, content: dict[str, Any]) -> None:
        write_files({"state": json.dumps(content).encode()}, self.scratch)
        os.replace(self.scratch / "state", self.private / f"{name}.json")

    def has_run(self, key: str) -> bool:
        return (self.private / "runs" / key / "run.json").is_file()

    def load_run(self, key: str) -> Files:
        return files_under(self.private / "runs" / key)

    def store_run(self, key: str, files: Files) -> None:
        """Keep a finished run. It appears whole or not at all."""
        target = self.private / "runs" / key
        write_files(files, self.scratch / key)
        shutil.rmtree(target, ignore_errors=True)
        target.parent.mkdir(exist_ok=True)
        os.replace(self.scratch / key, target)

    def forget_runs(self, but: Collection[str]) -> None:
        for run in self.private.glob("runs/*"):
            if run.name not in but:
                shutil.rmtree(run)

    def require_free(self, names: Iterable[str]) -> None:
        """Refuse to go on if any of these paths holds something that is not ours."""
        ours, paths = self.read("written"), {name: self.folder / name for name in names}
        taken = [name for name, path in paths.items() if os.path.lexists(path) and name not in ours]
        taken += {str(up) for path in paths.values() for up in path.parents if up.is_file()}
        if taken:
            problem = f"{listing(taken, most=3)} would be replaced, and openpoint did not write it"
            raise InputError(problem, "Move it, or give another --out.", str(self.folder))

    def publish(self, files: Files, areas: tuple[str, ...]) -> None:
        """Write `files`, and remove our own earlier files in `areas` that are not among them."""
        self.require_free(files)
        earlier, staged = self.read("written"), self.scratch / "publish"
        write_files(files, staged)
        written = {name: sha256(content).hexdigest() for name, content in files.items()}
        stale = [name for name in earlier if name.startswith(areas) and name not in files]
        with _uninterrupted(), self._whole_or_not_at_all([*files, *stale]):
            self.write("written", written | earlier)  # claimed first, in case the power fails
            for name in files:
                (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.move(staged / name, self.folder / name)
            for name in stale:
                path, as_written = self.folder / name, earlier.pop(name)
                if path.is_file() and sha256(path.read_bytes()).hexdigest() == as_written:
                    path.unlink()  # one that was edited since is the user's now
                    with suppress(OSError):
                        path.parent.rmdir()
            self.write("written", earlier | written)

    @contextmanager
    def _whole_or_not_at_all(self, names: list[str]) -> Iterator[None]:
        """Put these files back if one cannot be replaced, as on Windows if open."""
        paths = {name: self.folder / name for name in names}
        before = {name: path.read_bytes() for name, path in paths.items() if path.is_file()}
        try:
            yield
        except OSError as error:
            for name, path in paths.items():
                if name not in before:
                    path.unlink(missing_ok=True)
                elif not path.is_file() or path.read_bytes() != before[name]:
                    write_files({name: before[name]}, self.folder)
            cure = "If it is open in another program, close it. The earlier results are unchanged."
            raise OSError(f"{error}. {cure}") from error
