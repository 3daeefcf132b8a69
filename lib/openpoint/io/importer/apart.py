"""Work that may hang or crash is done in another process and a scratch folder."""

import subprocess
import sys
import tempfile
from pathlib import Path

from openpoint.model.errors import InputError


def _program(worker: Path) -> list[str]:
    """Python's arguments to run a file, or a package without importing the ones around it."""
    if worker.is_file():
        return [str(worker)]
    find = f"sys.path.insert(0, {str(worker.parent)!a})"
    return ["-c", f"import runpy, sys; {find}; runpy.run_module({worker.name!r}, None, '__main__')"]


def run_apart(
    worker: Path, source: Path, limits: list[int], seconds: float, cure: str, task: bytes = b""
) -> bytes:
    """What the program `worker` writes to the file `result`.

    Its arguments are `source` and `limits`, and its standard input is `task`.
    """
    command = [sys.executable, "-P", *_program(worker), *map(str, (source.resolve(), *limits))]
    with tempfile.TemporaryDirectory() as scratch:
        try:
            done = subprocess.run(
                command, cwd=scratch, input=task, capture_output=True, timeout=seconds
            )
        except subprocess.TimeoutExpired:
            problem = f"reading this did not finish within the time limit of {seconds:g} s"
            longer = "If it is only large, give a longer --time-limit."
            raise InputError(problem, longer, str(source)) from None
        if done.returncode:
            said = done.stderr.decode(errors="replace").strip().rpartition("\n")[2][:300]
            problem = f"this cannot be read ({said or 'its reader crashed'})"
            raise InputError(problem, cure, str(source))
        return Path(scratch, "result").read_bytes()
